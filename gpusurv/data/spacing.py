"""Whether dates are daily, weekly or monthly, and what becomes of those that break the pattern."""

import dataclasses

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.data import calendar, timeline
from gpusurv.data.calendar import Dates
from gpusurv.data.notes import Notes
from gpusurv.data.records import Records
from gpusurv.data.table import groups

_WEEKS = calendar.YEAR["weekly"]
_FEW_DATES = 4  # With fewer, gaps cannot be told from the spacing.
_MANY_DATES = 8  # With so many, a pattern is no accident.
_COARSE = {3: "quarterly", 6: "half-yearly", 12: "yearly"}  # By the months between dates.


def _days_into_restarting_year(dates: Dates) -> np.ndarray | None:
    """Days since 1 January, if they are the same days of each year in steps of seven."""
    days = calendar.day_of_year(dates)
    leap = calendar.day_of_year((dates.astype("M8[Y]") + 1).astype("M8[D]") - 1) == 365
    after_february = dates.astype("M8[M]").astype(np.int64) % 12 >= 2
    for counted in (days, days - (leap & after_february)):
        before_the_end = counted[counted < 7 * _WEEKS - 1]  # The last week may end on the 31st.
        if len(np.unique(before_the_end % 7)) == 1:
            return counted
    return None


def _with_leftover_days(records: Records, leftover: np.ndarray, notes: Notes) -> Records:
    """A 53rd week of one or two days is added to the 52nd, which has the same date by now."""
    import pandas as pd

    labels = [column.codes for column in records.other_labels]
    group = groups(records.dates.astype(np.int64), records.streams, *labels)
    whole_weeks = pd.Index(group[~leftover])
    if whole_weeks.has_duplicates or notes.reading.cumulative:
        return records
    own_week = whole_weeks.get_indexer(group)
    moved = leftover & (own_week >= 0)
    values = records.values.copy()
    values[np.flatnonzero(~leftover)[own_week[moved]]] += values[moved]
    notes.pass_over(records.lines[moved], "added to the year's last week")
    return dataclasses.replace(records, values=values).take(~moved)


def _in_52_weeks(records: Records, notes: Notes) -> Records | None:
    """Weeks that start again each 1 January, as consecutive weeks from the first year's."""
    first_year = notes.reading.weeks_restart_from
    distinct = calendar.distinct(records.dates)
    if notes.reading.as_before:
        return None
    if first_year is None and (
        len(distinct) < _MANY_DATES or len(np.unique(calendar.weekday(distinct))) == 1
    ):
        return None
    if (days := _days_into_restarting_year(records.dates)) is None:
        return None
    years = records.dates.astype("M8[Y]").astype(np.int64) + 1970
    first_year = first_year or int(years.min())
    first_day = np.datetime64(f"{first_year}-01-01") + (0 if records.week_ends else days.min() % 7)
    weeks = _WEEKS * (years - first_year) + np.minimum(days // 7, _WEEKS - 1)
    dates = first_day + 7 * weeks
    notes.settle(weeks_restart_from=first_year)
    notes.add(
        "weeks",
        f"its weeks start again each January; they were taken as {_WEEKS} a year from {first_day}, "
        f"so that of {distinct[-1]} is shown as {dates.max()}",
    )
    records = dataclasses.replace(records, dates=dates, frequency="weekly")
    return _with_leftover_days(records, days >= 7 * _WEEKS, notes)


def _on_one_weekday(records: Records, notes: Notes) -> Records:
    weekdays = calendar.weekday(records.dates)
    days_late = (weekdays - np.bincount(weekdays).argmax() + 3) % 7 - 3
    if not (wrong := days_late != 0).any():
        return records
    found = f"the date is on another weekday than the other weeks' on {records.name_rows(wrong)}"
    if notes.ruled("weekday", int(wrong.sum()), found, offered=["nearest"]) == "nearest":
        return dataclasses.replace(records, dates=records.dates - days_late)
    notes.pass_over(records.lines[wrong], "a stray date")
    return records.take(~wrong)


def _without_far_dates(records: Records, notes: Notes) -> Records:
    wrong = timeline.far_off(records.dates)
    if records.span is not None:
        wrong &= (records.dates < records.span[0]) | (records.dates > records.span[1])
    if not wrong.any():
        return records
    found = f"the date is far from all others on {records.name_rows(wrong)}"
    notes.ruled("misdated", int(wrong.sum()), found)
    notes.pass_over(records.lines[wrong], "a stray date")
    return _without_far_dates(records.take(~wrong), notes)


def _frequency(records: Records, notes: Notes, hint: str | None) -> str:
    if records.frequency:
        return records.frequency
    if notes.reading.line_list:
        return "daily"
    distinct = calendar.distinct(records.dates)
    found = timeline.frequency_of(distinct) or hint or notes.reading.frequency or "daily"
    if hint and len(distinct) < _FEW_DATES and calendar.DAYS[hint] < calendar.DAYS[found]:
        return hint
    return found


def _refuse_wide_spacing(dates: Dates, frequency: str, hint: str | None) -> None:
    distinct = calendar.distinct(dates)
    if frequency == "monthly" and len(distinct) >= _FEW_DATES and not hint:
        months_apart = int(np.gcd.reduce(np.diff(distinct.astype("M8[M]")).astype(np.int64)))
        if months_apart in _COARSE:
            raise calendar.too_coarse(_COARSE[months_apart])
    if len(distinct) >= _MANY_DATES:
        least = int(np.diff(distinct).astype(np.int64).min())
        if least > 1.5 * calendar.DAYS[frequency]:
            raise InputError(
                f"its dates are at least {least} days apart; "
                "counts must be daily, weekly or monthly"
            )


def on_calendar(records: Records, notes: Notes, hint: str | None) -> tuple[Records, str]:
    """With each date as its period's first day. `hint` is the frequency of a design."""
    records = _without_far_dates(records, notes)
    frequency = _frequency(records, notes, hint)
    if frequency == "weekly" and not records.frequency:
        records = _in_52_weeks(records, notes) or _on_one_weekday(records, notes)
    if not notes.reading.line_list:
        _refuse_wide_spacing(records.dates, frequency, hint)
    dates = records.dates
    if frequency == "monthly":
        dates = dates.astype("M8[M]").astype("M8[D]")
    elif frequency == "weekly" and records.week_ends and not records.frequency:
        said = f"{records.week_ends} is taken as each week's last day; output shows its first"
        notes.add("weeks", said)
        dates = dates - 6
    return dataclasses.replace(records, dates=dates), frequency
