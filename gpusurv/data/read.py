"""From a file, a frame or a series to counts."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpusurv.common import files
from gpusurv.common.errors import InputError, warn
from gpusurv.data import calendar
from gpusurv.data.cells import source_name
from gpusurv.data.counts import CountTable
from gpusurv.data.grid import lay_out
from gpusurv.data.header import read_table
from gpusurv.data.notes import Notes
from gpusurv.data.options import Reading, ReadOptions
from gpusurv.data.records import records


def read_counts(source: Any, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """A frame with a row for each period and a column for each stream. Missing counts are NaN.

    The frame remembers the options and the population, and passes them on to a design. Whatever
    had to be assumed is given as a warning. docs/files.md has the forms that are read.

    Parameters
    ----------
    source : path, "-", file object or table
        CSV, TSV, Excel or Parquet; a pandas, Polars or Arrow table; or a dict of arrays.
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
        The columns whose labels name the streams.
    where : dict, or list of "column=value"
        Keep only these rows.
    population : str or float
        A column or a number. The baseline is then fitted to the rate.
    covariates : str or list of str
        Columns of further terms for the baseline, such as temperature, known for each period.
    sheet : str
    cumulative, line_list : bool
        The counts are running totals; each row is one case.
    frequency : {"daily", "weekly", "monthly"}
        Add days up to this.
    date_order, weeks, thousands, encoding, separator : str
        Settle what is left open: dmy, mdy or ymd; iso, mmwr or consecutive; ",", "." or none.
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
    if isinstance(source, CountTable):
        return source
    if not Reading().updated(options).to_dict() and (known := _read_before(source)):
        return known
    notes = Notes((remembered or Reading()).updated(options), watched)
    try:
        table = _read(source, notes, frequency)
    except InputError as error:
        guess = "".join(f" ({note.text})" for note in notes if note.kind == "encoding")
        raise InputError(f"{source_name(source)}: {error}{guess}") from error
    for note in () if quiet else table.notes:
        warn(note.text)
    return table


def _read(source: Any, notes: Notes, frequency: str | None) -> CountTable:
    found = records(read_table(source, notes), notes)
    table = lay_out(found, notes, frequency)
    return dataclasses.replace(
        table,
        reading=notes.reading,
        notes=tuple(notes),
        guessed=len(found.count_names) > 1 and not notes.reading.count,
        path=files.path_of(source),
    )


def _read_before(source: Any) -> CountTable | None:
    """A frame from `read_counts`, perhaps with rows or columns taken out or counts changed."""
    table = source.attrs.get("gpusurv") if isinstance(source, pd.DataFrame | pd.Series) else None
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
