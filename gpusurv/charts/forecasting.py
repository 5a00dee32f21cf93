"""The step of the default chart: a forecast, and two sums of the count's errors.

docs/real-data.md gives the formulas and the evidence for each constant.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.operations import Operations, State
from gpusurv.common.arrays import Array

_NUDGE = 1e-20  # Keeps a sum that decays through a run of zeros out of the subnormal range.
_BELOW, _ABOVE = 3, 4  # A count is learned as at most so many standard deviations off.
_MEMORY = 3  # Years, of the usual level.
_RECENT = 0.3  # The weight of the recent spread.


@dataclasses.dataclass(frozen=True)
class Pace:
    """What depends on the number of periods in a year."""

    k: float
    discounts: tuple[float, ...]  # The choices for the moving level.
    slow: float  # The weight of a period in the slow average.
    gain: float  # Puts that average's standard score on the CUSUM's scale.
    recent: float  # A period's weight in the recent spread,
    lag: int  # which is so many periods behind, so that a rise does not hide itself.


PACES = {
    364: Pace(0.5, (0.9, 0.94, 0.97, 0.99), 0.05, 1.5, 0.02, 3),
    52: Pace(1.0, (0.6, 0.75, 0.85, 0.93), 0.25, 1.3, 0.15, 1),
    12: Pace(1.0, (0.4, 0.6, 0.8), 0.3, 1.3, 0.2, 1),
}


class Level(NamedTuple):
    """Discounted sums of the counts and of their seasonal means, over two memories."""

    counts: Array
    means: Array
    long_counts: Array
    long_means: Array


class Sums(NamedTuple):
    sudden: Array  # The CUSUM of the errors.
    lately: Array  # Averages of the errors from the usual level, over weeks and over months.
    before: Array


class Expected(NamedTuple):
    """`variance` is that of the forecast's error over the forecast: 1 for Poisson counts."""

    count: Array
    usual: Array
    variance: Array


def root_error(xp: Operations, count: Array, mean: Array) -> Array:
    """Anscombe's: about standard normal for a Poisson count."""
    return 2 * (xp.sqrt(count + 0.375) - xp.sqrt(mean + 0.375))


def lost_at(mean: Array) -> Array:
    """About how far below 1 that error's variance is, for a small mean."""
    return 1 / (1 + mean * (1.2 + mean))


def least_variance(mean: Array) -> Array:
    """Keeps one case from being extraordinary where none was expected."""
    return 0.1 / (1 + mean)


class ForecastRecursion(Recursion):
    """The channels are the count, its seasonal mean, and the season's factor on the variance.

    A parameter may be an array with a value for each lane, to run many charts at once.
    """

    def __init__(
        self,
        year: int,
        discount: Any,
        anchor: Any,
        variance: Any,
        slow: Any,
        level: Any = 1.0,
        known: Any = _MEMORY,
    ) -> None:
        """`level` is the first ratio of counts to seasonal means, and is worth `known` years."""
        pace, single = PACES[year], np.float32
        self.k, self.lag = single(pace.k), pace.lag
        self.slow_rate, self.gain, self.recent_rate = map(
            single, (pace.slow, pace.gain, pace.recent)
        )
        self.discount, self.long_discount = single(discount), single(1 - 1 / (_MEMORY * year))
        self.anchor = single(np.divide(anchor, np.subtract(1, discount)))
        self.variance = list(map(single, variance))
        self.slow_centre, self.slow_scale = map(single, slow)
        self.level, self.known = single(level), single(np.multiply(known, year))

    def start(self, xp: Operations) -> State:
        short, long = xp.full(1) / (1 - self.discount), xp.full(1) * self.known
        level = Level(short * self.level, short, long * self.level, long)
        return self.restart(xp, (level, (xp.full(1),) * (self.lag + 1)))

    def restart(self, xp: Operations, state: State) -> State:
        return *state[:2], Sums(xp.full(0), xp.full(0), xp.full(0))

    def dispersion_at(self, xp: Operations, mean: Array) -> Array:
        """A count's variance over its mean."""
        flat, root, linear, _ = self.variance
        return flat + root * xp.sqrt(mean) + linear * mean + least_variance(mean)

    def variance_at(self, xp: Operations, mean: Array) -> Array:
        """Of the root error."""
        return self.dispersion_at(xp, mean) - self.variance[0] * lost_at(mean)

    def expect(self, xp: Operations, level: Level, mean: Array, factor: Array) -> Expected:
        usual = level.long_counts / level.long_means
        count = mean * ((level.counts + self.anchor * usual) / (level.means + self.anchor))
        return Expected(count, mean * usual, factor * self.variance_at(xp, count))

    def learn(
        self, xp: Operations, level: Level, x: Array, expected: Expected, heed: Any = 1
    ) -> Level:
        """A period's weight is 1 at the typical mean. A zero that is all but ruled out has none."""
        count, sd = x[0], xp.sqrt(expected.count * expected.variance)
        low, high = expected.count - _BELOW * sd, expected.count + _ABOVE * sd + 1
        weight = heed * self.variance[3] / self.dispersion_at(xp, expected.usual)
        weight = xp.where(self.ruled_out(xp, count, expected), 0, weight)
        count, mean = xp.minimum(xp.maximum(count, low), high) * weight, x[1] * weight + _NUDGE
        return Level(
            level.counts * self.discount + (count + _NUDGE),
            level.means * self.discount + mean,
            level.long_counts * self.long_discount + (count + _NUDGE),
            level.long_means * self.long_discount + mean,
        )

    def ruled_out(self, xp: Operations, count: Array, expected: Expected) -> Array:
        return (count == 0) & (expected.count > 6 * expected.variance + 1)

    def judge(
        self, xp: Operations, state: State, x: Array, expected: Expected
    ) -> tuple[tuple[Array, ...], Sums]:
        """The new recent spreads and sums."""
        _, recent, sums = state
        error = root_error(xp, x[0], expected.count) / xp.sqrt(expected.variance)
        newest = recent[-1] + self.recent_rate * (xp.minimum(error * error, 6) - recent[-1])
        error = error / xp.sqrt((1 - _RECENT) + _RECENT * recent[0])
        unusual = root_error(xp, x[0], expected.usual)
        unusual = unusual / xp.sqrt(x[2] * self.variance_at(xp, expected.usual))
        return (*recent[1:], newest), Sums(
            xp.maximum(sums.sudden + error - self.k, 0),
            sums.lately + self.slow_rate * (unusual - 0.7 * sums.before - sums.lately),
            sums.before + self.slow_rate / 3 * (unusual - sums.before),
        )

    def slow(self, xp: Operations, sums: Sums) -> Array:
        """A standard score, on the CUSUM's scale. It is the more sensitive to errors in the fit,
        and its share of the false alarms falls as the limit rises."""
        return (sums.lately - self.slow_centre) / self.slow_scale * self.gain

    def statistic(self, xp: Operations, sums: Sums, count: Array, expected: Expected) -> Array:
        """0 for a count that is not above its forecast, so that such a count never signals."""
        return xp.where(count > expected.count, xp.maximum(sums.sudden, self.slow(xp, sums)), 0)

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        expected = self.expect(xp, state[0], x[1], x[2])
        recent, sums = self.judge(xp, state, x, expected)
        statistic = self.statistic(xp, sums, x[0], expected)
        return (self.learn(xp, state[0], x, expected), recent, sums), (statistic,)
