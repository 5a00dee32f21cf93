"""The scan's false alarms on invented maps: `python -m benchmarks.scan_promise [AREAS]`.
docs/scan.md has the figures.

Each map is calibrated on five years, and then monitored for many more. No truth is the scan's own
model with known parameters: each is drawn by NumPy, and the scan sees only its history.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import gpusurv as gs
from gpusurv.common.arrays import Array, Floats
from gpusurv.data.read import load
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.watch import watch
from gpusurv.report import terminal

TRUTHS = ("Poisson", "overdispersed", "a shared wave", "sparse", "dependent")
_HISTORY, _MAPS = 260, 8
_WEEKS_WATCHED = {13: 650, 104: 2600}  # For each ARL0.


def draw(truth: str, sizes: Floats, weeks: int, random: np.random.Generator) -> Array:
    """[week, area], for areas of these relative sizes."""
    means = (0.05 if truth == "sparse" else 4) * np.tile(sizes, (weeks, 1))
    if truth in ("Poisson", "sparse"):
        return random.poisson(means)
    if truth == "a shared wave":
        swings = signal.lfilter([0.12], [1, -0.9], random.normal(size=weeks))
        means *= np.exp(np.sin(2 * np.pi * np.arange(weeks) / 52.18) + swings)[:, None]
    if truth == "dependent":
        means *= np.exp(signal.lfilter([0.2], [1, -0.7], random.normal(size=means.shape), axis=0))
    size = 5 if truth == "overdispersed" else 20
    return random.negative_binomial(size, size / (size + means))


def false_alarms(truth: str, areas: int, arl0: int, weeks: int, seed: int) -> tuple[int, int]:
    """Of one map in so many weeks: the episodes of the total, and the clusters."""
    random = np.random.default_rng([seed, arl0, TRUTHS.index(truth)])
    names = [f"area {number}" for number in range(areas)]
    scan = gs.Scan(places=pd.DataFrame(random.random((areas, 2)), names, ["x", "y"]))
    values = draw(truth, random.lognormal(0, 0.8, areas), _HISTORY + weeks, random)
    counts = pd.DataFrame(
        values, pd.date_range("1980-01-07", periods=len(values), freq="7D"), names
    )
    design = gs.calibrate(scan, counts[:_HISTORY], arl0, seed=seed, threads=1)
    total, clusters = watch([design], load(counts, {}), Controls())
    return len(total.episodes), len(clusters.alarms)


def measure(truth: str, areas: int, arl0: int) -> dict[str, Any]:
    weeks = _WEEKS_WATCHED[arl0]
    found = np.array([false_alarms(truth, areas, arl0, weeks, seed) for seed in range(_MAPS)])
    ratios = found.sum(axis=1) * arl0 / weeks
    return {
        "truth": truth,
        "ARL0": arl0,
        "alarms over promised": round(float(ratios.mean()), 2),
        "standard error": round(float(ratios.std(ddof=1) / np.sqrt(_MAPS)), 2),
        "of which the total's": f"{found[:, 0].sum() / found.sum():.0%}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GpusurvWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    rows = [measure(truth, count, arl0) for truth in TRUTHS for arl0 in _WEEKS_WATCHED]
    terminal.table(rows, f"{_MAPS} maps of {count} areas for each row")
