"""Forecasts from a window of each stream's past. The twin of kernels/charts/filters.h."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gpusurv.models.sources.table import score_table
from gpusurv.parts import Array, Floats, Part


class Filter(Part, ABC):
    """Its state is [row, stream, lane], with the window's ring in the first rows."""

    headers = ("charts/filters.h",)
    window: int

    @abstractmethod
    def forecast(self, state: Array, time: int) -> Array:
        """[stream, lane], once the window is full."""

    def learn(self, xp: Any, state: Array, x: Array, time: int) -> None:
        state[time % self.window] = x


class Weighted(Filter):
    """Any fixed weights: [stream, lag], from lag 1."""

    def __init__(self, weights: Floats) -> None:
        streams, self.window = weights.shape
        self.weights = score_table(weights.T[::-1])  # [position, stream], the oldest first.
        self.states = self.store = weights.size
        self.cpp = f"Weighted<{streams}>"
        self.arguments = [self.window, self.weights]

    def forecast(self, state: Array, time: int) -> Array:
        total = 0
        for position, weights in enumerate(self.weights):
            total = total + state[(time + position) % self.window] * weights[:, None]
        return total


class Line(Filter):
    """The least-squares line, from the sums of y and of i y over the window's positions i = 1..n.

    Sliding sums gather rounding error. So a second pair is built afresh beside them, and takes
    their place each time that the ring comes round.
    """

    def __init__(self, streams: int, window: int) -> None:
        self.window, self.store, self.states = window, streams * window, streams * (window + 4)
        self.level = np.float32(-2 / (window - 1) * (window + 2) / window)
        self.slope = np.float32(6 / (window * (window - 1)))
        self.cpp = f"Line<{streams}>"
        self.arguments = [window, self.level, self.slope]

    def forecast(self, state: Array, time: int) -> Array:
        return state[-4] * self.level + state[-3] * self.slope

    def learn(self, xp: Any, state: Array, x: Array, time: int) -> None:
        place = time % self.window
        total, moment, fresh_total, fresh_moment = state[-4:]
        if time >= self.window:
            moment += x * np.float32(self.window) - total
            total += x - state[place]
        fresh_total += x
        fresh_moment += x * np.float32(place + 1)
        state[place] = x
        if place == self.window - 1:
            state[-4:-2] = state[-2:]
            state[-2:] = 0
