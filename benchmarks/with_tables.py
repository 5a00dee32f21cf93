"""The strongest rival that we could write without gpusurv: Numba loops on alias tables, with the
scores in the tables and SplitMix64 for a generator, and stochastic approximation for a limit."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.with_numba import FORECAST_START, compiled, forecast_step
from benchmarks.with_numpy import CELLS, LEVELS, deviance_table
from benchmarks.workloads import (
    LIMITS,
    POOLS,
    SCALE,
    SEASONAL,
    SHIFTS,
    SIZE,
    WEEKLY,
    WINDOW,
    pooled_means,
)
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
def _pooled(runs: int, tables: Any, limit: float) -> Array:
    state, lengths = np.uint64(1), np.zeros(runs, np.int64)
    for run in range(runs):
        sums, total = np.zeros(len(tables), np.float32), np.float32(0)
        while total <= limit:
            total = np.float32(0)
            for stream in range(len(tables)):
                state, step = _draw(state, tables[stream])
                sums[stream] = max(sums[stream] + step, np.float32(0))
                total += sums[stream]
            lengths[run] += 1
    return lengths


@compiled
def _adaptive_mewma(runs: int, tables: Any) -> Array:
    state, lengths, n = np.uint64(1), np.zeros(runs, np.int64), WINDOW
    ring, sums = np.zeros((n, 4)), np.zeros((3, 4))
    total, moment, z = sums[0], sums[1], sums[2]
    for run in range(runs):
        ring[:], sums[:] = 0, 0
        time, place, day, square = 0, 0, run % 365, 0.0
        while square <= 3.27**2 / 9:
            square = 0.0
            for s in range(4):
                state, y = _draw(state, tables[day])
                if time >= n:
                    error = y - (6 * moment[s] - 2 * (n + 2) * total[s]) * (1 / (n * (n - 1)))
                    z[s] = max(0.8 * z[s] + 0.2 / SCALE * error, 0.0)
                    square += z[s] ** 2
                moment[s] += n * y - total[s]
                total[s] += y - ring[place, s]
                ring[place, s] = y
            time, place, day = (
                time + 1,
                place + 1 if place < n - 1 else 0,
                day + 1 if day < 364 else 0,
            )
        lengths[run] = time - n
    return lengths


@compiled
def _forecast(runs: int, tables: Any, means: Any) -> Array:
    state, lengths = np.uint64(1), np.zeros(runs, np.int64)
    for run in range(runs):
        chart, week, signals = FORECAST_START, 0, False
        while not signals:
            state, x = _draw(state, tables[week])
            chart, signals = forecast_step(chart, x, means[week])
            week = week + 1 if week < 51 else 0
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


def _poisson_cusums(means: Floats) -> Array:
    x, mean = np.arange(32), means[:, None]
    deviance = np.sign(x - mean) * np.sqrt(2 * abs(special.xlogy(x, x / mean) - (x - mean)))
    return _tables(stats.poisson.pmf(x, mean), deviance - 0.5)


def _counts(chances: Floats) -> Array:
    return _tables(chances, np.broadcast_to(np.arange(float(chances.shape[1])), chances.shape))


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
    rounded = _counts(np.diff(special.ndtr((np.arange(256) - LEVELS[:, None]) / 10), prepend=0))
    means = WEEKLY[270]
    counts = _counts(stats.nbinom.pmf(np.arange(256), SIZE, SIZE / (SIZE + means[:, None])))
    pooled = {
        f"{streams:,} pooled CUSUMs": functools.partial(
            _pooled, tables=_poisson_cusums(pooled_means(streams)), limit=limit
        )
        for streams, limit in POOLS.items()
    }
    return {
        **pooled,
        "adaptive MEWMA": lambda runs: _adaptive_mewma(runs, rounded),
        "default chart": lambda runs: _forecast(runs, counts, means),
        "seasonal CUSUM": lambda runs: _cusums(runs, daily, 4.1),
        "multi-chart": lambda runs: _multi_chart(runs, poisson),
        "PCUSUM": lambda runs: _pcusum(runs, cells),
        "400 streams": lambda runs: _cusums(runs, weekly, 3.3),
    }
