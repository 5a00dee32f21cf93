"""The workloads as parallel Numba loops, one run to an iteration. Each returns the run lengths."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from benchmarks.with_numpy import CELLS, CUTS, LEVELS, deviance_table
from benchmarks.workloads import LIMITS, RATES, SCALE, SEASONAL, SHIFTS, SIZE, WEEKLY, WINDOW
from gpusurv.parts import Array

compiled: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.njit(
    parallel=True, fastmath=True
)


@compiled
def _cusums(means: Array, size: float, steps: Array, limit: float, runs: int) -> Array:
    lengths = np.zeros(len(means) * runs, np.int64)
    for run in numba.prange(len(lengths)):
        stream, total, time = run // runs, 0.0, 0
        while total <= limit:
            period = time % means.shape[1]
            count = np.random.poisson(np.random.gamma(size, means[stream, period] / size))
            total = max(total + steps[stream, period, count], 0.0)
            time += 1
        lengths[run] = time
    return lengths


def seasonal_cusum(runs: int) -> Array:
    means = SEASONAL.means[None]
    return _cusums(means, SEASONAL.size, deviance_table(means, SEASONAL.size, 200) - 0.5, 4.1, runs)


def many_streams(runs: int) -> Array:
    return _cusums(WEEKLY, SIZE, deviance_table(WEEKLY, SIZE, 600) - 0.5, 3.3, runs)


@compiled
def multi_chart(runs: int) -> Array:
    lengths = np.zeros(runs, np.int64)
    for run in numba.prange(runs):
        a = b = c = 0.0
        while a <= LIMITS[0] and b <= LIMITS[1] and c <= LIMITS[2]:
            x = np.random.poisson(1.0)
            a = max(a + x * np.log(SHIFTS[0]) - (SHIFTS[0] - 1), 0.0)
            b = max(b + x * np.log(SHIFTS[1]) - (SHIFTS[1] - 1), 0.0)
            c = max(c + x * np.log(SHIFTS[2]) - (SHIFTS[2] - 1), 0.0)
            lengths[run] += 1
    return lengths


@compiled
def adaptive_mewma(runs: int) -> Array:
    lengths, n = np.zeros(runs, np.int64), WINDOW
    for run in numba.prange(runs):
        ring, sums = np.zeros((n, 4)), np.zeros((3, 4))
        first, time, square = np.random.randint(365), 0, 0.0
        while square <= 3.27**2 / 9:
            level, place, square = LEVELS[(first + time) % 365], time % n, 0.0
            for s in range(4):
                y = max(np.ceil(level + 10 * np.random.standard_normal()), 0.0)
                if time >= n:
                    error = y - (6 * sums[1, s] - 2 * (n + 2) * sums[0, s]) / (n * (n - 1))
                    sums[2, s] = max(0.8 * sums[2, s] + 0.2 / SCALE * error, 0.0)
                    square += sums[2, s] ** 2
                sums[1, s] += n * y - sums[0, s]
                sums[0, s] += y - ring[place, s]
                ring[place, s] = y
            time += 1
        lengths[run] = time - n
    return lengths


@compiled
def pcusum(runs: int) -> Array:
    lengths = np.zeros(runs, np.int64)
    for run in numba.prange(runs):
        gaps, weight, chi_square = np.zeros(8), 0.0, 0.0
        while chi_square - 0.5 <= 12.33:
            cell, total = 0, 0.0
            for s in range(3):
                cell = 2 * cell + (np.random.poisson(RATES[s]) > CUTS[s])
            gaps[cell] += 1
            for c in range(8):
                gaps[c] -= CELLS[c]
                total += gaps[c] ** 2 / CELLS[c]
            chi_square = max(total / (weight + 1), 0.5)
            factor = 1 - 0.5 / chi_square
            weight = (weight + 1) * factor
            for c in range(8):
                gaps[c] *= factor
            lengths[run] += 1
    return lengths


BASELINES = {
    "seasonal CUSUM": seasonal_cusum,
    "multi-chart": multi_chart,
    "adaptive MEWMA": adaptive_mewma,
    "PCUSUM": pcusum,
    "400 streams": many_streams,
}
