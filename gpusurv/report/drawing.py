"""The report's pictures, as small inline SVG. Matplotlib would take minutes and many megabytes for
hundreds of streams. A period is one unit wide, and a picture is HEIGHT high."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.monitoring.periods import MONTHS
from gpusurv.report.picture import NOT_CHECKED, Picture

HEIGHT = 200
STRIP_PERIODS = {"daily": 28, "weekly": 26, "monthly": 24}  # In the strip of recent statuses.
_MOST_TICKS = 4  # On the vertical axis, besides 0.
_MOST_MONTHS = 6  # Labels that fit side by side on a phone.
_BEYOND_THE_TOP = -20  # A higher value is drawn here, out of sight.


class Month(NamedTuple):
    x: str
    name: str
    year: int | None  # Given at the first label, and wherever it changes.


@dataclasses.dataclass(frozen=True)
class Scale:
    periods: int
    low: float
    high: float

    @classmethod
    def of(cls, picture: Picture) -> "Scale":
        return cls(len(picture.dates), *picture.limits)

    def heights(self, values: Floats) -> Floats:
        heights = np.rint(HEIGHT * (self.high - values) / (self.high - self.low))
        return np.clip(heights, _BEYOND_THE_TOP, HEIGHT)

    def x(self, period: float) -> str:
        """A percentage, for what must keep its shape when the picture is stretched."""
        return f"{100 * (period + 0.5) / self.periods:.3g}%"

    def y(self, value: float) -> str:
        return f"{100 * self.heights(np.nan_to_num(np.array(value))) / HEIGHT:.3g}%"

    def _stretches(self, values: Floats) -> Iterator[tuple[int, list[int]]]:
        """The first period and the heights of each run of known values."""
        points = enumerate(self.heights(values).tolist())
        for missing, run in itertools.groupby(points, lambda point: math.isnan(point[1])):
            if not missing:
                periods, heights = zip(*run, strict=True)
                yield periods[0], list(map(int, heights))

    def line(self, values: Floats) -> str:
        """A path that breaks where a value is missing. A lone value is a dot."""
        return "".join(
            f"M{t} {heights[0]}{_onwards(heights)}" for t, heights in self._stretches(values)
        )

    def area(self, values: Floats) -> str:
        return "".join(
            f"M{t} {HEIGHT}V{heights[0]}{_onwards(heights)}V{HEIGHT}z"
            for t, heights in self._stretches(values)
        )

    def dots(self, values: Floats, marked: Array) -> str:
        """Strokes of no length, whose caps keep their shape however the picture is stretched."""
        heights = self.heights(np.nan_to_num(values))
        return "".join(f"M{t} {heights[t]:.0f}h0" for t in np.flatnonzero(marked))

    def ticks(self) -> list[tuple[str, str]]:
        span = self.high - self.low
        power = 10 ** math.floor(math.log10(max(span / _MOST_TICKS, 1)))
        step = next(m * power for m in (1, 2, 5, 10) if span / (m * power) <= _MOST_TICKS + 1)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(self.y(value), _short(value)) for value in values.tolist()]

    def months(self, picture: Picture) -> Iterator[Month]:
        first, last = picture.dates[[0, -1]]
        months = np.arange((first - 1).astype("M8[M]") + 1, last.astype("M8[M]") + 1)
        if not len(months):
            day = first.item()
            yield Month(self.x(0), f"{day.day} {MONTHS[day.month - 1][:3]}", day.year)
        step = next(n for n in (1, 2, 3, 4, 6, 12) if len(months) <= n * _MOST_MONTHS)
        year = None
        for month in months[months.astype(int) % step == 0].astype("M8[D]"):
            period = np.interp(month.astype(int), picture.dates.astype(int), range(self.periods))
            day = month.item()
            name = MONTHS[day.month - 1][:3]
            if picture.frequency == "daily":
                name = f"1 {name}"
            yield Month(self.x(float(period)), name, None if day.year == year else day.year)
            year = day.year


def _onwards(heights: list[int]) -> str:
    steps = [f"1{after - before:+}" for before, after in itertools.pairwise(heights)]
    return "l" + " ".join(steps) if steps else "h0"


def _short(value: float) -> str:
    if abs(value) >= 1e6:
        return f"{value / 1e6:g}M"
    return f"{value / 1e3:g}k" if abs(value) >= 1e5 else f"{value:,.10g}"


def strip(picture: Picture) -> Iterator[tuple[str, str]]:
    """The recent statuses, as a class and a path for each kind. A cell is 10 by 10."""
    status = picture.status[-STRIP_PERIODS[picture.frequency] :]
    kinds = np.where(np.isin(status, (*NOT_CHECKED, "unwatched", "incomplete")), "unsure", status)
    offset = STRIP_PERIODS[picture.frequency] - len(status)
    # The graver the status, the taller its cell.
    for kind, height in {"ok": 3, "unsure": 3, "high": 5, "ongoing": 7, "alarm": 10}.items():
        if (periods := np.flatnonzero(kinds == kind)).size:
            yield kind, "".join(f"M{10 * (t + offset)} 10h8v-{height}h-8z" for t in periods)
