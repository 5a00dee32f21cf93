"""From standard normal variables to a chart's channels. The twin of kernels/sources/margins.h."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpusurv.common.arrays import Array, Floats
from gpusurv.models.sources.alias import alias_draw
from gpusurv.models.sources.base import Channel, Part
from gpusurv.models.sources.table import score_table

REACH = 6.5  # No word gives a normal variable beyond this.


class Margins(Part, ABC):
    headers = ("sources/margins.h",)
    words = 0

    @abstractmethod
    def apply(self, xp: Any, z: list[Array], words: Sequence[Array], row: Array) -> list[Array]: ...


def straight_line(channel: Channel, mean: Floats, sd: Floats) -> Floats | None:
    """The channel's slope and intercept in the standard score, a row for each period; or None if
    it bends."""
    z = np.array([-4.0, 0.0, 4.0, -REACH, -2.3, -0.7, 0.4, 1.1, 2.9, REACH])[:, None]
    with np.errstate(all="ignore"):
        values = channel(mean + sd * z)
        low, middle, high = values[:3]
        slope = (high - low) / 8
        rounding = np.abs(slope) * (1e-5 + 1e-14 * np.abs(mean / sd)) + 1e-14 * np.abs(middle)
        if not (np.abs(values - (middle + slope * z)) <= rounding).all():
            return None
    return np.stack([slope, middle], axis=-1)


class Lines(Margins):
    """Normal streams. `lines` is [row, channel, (slope, intercept)]."""

    def __init__(self, lines: Floats, streams: int) -> None:
        self.lines = score_table(lines)
        self.cpp = f"Lines<{streams}, {lines.shape[1]}>"
        self.arguments = [self.lines]

    def apply(self, xp: Any, z: list[Array], words: Sequence[Array], row: Array) -> list[Array]:
        return [
            z[c % len(z)] * self.lines[row, c, 0] + self.lines[row, c, 1]
            for c in range(self.lines.shape[1])
        ]


class Curves(Margins):
    """Any continuous streams and scores. Each table is [row, knot], and is interpolated."""

    def __init__(self, tables: Sequence[Floats], streams: int) -> None:
        self.tables, self.knots = list(map(score_table, tables)), tables[0].shape[1]
        self.knots_per_unit = np.float32((self.knots - 1) / (2 * REACH))
        self.cpp = f"Curves<{streams}, {len(tables)}>"
        self.arguments = [self.knots, self.knots_per_unit, *self.tables]

    def apply(self, xp: Any, z: list[Array], words: Sequence[Array], row: Array) -> list[Array]:
        found = []
        for c, table in enumerate(self.tables):
            position = (z[c % len(z)] + np.float32(REACH)) * self.knots_per_unit
            position = xp.clip(position, 0, self.knots - 2)
            knot = position.astype(xp.int64)
            left, right = (table.take(row * self.knots + knot + side) for side in (0, 1))
            found.append(left + (right - left) * (position - knot.astype(xp.float32)))
        return found


def cell_of(xp: Any, z: Array, cells: int) -> Array:
    """Equal cells from -REACH to REACH. It never decreases with z, even in float32."""
    position = (z + np.float32(REACH)) * (np.float32(cells) / np.float32(2 * REACH))
    return xp.clip(position, 0, cells - 1).astype(xp.int64)


class Inverse(NamedTuple):
    """A count's position is the number of `thresholds` below z. `guide` has that number at the
    start of each cell, and `crowd` is the most thresholds in one cell."""

    thresholds: NDArray[np.float32]
    guide: NDArray[np.uint32]
    crowd: int


def normal_thresholds(weights: Floats) -> NDArray[np.float32]:
    """For each row and position: the normal score above which a later position is drawn."""
    running = np.cumsum(weights, axis=1)
    z = special.ndtri(running / running[:, -1:]).astype(np.float32, order="C")
    z[np.abs(z) < 1e-30] = 0
    z[z < -REACH], z[z > REACH] = -np.inf, np.inf
    return z


def inverse_tables(weights: Floats) -> Inverse:
    (rows, width), z = weights.shape, normal_thresholds(weights)
    row, column = np.nonzero(np.isfinite(z))
    cells = row * width + cell_of(np, z[row, column], width)
    inside = np.bincount(cells, minlength=z.size).reshape(rows, width)
    before = np.cumsum(inside, axis=1) - inside + (z == -np.inf).sum(axis=1, keepdims=True)
    return Inverse(z, before.astype(np.uint32), int(inside.max()))


class Quantiles(Margins):
    """Counts by guided inversion."""

    def __init__(self, inverses: Sequence[Inverse], scores: Sequence[NDArray[np.float32]]) -> None:
        self.thresholds = [inverse.thresholds for inverse in inverses]
        self.guides, self.scores = [inverse.guide for inverse in inverses], scores
        self.width = scores[0].shape[1]
        self.first_step = 1 << max(inverse.crowd for inverse in inverses).bit_length() >> 1
        self.cpp = f"Quantiles<{len(inverses)}, {len(scores)}>"
        bits = self.width.bit_length() - 1
        self.arguments = [bits, self.first_step, *self.thresholds, *self.guides, *scores]

    def apply(self, xp: Any, z: list[Array], words: Sequence[Array], row: Array) -> list[Array]:
        first, found = row * self.width, []
        for own, thresholds, guide in zip(z, self.thresholds, self.guides, strict=True):
            index = guide.take(first + cell_of(xp, own, self.width)).astype(xp.int64)
            for step in (self.first_step >> n for n in range(self.first_step.bit_length())):
                probe = xp.minimum(index + (step - 1), self.width - 1)
                index += step * (own > thresholds.take(first + probe))
            found.append(first + index)
        return [table.take(found[c % len(z)]) for c, table in enumerate(self.scores)]


class SmallCounts(Margins):
    """One stream's counts themselves, for runs that all start in the same period. `weights` is
    [row, count from 0], and its width is a multiple of 8."""

    cpp = "SmallCounts"

    def __init__(self, weights: Floats) -> None:
        self.thresholds = normal_thresholds(weights)
        self.arguments = [weights.shape[1], self.thresholds]

    def apply(self, xp: Any, z: list[Array], words: Sequence[Array], row: Array) -> list[Array]:
        return [self.thresholds[row].searchsorted(z[0]).astype(xp.float32)]


class Reordered(Margins):
    """Period t takes row `rows[t]` of tables that many jobs share."""

    def __init__(self, margins: Margins, rows: Array) -> None:
        self.margins, self.rows, self.words = margins, rows.astype(np.uint32), margins.words
        self.cpp = f"Reordered<{margins.cpp}>"
        self.arguments = [self.rows, *margins.arguments]

    def apply(self, xp: Any, z: list[Array], words: Sequence[Array], row: Array) -> list[Array]:
        return self.margins.apply(xp, z, words, self.rows.take(row).astype(xp.int64))


class Mixture(Margins):
    """z picks a row of an alias table, and one more word draws the count from it."""

    CELLS = 512

    def __init__(
        self, aliases: Sequence[NDArray[np.uint32]], scores: Sequence[NDArray[np.float32]]
    ) -> None:
        self.aliases, self.scores, self.words = aliases, scores, len(aliases)
        self.period, self.width = scores[0].shape
        self.cpp = f"Mixture<{len(aliases)}, {len(scores)}, {self.CELLS}>"
        self.arguments = [self.width.bit_length() - 1, self.period, *aliases, *scores]

    def apply(self, xp: Any, z: list[Array], words: Sequence[Array], row: Array) -> list[Array]:
        phase, season = row // self.period, row % self.period
        counts = [
            alias_draw(xp, table, word, phase * self.CELLS + cell_of(xp, own, self.CELLS))
            % self.width
            for table, word, own in zip(self.aliases, words, z, strict=True)
        ]
        return [
            table.take(season * self.width + counts[c % len(z)])
            for c, table in enumerate(self.scores)
        ]
