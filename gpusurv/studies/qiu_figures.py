"""Figures 1 to 6 of Qiu, He and Wang: delays at each shift's best k."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import gpusurv as gs
from gpusurv.studies.reproduction import Drawing, Reproduction, for_each

_ZIP = [gs.ZeroInflatedPoisson(rate, 0.2) for rate in (4, 6, 10)]
CASES: dict[str, gs.Model] = {
    "I": gs.Independent([gs.Binomial(10, p) for p in (0.25, 0.5, 0.75)]),
    "II": gs.Independent([gs.Poisson(mean) for mean in (3, 5, 8)]),
    "III": gs.Independent(_ZIP),
    "IV": gs.Sums([_ZIP[0], _ZIP[1], _ZIP[1]], [[1, 0, 0], [0, 1, 0], [1, 0, 1]]),
}
MEWMA = gs.Mewma(weight=0.1, off_diagonal=0.75, exact=True, directional=False)

_KS = (0.1, 0.25, 0.5, 1.0)
_DELTAS = [("first", d / 5) for d in range(-5, 6) if d] + [
    ("all", d / 10) for d in range(-4, 5) if d
]
_RIVALS: dict[str, tuple[list[Any], str]] = {
    "PCUSUM": ([gs.Pcusum(k=k) for k in _KS], "cells"),
    "DCUSUM": ([gs.Dcusum(k=k, scale="sd") for k in _KS], "compoisson"),
    "DCUSUM(b)": ([gs.Dcusum(k=k, scale="sd") for k in _KS], "empirical"),
    "MEWMA": ([MEWMA], "lognormal"),
    "MEWMA(b)": ([MEWMA], "empirical"),
    "ARCUSUM": ([gs.Arcusum(k=k) for k in _KS], "empirical"),
    "SNCUSUM": ([gs.Sncusum(k=k) for k in _KS], "empirical"),
}

_TITLES = (
    "Parametric charts and PCUSUM at ARL0 200, for a shift of the first stream.",
    "Parametric charts and PCUSUM at ARL0 200, for a shift of all streams.",
    "Nonparametric charts at ARL0 200, for a shift of the first stream.",
    "Nonparametric charts at ARL0 200, for a shift of all streams.",
    "The spread of the delay at ARL0 200, for a shift of the first stream.",
    "PCUSUM by the size of its training sample, and self-starting, in case I.",
)

Designs = Sequence[tuple[gs.Chart, gs.Model]]  # One for each training sample.


def _delays(designs: Designs, truth: gs.Model, offsets: list[Any], options: Any) -> pd.DataFrame:
    """The mean over the training samples, a row for each offset."""
    each = {**options, "replications": max(options["replications"] // len(designs), 50)}
    tables = [
        gs.compare([chart], model, truth=truth, offsets=offsets, **each).table
        for chart, model in designs
    ]
    mean = sum(table[["arl", "se", "sdrl"]] for table in tables) / len(tables)
    return pd.DataFrame(mean)


def _at_best_k(by_k: Sequence[Designs], truth: gs.Model, options: Any) -> pd.DataFrame:
    """k is chosen on a fifth of the runs, and its delay measured on fresh ones."""
    sds = np.sqrt([margin.variances[0] for margin in truth.margins])
    offsets = [tuple(d * sds * (1 if which == "all" else np.eye(3)[0])) for which, d in _DELTAS]
    trial = {**options, "replications": options["replications"] // 5, "seed": options["seed"] + 1}
    parts = []
    for way, drawn in (("added", gs.tabulate(truth)), ("rate", truth)):
        best = np.zeros(len(offsets), dtype=int)
        if len(by_k) > 1:
            best = np.argmin(
                [_delays(designs, drawn, offsets, trial).arl for designs in by_k], axis=0
            )
        for index in np.unique(best):
            rows = np.flatnonzero(best == index)
            delays = _delays(by_k[index], drawn, [offsets[row] for row in rows], options)
            shifts = pd.DataFrame(
                [(way, *_DELTAS[row]) for row in rows], columns=["shift", "streams", "delta"]
            )
            parts.append(shifts.assign(k=getattr(by_k[index][0][0], "k", np.nan)).join(delays))
    return pd.concat(parts).sort_values(["shift", "streams", "delta"])


def _trained(
    charts: Sequence[Any], truth: gs.Model, fit: str, n0: int, samples: int, options: Any
) -> list[Designs]:
    """A seed gives the same training samples for every chart."""
    found = [
        gs.delivered_arl0(chart, truth, 200, n0=n0, fit=fit, samples=max(samples, 2), **options)
        for chart in charts
    ]
    return [list(zip(one.charts, one.models, strict=True))[:samples] for one in found]


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        expected = ".*(training samples gave no design|had not signalled)"
        warnings.filterwarnings("ignore", expected, gs.GpusurvWarning)
        yield


def _rival(options: Any, key: tuple[str, Any]) -> pd.DataFrame:
    """A case, and a chart's name or the size of PCUSUM's training samples."""
    case, name = key
    truth, by_k = CASES[case], list[Designs]()
    with quietly():
        if name == "self-starting":
            charts = (gs.Pcusum(k=k, self_starting=True, learn="afresh") for k in _KS)
            by_k = [[(gs.calibrate(chart, truth, 200, **options).chart, truth)] for chart in charts]
        elif name in _RIVALS:
            fit = "poisson" if key == ("II", "MEWMA") else _RIVALS[name][1]
            by_k = _trained(_RIVALS[name][0], truth, fit, 500, 1, options)
        else:
            by_k, name = (
                _trained(_RIVALS["PCUSUM"][0], truth, "cells", name, 3, options),
                f"n0={name}",
            )
        return _at_best_k(by_k, truth, options).assign(case=case, chart=name)


def run(found: Reproduction, options: Any) -> None:
    sizes = [("I", name) for name in ("self-starting", 100, 500, 1000, 5000)]
    rivals = [(case, name) for case in CASES for name in _RIVALS if (case, name) != ("I", "MEWMA")]
    parts = for_each(_rival, sizes + rivals, options)
    delays, parts = pd.concat(parts[len(sizes) :], ignore_index=True), parts[: len(sizes)]
    parametric = delays.chart.str.match("[PD]CUSUM|MEWMA")
    free = delays.chart.str.match("(P|AR|SN)CUSUM")
    first = delays.streams == "first"
    tables = [
        delays[parametric & first],
        delays[parametric & ~first],
        delays[free & first],
        delays[free & ~first],
    ]
    tables.append(delays[first & (delays.delta > 0) & ~delays.chart.isin(["DCUSUM", "MEWMA"])])
    for number, table in enumerate([*tables, pd.concat(parts, ignore_index=True)], 1):
        name, measure = f"figure {number}", "sdrl" if number == 5 else "arl"
        labels = "delta, in standard deviations", f"{measure.upper()}\u2081, in observations"
        title = (
            f"{_TITLES[number - 1]} Above it is added, as in the paper; below, a change of rate."
        )
        across = "streams" if number == 6 else "case"
        found.draw(
            Drawing(
                name, title, name, "delta", measure, "chart", labels, across, "shift", log=True
            ),
            table,
        )
    found.notes.append(
        "The paper gives its figures only as plots. Compare their order: "
        "it has PCUSUM ahead of ARCUSUM, "
        "and the self-starting chart level with n0 = 5000."
    )
    found.notes.append(
        "In the figures, delta is in standard deviations. `added` adds it to the counts, "
        "as the paper does, "
        "and `rate` changes the rate by as much. "
        "A chart that cuts at a whole number sees a small added rise "
        "as a whole count, and a small added fall not at all. "
        f"k is the best of {', '.join(map(str, _KS))}. "
        "Figures 1 to 5 rest on one training sample, and Figure 6 on three of each size."
    )
