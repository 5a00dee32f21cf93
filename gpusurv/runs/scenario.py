"""What is drawn, and when it changes."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.sample import InControl
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument
from gpusurv.engine import Job
from gpusurv.models import Model
from gpusurv.models.base import Fitted, as_model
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
    """A lasting change: each mean is multiplied by `shift`, and `offset` is then added."""

    shift: PerStream = 1.0
    offset: PerStream = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "shift", _number_or_tuple(checks.reals("shift", self.shift, above=0))
        )
        object.__setattr__(self, "offset", _number_or_tuple(checks.reals("offset", self.offset)))

    @property
    def in_control(self) -> bool:
        return bool(np.all(np.equal(self.shift, 1)) and not np.any(self.offset))

    @property
    def label(self) -> str:
        parts = [
            f"{name} " + ",".join(f"{v:g}" for v in np.atleast_1d(value))
            for name, value, none in (("shift", self.shift, 1), ("offset", self.offset, 0))
            if np.any(np.not_equal(value, none))
        ]
        return ", ".join(parts) or "in control"

    def phases(self, model: Model) -> list[Model]:
        if self.in_control:
            return [model]
        return [_changed(model, self)]


@functools.lru_cache(maxsize=48)
def _changed(model: Model, change: Change) -> Model:
    """Charts that are compared share these, and with them their tables of probabilities."""
    shift = per_stream("shift", change.shift, model.streams)
    return model.changed(shift, per_stream("offset", change.offset, model.streams))


def changes(
    shifts: Sequence[PerStream] | float | None, offsets: Sequence[PerStream] | float | None
) -> list[Change]:
    """Every pairing of the shifts with the offsets."""
    grids: list[list[Any]] = [
        [none] if grid is None else list(grid) if checks.is_sequence(grid) else [grid]  # type: ignore[arg-type]
        for grid, none in ((shifts, 1.0), (offsets, 0.0))
    ]
    if not all(grids):
        raise InputError("the list of shifts or offsets is empty")
    return list(dict.fromkeys(Change(shift, offset) for shift in grids[0] for offset in grids[1]))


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
        fitted = None if isinstance(model, Model) else model
        return cls(believed, drawn, change_at, checks.flag("resets", resets), start, fitted)

    @functools.cached_property
    def _known(self) -> InControl:
        return InControl.of(self.model, self.fitted.training if self.fitted else None)

    def settle(self, chart: Chart) -> Chart:
        checks.instance("chart", chart, Chart, "gs.Cusum()")
        return chart.settled(self._known) if chart.unsettled else chart

    def job(
        self, chart: Chart, seed: int, change: Departure | None = None, *, decide_ties: bool = False
    ) -> Job:
        """The job at the chart's limits; or, if it has none, one whose ladder is still to be set.

        `decide_ties` is for limits that a user gave: see ties.py.
        """
        chart, after = self.settle(chart), (change or Change()).phases(self.truth)
        if decide_ties:
            chart = decided(chart, self.model, after[-1])
        recursion = chart.bind(self.model)
        before = self.truth if recursion.lead or self.change_at > 1 else after[0]
        return dataclasses.replace(
            Job.build(recursion, self.model, [before, *after]),
            limits=np.array([chart.limits], dtype=float),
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
