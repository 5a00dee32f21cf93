"""Groups that are added up: their totals must not go in, and none of them should be absent."""

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import plural, some
from gpusurv.common.wording import option
from gpusurv.data import totals
from gpusurv.data.dates import looks_like_date
from gpusurv.data.notes import Notes
from gpusurv.data.options import repeated_option
from gpusurv.data.records import Records
from gpusurv.data.table import Column, Mask, groups, name_lines

Cells = NDArray[np.intp]  # The same number for the records that are added up together.

_LEAST_VARIED = 3
_LEAST_PRESENT = 0.25  # Labels that appear in fewer of the periods are not regular reporters.


def _refuse(found: str, column: Column, rows: Mask, notes: Notes) -> None:
    labels = column.take(rows).texts
    without = [*notes.reading.where, *(f"{column.name}!={label}" for label in labels)]
    only = [*notes.reading.where, *(f"{column.name}={label}" for label in labels)]
    raise InputError(
        f"{found}; pass {repeated_option('where', without)} to add up the other rows, or "
        f"{repeated_option('where', only)} to take the total alone"
    )


def _named_totals(records: Records, cell: Cells, notes: Notes) -> Mask:
    """Of each cell, the rows with the fewest labels such as Total are its parts. Each other kind of
    row, such as all ages or all areas, must add up to the same."""
    named = [
        np.array([totals.level(text) for text in column.texts])[column.codes]
        for column in records.other_labels
    ]
    if not np.any(named):
        return np.zeros(len(cell), dtype=bool)
    import pandas as pd

    kind = groups(*named)
    rank = np.sum(named, axis=0) * (kind.max() + 1) + kind
    is_total = rank > pd.Series(rank).groupby(cell).transform("min").to_numpy()
    of_parts = np.bincount(cell, np.where(is_total, 0, records.values))[cell]
    same_kind = groups(cell, kind)
    of_totals = np.bincount(same_kind, records.values)[same_kind]
    differs = is_total & (np.abs(of_totals - of_parts) > 0.5)  # A missing count cannot disagree.
    if differs.any() and not notes.reading.as_before:
        first = int(np.argmax(differs))
        column, rows = next(
            (column, rows)
            for column, rows in zip(records.other_labels, named, strict=True)
            if rows[first]
        )
        found = (
            f"{column.name} {column[first]!r} is {of_totals[first]:,.0f} where the other rows "
            f"add up to {of_parts[first]:,.0f}, and disagrees on {records.name_rows(differs)}"
        )
        _refuse(found, column, rows == rows[first], notes)
    return is_total


def _unnamed_totals(records: Records, cell: Cells, column: Column, notes: Notes) -> Mask:
    """Labels such as a country's among its regions, which only their sums give away."""
    shared = np.bincount(cell)[cell] > 1
    if not shared.any():
        return shared
    table = totals.spread(cell[shared], column.codes[shared], records.values[shared])
    if table is None:
        return np.zeros(len(cell), dtype=bool)
    found = totals.by_sums(table)
    if len(np.unique(table, axis=0)) < _LEAST_VARIED:  # Constant counts may add up by chance.
        found = [code for code in found if (2 * table[:, code] == table.sum(axis=1)).all()]
    if not found and (near := totals.nearly_the_sum(table)) is not None:
        said = f"{column.name} {column.texts[near]!r} is nearly the sum of the others, not exactly"
        _refuse(said, column, column.codes == near, notes)
    if not found and (above := totals.just_above_the_sum(table)) is not None:
        label = column.texts[above]
        only = option("where", f"{column.name}={label}")
        notes.add(
            "total",
            f"{column.name} {label!r} is always a little above the sum of the others, and was "
            f"added to them; if it is their total, pass {only}",
        )
    # A later file may be too short for its sums to show this.
    if found:
        left_out = [f"{column.name}!={column.texts[code]}" for code in found]
        notes.settle(where=[*notes.reading.where, *left_out])
    return np.isin(column.codes, found) & shared


def _note_absent_reporters(records: Records, notes: Notes) -> None:
    import pandas as pd

    cell = groups(records.dates.astype(np.int64), records.streams)
    first_rows = np.unique(cell, return_index=True)[1]
    columns = [c for c in records.other_labels if c.share(looks_like_date) < 0.5]
    # A label that does not tell the rows of a period apart, such as a status, is no reporter.
    columns = [c for c in columns if groups(cell, c.codes).max() > cell.max()]
    for column in sorted(columns, key=lambda column: -len(column.texts)):
        reporter = groups(records.streams, column.codes)
        present = pd.Series(reporter).groupby(cell).nunique().to_numpy()
        by_stream = pd.Series(reporter).groupby(records.streams).transform("nunique").to_numpy()
        expected = by_stream[first_rows]
        short = present < expected
        if not short.any() or present.sum() < _LEAST_PRESENT * expected.sum():
            continue
        dates = np.unique(records.dates[first_rows[short]])
        example = first_rows[np.argmax(short)]
        own = set(column.take(records.streams == records.streams[example]).texts)
        absent = sorted(own - set(column.take(cell == cell[example]).texts))
        notes.add(
            "reporters",
            f"not every {column.name} has a row in {plural(len(dates), 'period')}, whose sums may "
            f"be too low: {some(dates)}. {records.dates[example]} lacks {some(absent, 5)}; "
            f"if no row means no case, pass {option('treat', 'absent=zero')}",
            len(dates),
            dates,
        )
        return


def parts_only(records: Records, cell: Cells, notes: Notes) -> Mask:
    """The records to add up."""
    reading = notes.reading
    keep = np.ones(len(cell), dtype=bool)
    if reading.rule("total") == "skip":
        keep = ~_named_totals(records, cell, notes)
    if reading.rule("total") == "skip" and not reading.as_before:
        for at in range(len(records.other_labels)):
            left = records if keep.all() else records.take(keep)
            keep[keep] = ~_unnamed_totals(left, cell[keep], left.other_labels[at], notes)
    if not keep.all():
        lines = name_lines(records.lines[~keep], records.parts)
        found = f"there are totals among the rows to add up, on {lines}"
        if reading.as_before and not records.rows_add_up:
            notes.add("total", f"{found}; the design was made with them, so calibrate it again")
            return np.ones(len(cell), dtype=bool)
        notes.ruled("total", int((~keep).sum()), found)
        notes.pass_over(records.lines[~keep], "a total")
    if reading.rule("absent") != "zero":
        _note_absent_reporters(records.take(keep), notes)
    return keep
