"""Periods in words."""

import dataclasses
import datetime
from typing import Any

from gpusurv.common.text import plural

_NOUNS = {"daily": "day", "weekly": "week", "monthly": "month"}
# In English, whatever the machine's locale.
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def day_in_words(date: Any) -> str:
    day = datetime.date.fromisoformat(str(date))
    return f"{day.day} {MONTHS[day.month - 1]} {day.year}"


def week_number(date: Any) -> str:
    """A week has the number of its middle day: ISO's from Monday, and the MMWR's from Sunday."""
    middle = datetime.date.fromisoformat(str(date)) + datetime.timedelta(3)
    return f"{middle.year}-W{(middle.timetuple().tm_yday + 6) // 7:02}"


@dataclasses.dataclass(frozen=True)
class Periods:
    """Dates are 2025-03-03, or 3 March 2025 if they are `spelled`."""

    frequency: str
    spelled: bool = False
    year: int | None = None  # One that goes without saying, in spelled dates.

    @property
    def noun(self) -> str:
        return _NOUNS[self.frequency]

    def count(self, periods: int) -> str:
        return plural(periods, self.noun)

    def the_last(self, periods: int) -> str:
        return f"the last {self.noun if periods == 1 else self.count(periods)}"

    def day(self, date: Any) -> str:
        return day_in_words(date).removesuffix(f" {self.year}") if self.spelled else str(date)

    def date(self, date: Any) -> str:
        """A month has no day."""
        if self.frequency != "monthly":
            return self.day(date)
        return self.day(date).partition(" ")[2] if self.spelled else str(date)[: len("2025-03")]

    def name(self, date: Any) -> str:
        return f"the week of {self.date(date)}" if self.frequency == "weekly" else self.date(date)

    def during(self, date: Any) -> str:
        return f"{'on' if self.frequency == 'daily' else 'in'} {self.name(date)}"

    def heading(self, date: Any) -> str:
        if self.frequency == "weekly":
            return f"Week {week_number(date)}, from {self.date(date)}"
        return self.date(date)
