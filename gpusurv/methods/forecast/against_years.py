"""The step of a design that has a history, and so can set each count against earlier years."""

from typing import Any, NamedTuple

import numpy as np

from gpusurv.baseline.usual import root_error
from gpusurv.charts.operations import Operations
from gpusurv.common.arrays import Array
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.step import (
    Expectation,
    ForecastRecursion,
    ForecastState,
    Judged,
    Observation,
    room_below,
)


class LastPeriods(NamedTuple):
    shortfall: Array  # Of the last count from its forecast, if that was a dip.
    counts: tuple[Array, ...]  # Those that a record's sum adds to this period's, the oldest first.


class AgainstYears(ForecastRecursion):
    """It also signals on one very high count and on a record. It does not signal on a count near or
    below the usual level, nor on one that only makes up for a dip.

    `record` is the share of its margin by which a sum must pass the record. In a `floored` chart no
    level is taken to be below normal.
    """

    paces = const.PACES

    def __init__(self, year: int, *, record: Any, floored: Any, **parameters: Any) -> None:
        super().__init__(year, **parameters)
        self.span = self.paces[year].record_span
        self.record = np.float32(record)
        self.room_below = room_below(floored)

    def start(self, xp: Operations) -> ForecastState:
        last = LastPeriods(xp.full(0), (xp.full(0),) * (self.span - 1))
        return super().start(xp)._replace(last=last)

    def not_below(self, xp: Operations, value: Array, normal: float) -> Array:
        return xp.maximum(value, normal - self.room_below)

    def judge(
        self, xp: Operations, state: ForecastState, x: Observation, expected: Expectation
    ) -> Judged:
        forecast, (shortfall, earlier) = expected.forecast, state.last
        net = xp.maximum(x.count - shortfall, xp.minimum(x.count, forecast))
        dip = root_error(x.count, forecast, xp) < -const.DIP * xp.sqrt(expected.variance)
        last = LastPeriods(xp.where(dip, forecast - x.count, 0), (*earlier, x.count)[1:])
        return (
            super()
            .judge(xp, state, x._replace(count=net), expected)
            ._replace(last=last, margins=self._margins(xp, x, earlier))
        )

    def _margins(self, xp: Operations, x: Observation, earlier: tuple[Array, ...]) -> Array:
        """A record's last count must itself be high, so that none is called on the way down."""
        if x.record is None:  # A model has no earlier years.
            return xp.full(0)
        total = xp.minimum(sum(earlier, x.count), x.count * self.span)
        return (total - x.record) / (x.record_margin * self.record)

    def unlearned(self, last: LastPeriods) -> LastPeriods:
        return last._replace(shortfall=last.shortfall * 0)

    def sudden_score(self, xp: Operations, judged: Judged) -> Array:
        spike = (judged.error - const.SPIKE_ALLOWANCE) * const.SPIKE_GAIN
        return xp.maximum(judged.evidence.cusum, spike)

    def statistic(
        self, xp: Operations, judged: Judged, x: Observation, expected: Expectation
    ) -> Array:
        sd = xp.sqrt(x.variance_factor * self.variance_at(xp, x.usual))
        above_usual = root_error(judged.count, x.usual, xp) > const.ABOVE_USUAL * sd
        return xp.where(above_usual, super().statistic(xp, judged, x, expected), 0)
