"""A user's own chart, in array code."""

import contextlib
import dataclasses
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import CERTAIN, NOT_A_NUMBER, PlainChart, Recursion, Statistics
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.record import Record
from gpusurv.charts.recorder import UntraceableError, checked_result, record
from gpusurv.charts.sample import InControl
from gpusurv.charts.scores import Score
from gpusurv.common import checks
from gpusurv.common.arrays import Array
from gpusurv.common.errors import InputError, warn
from gpusurv.models import Model

Step = Callable[[Any, Array, Array], tuple[Any, Array]]
_warned_of: weakref.WeakSet[Step] = weakref.WeakSet()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Custom(PlainChart, kind="custom"):
    """A chart given by its initial state and one step. It is traced, and runs in the kernels.

    Parameters
    ----------
    initial : sequence of float
        The state at the start, and after each alarm.
    step : callable
        `step(xp, state, x)` returns the new state and the statistic. `xp` is NumPy or CuPy. `state`
        has a row for each entry of `initial`, `x` a row for each stream, and both a column for each
        replication. Columns must not affect each other, and the step must not know the limit.
        A step that cannot be traced runs on arrays, with a warning that says why.
    score : str or callable
        What `x` holds. By default the Pearson score.
    limit : float

    Examples
    --------
    >>> def last_two(xp, state, x):
    ...     return [x[0]], state[0] + x[0]
    >>> chart = gs.Custom(initial=[0], step=last_two)
    >>> round(gs.calibrate(chart, gs.Normal(), arl0=100, precision=0.02).limits[0])
    3
    """

    initial: Sequence[float]
    step: Step
    score: str | Score = "pearson"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.step, Mapping):
            self._set(step=Record.from_dict(self.step))
        if not callable(self.step):
            raise InputError("a custom chart's step is a Python function: step(xp, state, x)")
        empty = checks.is_sequence(self.initial) and not len(self.initial)
        self._set(
            initial=() if empty else checks.reals("initial", self.initial),
            score=scores.check(self.score, shifts=False),
        )

        if isinstance(self.step, Record) and len(self.step.program.state) != len(self.initial):
            if self.step.function is None:
                raise InputError("initial must have a value for each row of the step's state")
            self._set(step=self.step.function)

    @classmethod
    def _nested(cls, value: Any) -> Any:
        return value

    @property
    def name(self) -> str:
        return self.describe(omit=("limit", "initial"))

    @property
    def unsettled(self) -> bool:
        return not isinstance(self.step, Record)

    def settled(self, known: InControl) -> Self:
        return dataclasses.replace(self, step=self._step_for(known.model.streams))

    def _step_for(self, streams: int) -> Step:
        """Its record, or else the function as it is."""
        step = self.step
        if isinstance(step, Record):
            if step.streams == streams:
                return step
            if step.function is None:
                raise InputError(
                    f"the step was recorded for {step.streams} stream(s), and there are {streams}"
                )
            step = step.function
        try:
            return record(step, len(self.initial), streams)
        except UntraceableError as error:
            if step not in _warned_of:
                warn(f"{self.name} runs on arrays, slowly, and cannot be saved: {error}")
                with contextlib.suppress(TypeError):
                    _warned_of.add(step)
            return step

    def bind(self, model: Model) -> Recursion:
        return CustomRecursion(self, self._step_for(model.streams), model.streams)


def _normal(number: float | str) -> np.float32:
    """As a GPU has it: 0 if it is subnormal."""
    value = np.float32(number)
    return np.float32(0) if 0 < abs(value) < np.finfo(np.float32).tiny else value


class CustomRecursion(Recursion):
    timeless = True

    def __init__(self, chart: Custom, step: Step, streams: int) -> None:
        self.scores = [scores.function(chart.score)] * streams
        self.initial = list(map(_normal, chart.initial))
        self.traceable = isinstance(step, Record)
        if isinstance(step, Record):
            self.program, self.constant = step.program, list(map(_normal, step.constants))
        else:
            self._function = step

    def start(self, xp: Operations) -> State:
        return tuple(map(xp.full, self.initial))

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        if self.traceable:
            with np.errstate(all="ignore"):  # Both sides of a `where` are worked out.
                state, statistic = self.program.run(xp, state, x, self.constant)
        else:
            state, statistic = self._on_arrays(xp, state, x)
        if xp.module and xp.module.isnan(statistic).any():
            raise InputError(NOT_A_NUMBER)
        # In a kernel, this order turns NaN into infinity and nothing else.
        return state, (xp.minimum(xp.minimum(CERTAIN, statistic), np.inf),)

    def _on_arrays(self, xp: Operations, state: State, x: Array) -> tuple[State, Array]:
        rows = xp.module.empty((len(state), x.shape[1]), dtype=x.dtype)
        for index, row in enumerate(state):
            rows[index] = row
        returned = self._function(xp.module, rows.copy(), x.copy())
        new, statistic = checked_result(returned, len(state), x[0].shape)
        for index, row in enumerate(new):
            rows[index] = row
        rows = xp.flushed(rows)
        return tuple(rows[index] for index in range(len(state))), statistic.astype(x.dtype)
