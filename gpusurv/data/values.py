"""What the cells say: counts, populations and covariates."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import plural, some
from gpusurv.common.wording import option
from gpusurv.data import numbers
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Table

Floats = NDArray[np.float64]

_STANDS_IN = {
    "blank": ("blank count", ""),
    "na": ("count", " given as NA"),
    "x": ("count", " given as X"),
    "dash": ("count", " given as a dash"),
    "suppressed": ("suppressed count", ""),
}


def may_be_zeros(values: Floats, streams: Any, lacking: Any) -> str:
    """A remark, if a stream that lacks counts has small ones and never a 0."""
    least = np.full(streams.max() + 1, np.inf)
    np.fmin.at(least, streams, np.abs(values))
    if not np.isin(least[streams[lacking]], (1, 2)).any():
        return ""
    return ", and the stream never has a 0, so these may be zeros and the baseline too high"


def _values(table: Table, cells: Column, streams: Any, notes: Notes) -> Floats:
    """`table` has a line number for each of `cells`."""
    reading = notes.reading
    values = numbers.parse(cells.texts, reading.thousands)
    kinds = np.array([numbers.placeholder(text) or "" for text in cells.texts])
    unread = (np.isnan(values) & (kinds == ""))[cells.codes]
    if unread.any():
        found = f"{cells.name} is not a number on {table.name_rows(unread, cells)}"
        if notes.ruled("word", int(unread.sum()), found) == "zero":
            values[cells.codes[unread]] = 0
    flags = np.array(list(map(numbers.flag, cells.texts)))
    if (rows := ((flags != "") & ~np.isnan(values))[cells.codes]).any():
        marks = some(dict.fromkeys(flags[cells.codes[rows]].tolist()), 5)
        said = f"counts with a flag ({marks}) were taken as they stand, on {table.name_rows(rows)}"
        notes.add("flags", said, int(rows.sum()))
    written = values[cells.codes]
    for kind, (noun, how) in _STANDS_IN.items():
        rows = (kinds == kind)[cells.codes]
        if not rows.any():
            continue
        count = int(rows.sum())
        found = f"{plural(count, noun)}{how} on {table.name_rows(rows)}"
        if kind != "suppressed" and reading.rule(kind) == "missing":
            found += may_be_zeros(written, streams, rows)
        unbounded = [t for t in cells.take(rows).texts if numbers.suppressed_range(t) is None]
        if unbounded and reading.rule(kind) in ("middle", "top"):
            notes.add(kind, f"{some(unbounded)} gives no range, and was taken as missing")
        rule = notes.ruled(kind, count, found, offered=["missing", "zero"] if unbounded else ())
        for code in np.flatnonzero(kinds == kind):
            low, top = numbers.suppressed_range(cells.texts[code]) or (np.nan, np.nan)
            values[code] = {"zero": 0, "middle": (low + top) // 2, "top": top}.get(rule, np.nan)
    fractions = np.abs(values - np.rint(values)) > 1e-9
    if (rows := fractions[cells.codes]).any():
        found = f"{cells.name} is not a whole number on {table.name_rows(rows, cells)}"
        rule = notes.ruled(
            "fraction",
            int(rows.sum()),
            found,
            f"if these are rates, give the counts and {option('population')}",
        )
        if rule == "keep":
            return values[cells.codes]
        values[fractions & (rule == "missing")] = np.nan
    return np.rint(values)[cells.codes]


def counts(
    table: Table, columns: list[Column], places: Any, rows: Any, streams: Any, notes: Notes
) -> Floats:
    """Those of some cells, each given by its place among the columns and by its row."""
    starts = np.cumsum([0, *(len(column.texts) for column in columns)])
    codes = np.stack([column.codes for column in columns])[places, rows] + starts[places]
    texts = Column.of("", [text for column in columns for text in column.texts])
    name = columns[0].name if len(columns) == 1 else "a count"
    cells = dataclasses.replace(texts.take(codes), name=name)
    tall = Table(
        [], table.lines[rows], table.overflows[rows], dates_across=False, parts=table.parts
    )
    return _values(tall, cells, streams, notes)


def population(table: Table, rows: Any, counts: Floats, notes: Notes) -> Floats | None:
    """For each of `counts`, which come from `rows`. Those of a population of 0 become missing."""
    name = notes.reading.population
    if name is None:
        return None
    if not isinstance(name, str) or (numbers.looks_like_number(name) and not table.find(name)):
        column = Column.of("the population", [str(name)] * len(table.lines))
    else:
        column = table.column(name)
    values = numbers.parse(column.texts, notes.reading.thousands)[column.codes]
    used = np.bincount(rows, minlength=len(values)) > 0
    has_cases = np.bincount(rows, counts > 0, len(values)) > 0
    closed = used & (values == 0) & ~has_cases
    wrong = used & ~(values > 0) & ~closed & ~column.test(numbers.placeholder)
    if wrong.any() or not (values > 0).any():
        raise InputError(
            f"{column.name} must be above 0 where there are cases, "
            f"and is not on {table.name_rows(wrong if wrong.any() else used, column)}"
        )
    if closed.any():
        said = f"{column.name} is 0 on {table.name_rows(closed)}: the count was taken as missing"
        notes.add("population", said, int(closed.sum()))
        values[closed] = counts[closed[rows]] = np.nan
    return values[rows]


def covariate(table: Table, column: Column, notes: Notes) -> Floats:
    values = numbers.parse(column.texts, notes.reading.thousands or "none")[column.codes]
    if (wrong := np.isnan(values) & ~column.test(numbers.placeholder)).any():
        raise InputError(
            f"the covariate {column.name} is not a number on {table.name_rows(wrong, column)}"
        )
    return values
