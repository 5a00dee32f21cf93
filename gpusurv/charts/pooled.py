"""One chart on each of many streams, and one statistic for them all."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import Chart, PlainChart, Recursion, Statistics, Traceable
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.sample import InControl
from gpusurv.charts.scores import Score
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Array
from gpusurv.common.errors import InputError
from gpusurv.models import Model


@dataclasses.dataclass(frozen=True)
class Pooled(PlainChart, kind="pooled"):
    """The sum of the `top` highest of a chart's statistics, with that chart on every stream.

    It takes thousands of independent streams, and up to 64 that are not. An alarm restarts all.

    Parameters
    ----------
    chart : Chart
        For one stream. Its own limit is not used.
    top : int, optional
        1 is the maximum, which suits a change in one stream. By default all are added up.
    limit : float
    each : list of Chart, optional
        `chart` for each stream, if it estimates something from it. By default it is filled in.

    Examples
    --------
    >>> model = gs.Independent([gs.Poisson(mean=4)], copies=100)
    >>> found = gs.calibrate(gs.Pooled(gs.Cusum(), top=5), model, arl0=100, precision=0.02)
    >>> round(found.limits[0])
    20
    """

    estimated = ("each",)

    chart: Chart
    top: int | None = None
    each: Sequence[Chart] | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.each is not None:
            checks.instance("each", self.each, Sequence, "a list of charts")
            self._set(each=tuple(self.each))
        for chart in (self.chart, *(self.each or ())):
            checks.instance("the chart to pool", chart, Chart, "gs.Cusum()")
            if chart.joint or len(chart.members) > 1 or not chart.limit_may_vary:
                raise InputError(
                    f"pooled takes a chart with one simulated statistic for one stream, such as "
                    f"cusum or ewma, and not {chart.name}"
                )
            if chart.parameter("warning"):
                raise InputError("a chart with a warning limit cannot be pooled")
        if self.top is not None:
            self._set(top=checks.whole("top", self.top, least=1))

    @property
    def joint(self) -> bool:
        return True

    @property
    def most_streams(self) -> int:
        return bounds.INDEPENDENT_STREAMS

    @property
    def direction(self) -> str:
        return self.chart.direction

    @property
    def title(self) -> str:
        return f"{self.chart.title}, pooled"

    def parameter(self, name: str) -> tuple[float, ...]:
        return self.chart.parameter(name)

    def with_parameter(self, name: str, values: Sequence[float]) -> Self:
        each = [chart.with_parameter(name, values) for chart in self.each] if self.each else None
        return dataclasses.replace(self, chart=self.chart.with_parameter(name, values), each=each)

    @property
    def unsettled(self) -> bool:
        return self.each is None and self.chart.unsettled

    def settled(self, known: InControl) -> Self:
        if not self.unsettled:
            return self
        streams = known.each_stream()
        found = {own: self.chart.settled(own) for own in dict.fromkeys(streams)}
        each = [found[own] for own in streams]
        if len(set(each)) == 1:
            return dataclasses.replace(self, chart=each[0])
        return dataclasses.replace(self, each=each)

    def bind(self, model: Model) -> Recursion:
        charts = self.each or [self.chart] * model.streams
        if len(charts) != model.streams:
            raise InputError(f"each has {len(charts):,} charts for {model.streams:,} stream(s)")
        if self.top is not None and self.top > model.streams:
            raise InputError(f"top is {self.top:,}, and there are {model.streams:,} stream(s)")
        pairs = list(zip(charts, model.margins, strict=True))
        bound = {(chart, margin): chart.bind(margin) for chart, margin in dict.fromkeys(pairs)}
        return PooledRecursion(
            Pool([bound[pair] for pair in pairs], self.top), AsItIs(scores.count)
        )


class AsItIs(Recursion):
    """The statistic is the score."""

    timeless = True

    def __init__(self, score: Score) -> None:
        self.scores = [score]

    def start(self, xp: Operations) -> State:
        return ()

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        return state, (x[0],)


class Pool(Traceable):
    """A recursion for each stream. `weights` and `offsets` bring their statistics to one scale,
    on which whole numbers stay whole. `top` is 0 for the sum of all."""

    def __init__(self, members: Sequence[Recursion], top: int | None) -> None:
        self.members, self.top = list(members), 0 if top in (None, len(members)) else top
        scale = math.lcm(*(round(member.scales[0]) for member in members))
        origins = np.array([member.origin for member in members])
        offsets = origins - origins[0] if self.top else np.zeros_like(origins)
        self.weights = [np.float32(scale / member.scales[0]) for member in members]
        self.offsets = list((offsets * scale).astype(np.float32))
        self.scale = scale
        self.origin = float(origins[0] * self.top if self.top else origins.sum())

    def traced(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("members", "top", "weights", "offsets")}

    def pooled(self, xp: Operations, statistics: Sequence[Array]) -> Array:
        """kernels/pool.h does the same, in the same order."""
        values = [s * w + o for s, w, o in zip(statistics, self.weights, self.offsets, strict=True)]
        if self.top and xp.module:
            values = list(xp.module.sort(xp.stack(values), axis=0)[::-1][: self.top])
        elif self.top:
            highest = [xp.full(-np.inf)] * self.top
            for value in values:
                for place, held in enumerate(highest):
                    highest[place], value = xp.maximum(held, value), xp.minimum(held, value)
            values = highest
        total = xp.full(0)
        for value in values:
            total = total + value
        return total


class PooledRecursion(Recursion):
    """`outer` runs on the pooled value. The channels are each member's first, then each one's
    second, and so on."""

    def __init__(self, pool: Pool, outer: Recursion) -> None:
        self.pool, self.outer, members = pool, outer, pool.members
        self.scores = [s for same in zip(*(m.scores for m in members), strict=True) for s in same]
        self.scales, self.origin = (pool.scale,), pool.origin
        self.lead = max(member.lead for member in members)
        self.traceable = all(member.traceable for member in members)
        self.timeless = all(member.timeless for member in members)

    def start(self, xp: Operations) -> State:
        return tuple(member.start(xp) for member in self.pool.members), self.outer.start(xp)

    def restart(self, xp: Operations, state: State) -> State:
        each, outer = state
        pairs = zip(self.pool.members, each, strict=True)
        return tuple(member.restart(xp, own) for member, own in pairs), self.outer.restart(
            xp, outer
        )

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        (each, outer), streams = state, len(self.pool.members)
        stepped = [
            member.step(xp, each[s], xp.stack([x[c] for c in range(s, len(x), streams)]), time)
            for s, member in enumerate(self.pool.members)
        ]
        pooled = self.pool.pooled(xp, [statistic for _, (statistic,) in stepped])
        outer, statistics = self.outer.step(xp, outer, xp.stack([pooled]), time)
        return (tuple(own for own, _ in stepped), outer), statistics

    def pooling(self) -> tuple[Pool, Recursion]:
        return self.pool, self.outer
