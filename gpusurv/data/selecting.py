"""Which rows are wanted, once labels that were written only once have been filled in."""

import dataclasses

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.data import dateparts
from gpusurv.data.dates import looks_like_date, year_of
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Mask, Table, key, nearest


@dataclasses.dataclass(frozen=True)
class Condition:
    column: Column
    value: str
    equal: bool


def conditions(table: Table, notes: Notes) -> list[Condition]:
    found = []
    for pair in notes.reading.where:
        name, value = pair.split("=", 1)
        unequal = name.endswith("!") and not table.find(name)
        column = table.column(name.removesuffix("!") if unequal else name)
        found.append(Condition(column, value, equal=not unequal))
    return found


def selected(table: Table, notes: Notes) -> Mask:
    """A row must have one of the wanted values in each column, and none of the unwanted ones."""
    reading = notes.reading
    keep = np.ones(len(table.lines), dtype=bool)
    wanted: dict[Column, Mask] = {}
    for condition in conditions(table, notes):
        column, value = condition.column, condition.value
        rows = np.array([key(text) == key(value) for text in column.texts])[column.codes]
        # A later file need not have the rows that a design leaves out.
        if not rows.any() and (condition.equal or "where" in notes.given):
            raise InputError(
                f"no row has {column.name}={value}{nearest(value, column.texts)}; "
                f"that column holds {some(filter(None, column.texts))}"
            )
        if condition.equal:
            table.require([column])
            wanted[column] = wanted.get(column, rows) | rows
        else:
            keep &= ~rows
    for rows in wanted.values():
        keep &= rows
    if not keep.any():
        raise InputError(f"no row has all of {some(reading.where)}")
    notes.pass_over(table.lines[~keep], "not selected")
    return keep


def _written_once(column: Column, rows: Mask, least: int) -> bool:
    """As merged cells are saved: each value stands once, at the top of a run of blanks."""
    codes, filled = column.codes[rows], column.test(bool)[rows]
    tops = np.flatnonzero(filled)
    if len(tops) < least or filled.all() or not filled[0] or not np.diff(codes[tops]).all():
        return False
    alone = np.diff(tops, append=len(filled)) == 1
    return bool(alone[1:-1].sum() <= 0.1 * len(tops) and filled.mean() <= 0.5)


def filled_down(table: Table, notes: Notes) -> Table:
    """Only years, dates and the labels that an option names are filled in, never counts."""
    reading = notes.reading
    if reading.line_list or table.labels is not None or reading.as_before:
        return table
    labels = [table.column(name) for name in reading.by]
    labels += [condition.column for condition in conditions(table, notes)]
    columns = list(table.columns)
    for at, column in enumerate(columns):
        if "" not in column.texts:
            continue
        is_year = dateparts.part_named(column) == "year" or (
            not column.is_numeric and column.share(year_of) > 0.8
        )
        is_date = bool(labels) and column.share(looks_like_date) > 0.8
        if not (is_year or is_date or column in labels):
            continue
        # Footnotes are no part of a run.
        rows = table.has(column) & np.any(
            [c.test(bool) for c in columns if c is not column], axis=0
        )
        if not _written_once(column, rows, least=1 if is_year else 2):
            continue
        filled = column.test(bool)
        above = np.maximum.accumulate(np.where(filled & rows, np.arange(len(rows)), 0))
        blanks = rows & ~filled
        columns[at] = column.take(np.where(blanks, above, np.arange(len(rows))))
        said = f"{column.name} is written once for several rows, and was filled down"
        notes.add("filled", said, int(blanks.sum()))
    return dataclasses.replace(table, columns=columns)
