"""The terms of a baseline's regression."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusurv.common.arrays import Floats
from gpusurv.common.text import plural
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.holidays import Holidays

Spans = tuple[tuple[str, str], ...]  # The first and last period of each.

_MOST_HOLIDAYS = 30  # With terms of their own. Each adds up to three.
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
    holidays: Holidays | None = None
    own_holidays: tuple[str, ...] = ()  # Those that differ from the others by terms of their own.
    covariates: tuple[tuple[str, float], ...] = ()  # Each with the mean that is taken off it.
    changes: tuple[str, ...] = ()  # The dates on which the user says that the level changed.
    steps: Spans = ()  # Stretches that were found to be at an earlier level.

    @property
    def weekday_names(self) -> tuple[str, ...]:
        return _WEEKDAYS if self.weekdays else ()

    @property
    def level_terms(self) -> int:
        """How many come first, and give the level: the intercept, and the trend if there is one."""
        return 2 if self.trend else 1

    @property
    def _beside(self) -> dict[str, int]:
        """The terms of a holiday, each with its distance in days."""
        if self.frequency == "daily":
            return {"{}": 0, "the day before {}": -1, "the day after {}": 1}
        if self.frequency == "weekly":
            return {"{}": 0, "the week after {}": 7}
        return {"{}": 0}

    @property
    def own_holiday_names(self) -> list[str]:
        return [term.format(name) for name in self.own_holidays for term in self._beside]

    @property
    def change_names(self) -> list[str]:
        return [f"before {date}" for date in self.changes]

    @property
    def step_names(self) -> list[str]:
        return [f"level of {first}..{last}" for first, last in self.steps]

    @property
    def earlier_names(self) -> list[str]:
        """Of all the levels before today's."""
        return self.change_names + self.step_names

    @property
    def names(self) -> list[str]:
        names = ["intercept", "trend"][: self.level_terms]
        names += [f"{wave} {n}" for n in range(1, self.harmonics + 1) for wave in ("cos", "sin")]
        names += self.weekday_names
        if self.holidays:
            names += [term.format("a holiday") for term in self._beside]
            if self.frequency == "daily":
                names.append("a holiday at a weekend")
        names += self.own_holiday_names
        names += [f"covariate {name}" for name, _ in self.covariates]
        return names + self.earlier_names

    def recurring_holidays(self) -> tuple[str, ...]:
        """Those that the history holds twice or more."""
        if self.holidays is None or self.frequency == "monthly":
            return ()
        first, last = np.datetime64(self.first), np.datetime64(self.last)
        named = self.holidays.between(first, last)
        often = (n for n, days in named.items() if sum(first <= d <= last for d in days) >= 2)
        return tuple(often)[:_MOST_HOLIDAYS]

    def _holiday_columns(self, dates: Dates) -> Iterator[Floats]:
        """Each counts the days of its kind in a period."""
        assert self.holidays is not None
        named = self.holidays.between(dates.min() - 7, dates.max() + 32)
        every = np.array(sorted({day for days in named.values() for day in days}), dtype="M8[D]")
        ends = calendar.advance(dates, 1, self.frequency)

        def count(days: Any, later: int) -> Floats:
            moved = np.sort(np.array(days, dtype="M8[D]")) + later
            if abs(later) == 1:  # A holiday beside another is a holiday.
                moved = moved[~np.isin(moved, every)]
            return (np.searchsorted(moved, ends) - np.searchsorted(moved, dates)).astype(float)

        yield from (count(every, later) for later in self._beside.values())
        if self.frequency == "daily":
            yield count(every[calendar.weekday(every) >= 5], 0)
        for name in self.own_holidays:
            yield from (count(named.get(name, []), later) for later in self._beside.values())

    def years(self, dates: Dates) -> Floats:
        first = np.datetime64(self.first)
        if self.frequency == "monthly":
            return calendar.position(dates, first, "monthly") / 12
        return (dates - first).astype(float) / 365.25

    def trend_years(self, dates: Dates) -> Floats:
        return np.minimum(self.years(dates), self.years(np.array([self.last], dtype="M8[D]")) + 1)

    def matrix(self, dates: Dates, covariates: Floats | None = None) -> Floats:
        """A covariate that is NaN is taken at its mean."""
        t = self.years(dates)
        columns = [np.ones_like(t)]
        if self.trend:
            columns.append(self.trend_years(dates))
        for n in range(1, self.harmonics + 1):
            columns += [np.cos(2 * np.pi * n * t), np.sin(2 * np.pi * n * t)]
        if self.weekdays:
            columns += [(calendar.weekday(dates) == day).astype(float) for day in range(1, 7)]
        if self.holidays:
            columns += self._holiday_columns(dates)
        for index, (_, centre) in enumerate(self.covariates):
            assert covariates is not None
            columns.append(np.nan_to_num(covariates[:, index] - centre))
        columns += [(dates < np.datetime64(date)).astype(float) for date in self.changes]
        for first, last in np.array(self.steps, dtype="M8[D]"):
            columns.append(((dates >= first) & (dates <= last)).astype(float))
        return np.stack(columns, axis=1)

    def offset(self, dates: Dates, population: Floats | None) -> Floats:
        """The log of the month's relative length, and of the population in 100,000s."""
        offset = np.zeros(len(dates))
        if self.frequency == "monthly":
            offset = np.log(calendar.days_in_month(dates) / calendar.DAYS["monthly"])
        return offset if population is None else offset + np.log(population / 1e5)

    def summary(self) -> dict[str, str]:
        return {"terms": self.describe(), "first": self.first, "last": self.last}

    def describe(self) -> str:
        parts = []
        if self.harmonics:
            parts.append(plural(self.harmonics, "harmonic"))
        if self.weekdays:
            parts.append("weekdays")
        if self.trend:
            parts.append("a trend")
        if self.holidays:
            parts.append(str(self.holidays))
        parts += [name for name, _ in self.covariates]
        if earlier := len(self.earlier_names):
            parts.append(plural(earlier, "earlier level"))
        return ", ".join(parts) or "a constant mean"
