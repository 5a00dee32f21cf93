"""The jobs that are timed, and how."""

import dataclasses
import resource
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import gpusurv as gs
from gpusurv.engine import Job
from gpusurv.runs.scenario import Scenario

_DAYS = np.arange(1, 366)
_SEASON = -0.173 * np.cos(2 * np.pi * _DAYS / 365) - 0.045 * np.sin(2 * np.pi * _DAYS / 365)
_WEEK = np.array([-0.158, -0.207, 0.040, 0, 0, 0, 0])[(_DAYS - 1) % 7]
SEASONAL = gs.NegativeBinomial(9.6 * np.exp(1.227 + _SEASON + _WEEK), size=69.99)
SHIFTS, LIMITS = (1.5, 2.0, 2.5), (3.794189, 4.47998, 4.744361)
WINDOW, SCALE = 45, 10.48
RATES = (3.0, 5.0, 8.0)
STREAMS, SIZE = 400, 10.0
POOLS = {100: 59.4, 1000: 458.4}  # Streams, and the limit for an ARL0 near 200.
WEEKLY = np.geomspace(2, 60, STREAMS)[:, None] * np.exp(0.4 * np.cos(np.arange(52) * np.pi / 26))


@dataclasses.dataclass(frozen=True)
class Workload:
    """`replications` is gpusurv's number for each model, and `fewer` that of a baseline."""

    chart: gs.Chart
    models: list[gs.Model]
    replications: int
    fewer: int
    season_start: int | str = 0

    def jobs(self) -> list[Job]:
        scenarios = [Scenario.checked(m, season_start=self.season_start) for m in self.models]
        return [dataclasses.replace(s.job(self.chart, 1), horizon=100_000) for s in scenarios]


WORKLOADS = {
    "seasonal CUSUM": Workload(gs.Cusum(limit=4.1), [SEASONAL], 250_000, 20_000),
    "multi-chart": Workload(
        gs.MultiChart(
            [gs.Cusum(score="lr", shift=s, limit=h) for s, h in zip(SHIFTS, LIMITS, strict=True)]
        ),
        [gs.Poisson(1)],
        250_000,
        20_000,
    ),
    "adaptive MEWMA": Workload(
        gs.Adaptive(gs.Mewma(correlation=0, limit=3.27), WINDOW, scale=SCALE),
        [gs.Sinusoidal(4)],
        250_000,
        20_000,
        "random",
    ),
    "PCUSUM": Workload(
        gs.Pcusum(limit=12.33), [gs.Independent(list(map(gs.Poisson, RATES)))], 250_000, 10_000
    ),
    "400 streams": Workload(
        gs.Cusum(limit=3.3), [gs.NegativeBinomial(m, SIZE) for m in WEEKLY], 2000, 50
    ),
}


WORKLOADS["default chart"] = Workload(
    gs.Forecast(
        year=52,
        discount=0.85,
        anchor=1,
        variance=(1, 0, 0.1, 0.15),
        spread=(0, 0, 0, 0),
        slow=(0, 0.4),
        limit=3,
    ),
    [gs.NegativeBinomial(WEEKLY[270], SIZE)],
    250_000,
    20_000,
)


def pooled_means(streams: int) -> Any:
    return np.geomspace(1, 8, streams)


for _streams, _limit in POOLS.items():
    WORKLOADS[f"{_streams:,} pooled CUSUMs"] = Workload(
        gs.Pooled(gs.Cusum(), limit=_limit),
        [gs.Independent(list(map(gs.Poisson, pooled_means(_streams))))],
        1_000_000 // _streams,
        40_000 // _streams,
    )


def weekly_counts(streams: int, weeks: int) -> pd.DataFrame:
    means = np.tile(WEEKLY[np.linspace(0, len(WEEKLY) - 1, streams).astype(int)], weeks // 52)
    counts = np.random.default_rng(1).negative_binomial(SIZE, SIZE / (SIZE + means))
    dates = pd.date_range("1970-01-05", periods=weeks, freq="7D", name="week")
    return pd.DataFrame(counts.T, dates).add_prefix("area ")


def cpu_time() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def race(
    runners: Mapping[str, Callable[[], Any]], rounds: int = 3, clock: Callable[[], float] = cpu_time
) -> dict[str, tuple[float, Any]]:
    """Each runner's best time and its result. They take turns, so a busy moment spoils no ratio."""
    best: dict[str, tuple[float, Any]] = {}
    for _ in range(rounds):
        for name, runner in runners.items():
            began = clock()
            result = runner()
            seconds = clock() - began
            if name not in best or seconds < best[name][0]:
                best[name] = seconds, result
    return best


Row = dict[str, Any]


def ratio(what: str, value: float, **more: Any) -> Row:
    return {"what": what, "measured": float(f"{value:.3g}"), **more}
