"""One period of the default chart: a forecast, and two sums of the count's errors.

The kernels are traced from this step, and `monitor` runs its parts. docs/real-data.md has the
formulas.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpusurv.baseline.usual import root_error
from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.operations import Operations
from gpusurv.common.arrays import Array
from gpusurv.methods.forecast import constants as const

# Keeps a sum that decays through a run of zeros out of the subnormal range.
_ABOVE_SUBNORMAL = 1e-20
_NO_FLOOR = 1e30  # Further below normal than any value can be.


class Observation(NamedTuple):
    """The step's channels."""

    count: Array  # type: ignore[assignment]
    seasonal_mean: Array
    variance_factor: Array  # How much more than usual the errors vary at this time of year.
    usual: Array = None  # The level at this time of earlier years, for a step that looks at it.
    record: Array = None  # Those of records.py, likewise.
    record_margin: Array = None


class Dispersion(NamedTuple):
    """A count's variance over its mean m is `flat + root * sqrt(m) + linear * m`. `typical` is that
    at the history's average m, over m."""

    flat: Any
    root: Any
    linear: Any
    typical: Any


class Level(NamedTuple):
    """Discounted sums of the counts and of their seasonal means: over weeks, and over years."""

    counts: Array
    means: Array
    long_counts: Array
    long_means: Array


class Evidence(NamedTuple):
    """Of a rise."""

    cusum: Array  # Of the errors from the forecast.
    average: Array  # Of the errors from the long-run level, over some weeks.
    longer_average: Array  # The same over some months.


class ForecastState(NamedTuple):
    level: Level
    recent_spreads: tuple[Array, ...]  # As of each of the last periods, the oldest first.
    evidence: Evidence
    last: Any = ()  # What a subclass keeps of the last periods.


class Judged(NamedTuple):
    """What a count's errors change. The level is learned apart from that."""

    recent_spreads: tuple[Array, ...]
    evidence: Evidence
    error: Array  # From the forecast, in standard deviations.
    count: Array  # type: ignore[assignment]  # As it was judged.
    last: Any = ()
    # How far it is above earlier years, for a step that looks at those. It signals above 1.
    margins: Array = None


class Expectation(NamedTuple):
    forecast: Array
    long_run: Array  # The seasonal mean at the long-run level.
    variance: Array  # Of the root error from the forecast: about 1 for Poisson counts.


def small_count_correction(mean: Array) -> Array:
    """About how far below 1 that error's variance is, for a small Poisson mean."""
    return 1 / (1 + mean * (1.2 + mean))


def least_variance(mean: Array) -> Array:
    return const.VARIANCE_FLOOR / (1 + mean)


def room_below(floored: Any) -> Any:
    """How far below normal a level may be taken to be."""
    return np.float32(np.where(floored, 0, _NO_FLOOR))


class ForecastRecursion(Recursion):
    """The step for a model, and of stored designs of format 2.

    A parameter may be an array with a value for each lane, to run many charts at once.

    Stored checkpoints know this class by its name, and by the names and order of its attributes.
    """

    paces: ClassVar = const.FIRST_PACES

    def __init__(
        self,
        year: int,
        *,
        discount: Any,
        anchor: Any,
        variance: Sequence[Any],
        slow: Sequence[Any] = (0, 1),
        level: Any = 1.0,
        level_years: float = const.LONG_RUN_YEARS,
    ) -> None:
        """`level` is the first ratio of counts to seasonal means, and is worth `level_years`."""
        pace = self.paces[year]
        self.k = np.float32(pace.k)
        self.lag = pace.recent_lag
        self.slow_rate = np.float32(pace.slow_rate)
        self.gain = np.float32(pace.slow_gain)
        self.recent_rate = np.float32(pace.recent_rate)
        self.discount = np.float32(discount)
        self.long_discount = np.float32(1 - 1 / (const.LONG_RUN_YEARS * year))
        self.anchor = np.float32(np.divide(anchor, np.subtract(1, discount)))
        self.variance = [np.float32(coefficient) for coefficient in variance]  # A `Dispersion`.
        self.slow_centre, self.slow_scale = (np.float32(value) for value in slow)
        self.level = np.float32(level)
        self.known = np.float32(level_years * year)  # In periods.

    def start(self, xp: Operations) -> ForecastState:
        short, long = xp.full(1) / (1 - self.discount), xp.full(1) * self.known
        return ForecastState(
            level=Level(short * self.level, short, long * self.level, long),
            recent_spreads=(xp.full(1),) * (self.lag + 1),
            evidence=Evidence(xp.full(0), xp.full(0), xp.full(0)),
        )

    def restart(self, xp: Operations, state: ForecastState) -> ForecastState:
        return state._replace(evidence=Evidence(xp.full(0), xp.full(0), xp.full(0)))

    def dispersion_at(self, xp: Operations, mean: Array) -> Array:
        """A count's variance over its mean."""
        flat, root, linear, _ = self.variance
        return flat + root * xp.sqrt(mean) + linear * mean + least_variance(mean)

    def variance_at(self, xp: Operations, mean: Array) -> Array:
        """Of the root error."""
        flat, _, _, _ = self.variance
        return self.dispersion_at(xp, mean) - flat * small_count_correction(mean)

    def not_below(self, xp: Operations, value: Array, normal: float) -> Array:
        """Where a subclass keeps a level from sinking below its normal value."""
        return value

    def expect(self, xp: Operations, level: Level, x: Observation) -> Expectation:
        """It does not look at the count."""
        long_run = self.not_below(xp, level.long_counts / level.long_means, 1)
        moving = (level.counts + self.anchor * long_run) / (level.means + self.anchor)
        forecast = x.seasonal_mean * self.not_below(xp, moving, 1)
        return Expectation(
            forecast=forecast,
            long_run=x.seasonal_mean * long_run,
            variance=x.variance_factor * self.variance_at(xp, forecast),
        )

    def ruled_out(self, x: Observation, expected: Expectation) -> Array:
        """Whether the count is a zero that is more likely a failed report."""
        return (x.count == 0) & (expected.forecast > const.ZERO_RULED_OUT * expected.variance + 1)

    def learn(
        self, xp: Operations, level: Level, x: Observation, expected: Expectation, weight: Any = 1
    ) -> Level:
        """A period counts by how much it tells of the level, which is 1 at the typical mean."""
        sd = xp.sqrt(expected.forecast * expected.variance)
        low = expected.forecast - const.LEARNED_BELOW * sd
        high = expected.forecast + const.LEARNED_ABOVE * sd + 1
        _, _, _, typical = self.variance
        weight = weight * typical / self.dispersion_at(xp, expected.long_run)
        weight = xp.where(self.ruled_out(x, expected), 0, weight)
        count = xp.minimum(xp.maximum(x.count, low), high) * weight + _ABOVE_SUBNORMAL
        mean = x.seasonal_mean * weight + _ABOVE_SUBNORMAL
        return Level(
            counts=level.counts * self.discount + count,
            means=level.means * self.discount + mean,
            long_counts=level.long_counts * self.long_discount + count,
            long_means=level.long_means * self.long_discount + mean,
        )

    def judge(
        self, xp: Operations, state: ForecastState, x: Observation, expected: Expectation
    ) -> Judged:
        error = root_error(x.count, expected.forecast, xp) / xp.sqrt(expected.variance)
        lagged, latest = state.recent_spreads[0], state.recent_spreads[-1]
        square = xp.minimum(error * error, const.RECENT_SQUARE_CAP)
        newest = latest + self.recent_rate * (square - latest)
        weight = const.RECENT_SPREAD_WEIGHT
        error = error / xp.sqrt((1 - weight) + weight * lagged)

        long_run_variance = x.variance_factor * self.variance_at(xp, expected.long_run)
        long_run_error = root_error(x.count, expected.long_run, xp) / xp.sqrt(long_run_variance)
        cusum, average, longer = state.evidence
        climb = long_run_error - const.LONGER_AVERAGE_SHARE * self.not_below(xp, longer, 0)
        longer_rate = self.slow_rate / const.LONGER_AVERAGE_SPAN
        evidence = Evidence(
            cusum=xp.maximum(cusum + error - self.k, 0),
            average=average + self.slow_rate * (climb - average),
            longer_average=longer + longer_rate * (long_run_error - longer),
        )
        return Judged((*state.recent_spreads[1:], newest), evidence, error, x.count)

    def unlearned(self, last: Any) -> Any:
        """What is kept of a period that is not to be learned, such as an incomplete one."""
        return last

    def slow_score(self, evidence: Evidence) -> Array:
        """The slow average on the CUSUM's scale. It is the more sensitive to errors in the fit,
        and its share of the false alarms falls as the limit rises."""
        return (evidence.average - self.slow_centre) / self.slow_scale * self.gain

    def sudden_score(self, xp: Operations, judged: Judged) -> Array:
        return judged.evidence.cusum

    def statistic(
        self, xp: Operations, judged: Judged, x: Observation, expected: Expectation
    ) -> Array:
        """0 for a count that is not above its forecast, so that such a count never signals."""
        highest = xp.maximum(self.sudden_score(xp, judged), self.slow_score(judged.evidence))
        return xp.where(judged.count > expected.forecast, highest, 0)

    def advance(
        self, xp: Operations, state: ForecastState, x: Observation
    ) -> tuple[ForecastState, Array, Judged]:
        expected = self.expect(xp, state.level, x)
        judged = self.judge(xp, state, x, expected)
        level = self.learn(xp, state.level, x, expected)
        after = ForecastState(level, judged.recent_spreads, judged.evidence, judged.last)
        return after, self.statistic(xp, judged, x, expected), judged

    def step_on(
        self, xp: Operations, state: ForecastState, x: Observation
    ) -> tuple[ForecastState, Statistics]:
        """Far above earlier years the statistic keeps growing with the count, so that one
        simulation also shows what any wider margin would give."""
        after, statistic, judged = self.advance(xp, state, x)
        if (margins := judged.margins) is not None:
            statistic = xp.where(margins > 1, margins * const.AT_THE_MARGIN, statistic)
        return after, (statistic,)

    def step(
        self, xp: Operations, state: ForecastState, x: Array, time: Any
    ) -> tuple[ForecastState, Statistics]:
        seen = Observation(*(x[channel] for channel in range(len(self.scores))))
        return self.step_on(xp, state, seen)
