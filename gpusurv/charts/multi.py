"""Several charts on the same observations."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, Self

from gpusurv.charts.base import Chart, Recursion, Statistics
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.sample import InControl
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Array
from gpusurv.common.errors import InputError
from gpusurv.models import Model


@dataclasses.dataclass(frozen=True)
class MultiChart(Chart, kind="multi"):
    """Signals when any member does (Engmann and Han). An alarm restarts all members.

    Examples
    --------
    >>> gs.MultiChart([gs.Cusum(score="lr", shift=2, limit=3.6), gs.Ewma(limit=2)]).limits
    (3.6, 2.0)
    """

    charts: Sequence[Chart]

    def __post_init__(self) -> None:
        if not checks.is_sequence(self.charts):
            raise InputError("a multi-chart takes a list of charts")
        charts = list(self.charts)
        for chart in charts:
            checks.instance("each member of a multi-chart", chart, Chart, "gs.Cusum()")
        members = tuple(member for chart in charts for member in chart.members)
        if not members:
            raise InputError("the multi-chart is empty: give it at least one member chart")
        if len(members) > bounds.MEMBERS:
            raise InputError(
                f"a multi-chart takes up to {bounds.MEMBERS} members, not {len(members)}"
            )
        self._set(charts=members)

    @property
    def members(self) -> tuple[Chart, ...]:
        return tuple(self.charts)

    @property
    def limits(self) -> tuple[float | None, ...]:
        return tuple(chart.limits[0] for chart in self.charts)

    @property
    def schedules(self) -> tuple[tuple[float, ...] | None, ...]:
        return tuple(chart.schedules[0] for chart in self.charts)

    def with_limits(self, limits: Sequence[float | None]) -> Self:
        return type(self)([c.with_limits([h]) for c, h in zip(self.charts, limits, strict=True)])

    @property
    def name(self) -> str:
        return " + ".join(chart.name for chart in self.charts)

    @property
    def title(self) -> str:
        return " with ".join(chart.title for chart in self.charts)

    @property
    def joint(self) -> bool:
        return any(chart.joint for chart in self.charts)

    def parameter(self, name: str) -> tuple[float, ...]:
        return tuple(value for chart in self.charts for value in chart.parameter(name))

    def with_parameter(self, name: str, values: Sequence[float]) -> Self:
        left = iter(values)
        return type(self)(
            [c.with_parameter(name, [next(left)]) if c.parameter(name) else c for c in self.charts]
        )

    @property
    def distribution_free(self) -> bool:
        return all(chart.distribution_free for chart in self.charts)

    @property
    def unsettled(self) -> bool:
        return any(chart.unsettled for chart in self.charts)

    def settled(self, known: InControl) -> Self:
        return type(self)([chart.settled(known) for chart in self.charts])

    def keeping_form(self, settled: Chart) -> Self:
        return type(self)(
            [a.keeping_form(b) for a, b in zip(self.charts, settled.members, strict=True)]
        )

    def bind(self, model: Model) -> Recursion:
        members = [chart.bind(model) for chart in self.charts]
        return members[0] if len(members) == 1 else MultiRecursion(members)


class MultiRecursion(Recursion):
    def __init__(self, members: Sequence[Recursion]) -> None:
        self.members = list(members)
        self.scores = [score for member in members for score in member.scores]
        self.scales = tuple(member.scales[0] for member in members)
        self.revised = any(member.revised for member in members)
        self.lead = max(member.lead for member in members)
        self.traceable = all(member.traceable for member in members)
        self.ends = tuple(itertools.accumulate((len(m.scores) for m in members), initial=0))
        if any(member.jitter for member in members):
            self.jitter = tuple(w for m in members for w in m.jitter or [0.0] * len(m.scores))

    @property
    def origins(self) -> tuple[float, ...]:
        return tuple(member.origin for member in self.members)

    def start(self, xp: Operations) -> State:
        return tuple(member.start(xp) for member in self.members)

    def restart(self, xp: Operations, state: State) -> State:
        return tuple(m.restart(xp, own) for m, own in zip(self.members, state, strict=True))

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        stepped = [
            member.step(xp, state[m], x[self.ends[m] : self.ends[m + 1]], time)
            for m, member in enumerate(self.members)
        ]
        return tuple(own for own, _ in stepped), tuple(statistic for _, (statistic,) in stepped)
