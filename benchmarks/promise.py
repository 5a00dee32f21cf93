"""Does the promised false-alarm rate hold? `python -m benchmarks.promise [SECTION ...]`

`real` reads the folder GPUSURV_REAL_DATA, and `labelled` the folder `series` beside it.
docs/real-data.md has the figures, and the tests run small versions of the others.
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
from gpusurv.data.read import load
from gpusurv.designs.design import design_chart
from gpusurv.engine.tasks import run_one
from gpusurv.limits.target import Aim, Target
from gpusurv.methods.forecast.follow import run_lanes
from gpusurv.models.paths import paths
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.lining_up import line_up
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


def _weekly(level: float, swing: float = 0.3) -> Any:
    return level * np.exp(swing * np.cos(2 * np.pi * np.arange(52) / 52))


WEEKLY: dict[str, gs.Model] = {
    "Poisson, mean 20": gs.Poisson(_weekly(20)),
    "Poisson, no season": gs.Poisson(_weekly(8, 0)),
    "mildly overdispersed": gs.NegativeBinomial(_weekly(20), size=60),
    "overdispersed": gs.NegativeBinomial(_weekly(50, 0.5), size=5),
    "lag 1 of 0.3": gs.Autoregressive(gs.NegativeBinomial(_weekly(30), size=20), 0.3),
    "lag 1 of 0.7": gs.Autoregressive(gs.NegativeBinomial(_weekly(30), size=20), 0.7),
    "sparse, mean 0.3": gs.Poisson(_weekly(0.3)),
    "summers only": gs.Poisson(_weekly(0.1, 5.5)),
    "underdispersed": gs.Binomial(24, 0.8),
}


def histories(truth: gs.Model, years: int, count: int, futures: int, seed: int = 1000) -> Any:
    """A frame with a history in each column, and [history, future, period] for the year after.
    Each future has a year of its own before it."""
    year = 364 if truth.period == 364 else 52
    drawn = paths([truth], (years + 1) * year, count, seed)[..., 0]
    dates = pd.date_range("2020-01-06", periods=drawn.shape[1], freq="D" if year == 364 else "7D")
    later = paths([truth], 2 * year, count * futures, seed + 1).reshape(count, futures, -1)
    return pd.DataFrame(drawn.T, dates).add_prefix("s"), later


def episodes(designs: gs.Designs, frame: pd.DataFrame, later: Any) -> Any:
    """Each design's false episodes a period, as `monitor` raises them. Every future is run after a
    quarter of its own past, so that dependence carries on."""
    table, rates = load(frame, {}), []
    year, columns = later.shape[2] // 2, {name: s for s, name in enumerate(frame)}
    for name, design in designs.items():
        line, futures = line_up(design, table, columns, Controls()), later[columns[name]]
        counts = np.tile(line.counts, len(futures))
        counts[-year - year // 4 :] = futures[:, year - year // 4 :].T
        lanes = run_lanes([design], [line], [counts])
        alarms = lanes.verdicts().reason[line.start : -1] > 0
        rates.append(np.mean(alarms & ~lanes.before.episode.open[line.start : -1]))
    return np.array(rates)


def promise_kept(
    truth: gs.Model, years: int, count: int, futures: int, arl0: float, **keywords: Any
) -> Row:
    frame, later = histories(truth, years, count, futures)
    designs = gs.calibrate_each(None, frame.iloc[: -later.shape[2] // 2], arl0, **keywords)
    ratios = episodes(designs, frame, later) * designs.arl0 * len(designs)
    return {
        "years": years,
        "episodes over the promise": ratios.mean(),
        "se": ratios.std() / len(ratios) ** 0.5,
        "promised ARL0": round(designs.arl0 * (1 if keywords.get("overall") else len(designs))),
        "raised": np.mean([one.simulated_limit is not None for one in designs.values()]),
    }


def truths() -> Iterator[Row]:
    for years in (3, 5):
        for name, truth in WEEKLY.items():
            yield {"truth": f"weekly, {name}", **promise_kept(truth, years, 150, 40, 100)}
        for name, truth in TRUTHS.items():
            yield {"truth": f"daily, {name}", **promise_kept(truth, years, 60, 30, 365)}


def overall() -> Iterator[Row]:
    for name in ("Poisson, mean 20", "overdispersed", "lag 1 of 0.3", "sparse, mean 0.3"):
        kept = promise_kept(WEEKLY[name], 5, 400, 600, 52, overall=True)
        yield {"truth": f"400 streams, {name}", **kept}


def guarantee(samples: int = 200, periods: int = 5 * 52, arl0: float = 100) -> Iterator[Row]:
    truth = gs.NegativeBinomial(20 * np.exp(0.3 * np.cos(2 * np.pi * np.arange(52) / 52)), size=20)
    found = designs(truth, samples, gs.Cusum(), periods, arl0=arl0, guarantee=0.9)
    covered = float(np.mean([true_arl(one, truth, 10_000) >= arl0 for one in found]))
    yield {
        "histories": samples,
        "covered": covered,
        "se": (covered * (1 - covered) / samples) ** 0.5,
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
    nation = gs.read_counts(folder / "ons_daily_deaths_1970-2018.csv")
    sets: dict[str, tuple[Any, dict[str, Any]]] = {
        "England and Wales": (nation, {"since": "1971-07-01"}),
        "ten regions": (regions, {"years": 2}),
    }
    for name, (counts, keywords) in sets.items():
        for way, dependence in (("default", "auto"), ("textbook", "none")):
            found = gs.backtest(counts, ARL0, fitting={"dependence": dependence}, **keywords)
            yield {
                "counts": name,
                "design": way,
                "years": len(found.windows),
                "promised": round(found.promised, 1),
                "episodes": found.episodes,
                "alarms": found.observed,
                "alarm ratio": "{:.2f} ({:.2f} to {:.2f})".format(found.ratio, *found.interval),
                "injected found": f"{found.detected:.0%}",
            }


def labelled() -> Iterator[Row]:
    """Four years are too few to split: each is fitted without its outbreaks, and then replayed."""
    folder = Path(os.environ.get("GPUSURV_REAL_DATA", "")).absolute().with_name("series")
    for file in sorted(folder.glob("de_rki_labelled_?.csv")):
        counts = gs.read_counts(file, count="*")
        weeks = pd.read_csv(file.with_suffix(".outbreaks.csv"), parse_dates=["date"])
        found, outside, quiet = [], 0, 0
        for name, own in counts.items():
            marked = own.index.isin(weeks.date[weeks.stream == name])
            try:
                design = gs.calibrate(own.mask(marked), arl0=100)
            except gs.InputError as error:
                terminal.say(f"{name}: {error}")
                continue
            rows = gs.monitor(design, own, since=own.index[0])
            runs = np.cumsum(np.diff(marked, prepend=False) & marked)
            found += list(rows.alarm[marked].groupby(runs[marked]).any())
            outside, quiet = outside + rows.alarm[~marked].sum(), quiet + (~marked).sum()
        yield {
            "file": file.stem,
            "outbreaks found": f"{sum(found)} of {len(found)}",
            "alarms outside": f"{outside} in {quiet} weeks",
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GpusurvWarning)
    sections: dict[str, Any] = {f.__name__: f for f in (real, labelled, truths, overall, guarantee)}
    for section in sys.argv[1:] or sections:
        terminal.table(list(sections[section]()), section)
