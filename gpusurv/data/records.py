"""A table as records of date, stream and count, whatever its form."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import plural, some
from gpusurv.data import layout, numbers, timeline
from gpusurv.data.calendar import Dates
from gpusurv.data.dates import looks_like_date
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Table, is_total, key

Floats = NDArray[np.float64]


@dataclasses.dataclass(frozen=True, eq=False)
class Records:
    """One entry of each array for each cell that holds a count."""

    dates: Dates
    streams: NDArray[np.intp]
    values: Floats
    population: Floats | None
    lines: NDArray[np.int64]
    names: list[str]
    calendar: timeline.Resolved
    date_name: str
    count_names: tuple[str, ...]
    other_labels: list[Column]  # Unused columns of text, which may tell repeated dates apart.
    parts_add_up: bool = False
    covariates: Floats | None = None

    def take(self, keep: Any) -> "Records":
        return dataclasses.replace(
            self,
            **{name: getattr(self, name)[keep] for name in ("dates", "streams", "values", "lines")},
            population=None if self.population is None else self.population[keep],
            covariates=None if self.covariates is None else self.covariates[keep],
            other_labels=[column.take(keep) for column in self.other_labels],
        )


_STANDS_IN = {
    "blank": "blank count",
    "na": "count given as NA",
    "x": "count given as X",
    "dash": "count given as a dash",
    "suppressed": "suppressed count",
}


def _values(table: Table, cells: Column, notes: Notes) -> Floats:
    """`table` has a line number for each of `cells`."""
    reading = notes.reading
    values = numbers.parse(cells.texts, reading.thousands)
    kinds = np.array([numbers.placeholder(text) or "" for text in cells.texts])
    unread = (np.isnan(values) & (kinds == ""))[cells.codes]
    if unread.any():
        raise InputError(
            f"{cells.name} is not a number on {table.name_rows(unread, cells)}; correct it, "
            "or leave it blank if it is unknown"
        )
    for kind, noun in _STANDS_IN.items():
        rows = (kinds == kind)[cells.codes]
        if not rows.any():
            continue
        count = int(rows.sum())
        found = (
            f"{plural(count, 'count')}{noun[5:]}"
            if noun.startswith("count")
            else plural(count, noun)
        )
        rule = notes.ruled(kind, count, f"{found} on {table.name_rows(rows)}")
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
            "if these are rates, give the counts and a --population",
        )
        if rule == "keep":
            return values[cells.codes]
        values[fractions & (rule == "missing")] = np.nan
    return np.rint(values)[cells.codes]


def _stacked(table: Table, columns: list[Column], notes: Notes) -> Floats:
    """The counts of several columns, one column after another."""
    if len(columns) == 1:
        return _values(table, columns[0], notes)
    texts = np.concatenate(
        [np.array(column.texts, dtype=object)[column.codes] for column in columns]
    )
    tall = Table([], np.tile(table.lines, len(columns)), table.overflows, False)
    return _values(tall, Column.of("a count", texts), notes)


def _population(table: Table, notes: Notes) -> tuple[Floats | None, list[Column]]:
    name = notes.reading.population
    if name is None:
        return None, []
    if not isinstance(name, str) or (numbers.looks_like_number(name) and not table.find(name)):
        column, used = Column.of("the population", [str(name)] * len(table.lines)), []
    else:
        column = table.column(name)
        used = [column]
    values = numbers.parse(column.texts, notes.reading.thousands)[column.codes]
    wrong = ~(values > 0) & ~column.test(numbers.placeholder)
    if wrong.any() or np.isnan(values).all():
        raise InputError(
            f"{column.name} must be above 0, "
            f"and is not on {table.name_rows(wrong if wrong.any() else ~wrong, column)}"
        )
    return values, used


def _covariate(table: Table, column: Column, notes: Notes) -> Floats:
    values = numbers.parse(column.texts, notes.reading.thousands or "none")[column.codes]
    if (wrong := np.isnan(values) & ~column.test(numbers.placeholder)).any():
        raise InputError(
            f"the covariate {column.name} is not a number on {table.name_rows(wrong, column)}"
        )
    return values


def _streams(table: Table, by: list[Column], notes: Notes) -> tuple[NDArray[np.bool_], Column]:
    """The rows to keep, and each row's label."""
    keep = np.ones(len(table.lines), dtype=bool)
    if not by:
        return keep, Column("", np.zeros(len(keep), dtype=np.intp), [""])
    labels = layout.labels(by, notes)
    if (blank := labels.test(lambda text: not text)).any():
        found = f"the stream label is blank on {table.name_rows(blank)}"
        keep &= ~blank | (notes.ruled("unlabelled", int(blank.sum()), found) == "keep")
    totals = labels.test(is_total)
    if totals.any() and not totals.all():
        found = f"{labels[np.argmax(totals)]!r} is a total of other streams"
        keep &= ~totals | (notes.ruled("total", int(totals.sum()), found) == "keep")
    if not keep.any():
        raise InputError(f"every label in {by[0].name} is blank")
    return keep, Column(labels.name, labels.codes, [text or "(blank)" for text in labels.texts])


def _refuse_overflow(table: Table) -> None:
    if table.overflows.any():
        raise InputError(
            f"there are more cells than column names on {table.name_rows(table.overflows)}; "
            "quote any number or name that holds the separator"
        )


def _has_numbers(table: Table, columns: list[Column]) -> NDArray[np.bool_]:
    found = np.zeros(len(table.lines), dtype=bool)
    for column in columns:
        found |= column.test(numbers.looks_like_number)
    return found


def _dated_rows(table: Table, notes: Notes) -> Table:
    """Without totals and footnotes. A row with a count and no sound date is never dropped
    unasked."""
    dates, sources = layout.date_column(table, notes.reading.date)
    undated = np.isnat(timeline.resolve(dates.texts, dates.name, Notes(notes.reading)).dates)[
        dates.codes
    ]
    if undated.all():
        raise InputError(
            f"{dates.name} holds no dates, such as {dates[0]!r}; "
            "name the column that does with --date"
        )
    if not undated.any():
        return table
    rest = table.take(undated)
    totals, counted = np.zeros((2, len(undated)), dtype=bool)
    totals[undated] = np.any([column.test(is_total) for column in rest.columns], axis=0)
    counted[undated] = _has_numbers(
        rest,
        [c for c, whole in zip(rest.columns, table.columns, strict=True) if whole not in sources],
    )
    if notes.reading.line_list:
        counted = undated & (table.lines < table.lines[~undated].max())
    counted |= undated & dates.test(looks_like_date)
    if (wrong := counted & ~totals).any():
        notes.ruled(
            "misdated",
            int(wrong.sum()),
            f"there is no such date on {table.name_rows(wrong, dates)}",
        )
    if totals.any():
        notes.add("total", f"left out the total on {table.name_rows(totals)}", int(totals.sum()))
    if (text := undated & ~totals & ~counted).any():
        notes.add(
            "text",
            f"left out {table.name_rows(text)}, with neither a date nor a count",
            int(text.sum()),
        )
    return table.take(~undated)


def _down(table: Table, notes: Notes) -> Records:
    """Dates in a column: long, wide, or a line list."""
    reading = notes.reading
    table = _dated_rows(table, notes)
    _refuse_overflow(table)
    keep, labels = _streams(table, [table.column(name) for name in reading.by], notes)
    if not keep.all():
        table, labels = table.take(keep), labels.take(keep)
    dates, used = layout.date_column(table, reading.date)
    resolved = timeline.resolve(dates.texts, dates.name, notes)
    population, more = _population(table, notes)
    used += more + [table.column(name.split("=")[0]) for name in reading.where]
    used += [table.column(name) for name in reading.by + reading.covariates]
    covariates = [_covariate(table, table.column(name), notes) for name in reading.covariates]
    if reading.line_list:
        columns, heads, values = [], ["cases"], np.ones(len(table.lines))
    else:
        columns = layout.count_columns(table, used, notes)
        heads, values = [column.name for column in columns], _stacked(table, columns, notes)
    names = [
        label if label and len(heads) == 1 else f"{label} / {head}" if label else head
        for head in heads
        for label in labels.texts
    ]
    rows = np.tile(np.arange(len(table.lines)), len(heads))
    spare = [c for c in table.columns if c not in used + columns and len(c.texts) > 1]
    return Records(
        dates=resolved.dates[dates.codes][rows],
        streams=labels.codes[rows]
        + np.repeat(np.arange(len(heads)), len(table.lines)) * len(labels.texts),
        values=values,
        population=None if population is None else population[rows],
        covariates=np.transpose(covariates)[rows] if covariates else None,
        lines=table.lines[rows],
        names=names,
        calendar=resolved,
        date_name=dates.name,
        count_names=tuple(column.name for column in columns),
        other_labels=[c.take(rows) for c in spare if c.share(numbers.looks_like_number) < 0.5],
    )


def _across(table: Table, notes: Notes) -> Records:
    """A row for each stream, and a column for each date."""
    if notes.reading.covariates:
        raise InputError("a covariate is a column beside the dates, and this file has dates across")
    dated = [looks_like_date(column.name) for column in table.columns]
    columns = [column for column, is_date in zip(table.columns, dated, strict=True) if is_date]
    for column in table.columns[dated.index(True) : len(dated) - dated[::-1].index(True)]:
        if column not in columns and not is_total(column.name):
            notes.ruled(
                "misdated", 1, f"the column {column.name!r} stands among the dates and is none"
            )
    filled = _has_numbers(table, columns) | np.any([c.test(bool) for c in columns[1:]], axis=0)
    if not filled.all():
        notes.add(
            "text", f"left out {table.name_rows(~filled)}, with no counts", int((~filled).sum())
        )
        return _across(table.take(filled), notes)
    _refuse_overflow(table)
    texts = [
        c
        for c in table.columns
        if c not in columns and any(c.texts) and c.share(numbers.looks_like_number) < 0.5
    ]
    by = [table.column(name) for name in notes.reading.by]
    keep, labels = _streams(
        table, by or texts or [c for c in table.columns if c not in columns][:1], notes
    )
    others = [c for c in texts if by and c not in by]
    for column in others:
        totals = column.test(is_total) & keep
        if totals.any() and np.isin(labels.codes[totals], labels.codes[~totals & keep]).all():
            notes.add(
                "total", f"left out the total on {table.name_rows(totals)}", int(totals.sum())
            )
            keep &= ~totals
    rows = np.flatnonzero(keep)
    table, labels = table.take(rows), labels.take(rows)
    identities = {(labels[i], *(key(c[row]) for c in others)) for i, row in enumerate(rows)}
    columns = [column.take(rows) for column in columns]
    resolved = timeline.resolve([column.name for column in columns], "", notes)
    if np.isnat(resolved.dates).any():
        wrong = [c.name for c, date in zip(columns, resolved.dates, strict=True) if np.isnat(date)]
        raise InputError(f"there is no such date as the column name {some(wrong)}; correct it")
    population, _ = _population(table, notes)
    return Records(
        dates=np.repeat(resolved.dates, len(rows)),
        streams=np.tile(labels.codes, len(columns)),
        values=_stacked(table, columns, notes),
        population=None if population is None else np.tile(population, len(columns)),
        lines=np.tile(table.lines, len(columns)),
        names=[text or "count" for text in labels.texts],
        calendar=resolved,
        date_name="",
        count_names=(),
        other_labels=[],
        parts_add_up=len(identities) == len(rows)
        and len(set(resolved.dates.tolist())) == len(columns),
    )


def records(table: Table, notes: Notes) -> Records:
    table = layout.filtered(table, notes.reading.where)
    return _across(table, notes) if table.dates_across else _down(table, notes)
