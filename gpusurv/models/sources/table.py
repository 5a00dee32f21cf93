"""Counts drawn from tables. The twin of kernels/sources/table.h."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common import bounds
from gpusurv.common.arrays import Argument, Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.models.sources.alias import alias_draw
from gpusurv.models.sources.base import Source

_MOST_JOINED = 1 << 17  # Entries. Joined, a larger table would no longer stay in the cache.
_LARGEST = float(np.finfo(np.float32).max)


def table_width(widest: float, rows: int) -> int:
    """The power of two that holds `widest` outcomes, if `rows` such rows are within bounds."""
    width = max(32, 1 << (int(widest) - 1).bit_length())
    if width * rows > bounds.TABLE_ENTRIES:
        raise InputError(
            f"the model needs a table of {rows:,} periods by {width:,} possible counts, and the "
            f"limit is {bounds.TABLE_ENTRIES:,} entries; use a shorter season, or a normal model "
            "for counts this widely spread"
        )
    return width


def score_table(scores: Floats) -> NDArray[np.float32]:
    """Scores as float32. Those too small to matter become 0, since a GPU flushes subnormals."""
    if not np.abs(scores).max(initial=0) < _LARGEST:
        raise InputError("the chart's score is not a finite number for some possible observations")
    table = np.ascontiguousarray(scores, dtype=np.float32)
    table[np.abs(table) < 1e-30] = 0
    return table


class TableSource(Source):
    """Draw d picks an entry of `aliases[d]`. Channel c reads the entry of draw c % draws."""

    headers = ("sources/table.h",)

    def __init__(
        self, aliases: Sequence[NDArray[np.uint32]], scores: Sequence[NDArray[np.float32]]
    ) -> None:
        self.aliases = aliases
        # Equal tables become one array, which is stored once.
        self.scores, distinct = scores, dict[bytes, NDArray[np.float32]]()
        if len(scores) > 1:
            self.scores = [distinct.setdefault(table.tobytes(), table) for table in scores]
        self.words = len(aliases)
        self.cpp = f"Table<{len(aliases)}, {len(scores)}>"
        positions = np.arange(aliases[0].shape[1], dtype=np.float32)
        self.counted = all(
            np.array_equal(t[:rows], t[:rows, :1] + positions) for rows in (1, None) for t in scores
        )
        self.arguments = [
            len(positions).bit_length() - 1,
            int(self.counted),
            *aliases,
            *self.scores,
        ]

    @functools.cached_property
    def derived(self) -> list[Argument]:  # type: ignore[override]
        """For AVX2: whether a lone score is fetched together with the alias, and the table for
        that."""
        if len(self.scores) > 1 or self.counted or self.aliases[0].size > _MOST_JOINED:
            return [0, 0]
        return [1, self._joined()]

    def _joined(self) -> NDArray[np.uint32]:
        """For a lone draw: each bucket's entry, and then each channel's score for the bucket and
        for its alias. One spare word follows."""
        (entries,) = self.aliases
        aliases, parts = entries & np.uint32(entries.shape[1] - 1), [entries]
        for table in self.scores:
            own = table.view(np.uint32)
            parts += [own, np.take_along_axis(own, aliases, axis=1)]
        return np.append(np.stack(parts, axis=-1), np.uint32(0))

    def as_a_stream(self) -> tuple[str, list[Argument]]:
        """The C++ type and the arguments of a lone draw as one of a pool's streams."""
        (entries,) = self.aliases
        if entries.shape[1] == 32:
            table = np.hstack([entries, *(own.view(np.uint32) for own in self.scores)])
        else:
            table = self._joined()
        return f"StreamTable<{len(self.scores)}>", [entries.shape[1].bit_length() - 1, table]

    def draw(
        self, xp: Any, state: Array, words: Sequence[Array], time: int, row: Array
    ) -> list[Array]:
        drawn = [alias_draw(xp, *pair, row) for pair in zip(self.aliases, words, strict=True)]
        return [table.take(drawn[c % self.words]) for c, table in enumerate(self.scores)]
