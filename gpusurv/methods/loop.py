"""The one loop that runs a chart over real counts.

`monitor`, the thresholds, the backtest's added outbreaks and the default's fit all use it. Each
value in a state has a lane for each series: many streams, or many variants of one.
"""

import dataclasses
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

State = TypeVar("State")
Outcome = TypeVar("Outcome")


@dataclasses.dataclass(frozen=True, eq=False)
class Schedule:
    """When a chart watches, and what its operator has decided."""

    start: int  # The first period that is watched. Earlier ones only fill the chart's memory.
    left_out: NDArray[np.bool_]  # Periods that are watched, but kept out of that memory.
    restarts: NDArray[np.bool_]  # Periods before which the memory is emptied.
    reset: bool = True  # Whether an alarm resets the statistic.

    @classmethod
    def plain(cls, periods: int, start: int) -> "Schedule":
        never = np.zeros(periods, dtype=bool)
        return cls(start, left_out=never, restarts=never)


class Period(NamedTuple):
    """What a chart is told of a period, besides its counts."""

    index: int  # type: ignore[assignment]
    watched: bool
    learned: bool
    reset: bool


class Follower(ABC, Generic[State, Outcome]):
    """A chart together with the counts that it is to follow."""

    keeps_states = True  # Whether its `Run` has them. With many lanes they take much memory.

    @abstractmethod
    def first_state(self) -> State: ...

    @abstractmethod
    def advance(self, state: State, period: Period) -> tuple[State, Outcome]:
        """The state after a period, and what was found in it. `state` is left as it is."""

    def start_watching(self, state: State) -> State:
        return state

    def forget(self, state: State) -> State:
        return self.first_state()


@dataclasses.dataclass(frozen=True)
class Run(Generic[State, Outcome]):
    """`states` has the state before each period, and then the one after the last. A follower that
    keeps no states leaves only that last one."""

    states: list[State]
    outcomes: list[Outcome]


def run_over(
    follower: Follower[State, Outcome], periods: range, schedule: Schedule
) -> Run[State, Outcome]:
    state = follower.first_state()
    run: Run[State, Outcome] = Run([], [])
    for index in periods:
        if schedule.restarts[index]:
            state = follower.forget(state)
        if index == schedule.start:
            state = follower.start_watching(state)
        if follower.keeps_states:
            run.states.append(state)
        period = Period(
            index,
            watched=index >= schedule.start,
            learned=not schedule.left_out[index],
            reset=schedule.reset,
        )
        state, outcome = follower.advance(state, period)
        run.outcomes.append(outcome)
    run.states.append(state)
    return run
