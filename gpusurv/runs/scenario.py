"""What is drawn, and when it changes."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.by_period import LimitsByPeriod, OverItsLimit
from gpusurv.charts.sample import InControl
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument, option
from gpusurv.engine import Job
from gpusurv.models import Model
from gpusurv.models.base import Fitted, as_model, is_fitted
from gpusurv.runs.ties import decided

PerStream = float | Sequence[float]


def per_stream(name: str, value: PerStream, streams: int) -> Floats:
    values = checks.reals(name, value)
    if len(values) not in (1, streams):
        raise InputError(f"{name} has {len(values)} values, and the model has {streams} stream(s)")
    return np.broadcast_to(values, streams)


def _number_or_tuple(values: tuple[float, ...]) -> PerStream:
    return values if len(values) > 1 else values[0]


class Departure(Protocol):
    def phases(self, model: Model) -> list[Model]:
        """The model in each period from the change on; the last one lasts."""


@dataclasses.dataclass(frozen=True)
class Change:
    """A lasting change. The model becomes `after`, and its odds are multiplied by `odds`. Each mean
    is then multiplied by `shift`, and `offset` is added."""

    shift: PerStream = 1.0
    offset: PerStream = 0.0
    odds: float = 1.0
    after: Model | None = None

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "shift", _number_or_tuple(checks.reals("shift", self.shift, above=0))
        )
        object.__setattr__(self, "offset", _number_or_tuple(checks.reals("offset", self.offset)))
        odds = checks.real(argument("odds"), self.odds, least=1e-6, most=1e6)
        object.__setattr__(self, "odds", odds)
        if self.after is not None:
            object.__setattr__(self, "after", as_model(self.after, argument("after")))

    @property
    def moves_the_mean(self) -> bool:
        return bool(np.any(np.not_equal(self.shift, 1)) or np.any(self.offset))

    @property
    def in_control(self) -> bool:
        return not self.moves_the_mean and self.odds == 1 and self.after is None

    @property
    def label(self) -> str:
        sizes = ("odds", self.odds, 1), ("shift", self.shift, 1), ("offset", self.offset, 0)
        parts = [
            f"{name} " + ",".join(f"{v:g}" for v in np.atleast_1d(value))
            for name, value, none in sizes
            if np.any(np.not_equal(value, none))
        ]
        if self.after is not None:
            parts.insert(0, f"after {self.after.describe()}")
        return ", ".join(parts) or "in control"

    def phases(self, model: Model) -> list[Model]:
        if self.in_control:
            return [model]
        return [_changed(model, self)]


@functools.lru_cache(maxsize=48)
def _changed(model: Model, change: Change) -> Model:
    """Charts that are compared share these, and with them their tables of probabilities."""
    if change.after is not None:
        if change.after.streams != model.streams:
            raise InputError(
                f"{argument('after')} has {change.after.streams} stream(s), "
                f"and the model {model.streams}"
            )
        model = change.after
    if change.odds != 1:
        model = model.with_odds(change.odds)
    if not change.moves_the_mean:
        return model
    shift = per_stream("shift", change.shift, model.streams)
    return model.changed(shift, per_stream("offset", change.offset, model.streams))


def changes(shifts: Any, offsets: Any, odds: Any = None, after: Any = None) -> list[Change]:
    """Every combination. Each argument is None, one value or a list."""
    grids: list[list[Any]] = []
    for grid, none in ((shifts, 1.0), (offsets, 0.0), (odds, 1.0), (after, None)):
        grids.append(list(grid) if checks.is_sequence(grid) else [none if grid is None else grid])
    if not all(grids):
        raise InputError("the list of shifts, offsets, odds or later models is empty")
    return list(dict.fromkeys(itertools.starmap(Change, itertools.product(*grids))))


@dataclasses.dataclass(frozen=True)
class Scenario:
    """The chart believes `model`, and observations come from `truth`."""

    model: Model
    truth: Model
    change_at: int = 1
    resets: bool = False
    season_start: int | None = 0
    fitted: Fitted | None = None

    @classmethod
    def checked(
        cls,
        model: Model | Fitted,
        truth: Model | Fitted | None = None,
        change_at: int = 1,
        resets: bool = False,
        season_start: int | str = 0,
    ) -> "Scenario":
        believed = as_model(model)
        drawn = believed if truth is None else as_model(truth, "truth")
        if drawn.streams != believed.streams:
            raise InputError(
                f"the truth has {drawn.streams} stream(s) and the model {believed.streams}"
            )
        start = None
        if isinstance(season_start, str):
            checks.choice(argument("season_start"), season_start, ["random"])
        else:
            start = checks.whole(
                argument("season_start"), season_start, most=max(believed.period, drawn.period) - 1
            )
        change_at = checks.whole(argument("change_at"), change_at, least=1, most=1_000_000)
        fitted: Any = model if is_fitted(model) else None
        return cls(believed, drawn, change_at, checks.flag("resets", resets), start, fitted)

    @functools.cached_property
    def _known(self) -> InControl:
        return InControl.of(self.model, self.fitted.training if self.fitted else None)

    def settle(self, chart: Chart) -> Chart:
        checks.instance("chart", chart, Chart, "gs.Cusum()")
        if self.model.streams > chart.most_streams:
            raise InputError(
                f"{chart.kind} takes up to {chart.most_streams:,} streams, and there are "
                f"{self.model.streams:,}; pooled, dcusum and dshewhart take more"
            )
        return chart.settled(self._known) if chart.unsettled else chart

    def job(
        self,
        chart: Chart,
        seed: int,
        change: Departure | None = None,
        *,
        given_limits: bool = False,
    ) -> Job:
        """The job at the chart's limits; or, if it has none, one whose ladder is still to be set.

        `given_limits` says that a user gave them. They may then vary by period, or be near a tie.
        """
        chart, after = self.settle(chart), (change or Change()).phases(self.truth)
        if given_limits:
            chart = decided(chart, self.model, after[-1])
        recursion, limits = chart.bind(self.model), np.array([chart.limits], dtype=float)
        if given_limits and any(chart.schedules):
            if self.season_start is None and self.model.period > 1:
                raise InputError(
                    "limits that vary by period need a chosen start in the season; "
                    f"give {option('season_start', 0)}"
                )
            each = [LimitsByPeriod.of(member, self.model) for member in chart.members]
            recursion, limits = OverItsLimit(recursion, each), np.zeros_like(limits)
        before = self.truth if recursion.lead or self.change_at > 1 else after[0]
        return dataclasses.replace(
            Job.build(recursion, self.model, [before, *after]),
            limits=limits,
            seed=seed,
            warmup=self.change_at - 1,
            resets=self.resets,
            start=self.season_start,
        )


def require_limits(chart: Chart) -> None:
    checks.instance("chart", chart, Chart, "gs.Cusum(limit=4)")
    for member in chart.members:
        if member.limits[0] is None:
            raise InputError(f"{member.name} has no limit: give it limit=, or calibrate it first")
