"""The workloads as parallel Numba loops. Each thread has a NumPy Generator of its own, which is
several times faster than Numba's built-in np.random functions."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from benchmarks.with_numpy import CELLS, CUTS, LEVELS, deviance_table
from benchmarks.workloads import LIMITS, RATES, SCALE, SEASONAL, SHIFTS, SIZE, WEEKLY, WINDOW
from gpusurv.common.arrays import Array

compiled: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.njit(
    fastmath=True, error_model="numpy"
)


def _in_parallel(
    one_run: Callable[..., int], *arguments: Any, copies: int = 1
) -> Callable[[int], Array]:
    @numba.njit(parallel=True)  # type: ignore[untyped-decorator]
    def loop(generators: Any, runs: int, arguments: Any) -> Array:
        lengths = np.zeros(runs, np.int64)
        for thread in numba.prange(len(generators)):
            random = generators[np.int64(thread)]
            for run in range(thread, runs, len(generators)):
                lengths[run] = one_run(random, run, arguments)
        return lengths

    def run(runs: int) -> Array:
        generators = numba.typed.List(np.random.default_rng(1).spawn(numba.get_num_threads()))
        return loop(generators, runs * copies, arguments)

    return run


@compiled
def _cusum(random: Any, run: int, arguments: Any) -> int:
    means, size, steps, limit = arguments
    stream, total, time = run % len(means), 0.0, 0
    while total <= limit:
        period = time % means.shape[1]
        count = random.poisson(random.standard_gamma(size) * means[stream, period] / size)
        total = max(total + steps[stream, period, count], 0.0)
        time += 1
    return time


@compiled
def _multi_chart(random: Any, run: int, _: Any) -> int:
    a, b, c, time = 0.0, 0.0, 0.0, 0
    while a <= LIMITS[0] and b <= LIMITS[1] and c <= LIMITS[2]:
        x = random.poisson(1.0)
        a = max(a + x * np.log(SHIFTS[0]) - (SHIFTS[0] - 1), 0.0)
        b = max(b + x * np.log(SHIFTS[1]) - (SHIFTS[1] - 1), 0.0)
        c = max(c + x * np.log(SHIFTS[2]) - (SHIFTS[2] - 1), 0.0)
        time += 1
    return time


@compiled
def _adaptive_mewma(random: Any, run: int, _: Any) -> int:
    n, time, square = WINDOW, 0, 0.0
    ring, total, moment, z = np.zeros((n, 4)), np.zeros(4), np.zeros(4), np.zeros(4)
    while square <= 3.27**2 / 9:
        level, place, square = LEVELS[(run + time) % 365], time % n, 0.0
        for s in range(4):
            y = max(np.ceil(level + 10 * random.standard_normal()), 0.0)
            if time >= n:
                error = y - (6 * moment[s] - 2 * (n + 2) * total[s]) / (n * (n - 1))
                z[s] = max(0.8 * z[s] + 0.2 / SCALE * error, 0.0)
                square += z[s] ** 2
            moment[s] += n * y - total[s]
            total[s] += y - ring[place, s]
            ring[place, s] = y
        time += 1
    return time - n


@compiled
def _pcusum(random: Any, run: int, _: Any) -> int:
    gaps, weight, chi_square, time = np.zeros(8), 0.0, 0.0, 0
    while chi_square - 0.5 <= 12.33:
        cell, total = 0, 0.0
        for s in range(3):
            cell = 2 * cell + (random.poisson(RATES[s]) > CUTS[s])
        gaps[cell] += 1
        for c in range(8):
            gaps[c] -= CELLS[c]
            total += gaps[c] ** 2 / CELLS[c]
        chi_square = max(total / (weight + 1), 0.5)
        factor = 1 - 0.5 / chi_square
        weight = (weight + 1) * factor
        gaps *= factor
        time += 1
    return time


@compiled
def _dispersion(mean: float) -> float:
    return 1 + 0.1 * mean + 0.1 / (1 + mean)


@compiled
def _root_error(count: float, mean: float) -> float:
    variance = _dispersion(mean) - 1 / (1 + mean * (1.2 + mean))
    return 2 * (np.sqrt(count + 0.375) - np.sqrt(mean + 0.375)) / np.sqrt(variance)


FORECAST_START = (1 / 0.15, 1 / 0.15, 156.0, 156.0, 1.0, 1.0, 0.0, 0.0, 0.0)


@compiled
def forecast_step(chart: Any, x: float, mean: float) -> tuple[Any, bool]:
    """The default chart's new state, and whether it signals."""
    counts, sums, long_counts, long_sums, older, newer, sudden, lately, before = chart
    anchor, usual = 1 / 0.15, long_counts / long_sums
    expected, usual = mean * (counts + anchor * usual) / (sums + anchor), mean * usual
    error, unusual = _root_error(x, expected), _root_error(x, usual)
    sudden = max(sudden + error / np.sqrt(0.7 + 0.3 * older) - 1, 0.0)
    older, newer = newer, newer + 0.15 * (min(error * error, 6.0) - newer)
    lately += 0.25 * (unusual - 0.7 * before - lately)
    before += 0.25 / 3 * (unusual - before)
    signals = (x > expected) & (max(sudden, lately / 0.4 * 1.3) > 3)
    variance = _dispersion(expected) - 1 / (1 + expected * (1.2 + expected))
    sd = np.sqrt(expected * variance)
    weight = 0.0 if x == 0 and expected > 6 * variance + 1 else 0.15 / _dispersion(usual)
    learned = min(max(x, expected - 3 * sd), expected + 4 * sd + 1) * weight
    counts, sums = 0.85 * counts + learned, 0.85 * sums + mean * weight
    long_counts = long_counts * (1 - 1 / 156) + learned
    long_sums = long_sums * (1 - 1 / 156) + mean * weight
    return (counts, sums, long_counts, long_sums, older, newer, sudden, lately, before), signals


@compiled
def _forecast(random: Any, run: int, arguments: Any) -> int:
    means, size = arguments
    chart, time, signals = FORECAST_START, 0, False
    while not signals:
        mean = means[time % 52]
        x = random.poisson(random.standard_gamma(size) * mean / size)
        chart, signals = forecast_step(chart, x, mean)
        time += 1
    return time


_DAILY = np.array([SEASONAL.means])
BASELINES = {
    "seasonal CUSUM": _in_parallel(
        _cusum, _DAILY, SEASONAL.size, deviance_table(_DAILY, SEASONAL.size, 200) - 0.5, 4.1
    ),
    "multi-chart": _in_parallel(_multi_chart, 0),
    "adaptive MEWMA": _in_parallel(_adaptive_mewma, 0),
    "default chart": _in_parallel(_forecast, WEEKLY[270], SIZE),
    "PCUSUM": _in_parallel(_pcusum, 0),
    "400 streams": _in_parallel(
        _cusum, WEEKLY, SIZE, deviance_table(WEEKLY, SIZE, 600) - 0.5, 3.3, copies=len(WEEKLY)
    ),
}
