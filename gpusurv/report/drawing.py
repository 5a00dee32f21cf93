"""Coordinates for the HTML report's plots. They are small inline SVG, since Matplotlib would take
minutes and many megabytes for hundreds of streams."""

import dataclasses
import math

import numpy as np

from gpusurv.common.arrays import Floats

WIDTH, LEFT, RIGHT = 900, 56, 24


@dataclasses.dataclass(frozen=True)
class Panel:
    """Maps periods and values into a band of the drawing, from `top` down to `bottom`."""

    periods: int
    low: float
    high: float
    top: float
    bottom: float

    @classmethod
    def around(cls, values: Floats, periods: int, top: float, bottom: float) -> "Panel":
        finite = np.append(values[np.isfinite(values)], 0)
        return cls(periods, float(finite.min()), float(finite.max()) * 1.08 or 1.0, top, bottom)

    @property
    def bar_width(self) -> float:
        return round(min(0.7 * (WIDTH - LEFT - RIGHT) / self.periods, 14), 2)

    def x(self, period: float) -> float:
        return round(LEFT + (period + 0.5) * (WIDTH - LEFT - RIGHT) / self.periods, 1)

    def y(self, value: float) -> float:
        share = (min(max(value, self.low), self.high) - self.low) / (self.high - self.low)
        return round(self.bottom - share * (self.bottom - self.top), 1)

    def line(self, values: Floats) -> str:
        """A path that breaks where a value is missing."""
        before = np.isnan(np.append(np.nan, values[:-1]))
        return "".join(
            f"{'M' if gap else 'L'}{self.x(t)} {self.y(value)}{'h0.1' * gap}"
            for t, (value, gap) in enumerate(zip(values.tolist(), before.tolist(), strict=True))
            if not math.isnan(value)
        )

    def bars(self, values: Floats) -> str:
        return "".join(
            f"M{self.x(t)} {self.y(0)}V{self.y(value)}"
            for t, value in enumerate(values.tolist())
            if value and not math.isnan(value)
        )

    def ticks(self) -> list[tuple[float, str]]:
        power = 10 ** math.floor(math.log10((self.high - self.low) / 4))
        step = next(m * power for m in (1, 2, 5, 10) if (self.high - self.low) / (m * power) <= 4)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(self.y(value), f"{value:,.10g}") for value in values.tolist()]
