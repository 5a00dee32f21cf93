"""A limit for each period."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusurv.charts.base import Chart, Recursion, Statistics, threshold
from gpusurv.charts.operations import Operations, State
from gpusurv.common.arrays import Array
from gpusurv.models import Model


@dataclasses.dataclass(frozen=True)
class LimitsByPeriod:
    """Past their end, the limits of the last `season` periods repeat.

    On a constant model they allow for the chart's start, so they begin again when it restarts. On
    a model that varies they follow the calendar.
    """

    limits: tuple[float, ...]
    season: int
    follow_the_calendar: bool

    @classmethod
    def of(cls, member: Chart, model: Model) -> "LimitsByPeriod":
        limits = member.schedules[0] or (member.limits[0] or 0.0,)
        return cls(limits, model.period if model.period <= len(limits) else 1, model.period > 1)

    def at(self, periods: Any) -> Array:
        """Periods count from 0. One before that has the limit of its place in the season."""
        repeated = len(self.limits) - self.season
        listed = (periods >= 0) & (periods < repeated)
        later = repeated + (periods - repeated) % self.season
        return np.take(self.limits, np.where(listed, periods, later))


class _Counting(NamedTuple):
    periods: tuple[Array, ...]  # Each member's place among its limits. Below 0 in the lead-in.
    inner: State


class OverItsLimit(Recursion):
    """Each statistic less its limit for the period, which the engine then compares with 0."""

    def __init__(self, inner: Recursion, members: Sequence[LimitsByPeriod]) -> None:
        self.inner, self.scores, self.jitter = inner, inner.scores, inner.jitter
        self.lead, self.traceable, self.scales = inner.lead, inner.traceable, (1.0,) * len(members)
        self.follow_the_calendar = members[0].follow_the_calendar
        self.first = np.float32(-inner.lead)
        self.ends = [np.float32(len(own.limits)) for own in members]
        self.repeats = [np.float32(len(own.limits) - own.season) for own in members]
        self.thresholds = [
            threshold(np.array(own.limits) - origin, scale)
            for own, origin, scale in zip(members, inner.origins, inner.scales, strict=True)
        ]

    def start(self, xp: Operations) -> State:
        return _Counting((xp.full(self.first),) * len(self.ends), self.inner.start(xp))

    def restart(self, xp: Operations, state: State) -> State:
        periods = state.periods if self.follow_the_calendar else (xp.full(0),) * len(self.ends)
        return _Counting(periods, self.inner.restart(xp, state.inner))

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        inner, statistics = self.inner.step(xp, state.inner, x, time)
        periods, excesses = [], []
        for m, period in enumerate(state.periods):
            excesses.append(statistics[m] - xp.take(self.thresholds[m], 0, xp.maximum(period, 0)))
            periods.append(xp.where(period + 1 >= self.ends[m], self.repeats[m], period + 1))
        return _Counting(tuple(periods), inner), tuple(excesses)

    def pooling(self) -> tuple[Any, Recursion] | None:
        parts = self.inner.pooling()
        if parts is None:
            return None
        pool, on_the_pool = parts
        outer = copy.copy(self)
        vars(outer).pop("_arguments", None)
        outer.inner, outer.scores = on_the_pool, on_the_pool.scores
        return pool, outer
