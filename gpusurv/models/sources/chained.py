"""Counts drawn from the row of the count before. The twin of kernels/sources/chained.h."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Array
from gpusurv.models.sources.alias import alias_draw
from gpusurv.models.sources.base import Source


class Chained(Source):
    """For each phase, `alias` has a row for each state and then one for the start."""

    headers = ("sources/chained.h",)
    words = states = 1

    def __init__(
        self, alias: NDArray[np.uint32], scores: Sequence[NDArray[np.float32]], period: int
    ) -> None:
        self.alias, self.scores, self.period, self.width = alias, scores, period, alias.shape[1]
        self.rows = len(alias) // (len(scores[0]) // period)
        self.cpp = f"Chained<{len(scores)}>"
        self.arguments = [self.width.bit_length() - 1, period, self.rows, alias, *scores]

    def draw(
        self, xp: Any, state: Array, words: Sequence[Array], time: int, row: Array
    ) -> list[Array]:
        last = state[0].astype(xp.int64) if time else self.rows - 1
        position = alias_draw(xp, self.alias, words[0], row // self.period * self.rows + last)
        state[0] = count = position % self.width
        return [table.take(row * self.width + count) for table in self.scores]
