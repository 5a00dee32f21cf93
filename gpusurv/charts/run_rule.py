"""A warning limit with a run rule."""

import functools
from typing import Any, NamedTuple

import numpy as np

from gpusurv.charts.base import CERTAIN, Recursion, Statistics
from gpusurv.charts.operations import Operations, State
from gpusurv.common.arrays import Array


class _Running(NamedTuple):
    runs: tuple[Array, ...]
    plain: Array  # The statistic without the rule.
    inner: State


class RunRule(Recursion):
    """Signals also when `run` statistics in a row are above `warning` (Alencar, section 5).

    A completed run is a statistic above every limit. So the path still does not depend on the
    limit, and one pass calibrates the chart. With `each_side`, the upper and the lower statistic
    each have their own run.
    """

    timeless = True

    def __init__(self, inner: Recursion, warning: float, run: int, *, each_side: bool) -> None:
        self.inner, self.scores = inner, inner.scores
        self.scales, self.origin = inner.scales, inner.origin
        self.warning, self.run = inner.threshold(warning), np.float32(run)
        self.each_side, self.revised = each_side, each_side or inner.revised
        if twin := inner.in_float64():
            self.precise = {"inner": twin, "warning": inner.exact_threshold(warning)}

    def start(self, xp: Operations) -> State:
        runs = (xp.full(0),) * (2 if self.each_side else 1)
        return _Running(runs, xp.full(0), self.inner.start(xp))

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        inner, (plain,) = self.inner.step(xp, state.inner, x, time)
        watched = self.inner.sides(inner) if self.each_side else (plain,)
        runs = tuple(
            xp.where(statistic > self.warning, run + 1, 0)
            for statistic, run in zip(watched, state.runs, strict=True)
        )
        completed = functools.reduce(xp.maximum, runs) >= self.run
        return _Running(runs, plain, inner), (xp.where(completed, CERTAIN, plain),)

    def shown(self, state: State, statistics: Statistics) -> Statistics:
        return (state.plain,)
