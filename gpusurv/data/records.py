"""A table as records of date, stream and count, whatever its form."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import argument, option
from gpusurv.data import (
    agreeing,
    cases,
    dating,
    headings,
    layout,
    numbers,
    selecting,
    timeline,
    undated,
    values,
    years,
)
from gpusurv.data.calendar import Dates
from gpusurv.data.dates import year_of
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Mask, Part, Table, groups, name_lines
from gpusurv.data.totals import is_total
from gpusurv.data.values import Floats

_ARRAYS = (
    "dates",
    "streams",
    "values",
    "lines",
    "population",
    "covariates",
    "reported",
    "measures",
)


@dataclasses.dataclass(frozen=True, eq=False)
class Records:
    """One entry of each array and column for each cell that holds a count."""

    dates: Dates
    streams: NDArray[np.intp]
    measures: NDArray[np.intp]  # Which of the count columns, or of the things in the headings.
    values: Floats
    population: Floats | None
    lines: NDArray[np.int64]
    by: list[Column]  # The columns whose labels name the streams.
    other_labels: list[Column]  # Unused columns that may tell repeated dates apart.
    names: list[str]
    parts: tuple[Part, ...]
    frequency: str | None  # If the dates' spelling tells it.
    count_names: tuple[str, ...] = ()
    week_ends: str | None = None  # The date column's name, if it holds each week's last day.
    rows_add_up: bool = False  # Whether rows that share a label are parts of its count.
    covariates: Floats | None = None
    reported: Dates | None = None  # To the minute.
    # For a line list, the first and last date and the last report, of unselected rows too.
    span: tuple[np.datetime64, np.datetime64] | None = None
    last_report: np.datetime64 | None = None

    def take(self, keep: Any) -> "Records":
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return dataclasses.replace(
            self,
            **{name: array[keep] for name, array in arrays.items() if array is not None},
            by=[column.take(keep) for column in self.by],
            other_labels=[column.take(keep) for column in self.other_labels],
        )

    def name_rows(self, rows: Mask) -> str:
        """Their lines, each with its date."""
        return name_lines(self.lines[rows], self.parts, self.dates[rows].__getitem__)


def _refuse_overflow(table: Table) -> None:
    if table.overflows.any():
        raise InputError(
            f"there are more cells than column names on {table.name_rows(table.overflows)}; "
            "quote any number or name that holds the separator"
        )


def _named_by_options(table: Table, notes: Notes) -> list[Column]:
    """The columns that select rows, or hold dates of report, covariates or the population."""
    reading = notes.reading
    selecting_rows = [condition.column for condition in selecting.conditions(table, notes)]
    notes.use(selecting_rows, "selects rows")
    roles = dict.fromkeys(reading.covariates, "a covariate")
    if reading.reported is not None:
        roles[reading.reported] = "dates of report"
    if isinstance(reading.population, str) and table.find(reading.population):
        roles[reading.population] = "the population"
    for name, role in roles.items():
        notes.use([table.column(name)], role)
    return [*selecting_rows, *map(table.column, roles)]


def _other_labels(
    table: Table, unused: list[Column], by: list[Column], notes: Notes
) -> list[Column]:
    """With the sheet, the file, and the columns that select rows, wherever those still vary."""
    selecting_rows = [condition.column for condition in selecting.conditions(table, notes)]
    candidates = dict.fromkeys([*unused, *selecting_rows, *table.origins])
    return [column for column in candidates if column not in by and len(column.texts) > 1]


def _reported(table: Table, days: Dates, notes: Notes) -> Dates | None:
    if notes.reading.reported is None:
        return None
    column = table.column(notes.reading.reported)
    table.require([column])
    moments = dating.moments(column, notes)
    blank = column.test(numbers.placeholder)
    if (wrong := np.isnat(moments) & ~blank).any() or blank.all():
        rows = table.name_rows(wrong if wrong.any() else blank, column)
        raise InputError(f"{column.name} is no date of report on {rows}; correct it")
    if blank.any():
        moments[blank] = max(moments[~blank].max(), days.max())
        said = f"{column.name} is blank on {table.name_rows(blank)}: taken as the latest report"
        notes.add("reported", said, int(blank.sum()))
    return moments


def _cells(table: Table, columns: list[Column]) -> tuple[Any, Any]:
    """The column and the row of each cell, one column after another."""
    places, rows = np.nonzero([table.has(column) for column in columns])
    return places, rows


def _streams(labels: Column, rows: Any, measures: Any, heads: list[str]) -> tuple[Any, list[str]]:
    """A stream for each label and each thing that is counted: each cell's, and their names."""
    used, streams = np.unique(
        measures * len(labels.texts) + labels.codes[rows], return_inverse=True
    )
    names = []
    for measure, code in zip(*np.divmod(used, len(labels.texts)), strict=True):
        label, head = labels.texts[code], heads[measure]
        if label and head and len(heads) > 1:
            names.append(f"{label} / {head}")
        else:
            names.append(label or head or "count")
    return streams, names


def _dated(table: Table, notes: Notes) -> tuple[Table, Column, Column, list[Column]]:
    """The wanted rows that have a date, their dates, their labels, and the columns of dates."""
    dates, sources = dating.date_column(table, notes)
    notes.use(sources, "dates")
    at = [table.columns.index(column) for column in sources]
    keep = undated.dated_rows(table, dates, sources, notes)
    if not keep.all():
        table, dates = table.take(keep), dates.take(keep)
    _refuse_overflow(table)
    by = [table.column(name) for name in notes.reading.by or table.labels or ()]
    keep, labels = layout.streams(table, by, notes)
    if table.labels is not None:
        chosen = layout.chosen(labels.texts, notes)[labels.codes]
        notes.pass_over(table.lines[~chosen], "not selected")
        keep &= chosen
    if not keep.all():
        table, dates, labels = table.take(keep), dates.take(keep), labels.take(keep)
    return table, dates, labels, [table.columns[index] for index in at]


def _down(table: Table, notes: Notes) -> Records:
    """Dates in a column: long, wide, or a line list."""
    reading = notes.reading
    table, dates, labels, sources = _dated(table, notes)
    resolved = timeline.resolve(dates.texts, dates.name, notes)
    days = resolved.dates[dates.codes]
    if (wrong := np.isnat(days)).any():
        raise InputError(f"there is no such date on {table.name_rows(wrong, dates)}; correct it")
    by = [table.column(name) for name in reading.by or table.labels or ()]
    used = [*by, *sources, *_named_by_options(table, notes)]
    free = [column for column in table.columns if column not in used]
    reported = _reported(table, days, notes)
    keys = [] if reading.line_list else layout.keys(dates, [labels], free)
    if reading.line_list and not reading.count:
        notes.use(free, "passed over: each row is a case")
        columns, heads = [], ["cases"]
        measures, rows = np.zeros(len(days), dtype=np.intp), np.arange(len(days))
    else:
        columns = layout.count_columns(
            table, dates, [c for c in free if c not in keys] or free, notes
        )
        notes.use(set(keys) - set(columns), "passed over: it tells the rows of a date apart")
        heads = [column.name for column in columns]
        measures, rows = _cells(table, columns)
        if (without := np.bincount(rows, minlength=len(days)) == 0).any():
            said = f"left out {table.name_rows(without)}, under a header without {some(heads)}"
            notes.add("joined", said, int(without.sum()))
            notes.pass_over(table.lines[without], "under a header without these counts")
    unused = [column for column in free if column not in columns]
    ends_weeks = False
    if reading.line_list:
        once = cases.counted_once(table, days, labels, reported, notes)[rows]
        measures, rows = measures[once], rows[once]
    elif resolved.frequency is None:
        agreeing.note_disagreement(days, unused, notes)
        ends_weeks = agreeing.ends_weeks(days, dates.name, [*unused, *sources], notes)
    streams, names = _streams(labels, rows, measures, heads)
    counts = np.ones(len(rows))
    if columns:
        counts = values.counts(table, columns, measures, rows, streams, notes)
    covariates = [values.covariate(table, table.column(name), notes) for name in reading.covariates]
    wordy = [column for column in unused if column in keys or not column.is_numeric]
    return Records(
        dates=days[rows],
        streams=streams,
        measures=measures,
        values=counts,
        population=values.population(table, rows, counts, notes),
        lines=table.lines[rows],
        by=[column.take(rows) for column in by],
        other_labels=[column.take(rows) for column in _other_labels(table, wordy, by, notes)],
        names=names,
        parts=table.parts,
        frequency=resolved.frequency,
        count_names=tuple(column.name for column in columns),
        week_ends=dates.name if ends_weeks else None,
        covariates=np.transpose(covariates)[rows] if covariates else None,
        reported=None if reported is None else reported[rows],
    )


def _selected_cases(table: Table, selected: Mask, notes: Notes) -> Records:
    """The other cases show that the list was kept, so the periods around the chosen ones are 0."""
    whole = notes.blank()
    dates = dating.date_column(table, whole)[0]
    days = timeline.resolve(dates.texts, dates.name, whole).dates
    days = days[~np.isnat(days)]
    days = days[~timeline.far_off(days)]
    notes.settle(date_order=whole.reading.date_order)
    found = _down(table.take(selected), notes)
    last_report = None
    if notes.reading.reported is not None:
        moments = dating.moments(table.column(notes.reading.reported), whole)
        last_report = moments[~np.isnat(moments)].max().astype("M8[D]")
    span = (days.min(), days.max()) if len(days) else None
    return dataclasses.replace(found, span=span, last_report=last_report)


def _rows_with_counts(table: Table, columns: list[Column], notes: Notes) -> Mask:
    filled = np.any([column.test(bool) for column in columns[1:]], axis=0)
    filled = filled | columns[0].test(numbers.looks_like_number)
    top = {column[0] for column in columns}
    if len(top) == 1 and not (numbers.placeholder(*top) or numbers.looks_like_number(*top)):
        filled[0] = False  # A row of units.
    if not filled.any():
        raise InputError("it has no rows with counts")
    if not filled.all():
        notes.pass_over(table.lines[~filled], "text")
        said = f"left out {table.name_rows(~filled)}, with no counts"
        notes.add("text", said, int((~filled).sum()))
    return filled


def _refuse_undated_columns(table: Table, dated: list[bool], notes: Notes) -> None:
    """Those among the dates, other than totals. A year's must be the sum of that year's columns."""
    at = np.flatnonzero(dated)
    columns = [table.columns[index] for index in at]
    thousands = notes.reading.thousands
    for column in table.columns[at[0] : at[-1]]:
        if column in columns or is_total(column.name) or not table.has(column).all():
            continue
        if year := year_of(column.name):
            own = [c.numbers(thousands) for c in columns if str(year[0]) in c.name]
            if own and (np.nansum(own, axis=0) == np.nan_to_num(column.numbers(thousands))).all():
                notes.use([column], "passed over: it is a total")
                continue
        notes.ruled("misdated", 1, f"the column {column.name!r} stands among the dates and is none")


def _heading_dates(columns: list[Column], notes: Notes) -> timeline.Resolved:
    texts = [(headings.split(column.name) or ("", column.name))[1] for column in columns]
    timeline.note_marks(texts, notes)
    heads = years.in_calendar_years(Column.of("", texts), notes)
    resolved = timeline.resolve(list(heads.cells()), "", notes)
    wrong = [c for c, date in zip(columns, resolved.dates, strict=True) if np.isnat(date)]
    if wrong:
        names = [column.name for column in wrong]
        found = f"there is no such date as the column name {some(names)}"
        if 2 * len(wrong) > len(columns):
            raise InputError(f"{found}; {timeline.advice(names) or 'correct it'}")
        notes.ruled("misdated", len(wrong), found, timeline.advice(names))
        notes.use(wrong, "passed over: no such date")
    return resolved


def _across(table: Table, notes: Notes) -> Records:
    """A row for each stream, and a column for each date."""
    if notes.reading.covariates:
        raise InputError("a covariate is a column beside the dates, and this file has dates across")
    dated = headings.dated([column.name for column in table.columns])
    if not any(dated):
        raise InputError("none of its columns is headed by a date")

    def split(table: Table) -> tuple[list[Column], list[Column]]:
        pairs = list(zip(table.columns, dated, strict=True))
        return [c for c, is_date in pairs if is_date], [c for c, is_date in pairs if not is_date]

    notes.use(table.columns, "passed over: it is no date")
    table = table.take(_rows_with_counts(table, split(table)[0], notes))
    _refuse_undated_columns(table, dated, notes)
    _refuse_overflow(table)
    columns, beside = split(table)
    notes.use(columns, "counts")
    wordy = [column for column in beside if any(column.texts) and not column.is_numeric]
    by = [table.column(name) for name in notes.reading.by] or wordy or beside[:1]
    keep, labels = layout.streams(table, by, notes, required=bool(notes.reading.by))
    others = _other_labels(table, wordy, by, notes)
    _named_by_options(table, notes)
    resolved = _heading_dates(columns, notes)
    measures = [(headings.split(column.name) or ("", ""))[0] for column in columns]
    heads = Column.of("", [""] * len(columns) if notes.reading.as_before else measures)
    places, rows = _cells(table, columns)
    streams, names = _streams(labels, rows, heads.codes[places], heads.texts)
    chosen = layout.chosen(names, notes, heads.texts)[streams]
    notes.pass_over(np.setdiff1d(table.lines[keep], table.lines[rows[chosen]]), "not selected")
    wanted = chosen & keep[rows] & ~np.isnat(resolved.dates)[places]
    if not wanted.any():
        raise InputError(
            f"the rows that were chosen are totals; pass {option('treat', 'total=keep')}"
        )
    places, rows = places[wanted], rows[wanted]
    streams, names = _streams(labels, rows, heads.codes[places], heads.texts)
    counts = values.counts(table, columns, places, rows, streams, notes)
    days = resolved.dates[places]
    own_labels = [column.codes[rows] for column in others if column not in table.origins]
    identities = groups(streams, days.astype(np.int64), *own_labels)
    return Records(
        dates=days,
        streams=streams,
        measures=heads.codes[places],
        values=counts,
        population=values.population(table, rows, counts, notes),
        lines=table.lines[rows],
        by=[column.take(rows) for column in by],
        other_labels=[column.take(rows) for column in others],
        names=names,
        parts=table.parts,
        frequency=resolved.frequency,
        week_ends=next((head for head in heads.texts if timeline.ENDING.search(head)), None),
        rows_add_up=identities.max() + 1 == len(rows),
    )


def records(table: Table, notes: Notes) -> Records:
    reading = notes.reading
    if table.dates_across or table.labels is not None:
        for name in ("reported", "date"):
            if getattr(reading, name) and name in notes.given:
                raise InputError(
                    f"{argument(name)} names a column of dates, and this table has its periods "
                    "in its headings; leave the option out"
                )
    elif not reading.line_list:
        undated.refuse_other_headers(table, notes)
    table = selecting.filled_down(table, notes)
    selected = selecting.selected(table, notes)
    if not selected.all():
        if reading.line_list:
            return _selected_cases(table, selected, notes)
        table = table.take(selected)
    return _across(table, notes) if table.dates_across else _down(table, notes)
