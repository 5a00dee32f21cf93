"""Does the promised false-alarm rate hold? `python -m benchmarks.promise [SECTION ...]`

The `real` section reads the folder named by GPUSURV_REAL_DATA. docs/real-data.md has the figures,
and the tests run small versions of the others.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpusurv as gs
from gpusurv.designs.calibrate import Aim, design_chart
from gpusurv.engine.tasks import run_one
from gpusurv.limits.target import Target
from gpusurv.models.paths import paths
from gpusurv.report import terminal
from gpusurv.runs.options import simulation

Row = dict[str, Any]
ARL0, HISTORY = 500, 5 * 364

_DAYS = np.arange(364)
_SEASON = 100 * np.exp(0.2 * np.cos(2 * np.pi * _DAYS / 364) - 0.1 * (_DAYS % 7 > 4))
DAILY = gs.NegativeBinomial(_SEASON, size=100)


def _outside_the_family() -> gs.Model:
    """Hidden values that are a moving average, so no autoregression, of t variables with 5 degrees
    of freedom, so not normal. Their correlation at lag 1 is 2/3."""
    shocks = np.random.default_rng(0).standard_t(5, 60_000)
    hidden = np.convolve(shocks, np.ones(3), "valid")
    return gs.BlockBootstrap(DAILY, (hidden - hidden.mean()) / hidden.std(), block=10_000)


TRUTHS = {
    "independent": DAILY,
    "lag 1 of 0.2": gs.Autoregressive(DAILY, 0.2),
    "lag 1 of 0.7": gs.Autoregressive(DAILY, 0.7),
    "heavy-tailed moving average": _outside_the_family(),
}


def designs(
    truth: gs.Model,
    samples: int,
    chart: gs.Chart | None,
    periods: int = HISTORY,
    *,
    dependence: str = "auto",
    arl0: float = ARL0,
    guarantee: float | None = None,
    assessed: int = 0,
) -> Iterator[gs.Calibration]:
    """What `calibrate` gives, but only the first `assessed` get its costly plausible range.

    The histories are whole years, so the coming year starts the truth's season.
    """
    dates = pd.date_range("2020-01-06", periods=periods, freq="7D" if truth.period == 52 else "D")
    for sample, counts in enumerate(paths([truth], periods, samples, seed=1000)):
        fit = gs.fit_baseline(pd.DataFrame(counts, dates, ["cases"]), dependence=dependence)
        with simulation({"replications": 4000, "seed": sample}) as sim:
            task = design_chart(
                sim, chart, fit, Aim(Target(arl0), guarantee), assess=sample < assessed
            )
            yield run_one(sim.engine, task)


def true_arl(
    found: gs.Calibration, truth: gs.Model, replications: int = 2000, **keywords: Any
) -> float:
    keywords |= {"replications": replications, "seed": 10**6 + (found.seed or 0), "horizon": 10**6}
    return gs.run_length(found.chart, found.model, truth=truth, **keywords).arl


def medians(samples: int = 100) -> Iterator[Row]:
    for name, truth in TRUTHS.items():
        strong = name not in ("independent", "lag 1 of 0.2")
        for way, chart, dependence in (
            ("default", None, "auto"),
            ("plain CUSUM", gs.Cusum(), "auto"),
            ("textbook", None, "none"),
        ):
            if way == "plain CUSUM" and not strong:
                continue
            found = list(
                designs(
                    truth,
                    samples // (4 if way == "textbook" else 1),
                    chart,
                    dependence=dependence,
                    assessed=30 * (way == "default"),
                )
            )
            true = np.array([true_arl(one, truth) for one in found])
            inside = [
                one.arl0_range[0] <= arl <= one.arl0_range[1]
                for one, arl in zip(found, true, strict=True)
                if one.arl0_range
            ]
            yield {
                "truth": name,
                "design": way,
                "histories": len(found),
                "median true ARL0": round(np.median(true)),
                "middle 80%": f"{np.quantile(true, 0.1):.0f} to {np.quantile(true, 0.9):.0f}",
                "inside the stated range": f"{sum(inside)} of {len(inside)}" if inside else None,
            }


def delay(samples: int = 100) -> Iterator[Row]:
    """What `auto` costs when the counts are independent after all."""
    delays = {
        dependence: np.mean(
            [
                true_arl(one, DAILY, shift=1.15)
                for one in designs(DAILY, samples, None, dependence=dependence)
            ]
        )
        for dependence in ("auto", "none")
    }
    yield {**delays, "auto over none": delays["auto"] / delays["none"]}


def guarantee(samples: int = 200, periods: int = 5 * 52, arl0: float = 100) -> Iterator[Row]:
    truth = gs.NegativeBinomial(20 * np.exp(0.3 * np.cos(2 * np.pi * np.arange(52) / 52)), size=20)
    found = designs(truth, samples, None, periods, arl0=arl0, guarantee=0.9)
    covered = float(np.mean([true_arl(one, truth, 10_000) >= arl0 for one in found]))
    yield {
        "histories": samples,
        "covered": covered,
        "se": (covered * (1 - covered) / samples) ** 0.5,
    }


def power() -> Iterator[Row]:
    """At an equal ARL0. Peaks are in standard deviations."""
    shapes = [(3, 3), (3, 7), (3, 15), (3, 31), (2, 61)]
    outbreaks = [gs.Outbreak(peak * 200**0.5, duration) for peak, duration in shapes]
    for ar in (0.2, 0.7):
        charts = {"plain": gs.Cusum(), "one-step": gs.OneStep(gs.Cusum())}
        model = gs.Autoregressive(gs.NegativeBinomial(100, size=100), ar)
        table = gs.compare(charts, model, ARL0, outbreaks=outbreaks, replications=50_000).table
        for name, rows in table.groupby("chart", sort=False):
            cells = [f"{1 - row.missed:.0%}, day {row.atfos:.1f}" for row in rows.itertuples()]
            yield {
                "lag 1": ar,
                "chart": name,
                **{f"{p} sd, {d} days": c for (p, d), c in zip(shapes, cells, strict=True)},
            }


def real() -> Iterator[Row]:
    if "GPUSURV_REAL_DATA" not in os.environ:
        terminal.say("Real data skipped: set GPUSURV_REAL_DATA.")
        return
    folder = Path(os.environ["GPUSURV_REAL_DATA"])
    regions = gs.read_counts(
        folder / "ons_daily_deaths_regions_2015-2018.xlsx",
        sheet="Regional",
        by="Region",
        count="Deaths",
    )
    weekly = pd.concat(
        [
            gs.read_counts(folder / f"salmonella_newport_{part}.csv", count="n_cases")
            for part in ("train", "test")
        ]
    )
    sets: dict[str, tuple[Any, float, dict[str, Any]]] = {
        "England and Wales": (
            gs.read_counts(folder / "ons_daily_deaths_1970-2018.csv"),
            500,
            {"since": "1971-07-01"},
        ),
        "ten regions": (regions, 500, {"years": 2}),
        "Salmonella history": (weekly, 52, {"years": 3, "until": "2011-01-02"}),
    }
    for name, (counts, arl0, keywords) in sets.items():
        for way, chart, dependence in (
            ("default", None, "auto"),
            ("plain CUSUM", gs.Cusum(), "auto"),
            ("textbook", None, "none"),
        ):
            found = gs.backtest(counts, arl0, chart, fitting={"dependence": dependence}, **keywords)
            yield {
                "counts": name,
                "design": way,
                "years": len(found.windows),
                "promised": round(found.promised, 1),
                "observed": found.observed,
                "ratio": "{:.2f} ({:.2f} to {:.2f})".format(found.ratio, *found.interval),
                "injected found": f"{found.detected:.0%}",
                "by chance": f"{found.by_chance:.0%}",
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GpusurvWarning)
    sections: dict[str, Any] = {f.__name__: f for f in (real, power, medians, delay, guarantee)}
    for section in sys.argv[1:] or sections:
        terminal.table(list(sections[section]()), section)
