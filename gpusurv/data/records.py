"""A table as records of date, stream and count, whatever its form."""

import contextlib
import dataclasses
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import argument, option
from gpusurv.data import dating, layout, numbers, timeline, values, years
from gpusurv.data.calendar import Dates
from gpusurv.data.dates import looks_like_date
from gpusurv.data.header import dated_headings
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Table, key
from gpusurv.data.totals import is_total
from gpusurv.data.values import Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Records:
    """One entry of each array for each cell that holds a count."""

    dates: Dates
    streams: NDArray[np.intp]
    values: Floats
    population: Floats | None
    lines: NDArray[np.int64]
    names: list[str]
    frequency: str | None  # If the dates' spelling tells it.
    date_name: str
    count_names: tuple[str, ...]
    other_labels: list[Column]  # Unused columns that may tell repeated dates apart.
    parts_add_up: bool = False
    covariates: Floats | None = None
    reported: NDArray[np.datetime64] | None = None  # To the minute.

    def take(self, keep: Any) -> "Records":
        return dataclasses.replace(
            self,
            **{name: getattr(self, name)[keep] for name in ("dates", "streams", "values", "lines")},
            population=None if self.population is None else self.population[keep],
            covariates=None if self.covariates is None else self.covariates[keep],
            reported=None if self.reported is None else self.reported[keep],
            other_labels=[column.take(keep) for column in self.other_labels],
        )


def _streams(table: Table, by: list[Column], notes: Notes) -> tuple[NDArray[np.bool_], Column]:
    """The rows to keep, and each row's label."""
    keep = np.ones(len(table.lines), dtype=bool)
    if not by:
        return keep, Column("", np.zeros(len(keep), dtype=np.intp), [""])
    labels = layout.labels(by, notes)
    if (blank := labels.test(lambda text: not text)).any():
        found = f"the stream label is blank on {table.name_rows(blank)}"
        keep &= ~blank | (notes.ruled("unlabelled", int(blank.sum()), found) == "keep")
        notes.pass_over(table.lines[~keep], "no label")
    totals = labels.test(is_total)
    if totals.any() and not totals.all():
        found = f"{labels[np.argmax(totals)]!r} is a total of other streams"
        keep &= ~totals | (notes.ruled("total", int(totals.sum()), found) == "keep")
        notes.pass_over(table.lines[~keep], "a total")
    if not keep.any():
        raise InputError(f"every label in {by[0].name} is blank or a total")
    notes.use(by, "stream labels")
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


def _add_up(undated: Any, columns: list[Column]) -> NDArray[np.bool_]:
    """The undated rows whose numbers are the sums of the dated ones."""
    agree, any_sum = undated.copy(), np.zeros_like(undated)
    for column in columns:
        with contextlib.suppress(numbers.AmbiguousError):
            found = numbers.parse(column.texts, None)[column.codes]
            same = found == np.nansum(found[~undated])
            agree, any_sum = agree & (same | np.isnan(found)), any_sum | (same & (found > 0))
    return agree & any_sum & (np.sum(~undated) > 2)


def _footnotes(table: Table, dates: Column, undated: Any, counted: Any) -> NDArray[np.bool_]:
    """Rows of words under the table, set off by a blank line or by a line without numbers."""
    below = np.arange(len(undated)) > np.flatnonzero(~undated)[-1]
    apart = np.cumsum(below & (~counted | (np.diff(table.lines, prepend=0) > 1))) > 0
    sentence = dates.test(lambda text: len(re.findall(r"[^\W\d_]{2,}", text)) > 2)
    return below & (sentence | (apart & dates.test(re.compile(r"[^\W\d_]{3}|^$").search)))


def _dated_rows(table: Table, dates: Column, sources: list[Column], notes: Notes) -> Any:
    """Without totals and footnotes. A row with a count and no sound date is never dropped
    unasked."""
    resolved = timeline.resolve(dates.texts, dates.name, Notes(notes.reading))
    undated = np.isnat(resolved.dates)[dates.codes]
    if undated.all():
        raise InputError(
            f"{dates.name} holds no dates, such as {dates[0]!r}; "
            f"name the column that does with {option('date')}"
        )
    if not undated.any():
        return ~undated
    others = [column for column in table.columns if column not in sources]
    totals, counted = np.zeros((2, len(undated)), dtype=bool)
    totals[undated] = np.any([c.take(undated).test(is_total) for c in table.columns], axis=0)
    for column in others:
        counted[undated] |= column.take(undated).test(numbers.looks_like_number)
    if (counted & ~totals).any():
        totals |= counted & _add_up(undated, others)
    counted &= ~_footnotes(table, dates, undated, counted)
    if notes.reading.line_list:
        counted = undated & (table.lines < table.lines[~undated].max())
    counted |= undated & dates.test(looks_like_date)
    if (wrong := counted & ~totals).any():
        found = f"there is no such date on {table.name_rows(wrong, dates)}"
        notes.ruled("misdated", int(wrong.sum()), found, timeline.advice(dates.take(wrong).texts))
        notes.pass_over(table.lines[wrong], "no such date")
    if totals.any():
        notes.add("total", f"left out the total on {table.name_rows(totals)}", int(totals.sum()))
        notes.pass_over(table.lines[totals], "a total")
    if (text := undated & ~totals & ~counted).any():
        notes.add(
            "text", f"left out {table.name_rows(text)}, with text and no date", int(text.sum())
        )
        notes.pass_over(table.lines[text], "text")
    return ~undated


def _down(table: Table, notes: Notes) -> Records:
    """Dates in a column: long, wide, or a line list."""
    reading = notes.reading
    dates, sources = dating.date_column(table, notes)
    notes.use(sources, "dates")
    dating_names = {column.name for column in sources}
    if not (keep := _dated_rows(table, dates, sources, notes)).all():
        table, dates = table.take(keep), dates.take(keep)
    _refuse_overflow(table)
    by = reading.by or table.labels or ()
    keep, labels = _streams(table, [table.column(name) for name in by], notes)
    if table.labels is not None:
        keep &= _chosen(table, labels, notes)
    if not keep.all():
        table, dates, labels = table.take(keep), dates.take(keep), labels.take(keep)
    resolved = timeline.resolve(dates.texts, dates.name, notes)
    if (wrong := np.isnat(resolved.dates)[dates.codes]).any():
        raise InputError(f"there is no such date on {table.name_rows(wrong, dates)}; correct it")
    used = [table.column(name) for name in by] + _note_options(table, notes)
    free = [c for c in table.columns if c not in used and c.name not in dating_names]
    keys = [] if reading.line_list else layout.keys(dates, [labels], free)
    if reading.line_list:
        notes.use(free, "passed over: each row is a case")
        columns, heads = [], ["cases"]
    else:
        columns = layout.count_columns(
            table, dates, [c for c in free if c not in keys] or free, notes
        )
        notes.use(set(keys) - set(columns), "passed over: it tells the rows of a date apart")
        heads = [column.name for column in columns]
    names = [
        label if label and len(heads) == 1 else f"{label} / {head}" if label else head
        for head in heads
        for label in labels.texts
    ]
    rows = np.tile(np.arange(len(table.lines)), len(heads))
    streams = labels.codes[rows] + np.repeat(np.arange(len(heads)), len(table.lines)) * len(
        labels.texts
    )
    counts = values.counts(table, columns, streams, notes) if columns else np.ones(len(rows))
    covariates = [values.covariate(table, table.column(name), notes) for name in reading.covariates]
    reported = _reported(table, resolved.dates[dates.codes], notes)
    spare = [c for c in free if c not in columns and len(c.texts) > 1]
    return Records(
        dates=resolved.dates[dates.codes][rows],
        streams=streams,
        values=counts,
        population=values.population(table, counts, notes),
        covariates=np.transpose(covariates)[rows] if covariates else None,
        reported=None if reported is None else reported[rows],
        lines=table.lines[rows],
        names=names,
        frequency=resolved.frequency,
        date_name=dates.name,
        count_names=tuple(column.name for column in columns),
        other_labels=[
            c.take(rows) for c in spare if c in keys or c.share(numbers.looks_like_number) < 0.5
        ],
    )


def _reported(table: Table, dates: Dates, notes: Notes) -> NDArray[np.datetime64] | None:
    if notes.reading.reported is None:
        return None
    column = table.column(notes.reading.reported)
    moments = dating.moments(column, notes)
    blank = column.test(numbers.placeholder)
    if (wrong := np.isnat(moments) & ~blank).any() or blank.all():
        rows = table.name_rows(wrong if wrong.any() else blank, column)
        raise InputError(f"{column.name} is no date of report on {rows}; correct it")
    if blank.any():
        moments[blank] = max(moments[~blank].max(), dates.max())
        said = f"{column.name} is blank on {table.name_rows(blank)}: taken as the latest report"
        notes.add("reported", said, int(blank.sum()))
    return moments


def _note_options(table: Table, notes: Notes) -> list[Column]:
    """The columns that --where, --covariate and --population name."""
    reading, used = notes.reading, []
    for role, names in (
        ("selects rows", [pair.split("=")[0] for pair in reading.where]),
        ("dates of report", [reading.reported]),
        ("a covariate", reading.covariates),
        ("the population", [reading.population] * bool(table.find(str(reading.population)))),
    ):
        columns = [table.column(str(name)) for name in names if name is not None]
        notes.use(columns, role)
        used += columns
    return used


def _chosen(table: Table, labels: Column, notes: Notes) -> Any:
    chosen = layout.chosen_rows(labels, notes)
    notes.pass_over(table.lines[~chosen], "not selected")
    return chosen


def _across(table: Table, notes: Notes) -> Records:
    """A row for each stream, and a column for each date."""
    if notes.reading.covariates:
        raise InputError("a covariate is a column beside the dates, and this file has dates across")
    dated = dated_headings([column.name for column in table.columns])
    if not any(dated):
        raise InputError("none of its columns is headed by a date")
    notes.use(table.columns, "passed over: it is no date")
    columns = [column for column, is_date in zip(table.columns, dated, strict=True) if is_date]
    for column in table.columns[dated.index(True) : len(dated) - dated[::-1].index(True)]:
        if column not in columns and not is_total(column.name):
            notes.ruled(
                "misdated", 1, f"the column {column.name!r} stands among the dates and is none"
            )
    notes.use(columns, "counts")
    filled = _has_numbers(table, columns) | np.any([c.test(bool) for c in columns[1:]], axis=0)
    top = {column[0] for column in columns}
    if len(top) == 1 and not any(f(*top) for f in (numbers.placeholder, numbers.looks_like_number)):
        filled[0] = False  # A row of units.
    if not filled.any():
        raise InputError("it has no rows with counts")
    if not filled.all():
        notes.pass_over(table.lines[~filled], "text")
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
            notes.pass_over(table.lines[totals], "a total")
            keep &= ~totals
    rows = np.flatnonzero(keep & _chosen(table, labels, notes))
    if not rows.size:
        raise InputError(
            f"the rows that were chosen are totals; pass {option('treat', 'total=keep')}"
        )
    table, labels = table.take(rows), labels.take(rows)
    identities = {(labels[i], *(key(c[row]) for c in others)) for i, row in enumerate(rows)}
    columns = [column.take(rows) for column in columns]
    timeline.note_marks([column.name for column in columns], notes)
    heads = years.in_calendar_years(Column.of("", [column.name for column in columns]), notes)
    resolved = timeline.resolve(list(heads.cells()), "", notes)
    if np.isnat(resolved.dates).any():
        wrong = [c.name for c, date in zip(columns, resolved.dates, strict=True) if np.isnat(date)]
        raise InputError(
            f"there is no such date as the column name {some(wrong)}; "
            f"{timeline.advice(wrong) or 'correct it'}"
        )
    _note_options(table, notes)
    streams = np.tile(labels.codes, len(columns))
    counts = values.counts(table, columns, streams, notes)
    return Records(
        dates=np.repeat(resolved.dates, len(rows)),
        streams=streams,
        values=counts,
        population=values.population(table, counts, notes),
        lines=np.tile(table.lines, len(columns)),
        names=[text or "count" for text in labels.texts],
        frequency=resolved.frequency,
        date_name="",
        count_names=(),
        other_labels=[],
        parts_add_up=len(identities) == len(rows)
        and len(set(resolved.dates.tolist())) == len(columns),
    )


def records(table: Table, notes: Notes) -> Records:
    if notes.reading.reported is not None and (
        notes.reading.cumulative or table.dates_across or table.labels is not None
    ):
        raise InputError(
            f"{argument('reported')} needs a row for each report, with a column of dates, and "
            "counts that are not running totals"
        )
    table = layout.filtered(table, notes)
    return _across(table, notes) if table.dates_across else _down(table, notes)
