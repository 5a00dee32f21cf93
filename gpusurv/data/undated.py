"""Rows without a date, in a table with a column of dates: totals, footnotes and faults."""

import re

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import plural, some
from gpusurv.common.wording import option
from gpusurv.data import header, numbers, timeline
from gpusurv.data.calendar import Dates
from gpusurv.data.dates import looks_like_date, year_of
from gpusurv.data.notes import Notes
from gpusurv.data.table import LINES_PER_PART, Column, Mask, Table, name_line
from gpusurv.data.totals import is_total

_LEAST_SUMMED = 3  # A number may equal the sum of fewer rows by chance.
_MOST_TO_SKIP = 0.2  # Skipping a greater share of the rows is never advised.


def _sums_of_rows(undated: Mask, columns: list[np.ndarray]) -> Mask:
    """The undated rows whose numbers are the sums of all dated rows, or of those just above."""
    run: np.ndarray = np.cumsum(undated) - undated  # An undated row ends the run that it may sum.
    found = np.zeros_like(undated)
    for group in (np.zeros_like(run), run):
        agree = undated & (np.bincount(group, ~undated)[group] >= _LEAST_SUMMED)
        any_sum = np.zeros_like(undated)
        for values in columns:
            same = values == np.bincount(group, np.nan_to_num(values) * ~undated)[group]
            agree &= same | np.isnan(values)
            any_sum |= same & (values > 0)
        found |= agree & any_sum
    return found


def _sums_of_years(dates: Column, days: Dates, columns: list[np.ndarray]) -> Mask:
    """The rows that are dated by a year alone, and add up to what that year's other rows do."""
    undated = np.isnat(days)
    named = np.array([(year_of(text) or (0,))[0] for text in dates.texts])[dates.codes]
    found = np.zeros_like(undated)
    # A week belongs to the year of its first day, or by ISO's rule to that of its fourth.
    for shift in (0, 3):
        years = (days + shift).astype("M8[Y]").astype(np.int64) + 1970
        for year in np.unique(named[undated & (named > 0)]):
            rows, parts = undated & (named == year), ~undated & (years == year)
            if any(0 < np.nansum(values[rows]) == np.nansum(values[parts]) for values in columns):
                found |= rows
    return found


def _footnotes(table: Table, dates: Column, undated: Mask, counted: Mask) -> Mask:
    """Rows of words under a table, set off by a blank line or by a line without numbers."""
    sentence = dates.test(lambda text: len(re.findall(r"[^\W\d_]{2,}", text)) > 2)
    wordy = dates.test(re.compile(r"[^\W\d_]{3}|^$").search)
    sets_off = ~counted | (np.diff(table.lines, prepend=0) > 1)
    part = table.lines // LINES_PER_PART
    found = np.zeros_like(undated)
    for number in np.unique(part[~undated]):
        last_dated = table.lines[~undated & (part == number)].max()
        below = (part == number) & (table.lines > last_dated)
        apart = np.cumsum(below & sets_off) > 0
        found |= below & (sentence | (apart & wordy))
    return found


def _cases(table: Table, dates: Column, others: list[Column], undated: Mask) -> Mask:
    """The undated rows of a line list that are cases, and not notes under it."""
    blank = dates.test(numbers.placeholder)
    words = sum(c.test(lambda text: len(text.split()) > 2 or text.endswith(":")) for c in others)
    like_a_case = blank & (words < sum(c.test(re.compile(r"\w").search) for c in others))
    follows_on = np.diff(table.lines, prepend=0) == 1
    part = table.lines // LINES_PER_PART
    found = np.zeros_like(undated)
    for number in np.unique(part):
        own = part == number
        below = own & (table.lines > table.lines[~undated & own].max(initial=0))
        apart = np.cumsum(below & ~(follows_on & like_a_case)) > 0
        found |= own & undated & ~apart
    top = [column[0] for column in table.columns if not numbers.placeholder(column[0])]
    if all(map(header.UNIT.fullmatch, top)):
        found[0] = False  # A row of units.
    return found


def refuse_other_headers(table: Table, notes: Notes) -> None:
    """A row of words among the numbers, whose names match no header above it."""
    numeric = [column for column in table.columns if column.is_numeric]
    if not numeric or notes.reading.as_before:
        return

    def is_word(text: str) -> bool:
        is_value = numbers.looks_like_number(text) or looks_like_date(text)
        return not (is_value or numbers.placeholder(text) or is_total(text))

    if not all(any(map(is_word, column.texts)) for column in numeric):
        return
    wordy = np.all([column.test(is_word) for column in numeric], axis=0)
    for row in np.flatnonzero(wordy[1:-1] & ~wordy[:-2] & ~wordy[2:]) + 1:
        has_numbers = [
            any(numbers.looks_like_number(column[at]) for column in table.columns)
            for at in (row - 1, row + 1)
        ]
        cells = [column[row] for column in table.columns]
        if all(has_numbers) and all(map(is_word, cells)) and len(set(cells)) == len(cells) > 1:
            raise InputError(
                f"line {name_line(table.lines[row], table.parts)} looks like a new header "
                f"({some(cells, 5)}), with none of the names above it; give the same columns the "
                "same names, or remove the line"
            )


def _refuse_or_skip(table: Table, dates: Column, wrong: Mask, notes: Notes) -> None:
    count, texts = int(wrong.sum()), dates.take(wrong).texts
    found = f"there is no such date on {table.name_rows(wrong, dates)}"
    advice = timeline.advice(texts)
    if notes.reading.line_list and all(map(numbers.placeholder, texts)):
        found = (
            f"{dates.name} is not given for {plural(count, 'case')} of {len(wrong):,}, "
            f"on {table.name_rows(wrong)}"
        )
        advice = f"fill it in, or name another column with {option('date')}"
    elif all(map(year_of, texts)):
        found += ", and they are not the sums of their years' other rows"
    elif count > max(2, _MOST_TO_SKIP * len(wrong)) and notes.reading.rule("misdated") == "error":
        raise InputError(
            f"{found}, which are {wrong.mean():.0%} of the rows; "
            f"{advice or 'write all dates in one way'}"
        )
    notes.ruled("misdated", count, found, advice)
    notes.pass_over(table.lines[wrong], "no such date")


def dated_rows(table: Table, dates: Column, sources: list[Column], notes: Notes) -> Mask:
    """Without totals and footnotes. A row with a count and no sound date is never dropped
    unasked."""
    days = timeline.resolve(dates.texts, dates.name, notes.blank()).dates[dates.codes]
    undated = np.isnat(days)
    if undated.all():
        raise InputError(
            f"{dates.name} holds no dates, such as {dates[0]!r}; "
            f"name the column that does with {option('date')}"
        )
    if not undated.any():
        return ~undated
    others = [column for column in table.columns if column not in sources]
    named, counted, summed = np.zeros((3, len(undated)), dtype=bool)
    named[undated] = np.any([c.take(undated).test(is_total) for c in table.columns], axis=0)
    for column in others:
        counted[undated] |= column.take(undated).test(numbers.looks_like_number)
    if counted.any() and not notes.reading.line_list:
        values = [column.numbers(notes.reading.thousands) for column in others]
        summed = _sums_of_rows(undated, values) | _sums_of_years(dates, days, values)
    unequal = named & counted & ~summed
    totals = named | summed
    if notes.reading.line_list:
        counted = _cases(table, dates, others, undated)
    else:
        counted &= ~_footnotes(table, dates, undated, counted)
    counted |= undated & dates.test(looks_like_date)
    if (wrong := counted & ~totals).any():
        _refuse_or_skip(table, dates, wrong, notes)
    if totals.any():
        said = f"left out the total on {table.name_rows(totals)}"
        if unequal.any() and not notes.reading.line_list:
            said += f"; the dated rows do not add up to that on {table.name_rows(unequal)}"
        notes.add("total", said, int(totals.sum()))
        notes.pass_over(table.lines[totals], "a total")
    if (text := undated & ~totals & ~counted).any():
        said = f"left out {table.name_rows(text)}, with text and no date"
        notes.add("text", said, int(text.sum()))
        notes.pass_over(table.lines[text], "text")
    return ~undated
