"""Finding the header and the body among titles, blank rows and footnotes."""

import collections
import functools
import itertools
import re
from typing import Any

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import argument
from gpusurv.data import cells, crosstab, headings, months, numbers
from gpusurv.data.calendar import too_coarse
from gpusurv.data.dates import looks_like_date, year_of
from gpusurv.data.notes import Notes
from gpusurv.data.table import HEADER_DEPTH, SAMPLE, Column, Part, Table, key
from gpusurv.data.totals import is_total

_LEAST_ROWS = 3  # Fewer rows of values may be part of a title.
_WIDTH = 40  # So many headings show what a header is like.
UNIT = re.compile(
    r"[(\[].*[)\]]|n|no\.?|#|%|units?|numbers?|counts?|persons?|people", re.IGNORECASE
)
_MAY_NAME_A_MONTH = re.compile(
    rf"(?=.*{months.LETTERS}{{2}})(?=.*(?<!\d)(19|20)\d\d(?!\d)).{{,50}}"
)


def is_value(cell: str) -> bool:
    return numbers.looks_like_number(cell) or looks_like_date(cell)


def _heads_counts(row: list[str], following: list[str]) -> bool:
    """Whether the row is mostly dates, with counts under them and no date beside those."""
    dated = headings.dated(row)
    if sum(dated[:_WIDTH]) < 2 or 2 * sum(dated[:_WIDTH]) < sum(map(bool, row[:_WIDTH])):
        return False
    if not any(map(looks_like_date, row)) and any(map(looks_like_date, following)):
        return False
    below = itertools.compress(following, dated)
    counts = [numbers.looks_like_number(c) for c in below if not numbers.placeholder(c)]
    return sum(counts) > 0.75 * len(counts)


def _dates_across(
    sample: list[list[str]], part: Part, notes: Notes
) -> tuple[int, list[str]] | None:
    """The row of dates and its headings, which get their year if they have none."""
    for index, (row, following) in enumerate(itertools.pairwise(sample[:HEADER_DEPTH])):
        if _gives_units(following, row) and not any(map(is_value, following)):
            following = sample[min(index + 2, len(sample) - 1)]
        above_counts = 2 * sum(map(numbers.looks_like_number, following)) > len(row)
        if above_counts and not any(map(looks_like_date, following)):
            row = headings.with_year(row, part, notes) or row
        if _heads_counts(row, following):
            return index, headings.with_measures(row, sample[index - 1] if index else [])
    return None


def _first_table(sample: list[list[str]]) -> list[list[str]]:
    """The rows above a second header, under which the values may stand in other columns."""
    pattern: list[bool] = []
    alike = 0
    for index, row in enumerate(sample):
        values = list(map(is_value, row[:_WIDTH]))
        if not any(values) and sum(map(bool, row)) > 1 and alike >= _LEAST_ROWS:
            return sample[:index]
        is_data = sum(values) > 1 and index > 0
        alike = alike + 1 if is_data and values == pattern else int(is_data)
        pattern = values
    return sample


def _first_data_row(sample: list[list[str]]) -> int | None:
    """The first row with values in the columns where most rows have them."""
    grid = list(itertools.zip_longest(*(row[:60] for row in sample), fillvalue=""))
    values = np.array([[is_value(cell) for cell in column] for column in grid])
    if not values.any():
        return None
    dense = np.flatnonzero(values.sum(axis=1) >= 0.5 * values.sum(axis=1).max())
    dated = [c for c in dense if 2 * sum(map(looks_like_date, grid[c])) > values[c].sum()]
    for index in np.flatnonzero(values[dense].any(axis=0)):
        if dated and looks_like_date(grid[dated[0]][index]):
            if (
                index + 1 == len(sample)
                or values[dense, index + 1].any()
                or values[dense, index].all()
            ):
                return int(index)
        elif all(values[c, index] or numbers.placeholder(grid[c][index]) for c in dense):
            return int(index)
    return None


def _in_english(rows: cells.Rows, sample: list[list[str]]) -> cells.Rows:
    """If a column, or a row of headings, names its months in a less common language."""

    def foreign(texts: Any) -> bool:
        wordy = [text for text in texts if _MAY_NAME_A_MONTH.fullmatch(text)]
        unread = {text for text in wordy if not headings.split(text) and not year_of(text)}
        return len(unread) > 1 and 2 * len(wordy) > sum(map(bool, texts))

    english: dict[str, str] = {}
    for at, column in enumerate(itertools.zip_longest(*(r[:10] for r in sample), fillvalue="")):
        if foreign(column):
            texts = {row[at] for _, row in rows if len(row) > at}
            english |= months.in_english(filter(_MAY_NAME_A_MONTH.fullmatch, texts))
    for (_, row), tidied in zip(rows[:HEADER_DEPTH], sample, strict=False):
        if len(row) > 3 and foreign(tidied[:60]):
            english |= months.in_english(filter(_MAY_NAME_A_MONTH.fullmatch, row))
    return [(n, [english.get(cell, cell) for cell in row]) for n, row in rows] if english else rows


def _gives_units(row: list[str], above: list[str]) -> bool:
    units = [cell for cell in row[1:] if cell]
    alike = len(units) > 1 and len(set(units)) == 1
    known = all(numbers.placeholder(cell) or UNIT.fullmatch(cell) for cell in units)
    return (alike or known) and 0 < len(units) <= sum(map(bool, above[1:]))


def _header_row(sample: list[list[str]], first: int) -> int:
    """The fullest row above the data that is no wider than it; of equals, the nearest."""
    width = len(sample[first])
    return max(
        (i for i in range(first) if not any(map(is_value, sample[i][:1]))),
        key=lambda i: (
            not (is_total(sample[i][0]) or any(sample[i][width:])),
            not (i and _gives_units(sample[i], sample[i - 1])),
            sum(bool(cell) and not is_value(cell) for cell in sample[i]) + (not sample[i][0]),
            i,
        ),
        default=-1,
    )


def _first_header(sample: list[list[str]], at: int) -> int:
    """An earlier row with the same names, if a few rows of values stand between the two."""
    names = {key(name) for name in sample[at] if name}
    for index, (row, following) in enumerate(itertools.pairwise(sample[:at])):
        if _is_header_like(row, names) and any(map(is_value, following)):
            return index
    return at


def _is_header_like(row: list[str], names: set[str]) -> bool:
    filled = list(filter(None, row))
    known = sum(key(cell) in names for cell in filled)
    return 2 <= len(filled) <= 3 * known and not any(map(is_value, row))


def _distinct(names: list[str], above: list[str], notes: Notes) -> list[str]:
    """A name that repeats takes the heading over it, or else a number."""
    repeated = [name for name, count in collections.Counter(names).items() if name and count > 1]
    if not repeated:
        return names
    padded = [*above, *[""] * len(names)]
    over = [next(filter(None, padded[at::-1]), "") for at in range(len(names))]
    renamed = [f"{top} / {n}" if n in repeated else n for n, top in zip(names, over, strict=False)]
    if len(set(filter(None, renamed))) < sum(map(bool, names)):
        numbers = {name: itertools.count(1) for name in repeated}
        renamed = [f"{n} ({next(numbers[n])})" if n in numbers else n for n in names]
    shown = [new for new, old in zip(renamed, names, strict=True) if new != old]
    notes.add("names", f"columns that share a name are told apart as {some(shown)}", len(shown))
    return renamed


def _header_changes(rows: cells.Rows, at: int, header: list[str], across: bool) -> list[int]:
    """Where further headers stand, as when exports were pasted under each other."""
    original = rows[at][1]
    names = {key(name) for name in header if name}
    spelled = {
        form for n in (*original, *header) if n for form in (n, n.lower(), n.upper(), n.title())
    }
    found, current = [], original
    for index in range(at + 2, len(rows) - 1):
        raw = rows[index][1]
        if raw == current or (spelled.isdisjoint(raw) and not across):
            continue
        row, following = (list(map(cells.tidy, rows[i][1])) for i in (index, index + 1))
        if across:
            is_header = any(map(looks_like_date, row[-2:])) and _heads_counts(row, following)
        else:
            is_header = _is_header_like(row, names)
        if is_header and any(map(is_value, following)):
            found.append(index)
            current = raw
    return found


def _under(header: list[str], body: cells.Rows, across: bool) -> Table:
    width = len(header)
    padded = (row if len(row) == width else (row + [""] * width)[:width] for _, row in body)
    named = zip(header, zip(*padded, strict=True), strict=True)
    return Table(
        columns=[
            Column.of(name or f"column {number}", values)
            for number, (name, values) in enumerate(named, 1)
            if name or any(values)
        ],
        lines=np.array([line for line, _ in body]),
        overflows=np.array(
            [len(row) > width and bool("".join(row[width:]).strip()) for _, row in body]
        ),
        dates_across=across,
    )


def _sections(
    rows: cells.Rows, at: int, header: list[str], across: bool, notes: Notes
) -> list[Table]:
    """A table for the header in row `at`, and one for each different header under it."""
    starts = [at, *_header_changes(rows, at, header, across)]
    found = []
    for start, end in itertools.pairwise([*starts, len(rows)]):
        own = rows[start][1]
        if start != at:
            header = list(map(cells.tidy, own))
            header = header if across else _distinct(header, [], notes)
            notes.add("header", f"line {rows[start][0]} is a new header for the rows under it")
        notes.pass_over([line for line, row in rows[start:end] if row == own], "header")
        if body := [(line, row) for line, row in rows[start:end] if row != own]:
            found.append(_under(header, body, across))
    notes.pass_over(notes.lines[:at], "above the header")
    return found


def tables(rows: cells.Rows, part: Part, notes: Notes) -> list[Table]:
    """The table in a file or a sheet. There are several if its header changes, and may be none."""
    rows = [(line, row) for line, row in rows if "".join(row).strip()]
    notes.lines = [line for line, _ in rows]
    tidy = functools.cache(cells.tidy)  # A wide table repeats a few numbers very often.
    sample = [list(map(tidy, row)) for _, row in rows[:SAMPLE]]
    if (english := _in_english(rows, sample)) is not rows:
        rows, sample = english, [list(map(tidy, row)) for _, row in english[:SAMPLE]]
    if table := crosstab.unfolded(rows, sample, notes):
        return [table]
    if across := _dates_across(sample, part, notes):
        if notes.reading.line_list:
            raise InputError(
                f"{argument('line_list')} is for a row for each case, and this table has a column "
                "for each date; leave the option out"
            )
        at, header = across
        found = _sections(rows, at, header, across=True, notes=notes)
    elif (first := _first_data_row(_first_table(sample))) is None:
        return []
    elif (at := _header_row(sample, first)) < 0:
        notes.add("header", "there is no header, so the columns are named column 1, column 2, ...")
        found = [_under([""] * len(sample[0]), rows, across=False)]
    else:
        at = _first_header(sample, at)
        header = _distinct(sample[at], sample[at - 1] if at else [], notes)
        if sum(bool(year_of(cell)) for cell in header) > max(2, len(header) / 2):
            raise too_coarse("yearly")
        found = _sections(rows, at, header, across=False, notes=notes)
    notes.columns = dict.fromkeys(column.name for table in found for column in table.columns)
    return found
