"""Where the time is in a table that has its dates down the side."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import argument, option
from gpusurv.data import calendar, dateparts, timeline, years
from gpusurv.data.calendar import Dates, too_coarse
from gpusurv.data.dates import (
    looks_like_date,
    spellings,
    time_of_day,
)
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Table, groups

_NAMES_A_PERIOD = re.compile(r"week|month|start|end|from|period")


def _named_columns(table: Table, notes: Notes) -> list[Column]:
    names = () if table.labels is not None else notes.reading.date
    if len(names) == 1 and "," in names[0] and not table.find(names[0]):
        names = tuple(names[0].split(","))
    return [table.column(name) for name in names]


def date_column(table: Table, notes: Notes) -> tuple[Column, list[Column]]:
    """The dates, and the columns that they come from."""
    chosen = _named_columns(table, notes)
    table.require(chosen)
    if notes.reading.reported is not None:
        reported = table.column(notes.reading.reported)
        if reported in chosen:
            raise InputError(
                f"{argument('date')} and {argument('reported')} both name {reported.name}"
            )
        table = dataclasses.replace(table, columns=[c for c in table.columns if c is not reported])
    if len(chosen) > 1:
        named = dataclasses.replace(table, columns=chosen)
        return dateparts.days_and_months(named, chosen, notes) or (
            dateparts.joined(dateparts.roles_of(chosen), notes),
            chosen,
        )
    candidates = chosen or table.columns
    year = dateparts.year_column(table.columns)
    is_split = any(dateparts.part_named(column) in ("week", "month") for column in table.columns)
    dated = [
        column
        for column in candidates
        if column.share(looks_like_date) > 0.5
        and not (dateparts.is_season(column) and (is_split or _has_only_seasons(column)))
        and not dateparts.days_without_year(column, year, notes)
    ]
    if not dated:
        numbers = [column for column in candidates if dateparts.named_numbers(column, notes)]
        if is_split or not numbers:
            if found := dateparts.days_and_months(table, candidates, notes):
                return found
            if found := dateparts.split_columns(table, chosen, notes):
                return found
        dated = (chosen or _periods_by_value(table, numbers, notes) or numbers)[:1]
    if not is_split and any(dateparts.holds_years(column) for column in dated[:1] or table.columns):
        quarters = any(timeline.QUARTER_NAME.search(column.name) for column in table.columns)
        raise too_coarse("quarterly" if quarters else "yearly")
    if not dated:
        raise InputError(
            f"none of its columns ({some(c.name for c in table.columns)}) holds dates; "
            f"name one with {option('date')}"
        )
    everywhere = [column for column in dated if table.has(column).all()]
    table.require(everywhere or dated)
    finest = _finest(everywhere, notes)
    timeline.note_marks(finest.texts, notes)
    return years.in_calendar_years(finest, notes), dated


def _has_only_seasons(column: Column) -> bool:
    return len(column.texts) > 1 and dateparts.holds_years(column)


def moments(column: Column, notes: Notes) -> NDArray[np.datetime64]:
    """Each row's date of report, to the minute. A week or a month stands for its last day."""
    resolved = timeline.resolve(column.texts, column.name, notes.blank())
    days = resolved.dates
    if resolved.frequency:
        days = calendar.advance(days, 1, resolved.frequency) - 1
    minutes = [round(60 * (time_of_day(text) or (0, False))[0]) for text in column.texts]
    return (days.astype("M8[m]") + np.minimum(minutes, 24 * 60 - 1))[column.codes]


def _days_of(column: Column, notes: Notes) -> Dates:
    """A trial reading, which notes nothing and is NaT throughout if it fails."""
    try:
        return timeline.resolve(column.texts, column.name, notes.blank()).dates[column.codes]
    except InputError:
        return np.full(len(column.codes), np.datetime64("NaT", "D"))


def _periods_by_value(table: Table, named: list[Column], notes: Notes) -> list[Column]:
    """Columns of bare numbers, such as 202152, that are periods which follow each other. Those
    that are `named` as dates come first."""
    ranks = {}
    trial = notes.blank()
    trial.settle(origin=notes.reading.origin or "excel")
    for column in table.columns:
        is_id = notes.reading.line_list and len(column.texts) == len(column.codes)
        if is_id or not dateparts.holds_number_dates(column, notes):
            continue
        days = _days_of(column, trial if len(column[0]) == 5 else notes)
        valid, filled = timeline.fit(days)
        spelled_out = len(column[0]) in (6, 8)  # Few counts or ids are valid as 202152 is.
        least = 3 if spelled_out else dateparts.LEAST_PERIODS
        dense = filled > (0.1 if spelled_out and notes.reading.line_list else 0.7)
        if valid > 0.9 * len(days) and dense and len(column.texts) >= least:
            ranks[column] = (column in named, spelled_out, filled)
    if not ranks or (named and (notes.reading.line_list or notes.reading.as_before)):
        return []
    column = max(ranks, key=ranks.__getitem__)
    if column not in named:
        notes.add("dates", f"took {column.name} as the dates, by its values")
    return [column]


def _marks_the_same_periods(finest: Column, other: Column, notes: Notes) -> bool:
    """Or coarser ones. A few dates that lie elsewhere, such as those of exports, are harmless."""
    if groups(finest.codes, other.codes).max() + 1 > len(finest.texts):
        return False
    if len(other.texts) == len(finest.texts) and not any(
        _NAMES_A_PERIOD.search(column.heading) for column in (finest, other)
    ):
        return False
    if 8 * len(other.texts) < len(finest.texts) or len(other.texts) < 2 or notes.reading.as_before:
        return True
    own, theirs = _days_of(finest, notes), _days_of(other, notes)
    known = ~np.isnat(own) & ~np.isnat(theirs)
    gaps = np.diff(np.unique(theirs[known])).astype(np.int64)
    apart = np.abs(own - theirs)[known].astype(np.int64)
    return not gaps.size or bool(np.median(apart) <= np.median(gaps))


def _finest(dated: list[Column], notes: Notes) -> Column:
    """Several date columns are harmless if they agree. Of equally fine ones the first is taken,
    unless another is named as a period's and holds days too, as week_start does."""
    most = max(len(column.texts) for column in dated)
    equals = [column for column in dated if len(column.texts) == most]
    finest = equals[0]
    if not _NAMES_A_PERIOD.search(finest.heading) and not notes.reading.as_before:
        for column in reversed(equals):
            forms = {spelled.form for spelled in spellings(column.texts[:5]) if spelled}
            if _NAMES_A_PERIOD.search(column.heading) and forms <= {"day", "unordered"}:
                finest = column
    if not all(_marks_the_same_periods(finest, c, notes) for c in dated if c is not finest):
        raise InputError(
            f"several columns hold dates ({some(c.name for c in dated)}); "
            f"choose one with {option('date')}, and name a date of report with {option('reported')}"
        )
    return finest
