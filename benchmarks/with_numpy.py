"""The workloads as a capable user would vectorise them: NumPy's own generator, all runs in
lockstep, and finished runs dropped. Each returns the run lengths."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import special, stats

from benchmarks.workloads import LIMITS, RATES, SCALE, SEASONAL, SHIFTS, SIZE, WEEKLY, WINDOW
from gpusurv.common.arrays import Array, Floats

CUTS = np.array([2, 4, 7])
_HIGH = stats.poisson.sf(CUTS, RATES)
CELLS = np.array(
    [np.prod(np.where(high, _HIGH, 1 - _HIGH)) for high in itertools.product((0, 1), repeat=3)]
)
LEVELS = 90 + 20 * np.sin(2 * np.pi * np.arange(1, 366) / 365)


def deviance_table(means: Floats, size: float, counts: int) -> Floats:
    """Looking scores up is the first thing that a user who profiles would do."""
    x, mean = np.arange(counts), means[..., None]
    deviance = 2 * (special.xlogy(x, x / mean) - (x + size) * np.log((x + size) / (mean + size)))
    return np.sign(x - mean) * np.sqrt(np.maximum(deviance, 0))


def _run(state: list[Array], step: Callable[[list[Array], int], Array]) -> Array:
    """The last axis of each state array is the runs. `step` updates them, and says which signal."""
    lengths, time = [], 0
    while state[0].shape[-1]:
        signals = step(state, time)
        time += 1
        if ended := np.count_nonzero(signals):
            lengths.append(np.full(ended, time))
            going = np.flatnonzero(~signals)
            state = [array.take(going, axis=-1) for array in state]
    return np.concatenate(lengths)


def seasonal_cusum(runs: int) -> Array:
    random, size = np.random.default_rng(1), SEASONAL.size
    steps, chances = deviance_table(SEASONAL.means, size, 200) - 0.5, size / (size + SEASONAL.means)

    def step(state: list[Array], time: int) -> Array:
        (total,), day = state, time % 365
        total += steps[day].take(random.negative_binomial(size, chances[day], len(total)))
        return np.maximum(total, 0, out=total) > 4.1

    return _run([np.zeros(runs)], step)


def multi_chart(runs: int) -> Array:
    random, shifts, limits = np.random.default_rng(1), np.c_[list(SHIFTS)], np.c_[list(LIMITS)]

    def step(state: list[Array], time: int) -> Array:
        (totals,) = state
        totals += random.poisson(1, totals.shape[1]) * np.log(shifts) - (shifts - 1)
        return (np.maximum(totals, 0, out=totals) > limits).any(axis=0)

    return _run([np.zeros((3, runs))], step)


def adaptive_mewma(runs: int) -> Array:
    """With sliding sums. The windows stay where they are, and the runs keep an index into them."""
    random, n = np.random.default_rng(1), WINDOW
    first = random.integers(365, size=runs)

    def counts(days: Array) -> Array:
        return np.maximum(
            np.ceil(LEVELS[days % 365] + 10 * random.standard_normal((4, len(days)))), 0
        )

    ring = np.array([counts(first + t) for t in range(n)])

    def step(state: list[Array], time: int) -> Array:
        z, total, moment, run = state
        y = counts(first[run] + n + time)
        error = y - (6 * moment - 2 * (n + 2) * total) / (n * (n - 1))
        moment += n * y - total
        total += y - ring[time % n].take(run, axis=1)
        ring[time % n][:, run] = y
        np.maximum(0.8 * z + 0.2 / SCALE * error, 0, out=z)
        return np.einsum("sr,sr->r", z, z) > 3.27**2 / 9

    moments = np.tensordot(np.arange(1, n + 1), ring, 1)
    return _run([np.zeros((4, runs)), ring.sum(axis=0), moments, np.arange(runs)], step)


def pcusum(runs: int) -> Array:
    random, f = np.random.default_rng(1), CELLS[:, None]

    def step(state: list[Array], time: int) -> Array:
        gaps, weight = state
        a, b, c = (
            random.poisson(rate, len(weight)) > cut for rate, cut in zip(RATES, CUTS, strict=True)
        )
        gaps -= f
        gaps[4 * a + 2 * b + c, np.arange(len(weight))] += 1
        weight += 1
        chi_square = np.maximum((1 / CELLS) @ (gaps * gaps) / weight, 0.5)
        factor = 1 - 0.5 / chi_square
        gaps *= factor
        weight *= factor
        return chi_square - 0.5 > 12.33

    return _run([np.zeros((8, runs)), np.zeros(runs)], step)


def many_streams(runs: int) -> Array:
    random = np.random.default_rng(1)
    steps, chances = deviance_table(WEEKLY.T, SIZE, 600) - 0.5, SIZE / (SIZE + WEEKLY.T)

    def step(state: list[Array], time: int) -> Array:
        (total, stream), week = state, time % 52
        total += steps[week].take(
            stream * 600 + random.negative_binomial(SIZE, chances[week].take(stream))
        )
        return np.maximum(total, 0, out=total) > 3.3

    return _run([np.zeros(runs * len(WEEKLY)), np.arange(len(WEEKLY)).repeat(runs)], step)


BASELINES = {
    "seasonal CUSUM": seasonal_cusum,
    "multi-chart": multi_chart,
    "adaptive MEWMA": adaptive_mewma,
    "PCUSUM": pcusum,
    "400 streams": many_streams,
}
