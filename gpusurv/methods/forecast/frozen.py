"""The step of stored designs of format 3. No new design has it, and nothing here may change."""

from typing import Any

import numpy as np

from gpusurv.baseline.usual import root_error
from gpusurv.charts.operations import Operations
from gpusurv.common.arrays import Array
from gpusurv.methods.forecast.step import (
    Expectation,
    ForecastRecursion,
    ForecastState,
    Judged,
    Observation,
    room_below,
)

_SPIKE_ALLOWANCE, _SPIKE_GAIN = 2.7, 3.0  # As in constants.py.


class WithUsual(ForecastRecursion):
    """It also signals on one very high count, and on one whose root error from the usual level is
    above `margin`. In a `floored` chart no level is taken to be below normal."""

    def __init__(self, year: int, *, margin: Any, floored: Any, **parameters: Any) -> None:
        super().__init__(year, **parameters)
        self.margin = np.float32(margin)
        self.room_below = room_below(floored)

    def not_below(self, xp: Operations, value: Array, normal: float) -> Array:
        return xp.maximum(value, normal - self.room_below)

    def sudden_score(self, xp: Operations, judged: Judged) -> Array:
        spike = (judged.error - _SPIKE_ALLOWANCE) * _SPIKE_GAIN
        return xp.maximum(judged.evidence.cusum, spike)

    def judge(
        self, xp: Operations, state: ForecastState, x: Observation, expected: Expectation
    ) -> Judged:
        margins = root_error(x.count, x.usual, xp) / self.margin
        judged = super().judge(xp, state, x, expected)
        return judged._replace(margins=xp.where(x.count > expected.forecast, margins, 0))
