"""From a file, a frame or a series to counts."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from gpusurv.common import files
from gpusurv.common.errors import InputError, warn
from gpusurv.common.text import some
from gpusurv.common.wording import argument, option
from gpusurv.data import calendar, joining, repeats
from gpusurv.data.cells import is_pandas, source_name
from gpusurv.data.counts import CountTable
from gpusurv.data.grid import lay_out
from gpusurv.data.notes import Notes
from gpusurv.data.options import Reading, ReadOptions
from gpusurv.data.records import records

if TYPE_CHECKING:
    import pandas as pd

_REFUSED_IF_IDLE = {
    "sheet": "this is no workbook",
    "year": "the dates have their years",
    "year_start": "the dates are not weeks or months beside a year",
}
_NOTED_IF_IDLE = {
    "weeks": "there are no week numbers, and no days were added up to weeks",
    "origin": "the dates are not day numbers",
    "date_order": "the dates have only one reading",
    "encoding": "this is not a text file",
    "separator": "this is not a text file",
}


def read_counts(source: Any, **options: Unpack[ReadOptions]) -> "pd.DataFrame":
    """A frame with a row for each period and a column for each stream. Missing counts are NaN.

    The frame remembers the options and the population, and passes them on to a design. Whatever
    had to be assumed is given as a warning. docs/files.md has the forms that are read.

    Parameters
    ----------
    source : path, "-", file object or table, or a list of paths
        CSV, TSV, Excel or Parquet; a pandas, Polars or Arrow table; or a dict of arrays. Several
        files are joined by the names of their columns.
    date : str or list of str
        The date column, or those of the year and the week, the month, or the month and day.
    reported : str
        The column that says when each row was reported. `until` then gives the counts as they
        stood on that day. Unless this is a line list, `treat` must say whether later rows add to
        a period ("duplicate=sum") or revise it ("duplicate=last").
    count : str or list of str
        The count columns, or the rows' labels if the dates are across. A name
        may hold the wildcard *.
    by : str or list of str
        The columns whose labels name the streams. "file" and "sheet" serve as columns too.
    where : dict, or list of "column=value"
        Keep only these rows. "column!=value" leaves rows out.
    population : str or float
        A column or a number. The baseline is then fitted to the rate.
    covariates : str or list of str
        Columns of further terms for the baseline, such as temperature, known for each period.
    sheet : str or list of str
        Several sheets are joined, as files are. A name may hold the wildcard *.
    cumulative, line_list : bool
        The counts are running totals; each row is one case, or as many as `count` says.
    frequency : {"daily", "weekly", "monthly"}
        Add days up to this.
    date_order, weeks, thousands, encoding, separator : str
        Settle what is left open: dmy, mdy or ymd; iso, mmwr, consecutive or season; ",", "." or
        none.
    year : int
        The year of the first day, week or month, in a file that gives none.
    year_start : str or int
        The month or week in which a fiscal year or a season begins: "apr", 40, or "last-oct" for
        a year that is named after its end.
    origin : str
        What day numbers count from: excel, sas, stata, r or a date.
    treat : dict, or list of "kind=rule"
        Change the rule for a kind of irregular entry, as in {"absent": "zero"}.

    Examples
    --------
    >>> gs.read_counts(gs.example_path()).shape
    (312, 1)
    """
    return load(source, options).frame()


def load(
    source: Any,
    options: Mapping[str, Any],
    *,
    remembered: Reading | None = None,
    frequency: str | None = None,
    watched: Collection[str] = (),
    quiet: bool = False,
) -> CountTable:
    """`remembered`, `frequency` and `watched` come from a design. Options override them."""
    own = Reading().updated(options).to_dict()
    if isinstance(source, CountTable):
        if own:
            raise InputError(f"{argument(next(iter(own)))} cannot change counts that were read")
        return source
    sources = joining.sources_in(source)
    if not own and len(sources) == 1 and (known := _read_before(sources[0])):
        return known
    # A year holds for one file, and next year's must not be dated by it.
    reading = dataclasses.replace(remembered or Reading(), year=None).updated(options)
    notes = Notes(reading, watched, given=own)
    try:
        table = _read(sources, notes, frequency)
    except InputError as error:
        guess = "".join(f" ({note.text})" for note in notes if note.kind == "encoding")
        raise InputError(
            f"{some(dict.fromkeys(map(source_name, sources)), 3)}: {error}{guess}"
        ) from error
    if not quiet:
        for note in table.notes:
            warn(note.text)
    return table


def _refuse_conflicts(reading: Reading) -> None:
    if reading.cumulative and reading.line_list and not reading.as_before:
        raise InputError(
            f"rows are either cases or running totals, so leave out {argument('line_list')} or "
            f"{argument('cumulative')}"
        )
    if reading.cumulative and reading.reported is not None:
        raise InputError(f"{argument('reported')} needs counts that are not running totals")


def _check_applied(notes: Notes) -> None:
    """An option that had no use is refused if it was meant to change the counts or their dates."""
    idle = notes.given - notes.applied
    for name, reason in _REFUSED_IF_IDLE.items():
        if name in idle:
            raise InputError(f"{argument(name)} cannot be applied, as {reason}; leave it out")
    for name, reason in _NOTED_IF_IDLE.items():
        if name in idle:
            notes.add("options", f"{argument(name)} changed nothing, as {reason}")


def _read(sources: list[Any], notes: Notes, frequency: str | None) -> CountTable:
    _refuse_conflicts(notes.reading)
    text = joining.read_table(sources, notes)
    before = notes.blank()
    before.adopt(notes)
    found = records(text, notes)
    may_split = notes.reading.rule("duplicate") == "error" and not notes.reading.line_list
    if may_split and not notes.watched and (origin := repeats.origin_of_streams(found)):
        notes = before
        notes.settle(by=[origin, *(column.name for column in found.by)])
        notes.add(
            "joined",
            f"each {origin} has its own counts for the same periods, and was taken as a stream "
            f"({option('treat', 'duplicate=sum')} adds them up)",
        )
        found = records(text, notes)
    table = lay_out(found, notes, frequency)
    _check_applied(notes)
    return dataclasses.replace(
        table,
        reading=notes.reading,
        notes=tuple(notes),
        guessed=len(found.count_names) > 1 and not notes.reading.count,
        paths=tuple(filter(None, map(files.path_of, sources))),
    )


def _read_before(source: Any) -> CountTable | None:
    """A frame from `read_counts`, perhaps with rows or columns taken out or counts changed."""
    if not is_pandas(source):
        return None
    import pandas as pd

    table = source.attrs.get("gpusurv")
    if not isinstance(table, CountTable) or not isinstance(source.index, pd.DatetimeIndex):
        return None
    frame = source.to_frame() if isinstance(source, pd.Series) else source
    dates = frame.index.to_numpy().astype("M8[D]")
    if frame.empty or not set(frame.columns) <= set(table.names) or not frame.columns.is_unique:
        return None
    rows = calendar.position(dates, table.dates[0], table.frequency)
    if not np.isin(dates, table.dates).all() or (np.diff(rows) != 1).any():
        return None
    values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if (values < 0).any() or (values % 1 > 0).any():
        return None
    part = table.periods(rows).streams([table.names.index(name) for name in frame.columns])
    reading = table.reading
    if len(part.names) < len(table.names) and not reading.by:
        reading = reading.updated({"count": part.names})
    if dates[-1] < table.dates[-1] or not np.array_equal(values, part.values, equal_nan=True):
        part = dataclasses.replace(part, reports=None)  # They would undo the changes.
    totals = tuple(np.nansum(values, axis=0).tolist())
    return dataclasses.replace(part, values=values, reading=reading, totals=totals, guessed=False)
