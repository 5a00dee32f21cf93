"""The scan's speed on one core: `python -m benchmarks.scan`. docs/scan.md has the figures."""

import dataclasses
import math
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import gpusurv as gs
from benchmarks import scan_numba
from gpusurv.engine.selection import select
from gpusurv.methods.scan import limit, simulation
from gpusurv.methods.scan.method import zones_of
from gpusurv.methods.scan.process import Process
from gpusurv.methods.scan.step import PACES, Sharing
from gpusurv.report import terminal

# R's scanstatistics, as recorded once: 1.3 CPU seconds for 999 replicates of 140 areas, 1,813 zones
# and 7 windows. It is not run here.
_R_ZONE_WINDOWS_A_SECOND = 10e6
_WEEKS, _RUNS, _FLOOR, _ROUNDS = 260, 128, 4.3, 3

Row = dict[str, Any]


def districts(count: int) -> tuple[gs.Scan, pd.DataFrame]:
    """Five years of a common disease: seasonal, overdispersed, and high or low for weeks on end."""
    random = np.random.default_rng(count)
    names = [f"district {number}" for number in range(count)]
    places = pd.DataFrame(random.random((count, 2)), names, ["x", "y"])
    hidden = np.zeros((_WEEKS, count))
    for week in range(1, _WEEKS):
        hidden[week] = 0.8 * hidden[week - 1] + random.normal(0, 0.1, count)
    season = 0.5 * np.sin(2 * np.pi * np.arange(_WEEKS) / 52)
    means = np.exp(random.normal(0.8, 0.7, count) + season[:, None] + hidden)
    counts = random.negative_binomial(20, 20 / (20 + means))
    dates = pd.date_range("2020-01-06", periods=_WEEKS, freq="7D")
    return gs.Scan(places=places), pd.DataFrame(counts, dates, names)


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def kernel() -> list[Row]:
    """Drawing the counts is part of the time. Both must find as many zones above the floor."""
    chart, counts = districts(400)
    process = Process.fit(counts.to_numpy(float))
    sharing = Sharing(PACES["weekly"], 2, process.whole_quadratic)
    zones = zones_of(chart, tuple(counts))
    scenario = limit.drawn_scenarios(zones, sharing, process, count=1, warm_up=52, seed=1)[0]
    scenario = dataclasses.replace(scenario, floor=_FLOOR)

    def ours(runs: int) -> Any:
        found = simulation.simulate(scenario, 0, runs, select("cpu", threads=1))
        return np.bincount(found["run"], minlength=runs)

    rivals = {"gpusurv": ours, "Numba": lambda n: scan_numba.exceedances_of_each_run(scenario, n)}
    seconds, passed = dict.fromkeys(rivals, math.inf), {}
    for run in rivals.values():
        run(1)  # It compiles.
    for _ in range(_ROUNDS):
        for name, run in rivals.items():
            taken, passed[name] = _timed(lambda run=run: run(_RUNS))  # type: ignore[misc]
            seconds[name] = min(seconds[name], taken)
    means, variances = np.transpose([(np.mean(own), np.var(own)) for own in passed.values()])
    if np.ptp(means) > 4 * math.sqrt(variances.sum() / _RUNS):
        raise SystemExit(f"the two disagree: {means} zones a run pass the floor")
    speeds = {name: _RUNS * scenario.cost / taken for name, taken in seconds.items()}
    speeds["scanstatistics (recorded)"] = _R_ZONE_WINDOWS_A_SECOND
    return [
        {
            "code": name,
            "million zone windows a second": round(speed / 1e6),
            "gpusurv is faster by": round(speeds["gpusurv"] / speed, 1),
        }
        for name, speed in speeds.items()
    ]


def calibration(areas: int, arl0: int) -> Row:
    """From a frame to a design. Memory is the peak of what Python and NumPy allocate."""
    chart, counts = districts(areas)
    seconds, design = _timed(lambda: gs.calibrate(chart, counts, arl0, backend="cpu", threads=1))
    tracemalloc.start()
    gs.calibrate(chart, counts, arl0, backend="cpu", threads=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return {
        "areas": areas,
        "zones": len(zones_of(chart, tuple(counts))),
        "ARL0": arl0,
        "limit": design.limits[0],
        "CPU seconds": round(seconds, 1),
        "MB": round(peak / 1e6),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GpusurvWarning)
    terminal.table(kernel(), "The step on 400 areas")
    calibration(20, 13)  # It loads the kernels of the chart on the total.
    sizes = (400, 13), (400, 104), (400, 520), (4000, 13)
    terminal.table([calibration(*size) for size in sizes], "Calibration")
