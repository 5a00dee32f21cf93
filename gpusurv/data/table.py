"""Finding the header and the body among titles, blank rows and footnotes."""

import dataclasses
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.data import cells, numbers
from gpusurv.data.dates import looks_like_date
from gpusurv.data.notes import Notes

_SAMPLE = 300
_TOTAL = re.compile(
    r"(grand |sub-?|overall "
    r")?(totals?|totale|totaal|totalt|sum|summe|suma|somme|gesamt\w*|insgesamt)"
    r"( \(?(all|cases|general|général|\d{4})\)?)?:?|all|overall",
    re.IGNORECASE,
)


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def key(name: str) -> str:
    """Names match whatever their case and spacing."""
    return re.sub(r"[\s_]+", " ", cells.tidy(name)).casefold()


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`, so each distinct text is parsed once."""

    name: str
    codes: NDArray[np.intp]
    texts: list[str]

    @classmethod
    def of(cls, name: str, values: Any) -> "Column":
        codes, raw = pd.factorize(np.array(values, dtype=object))
        merged, texts = pd.factorize(np.array([cells.tidy(text) for text in raw], dtype=object))
        return cls(name, merged[codes], list(texts))

    def __getitem__(self, row: Any) -> str:
        return self.texts[self.codes[row]]

    def test(self, holds: Any) -> NDArray[np.bool_]:
        return np.array([bool(holds(text)) for text in self.texts], dtype=bool)[self.codes]

    def take(self, rows: Any) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        return Column(self.name, codes, [self.texts[code] for code in used])

    def share(self, holds: Any) -> float:
        """Of the filled cells in a sample of rows."""
        rows = np.linspace(0, len(self.codes) - 1, min(len(self.codes), _SAMPLE)).astype(int)
        texts = [self[row] for row in rows if not numbers.placeholder(self[row])]
        return sum(map(bool, map(holds, texts))) / len(texts) if texts else 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    lines: NDArray[np.int64]
    overflows: NDArray[np.bool_]  # Rows with more cells than the header has.
    dates_across: bool

    def take(self, rows: Any) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return Table(columns, self.lines[rows], self.overflows[rows], self.dates_across)

    def find(self, name: str) -> list[Column]:
        exact = [column for column in self.columns if column.name == name]
        return exact or [column for column in self.columns if key(column.name) == key(name)]

    def column(self, name: str) -> Column:
        found = self.find(name)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}; rename all but one")
        if not found:
            checks.choice("column", name, [column.name for column in self.columns])
        return found[0]

    def name_rows(self, rows: Any, column: Column | None = None) -> str:
        index = np.flatnonzero(rows)
        shown = [
            f"{self.lines[row]}" + ("" if column is None else f" ({column[row][:40]!r})")
            for row in index[:15]
        ]
        return f"line{'s' * (len(index) > 1)} " + some([*shown, *index[15:]])


def _is_value(cell: str) -> bool:
    return numbers.looks_like_number(cell) or looks_like_date(cell)


def _dates_across(sample: list[list[str]]) -> int | None:
    def dated(row: list[str]) -> bool:
        found = sum(map(looks_like_date, row[:40]))
        return found >= 2 and 2 * found >= sum(map(bool, row[:40]))

    for index, (row, following) in enumerate(itertools.pairwise(sample[:30])):
        below = [cell for head, cell in zip(row, following, strict=False) if looks_like_date(head)]
        counts = [cell for cell in below if not numbers.placeholder(cell)]
        if dated(row) and counts and all(map(numbers.looks_like_number, counts)):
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


def _table(rows: cells.Rows, notes: Notes) -> Table | None:
    rows = [(line, row) for line, row in rows if "".join(row).strip()]
    sample = [list(map(cells.tidy, row)) for _, row in rows[:_SAMPLE]]
    at = _dates_across(sample)
    across = at is not None
    if at is None:
        first = _first_data_row(sample)
        if first is None:
            return None
        width = len(sample[first])
        above = [i for i in range(first) if not any(map(_is_value, sample[i][:1]))]
        # The fullest row above the data that is no wider than it; of equals, the nearest.
        at = max(
            above,
            key=lambda i: (
                not (is_total(sample[i][0]) or any(sample[i][width:])),
                sum(bool(cell) and not _is_value(cell) for cell in sample[i]) + (not sample[i][0]),
                i,
            ),
            default=-1,
        )
    header = sample[at] if at >= 0 else [""] * len(sample[0])
    if at < 0:
        notes.add("header", "there is no header, so the columns are named column 1, column 2, ...")
    body = [(line, row) for line, row in rows[at + 1 :] if at < 0 or row != rows[at][1]]
    if not body:
        return None
    width = len(header)
    padded = (row if len(row) == width else (row + [""] * width)[:width] for _, row in body)
    columns = [
        Column.of(name or f"column {number}", values)
        for number, (name, values) in enumerate(
            zip(header, zip(*padded, strict=True), strict=True), 1
        )
        if name or any(values)
    ]
    overflows = [len(row) > width and bool("".join(row[width:]).strip()) for _, row in body]
    return Table(columns, np.array([line for line, _ in body]), np.array(overflows), across)


def read_table(source: Any, notes: Notes) -> Table:
    tables = {name: _table(rows, notes) for name, rows in cells.sheets(source, notes)}
    found = {name: table for name, table in tables.items() if table}
    if len(found) > 1:  # A sheet of notes may hold a stray number, but not a table's worth.
        found = {
            name: table
            for name, table in found.items()
            if len(table.columns) > 1 and any(c.share(_is_value) > 0.8 for c in table.columns)
        } or found
    if len(found) > 1:
        raise InputError(f"several sheets hold a table ({some(found)}); choose one with --sheet")
    if not found:
        raise InputError("it has no rows with dates and counts")
    return next(iter(found.values()))
