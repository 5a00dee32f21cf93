"""The terms of a baseline's regression."""

import dataclasses

import numpy as np

from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates

_WEEKDAYS = ("Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclasses.dataclass(frozen=True)
class Terms:
    """Time is counted in years from `first`. The trend stops rising a year after `last`, which is
    as far as the calibration looked."""

    frequency: str
    first: str
    last: str
    harmonics: int
    weekdays: bool
    trend: bool

    @property
    def names(self) -> list[str]:
        waves = [f"{wave} {n}" for n in range(1, self.harmonics + 1) for wave in ("cos", "sin")]
        return ["intercept", *["trend"] * self.trend, *waves, *_WEEKDAYS * self.weekdays]

    def years(self, dates: Dates) -> Floats:
        first = np.datetime64(self.first)
        if self.frequency == "monthly":
            return calendar.position(dates, first, "monthly") / 12
        return (dates - first).astype(float) / 365.25

    def matrix(self, dates: Dates) -> Floats:
        t = self.years(dates)
        columns = [np.ones_like(t)]
        if self.trend:
            columns.append(np.minimum(t, self.years(np.array([self.last], dtype="M8[D]")) + 1))
        for n in range(1, self.harmonics + 1):
            columns += [np.cos(2 * np.pi * n * t), np.sin(2 * np.pi * n * t)]
        if self.weekdays:
            columns += [(calendar.weekday(dates) == day).astype(float) for day in range(1, 7)]
        return np.stack(columns, axis=1)

    def offset(self, dates: Dates, population: Floats | None) -> Floats:
        """The log of the month's relative length, and of the population in 100,000s."""
        offset = np.zeros(len(dates))
        if self.frequency == "monthly":
            offset = np.log(calendar.days_in_month(dates) / calendar.DAYS["monthly"])
        return offset if population is None else offset + np.log(population / 1e5)

    def describe(self) -> str:
        waves = f"{self.harmonics} harmonic{'s' * (self.harmonics > 1)}"
        parts = (
            [waves] * (self.harmonics > 0) + ["weekdays"] * self.weekdays + ["a trend"] * self.trend
        )
        return ", ".join(parts) or "a constant mean"
