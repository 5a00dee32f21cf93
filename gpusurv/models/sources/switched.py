"""One source before a change, and another after it. The twin of kernels/sources/switched.h."""

from collections.abc import Sequence
from typing import Any

from gpusurv.common.arrays import Array
from gpusurv.models.sources.base import Source


class Switched(Source):
    """`before` has the first `rows` rows. If they are `apart`, each has a memory of its own, and
    `after` runs unseen from the start. Otherwise it takes over the memory of `before`."""

    def __init__(self, before: Source, after: Source, rows: int, *, apart: bool) -> None:
        self.before, self.after, self.rows, self.apart = before, after, rows, apart
        self.words = max(before.words, after.words)
        together: Any = sum if apart else max
        self.states = together([before.states, after.states])
        self.store = together([before.store, after.store])
        self.cpp = f"Switched<{before.cpp}, {after.cpp}, {str(apart).lower()}>"
        self.headers = (*before.headers, *after.headers, "sources/switched.h")
        self.derived = after.derived
        unused = [0] * len(before.derived)
        self.arguments = [rows, before.store, *before.arguments, *unused, *after.arguments]

    def draw(
        self, xp: Any, state: Array, words: Sequence[Array], time: int, row: Array
    ) -> list[Array]:
        before, after = self.before, self.after
        later = state[before.states :] if self.apart else state
        if xp.min(xp.asarray(row)) >= self.rows:  # All replications change in the same period.
            return after.draw(xp, later, words[: after.words], time, row - self.rows)
        if self.apart:
            after.draw(xp, later, words[: after.words], time, row)
        return before.draw(xp, state, words[: before.words], time, row)
