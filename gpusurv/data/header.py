"""Finding the header and the body among titles, blank rows and footnotes."""

import collections
import itertools
import re
from typing import Any

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.data import cells, crosstab, months, numbers
from gpusurv.data.calendar import too_coarse
from gpusurv.data.dates import looks_like_date, number_spellings, year_of
from gpusurv.data.notes import Notes
from gpusurv.data.table import SAMPLE, Column, Table
from gpusurv.data.totals import is_total

_UNIT = re.compile(
    r"[(\[].*[)\]]|n|no\.?|#|%|units?|numbers?|counts?|persons?|people", re.IGNORECASE
)
_MAY_NAME_A_MONTH = re.compile(
    rf"(?=.*{months.LETTERS}{{2}})(?=.*(?<!\d)(19|20)\d\d(?!\d)).{{,50}}"
)


def _is_value(cell: str) -> bool:
    return numbers.looks_like_number(cell) or looks_like_date(cell)


def dated_headings(row: list[str]) -> list[bool]:
    """Bare numbers count only if they are periods that follow each other, as 202401, 202402 do."""
    dated = list(map(looks_like_date, row))
    bare = {} if any(dated) else number_spellings([c for c in row if len(c) in (6, 7, 8)])
    parts = sorted(spelled.parts for spelled in bare.values())
    steps = [a[:-1] == b[:-1] and b[-1] - a[-1] in (1, 7) for a, b in itertools.pairwise(parts)]
    return [cell in bare for cell in row] if sum(steps) > max(2, 0.6 * len(steps)) else dated


def _dates_across(sample: list[list[str]]) -> int | None:
    for index, (row, following) in enumerate(itertools.pairwise(sample[:30])):
        if _gives_units(following, row) and not any(map(_is_value, following)):
            following = sample[min(index + 2, len(sample) - 1)]
        dated = dated_headings(row)
        if sum(dated[:40]) < 2 or 2 * sum(dated[:40]) < sum(map(bool, row[:40])):
            continue
        below = itertools.compress(following, dated)
        counts = [numbers.looks_like_number(c) for c in below if not numbers.placeholder(c)]
        if counts and sum(counts) > 0.75 * len(counts):
            return index
    return None


def _first_data_row(sample: list[list[str]]) -> int | None:
    """The first row with values in the columns where most rows have them."""
    grid = list(itertools.zip_longest(*(row[:60] for row in sample), fillvalue=""))
    values = np.array([[_is_value(cell) for cell in column] for column in grid])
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
        unread = {text for text in wordy if not looks_like_date(text) and not year_of(text)}
        return len(unread) > 1 and 2 * len(wordy) > sum(map(bool, texts))

    english: dict[str, str] = {}
    for at, column in enumerate(itertools.zip_longest(*(r[:10] for r in sample), fillvalue="")):
        if foreign(column):
            texts = {row[at] for _, row in rows if len(row) > at}
            english |= months.in_english(filter(_MAY_NAME_A_MONTH.fullmatch, texts))
    for (_, row), tidied in zip(rows[:30], sample, strict=False):
        if len(row) > 3 and foreign(tidied[:60]):
            english |= months.in_english(filter(_MAY_NAME_A_MONTH.fullmatch, row))
    return [(n, [english.get(cell, cell) for cell in row]) for n, row in rows] if english else rows


def _gives_units(row: list[str], above: list[str]) -> bool:
    units = [cell for cell in row[1:] if cell]
    alike = len(units) > 1 and len(set(units)) == 1
    known = all(numbers.placeholder(cell) or _UNIT.fullmatch(cell) for cell in units)
    return (alike or known) and 0 < len(units) <= sum(map(bool, above[1:]))


def _header_row(sample: list[list[str]], first: int) -> int:
    """The fullest row above the data that is no wider than it; of equals, the nearest."""
    width = len(sample[first])
    return max(
        (i for i in range(first) if not any(map(_is_value, sample[i][:1]))),
        key=lambda i: (
            not (is_total(sample[i][0]) or any(sample[i][width:])),
            not (i and _gives_units(sample[i], sample[i - 1])),
            sum(bool(cell) and not _is_value(cell) for cell in sample[i]) + (not sample[i][0]),
            i,
        ),
        default=-1,
    )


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


def _table(rows: cells.Rows, notes: Notes) -> Table | None:
    rows = [(line, row) for line, row in rows if "".join(row).strip()]
    notes.lines = [line for line, _ in rows]
    sample = [list(map(cells.tidy, row)) for _, row in rows[:SAMPLE]]
    if (english := _in_english(rows, sample)) is not rows:
        rows, sample = english, [list(map(cells.tidy, row)) for _, row in english[:SAMPLE]]
    if table := crosstab.unfolded(rows, sample, notes):
        return table
    at = _dates_across(sample)
    across = at is not None
    if at is None:
        if (first := _first_data_row(sample)) is None:
            return None
        at = _header_row(sample, first)
    header = sample[at] if at >= 0 else [""] * len(sample[0])
    if at < 0:
        notes.add("header", "there is no header, so the columns are named column 1, column 2, ...")
    elif not across:
        header = _distinct(header, sample[at - 1] if at else [], notes)
    body = [(line, row) for line, row in rows[at + 1 :] if at < 0 or row != rows[at][1]]
    if not body:
        return None
    if at >= 0:
        notes.pass_over([line for line, row in rows if row == rows[at][1]], "header")
        notes.pass_over(notes.lines[:at], "above the header")
    if sum(bool(year_of(cell)) for cell in header) > max(2, len(header) / 2):
        raise too_coarse("yearly")
    width = len(header)
    padded = (row if len(row) == width else (row + [""] * width)[:width] for _, row in body)
    columns = [
        Column.of(name or f"column {number}", values)
        for number, (name, values) in enumerate(
            zip(header, zip(*padded, strict=True), strict=True), 1
        )
        if name or any(values)
    ]
    notes.columns = dict.fromkeys(column.name for column in columns)
    overflows = [len(row) > width and bool("".join(row[width:]).strip()) for _, row in body]
    return Table(columns, np.array([line for line, _ in body]), np.array(overflows), across)


def read_table(source: Any, notes: Notes) -> Table:
    own, found = {}, {}
    for name, rows in cells.sheets(source, notes):
        own[name] = Notes(notes.reading)
        if table := _table(rows, own[name]):
            found[name] = table
    if len(found) > 1:  # A sheet of notes may hold a stray number, but not a table's worth.
        found = {
            name: table
            for name, table in found.items()
            if len(table.columns) > 1 and any(c.share(_is_value) > 0.8 for c in table.columns)
        } or found
    if len(found) > 1:
        raise InputError(
            f"several sheets hold a table ({some(found)}); choose one with {option('sheet')}"
        )
    if not found:
        raise InputError("it has no rows with dates and counts")
    name, table = found.popitem()
    notes.adopt(own[name])
    return table
