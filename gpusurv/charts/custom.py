"""A user's own chart, in array code."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpusurv import checks
from gpusurv.charts import scores
from gpusurv.charts.base import Recursion, SingleChart
from gpusurv.charts.scores import Score
from gpusurv.errors import InputError
from gpusurv.models import Model
from gpusurv.parts import Array

Step = Callable[[Any, Array, Array], tuple[Any, Array]]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Custom(SingleChart, kind="custom"):
    """A chart given by its initial state and one step. It runs on NumPy or CuPy, with no C++.

    Parameters
    ----------
    initial : sequence of float
        The state at the start, and after each alarm.
    step : callable
        `step(xp, state, x)` returns the new state and the statistic. `xp` is NumPy or CuPy. `state`
        has a row for each entry of `initial`, `x` a row for each stream, and both a column for each
        replication. Columns must not affect each other, and the step must not know the limit.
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
        if not callable(self.step):
            raise InputError("a custom chart's step is a Python function: step(xp, state, x)")
        empty = checks.is_sequence(self.initial) and not len(self.initial)
        self._set(
            initial=() if empty else checks.reals("initial", self.initial),
            score=scores.check(self.score, shifts=False),
        )

    @property
    def name(self) -> str:
        return self.describe(omit=("limit", "initial"))

    def bind(self, model: Model) -> Recursion:
        return CustomRecursion(self, model.streams)


class CustomRecursion(Recursion):
    cpp, headers, arguments = "", (), ()

    def __init__(self, chart: Custom, streams: int) -> None:
        self.function, self.scores = chart.step, [scores.function(chart.score)] * streams
        self.initial, self.states = np.array(chart.initial, dtype=np.float32), len(chart.initial)

    def restart(self, xp: Any, state: Array, lanes: Array) -> None:
        state[:] = xp.where(lanes, self.initial[:, None], state)

    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        returned = self.function(xp, state.copy(), xp.stack(x))
        if not isinstance(returned, tuple) or len(returned) != 2:
            raise InputError(
                "a custom step must return two things: the new state and the statistic"
            )
        rows, statistic = returned
        if len(rows) != self.states or getattr(statistic, "shape", None) != x[0].shape:
            raise InputError(
                f"a custom step must return {self.states} row(s) of state, "
                "and a statistic with one "
                "value for each replication, shaped like x[0]"
            )
        if xp.isnan(statistic).any():
            raise InputError("the custom step returned a statistic that is NaN")
        for index, row in enumerate(rows):
            state[index] = row
        return [statistic.astype(xp.float32)]
