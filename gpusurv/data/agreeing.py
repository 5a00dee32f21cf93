"""Columns that seem to give the period again, checked against the dates that were read."""

import re

import numpy as np

from gpusurv.common.wording import option
from gpusurv.data import calendar, dateparts, timeline
from gpusurv.data.calendar import Dates
from gpusurv.data.dates import spellings
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column

_MOST = 0.9  # Systems of weeks differ around the new year, so not every row need agree.
_FRIDAY = 4
_YEAR_AND_WEEK = re.compile(r"(year|yr) ?(week|wk)|epi ?week")


def _week_around(middle: Dates) -> np.ndarray:
    """The number of the week with this fourth day. ISO's and MMWR's weeks both follow this rule."""
    return calendar.day_of_year(middle) // 7 + 1


def _week_numbers(column: Column) -> np.ndarray | None:
    """From a column of week numbers, or of weeks such as 2021-W01."""
    named = dateparts.part_named(column) == "week" or _YEAR_AND_WEEK.fullmatch(column.heading)
    if named and column.share(dateparts.part_number) > 0.5:
        return np.array([dateparts.part_number(text) for text in column.texts])[column.codes]
    if not named and not timeline.WEEK_NAME.search(column.name):
        return None
    weeks = [s.parts[1] if s and s.form in ("week", "part") else 0 for s in spellings(column.texts)]
    return np.array(weeks)[column.codes] if any(weeks) else None


def ends_weeks(days: Dates, name: str, columns: list[Column], notes: Notes) -> bool:
    """Whether each date is its week's last day, by its heading or by the week numbers beside it."""
    if timeline.ENDING.search(name):
        return True
    weekdays = np.unique(calendar.weekday(days))
    if len(weekdays) > 1 or weekdays[0] < _FRIDAY:
        return False
    for column in columns:
        if (weeks := _week_numbers(column)) is None:
            continue
        as_last = np.mean(_week_around(days - 3) == weeks)
        as_first = np.mean(_week_around(days + 3) == weeks)
        if as_last < _MOST:
            continue
        # In one year out of seven both readings fit, so a design keeps to the one that it had.
        if notes.reading.week_ending or (as_last > as_first and not notes.watched):
            notes.settle(week_ending=True)
            return True
    return False


def _agrees(column: Column, part: str, days: Dates) -> bool:
    values = column.numbers("none")
    months = days.astype("M8[M]").astype(np.int64)
    if part == "year":  # Fiscal years and the years of weeks may be one off.
        apart = values % 100 - (months // 12 + 1970) % 100
        return bool(np.mean(np.isin(apart % 100, (99, 0, 1))) >= _MOST)
    in_month = (days - days.astype("M8[M]")).astype(np.int64)
    since = days.astype(np.int64)
    # A count of periods may start anywhere, and start again each week, month or year.
    counters = {"month": [months], "week": [since // 7], "day": [since, in_month]}[part]
    order = np.unique(days, return_index=True)[1]
    steps = np.diff(values[order])
    return any(
        np.sum((steps > 0) & (steps != np.diff(counter[order]))) <= (1 - _MOST) * len(steps)
        for counter in counters
    )


def note_disagreement(days: Dates, columns: list[Column], notes: Notes) -> None:
    """A column that is named like a year, month, week or day, and is not that of the dates."""
    for column in columns:
        part = dateparts.part_named(column)
        if part and column.is_numeric and not _agrees(column, part, days):
            notes.use([column], "passed over: it does not agree with the dates")
            notes.add(
                "columns",
                f"{column.name} does not agree with the dates, and was passed over; name it with "
                f"{option('date')} if it is part of them, or with {option('count')} if it counts",
            )
