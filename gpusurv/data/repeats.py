"""Several records for one period of one stream: groups, revisions, overlaps or mistakes."""

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import plural, some
from gpusurv.common.wording import option
from gpusurv.data import cases, dating, summing
from gpusurv.data.dates import looks_like_date
from gpusurv.data.notes import Notes
from gpusurv.data.options import repeated_option
from gpusurv.data.records import Records
from gpusurv.data.table import Column, Mask, groups, name_lines

_ORIGINS = ("sheet", "file")


def _cells(records: Records) -> summing.Cells:
    return groups(records.dates.astype(np.int64), records.streams)


def _repeated(cell: summing.Cells) -> Mask:
    return np.bincount(cell)[cell] > 1


def _distinct(cell: summing.Cells, *more: np.ndarray) -> int:
    return int(groups(cell, *more).max()) + 1


def origin_of_streams(records: Records) -> str | None:
    """The sheet or the file, if those hold different counts for the same periods, as districts do.
    Two exports of one series would agree on most of them, and two years would hardly overlap."""
    if len(records.parts) < 2:
        return None
    cell = _cells(records)
    repeated = _repeated(cell)
    if repeated.mean() <= 0.5:
        return None
    import pandas as pd

    spread = pd.Series(records.values).groupby(cell).transform("nunique").to_numpy()
    telling = repeated & (records.values > 0)
    if not telling.any() or np.mean(spread[telling] > 1) <= 0.5:
        return None
    for column in records.other_labels:
        if column.name in _ORIGINS and _distinct(cell, column.codes) == len(cell):
            return column.name
    return None


def _telling_apart(cell: summing.Cells, columns: list[Column]) -> list[Column]:
    """Few columns that leave no two records of a cell alike, or none if there are no such."""
    chosen: list[Column] = []
    while cell.max() + 1 < len(cell):
        best = max(columns, key=lambda c: (_distinct(cell, c.codes), -len(c.texts)), default=None)
        if best is None or _distinct(cell, best.codes) == cell.max() + 1:
            return []
        chosen.append(best)
        cell = groups(cell, best.codes)
    return chosen


def _report_column(records: Records, cell: summing.Cells) -> Column | None:
    """An unused column of dates in which the records of a cell differ."""
    for column in records.other_labels:
        is_dated = column.name not in _ORIGINS and column.share(looks_like_date) > 0.8
        if is_dated and _distinct(cell, column.codes) > cell.max() + 1:
            return column
    return None


def _describe(records: Records, cell: summing.Cells) -> str:
    repeated = _repeated(cell)
    one = cell == cell[np.argmax(repeated)]
    lines = name_lines(records.lines[one], records.parts)
    found = f"the date {records.dates[one][0]} repeats on {lines}"
    if more := len(np.unique(records.dates[repeated])) - 1:
        others = name_lines(records.lines[repeated & ~one], records.parts)
        found += f", and so {'do' if more > 1 else 'does'} {plural(more, 'other date')} on {others}"
    return found


def _rule(name: str) -> str:
    return option("treat", f"duplicate={name}")


def _which_reports() -> str:
    return (
        f"{_rule('sum')} if each row holds what came in that day, or {_rule('last')} if it holds "
        "the revised figure"
    )


def _advice(records: Records, cell: summing.Cells, notes: Notes) -> str:
    """Only what would give the right counts for rows like these."""
    labels = [c for c in records.other_labels if c.share(looks_like_date) <= 0.8]
    if (ids := cases.id_column(labels)) and len(ids.texts) > 0.9 * len(cell) > 2:
        return f"each row has its own {ids.name}, so pass {option('line_list', True)}"
    apart = _telling_apart(cell, [c for c in labels if c.name not in _ORIGINS])
    if apart:
        names = [column.name for column in apart]
        by = repeated_option("by", [*(column.name for column in records.by), *names])
        advice = (
            f"the rows differ in {some(names)}, so use {by}, or choose some with {option('where')}"
        )
        if records.reported is None or notes.reading.lists_arrivals:
            advice += f", or add them up with {_rule('sum')}"
        return advice
    if records.reported is not None:
        return "they have the same date of report too, so correct the file"
    if column := _report_column(records, cell):
        return (
            f"the rows differ in {column.name}; if that is the date of report, pass "
            f"{option('reported', column.name)}, with {_which_reports()}"
        )
    or_cases = (
        f", or {option('line_list', True)} if each row is a case" if records.count_names else ""
    )
    if _distinct(cell, np.nan_to_num(records.values, nan=-1)) == cell.max() + 1:
        return f"their counts are the same, so pass {_rule('first')} to take them once{or_cases}"
    keep_one = f"{_rule('first')} or {_rule('last')} to keep one"
    if origins := _telling_apart(cell, labels):
        by = repeated_option("by", [column.name for column in (*origins, *records.by)])
        return f"the tables overlap, so pass {keep_one}, or {by} if each is a stream"
    return f"correct the file, or pass {_rule('sum')} to add them up, or {keep_one}{or_cases}"


def _one_of_each(records: Records, cell: summing.Cells, rule: str, notes: Notes) -> Mask:
    """By the order of the rows, unless a column of dates shows that to be the wrong one."""
    import pandas as pd

    keep = ~pd.Index(cell).duplicated(keep=rule)
    column = None if notes.reading.as_before else _report_column(records, cell)
    if column is not None:
        moments = pd.Series(dating.moments(column, notes))
        wanted = moments.groupby(cell).transform("max" if rule == "last" else "min")
        if (keep & (moments != wanted) & moments.notna()).any():
            raise InputError(
                f"the rows of a period are not in the order of {column.name}, so {_rule(rule)} "
                f"would keep the wrong one; pass {option('reported', column.name)} as well"
            )
    return keep


def _of_reports(records: Records, cell: summing.Cells, notes: Notes) -> Mask:
    """Every revision is kept here, as the table may be asked for an earlier day."""
    import pandas as pd

    assert records.reported is not None
    rule = notes.reading.rule("duplicate")
    report = groups(cell, records.reported.astype(np.int64))
    if rule == "error":
        raise InputError(f"periods are reported more than once; pass {_which_reports()}")
    if rule == "sum":
        return summing.parts_only(records, report, notes)
    if _distinct(report, np.nan_to_num(records.values, nan=-1)) > report.max() + 1:
        raise InputError(f"{_describe(records, report)}; {_advice(records, report, notes)}")
    notes.pass_over(records.lines, "a repeated date")
    return ~pd.Index(cell).duplicated() if rule == "first" else np.ones(len(cell), dtype=bool)


def resolved(records: Records, notes: Notes) -> Records:
    """What is left of a cell's records is added up, unless they are dated revisions."""
    if notes.reading.line_list:
        return records
    cell = _cells(records)
    repeated = _repeated(cell)
    if not repeated.any():
        return records
    if records.reported is not None:
        return records.take(_of_reports(records, cell, notes))
    if records.rows_add_up:
        keep = summing.parts_only(records, cell, notes)
        added = records.streams[keep][_repeated(cell[keep])]
        if names := [records.names[stream] for stream in np.unique(added)]:
            notes.add("parts", f"rows that share a label were added up: {some(names)}", len(names))
        return records.take(keep)
    found = _describe(records, cell)
    if notes.reading.rule("duplicate") == "error":
        raise InputError(f"{found}; {_advice(records, cell, notes)}")
    rule = notes.ruled("duplicate", int(repeated.sum()), found)
    if rule == "sum":
        differing = [c for c in records.other_labels if _distinct(cell, c.codes) > cell.max() + 1]
        notes.use(differing, "groups that were added up")
        return records.take(summing.parts_only(records, cell, notes))
    notes.pass_over(records.lines[repeated], "a repeated date")
    return records.take(_one_of_each(records, cell, rule, notes))
