"""Forecasts from a window of each stream's past."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gpusurv.charts.base import Traceable
from gpusurv.charts.operations import Operations, State
from gpusurv.common.arrays import Array, Floats
from gpusurv.models.sources.table import score_table


class Filter(Traceable, ABC):
    def __init__(self, streams: int, window: int) -> None:
        self.streams, self.window = streams, np.int64(window)

    def start(self, xp: Operations) -> State:
        return xp.window(self.window, self.streams)

    @abstractmethod
    def forecast(self, xp: Operations, state: State) -> Array:
        """A row for each stream, once the window is full."""

    def learn(self, xp: Operations, state: State, x: Array, time: Any) -> State:
        return state.push(x)


class Weighted(Filter):
    """Any fixed weights: [stream, lag], from lag 1."""

    def __init__(self, weights: Floats) -> None:
        super().__init__(*weights.shape)
        self.weights = score_table(weights.T[::-1, :, None])  # The oldest first.

    def forecast(self, xp: Operations, state: State) -> Array:
        def add(position: Any, total: Array) -> Array:
            return total + state[self.window - 1 - position] * self.weights[position]

        return xp.loop(self.window, add, xp.full(0, self.streams))


class WindowSums(NamedTuple):
    """Of y and of i y, over the window's positions i = 1..n."""

    total: Array
    moment: Array


class Line(Filter):
    """The least-squares line, from sliding sums.

    Those gather rounding error. So a second pair is built afresh beside them, and takes their place
    once in each window's length.
    """

    def __init__(self, streams: int, window: int) -> None:
        super().__init__(streams, window)
        self.level = np.float32(-2 / (window - 1) * (window + 2) / window)
        self.slope = np.float32(6 / (window * (window - 1)))

    def _empty(self, xp: Operations) -> WindowSums:
        return WindowSums(xp.full(0, self.streams), xp.full(0, self.streams))

    def start(self, xp: Operations) -> State:
        return super().start(xp), self._empty(xp), self._empty(xp)

    def forecast(self, xp: Operations, state: State) -> Array:
        _, sums, _ = state
        return sums.total * self.level + sums.moment * self.slope

    def learn(self, xp: Operations, state: State, x: Array, time: Any) -> State:
        past, old, fresh = state
        place = time % self.window + 1

        def slide() -> WindowSums:
            total = old.total + (x - past[self.window - 1])
            return WindowSums(total, old.moment + (x * xp.real(self.window) - old.total))

        sliding = xp.when(time >= self.window, slide, lambda: old)
        fresh = WindowSums(fresh.total + x, fresh.moment + x * xp.real(place))
        sums = xp.when(
            place == self.window, lambda: (fresh, self._empty(xp)), lambda: (sliding, fresh)
        )
        return past.push(x), *sums
