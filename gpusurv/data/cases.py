"""Line lists, which have a row for each case: cases that are listed twice."""

import re

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.data import numbers
from gpusurv.data.calendar import Dates
from gpusurv.data.notes import Notes
from gpusurv.data.table import LINES_PER_PART, Column, Mask, Table, groups

_WHOSE = r"(case|patient|record|notification|person|event|fall|caso|cas)"
_ID = re.compile(rf"{_WHOSE} ?(id|no\.?|nr\.?|number|ref|#)|(.* )?(uu)?id|id .*", re.IGNORECASE)


def id_column(columns: list[Column]) -> Column | None:
    """One that is named as an id, and has too many values to be a district's or a clinic's."""
    named = [column for column in columns if _ID.fullmatch(column.heading)]
    found = [column for column in named if len(column.texts) > 0.4 * len(column.codes)]
    return max(found, key=lambda column: len(column.texts), default=None)


def _note_overlap(table: Table, days: Dates, streams: Column, notes: Notes) -> None:
    import pandas as pd

    part = table.lines // LINES_PER_PART
    cell = groups(days.astype(np.int64), streams.codes)
    shared = pd.Series(part).groupby(cell).transform("nunique").to_numpy() > 1
    if shared.any():
        names = some(table.parts[number].name for number in np.unique(part[shared]))
        notes.add(
            "duplicate",
            f"{names} have cases on the same days, from {days[shared].min()} to "
            f"{days[shared].max()}; with no column of ids, all were counted",
            int(shared.sum()),
        )


def counted_once(
    table: Table, days: Dates, streams: Column, reported: Dates | None, notes: Notes
) -> Mask:
    """The rows to count. An id that repeats in a file is noted, since a person may fall ill twice.
    The same id on the same date in two files is an overlap, and follows the rule for duplicates."""
    rule = "error" if notes.reading.as_before else notes.reading.rule("duplicate")
    keep = np.ones(len(table.lines), dtype=bool)
    ids = id_column(table.columns)
    if ids is None:
        if rule in ("first", "last") and "treat" in notes.given:
            raise InputError(
                f"{option('treat', 'duplicate=' + rule)} needs a column of case ids in a line "
                "list; name that column case_id, or leave the rule out"
            )
        if len(table.parts) > 1 and rule != "sum":
            _note_overlap(table, days, streams, notes)
        return keep
    case = groups(ids.codes, streams.codes)
    repeated = (np.bincount(case)[case] > 1) & ~ids.test(numbers.placeholder)
    if not repeated.any():
        return keep
    import pandas as pd

    found = f"{ids.name} repeats on {table.name_rows(repeated, ids)}"
    part = pd.Series(table.lines // LINES_PER_PART)
    in_two_parts = part.groupby([case, days.astype(np.int64)]).transform("nunique").to_numpy() > 1
    if rule == "error" and not (repeated & in_two_parts).any():
        once = option("treat", "duplicate=first")
        said = f"{found}: each row was counted ({once} counts each id once)"
        notes.add("duplicate", said, int(repeated.sum()))
        return keep
    advice = "the tables list the same cases, so remove the overlap"
    if notes.ruled("duplicate", int(repeated.sum()), found, advice, ("first", "last")) != "sum":
        order = np.arange(len(keep)) if reported is None else np.argsort(reported, kind="stable")
        keep[order] = ~pd.Index(case[order]).duplicated(keep=rule) | ~repeated[order]
        notes.pass_over(table.lines[~keep], "a repeated case")
    return keep
