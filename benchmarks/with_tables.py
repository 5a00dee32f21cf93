"""The strongest rival that we could write without gpusurv: Numba loops on alias tables, with the
scores in the tables and SplitMix64 for a generator, and stochastic approximation for a limit."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.with_numba import compiled
from benchmarks.with_numpy import CELLS, deviance_table
from benchmarks.workloads import LIMITS, SEASONAL, SHIFTS, SIZE, WEEKLY
from gpusurv.common.arrays import Array, Floats


def _tables(chances: Floats, values: Floats) -> Array:
    """Vose's method. [..., bucket]: the threshold, the bucket's value, and its alias's."""
    width = chances.shape[-1]
    found = np.empty((*chances.shape, 3), np.float32)
    for row in np.ndindex(chances.shape[:-1]):
        shares, alias = (chances[row] * width / chances[row].sum()).tolist(), list(range(width))
        light, heavy = ([i for i in alias if (shares[i] < 1) == side] for side in (True, False))
        while light and heavy:
            poor, rich = light.pop(), heavy[-1]
            alias[poor] = rich
            shares[rich] -= 1 - shares[poor]
            if shares[rich] < 1:
                light.append(heavy.pop())
        found[row] = np.transpose([shares, values[row], values[row][alias]])
    return found


@compiled
def _draw(state: Any, table: Any) -> tuple[Any, float]:
    """A row's length is a power of two."""
    state += np.uint64(0x9E3779B97F4A7C15)
    z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bucket = np.int64(z >> np.uint64(32)) & (len(table) - 1)
    uniform = np.float32(np.int64(z >> np.uint64(8)) & 0xFFFFFF) * np.float32(2.0**-24)
    return state, table[bucket, 1 + (uniform >= table[bucket, 0])]


@compiled
def _cusum(state: Any, tables: Any, limit: float) -> tuple[Any, int]:
    total, time, period = np.float32(0), 0, 0
    while total <= limit:
        state, step = _draw(state, tables[period])
        total = max(total + step, np.float32(0))
        time, period = time + 1, period + 1 if period + 1 < len(tables) else 0
    return state, time


@compiled
def _cusums(runs: int, streams: Any, limit: float) -> Array:
    state, lengths = np.uint64(1), np.empty(runs * len(streams), np.int64)
    for run in range(len(lengths)):
        state, lengths[run] = _cusum(state, streams[run // runs], limit)
    return lengths


@compiled
def _multi_chart(runs: int, table: Any) -> Array:
    state, lengths = np.uint64(1), np.zeros(runs, np.int64)
    for run in range(runs):
        a, b, c = 0.0, 0.0, 0.0
        while a <= LIMITS[0] and b <= LIMITS[1] and c <= LIMITS[2]:
            state, x = _draw(state, table)
            a = max(a + (x * np.log(SHIFTS[0]) - (SHIFTS[0] - 1)), 0.0)
            b = max(b + (x * np.log(SHIFTS[1]) - (SHIFTS[1] - 1)), 0.0)
            c = max(c + (x * np.log(SHIFTS[2]) - (SHIFTS[2] - 1)), 0.0)
            lengths[run] += 1
    return lengths


@compiled
def _pcusum(runs: int, table: Any) -> Array:
    """It draws the cell itself, and not three counts."""
    state, lengths, gaps = np.uint64(1), np.zeros(runs, np.int64), np.zeros(8)
    for run in range(runs):
        weight, chi_square, factor = 0.0, 0.0, 0.0
        while chi_square - 0.5 <= 12.33:
            state, cell = _draw(state, table)
            total = 0.0
            for c in range(8):
                gaps[c] = gaps[c] * factor + ((c == cell) - CELLS[c])
                total += gaps[c] ** 2 * (1 / CELLS[c])
            chi_square = max(total / (weight + 1), 0.5)
            factor = 1 - 0.5 / chi_square
            weight = (weight + 1) * factor
            lengths[run] += 1
    return lengths


@compiled
def _approximate(tables: Any, arl0: float, runs: int, seed: int) -> float:
    """Robbins and Monro's search with Polyak's averaging, after a hundred runs to settle."""
    state, limit, total = np.uint64(seed) * np.uint64(0xD1342543DE82EF95), 3.0, 0.0
    for run in range(runs + 100):
        state, length = _cusum(state, tables, limit)
        limit += max(1 - length / arl0, -9.0) / (run + 3) ** 0.75
        total += limit * (run >= 100)
    return total / runs


def _negative_binomial(means: Floats, size: float, width: int) -> Array:
    chances = stats.nbinom.pmf(np.arange(width), size, size / (size + means[..., None]))
    return _tables(chances, deviance_table(means, size, width) - 0.5)


def seasonal_limit() -> Callable[[int, int], float]:
    """From the runs and a seed, the seasonal CUSUM's limit for an ARL0 of 500."""
    tables = _negative_binomial(SEASONAL.means, SEASONAL.size, 128)
    return lambda runs, seed: _approximate(tables, 500, runs, seed)


def baselines() -> dict[str, Callable[[int], Array]]:
    """Building the tables is left out of their time."""
    daily = _negative_binomial(SEASONAL.means[None], SEASONAL.size, 128)
    weekly = _negative_binomial(WEEKLY, SIZE, 512)
    poisson = _tables(stats.poisson.pmf(np.arange(16), 1), np.arange(16.0))
    cells = _tables(CELLS, np.arange(8.0))
    return {
        "seasonal CUSUM": lambda runs: _cusums(runs, daily, 4.1),
        "multi-chart": lambda runs: _multi_chart(runs, poisson),
        "PCUSUM": lambda runs: _pcusum(runs, cells),
        "400 streams": lambda runs: _cusums(runs, weekly, 3.3),
    }
