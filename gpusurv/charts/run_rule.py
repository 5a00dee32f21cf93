"""A warning limit with a run rule. The twin of kernels/charts/run_rule.h."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.charts.base import Recursion, threshold
from gpusurv.parts import Array


class RunRule(Recursion):
    """Signals also when `run` statistics in a row are above `warning` (Alencar, section 5).

    A completed run is an infinite statistic. So the path still does not depend on the limit, and
    one pass calibrates the chart.
    """

    def __init__(self, inner: Recursion, warning: float, run: int) -> None:
        self.inner, self.scores, self.scales = inner, inner.scores, inner.scales
        self.warning, self.run = threshold(warning, inner.scales[0]), np.float32(run)
        self.cpp = f"RunRule<{inner.cpp}>"
        self.headers = (*inner.headers, "charts/run_rule.h")
        self.arguments = [self.warning, self.run, *inner.arguments]
        self.states = inner.states + 2  # The run so far, and the plain statistic for `shown`.

    def restart(self, xp: Any, state: Array, lanes: Array) -> None:
        state[0, lanes] = 0
        self.inner.restart(xp, state[2:], lanes)

    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        (state[1],) = self.inner.step(xp, state[2:], x, time)
        state[0] = xp.where(state[1] > self.warning, state[0] + 1, 0)
        return [xp.where(state[0] >= self.run, np.float32(np.inf), state[1])]

    def shown(self, state: Array, statistics: list[Array]) -> list[Array]:
        return [state[1]]
