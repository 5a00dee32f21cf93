"""Paths for the HTML report's plots. They are small inline SVG, since Matplotlib would take minutes
and many megabytes for hundreds of streams. A period is one unit wide, and a plot is HEIGHT high."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from gpusurv.common.arrays import Array, Floats

HEIGHT = 200
# Each is drawn from the top left corner of a cell of the heat map, which is 10 by 10.
GLYPHS = {
    "alarm": "m5 1l4 8h-8z",
    "ongoing": "m3 3h4v4h-4z",
    "silent": "m2 5a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "missing": "m2 2l6 6m0-6l-6 6",
    "unjudged": "m2 5h6",
}


@dataclasses.dataclass(frozen=True)
class Scale:
    periods: int
    low: float
    high: float

    @classmethod
    def around(cls, counts: Floats, expected: Floats, thresholds: Floats) -> "Scale":
        """A threshold far above everything else is cut off."""
        values = np.concatenate([counts, expected, [0]])
        high = np.nanmax(values)
        high = min(np.nanmax(thresholds, initial=high), 2 * high + 5)
        return cls(len(counts), float(np.nanmin(values)), float(high) * 1.06 or 1.0)

    def heights(self, values: Floats) -> Floats:
        return np.rint(HEIGHT * np.clip((self.high - values) / (self.high - self.low), -0.02, 1))

    def at(self, period: float, value: float = 0) -> tuple[str, str]:
        """As percentages, for what must keep its shape when the plot is stretched."""
        return (
            f"{100 * (period + 0.5) / self.periods:.4g}%",
            f"{100 * self.heights(np.array(value)) / HEIGHT:.3g}%",
        )

    def steps(self, values: Floats) -> str:
        """A path that breaks where a value is missing."""
        path, before = [], math.nan
        for t, y in enumerate(self.heights(values).tolist()):
            if y == y:
                path.append(
                    f"M{t} {y:.0f}h1"
                    if before != before
                    else "h1"
                    if y == before
                    else f"V{y:.0f}h1"
                )
            before = y
        return "".join(path)

    def area(self, values: Floats) -> str:
        base = f"{self.heights(np.array(0)):.0f}"
        return f"M0 {base}V" + self.steps(np.nan_to_num(values))[3:] + f"V{base}"

    def ticks(self) -> list[tuple[str, str]]:
        span = self.high - self.low
        power = 10 ** math.floor(math.log10(max(span / 4, 1)))
        step = next(m * power for m in (1, 2, 5, 10) if span / (m * power) <= 4)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(self.at(0, value)[1], f"{value:,.10g}") for value in values.tolist()]


def cells(marked: Array, shape: str) -> str:
    return "".join(f"M{10 * t} 0{shape}" for t in np.flatnonzero(marked).tolist())


def heat(
    counts: Floats, expected: Floats, thresholds: Floats, status: Array
) -> Iterable[tuple[str, str]]:
    """Classes and paths. A cell's shade says how far its count went from expected to threshold."""
    way = np.nan_to_num((counts - expected) / np.maximum(thresholds - expected, 0.5))
    shades = np.where(
        status == "alarm", 3, np.where(status == "ongoing", 2, np.digitize(way, [1 / 3, 2 / 3]))
    )
    shades[np.isin(status, ("missing", "unjudged", "silent"))] = 4
    paths = [(f"h{n}", cells(shades == n, "h9.5v10h-9.5z")) for n in range(5)]
    paths += [(f"g {name}", cells(status == name, shape)) for name, shape in GLYPHS.items()]
    return [(name, path) for name, path in paths if path]
