"""The self-starting PCUSUM. The twin of kernels/charts/self_starting.h."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import Recursion
from gpusurv.charts.pearson import in_order, shrunk
from gpusurv.models import Model, Stream
from gpusurv.parts import Array, Floats


def pattern_shares(xp: Any, highs: Sequence[Array]) -> Array:
    """[cell, lane]: 1 in the cell of each lane's pattern."""
    cell = highs[0].astype(xp.int64)
    for high in highs[1:]:
        cell = 2 * cell + high
    return (xp.arange(1 << len(highs))[:, None] == cell).astype(xp.float32)


def pattern_of(cell: int, streams: int) -> Floats:
    """1 for each high stream, and -1 for each low one."""
    return 2.0 * (cell >> np.arange(streams)[::-1] & 1) - 1


def _deviation(x: Floats, model: Stream) -> Floats:
    return x - np.rint(model.means)


class SelfStarting(Recursion):
    """Each cut is the first value that splits the first periods most evenly. A cell's probability
    is its share of all the periods so far, each cell starting from half an observation."""

    headers = ("charts/self_starting.h",)

    def __init__(self, model: Model, k: float, first: int) -> None:
        self.streams, self.cells = model.streams, 1 << model.streams
        self.scores = [_deviation if model.period > 1 else scores.count] * self.streams
        self.k, self.lead, self.store = np.float32(k), first, first * self.streams
        self.memory = self.store + self.streams + self.cells
        self.states = self.memory + 2 * self.cells
        self.cpp = f"SelfStarting<{self.streams}>"
        self.arguments = [self.k, first]

    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        ends = np.cumsum([self.store, self.streams, self.cells, self.cells]).tolist()
        kept, cuts, counts, gaps, expected = xp.split(state, ends)
        if time < self.lead:
            first = kept.reshape(self.lead, self.streams, -1)
            first[time] = xp.stack(x)
            if time == self.lead - 1:
                self._learn(xp, first, cuts, counts)
            return [xp.zeros_like(x[0])]
        shares = pattern_shares(xp, xp.stack(x) > cuts)
        f = counts * (np.float32(1) / (np.float32(time) + np.float32(self.cells / 2)))
        counts += shares
        gaps += shares - f
        expected += f
        statistic, factor = shrunk(xp, in_order(gaps * gaps / expected), self.k)
        state[self.memory :] *= factor
        return [statistic]

    def _learn(self, xp: Any, first: Array, cuts: Array, counts: Array) -> None:
        best = xp.full(cuts.shape, np.inf)
        for candidate in first:
            uneven = xp.abs((first <= candidate).sum(axis=0) - self.lead / 2)
            cuts[:] = xp.where(uneven < best, candidate, cuts)
            best = xp.minimum(best, uneven)
        counts[:] = 0.5
        for row in first:
            counts += pattern_shares(xp, row > cuts)

    def drivers(self, state: Array) -> Floats:
        gaps, expected = state[self.memory :, 0].reshape(2, -1)
        return pattern_of(int(np.argmax(gaps / np.sqrt(expected + 1e-30))), self.streams)
