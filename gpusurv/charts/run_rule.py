"""A warning limit with a run rule."""

from typing import Any

import numpy as np

from gpusurv.charts.base import CERTAIN, Recursion, Statistics, exact_threshold, threshold
from gpusurv.charts.operations import Operations, State
from gpusurv.common.arrays import Array


class RunRule(Recursion):
    """Signals also when `run` statistics in a row are above `warning` (Alencar, section 5).

    A completed run is a statistic above every limit. So the path still does not depend on the
    limit, and one pass calibrates the chart.
    """

    timeless = True

    def __init__(self, inner: Recursion, warning: float, run: int) -> None:
        self.inner, self.scores, self.scales = inner, inner.scores, inner.scales
        self.warning, self.run = threshold(warning, inner.scales[0]), np.float32(run)
        if twin := inner.in_float64():
            self.precise = {"inner": twin, "warning": exact_threshold(warning, inner.scales[0])}

    def start(self, xp: Operations) -> State:
        """The run so far, the plain statistic for `shown`, and the chart's own state."""
        return xp.full(0), xp.full(0), self.inner.start(xp)

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        inner, (plain,) = self.inner.step(xp, state[2], x, time)
        run = xp.where(plain > self.warning, state[0] + 1, 0)
        return (run, plain, inner), (xp.where(run >= self.run, CERTAIN, plain),)

    def shown(self, state: State, statistics: Statistics) -> Statistics:
        return (state[1],)
