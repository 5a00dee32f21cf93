"""Records laid out on a regular calendar, with the rules for gaps and corrections."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from gpusurv.common import bounds
from gpusurv.common.errors import InputError
from gpusurv.common.text import plural, some
from gpusurv.common.wording import option
from gpusurv.data import adding, calendar, repeats, running, spacing, totals
from gpusurv.data.calendar import Dates
from gpusurv.data.counts import CountTable
from gpusurv.data.notes import Notes
from gpusurv.data.records import Records
from gpusurv.data.reports import Reports
from gpusurv.data.table import Mask, groups, key, name_line
from gpusurv.data.values import Floats, may_be_zeros

_NAMED_IN_FULL = 15
_NOT_WHOLE = "are incomplete: a history leaves them out, and they can alarm but never be cleared"
_WEEKS_TO_SHOW_CLOSED_DAYS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class _Grid:
    """Where each record belongs, in a table of periods by streams."""

    records: Records
    dates: Dates
    cells: NDArray[np.int64]

    def added(self, weights: Floats | None = None) -> Floats:
        """The sum for each cell, or without weights the number of its records."""
        shape = (len(self.dates), len(self.records.names))
        return np.bincount(self.cells, weights, shape[0] * shape[1]).reshape(shape).astype(float)

    def name(self, cells: Mask, values: Floats | None = None) -> str:
        names, shown = self.records.names, []
        found = np.argwhere(cells)
        for period, stream in found[:_NAMED_IN_FULL]:
            text = f"{names[stream]} " if len(names) > 1 else ""
            text += str(self.dates[period])
            if values is not None:
                lines = self.records.lines[self.cells == period * len(names) + stream]
                line = f"line {name_line(lines[-1], self.records.parts)}: " if len(lines) else ""
                text += f" ({line}{values[period, stream]:.0f})"
            shown.append(text)
        return some([*shown, *range(len(found) - len(shown))], _NAMED_IN_FULL)


def _calendar(records: Records, frequency: str) -> Dates:
    ends = [records.dates.min(), records.dates.max(), *(records.span or ())]
    periods = int(calendar.position(max(ends), min(ends), frequency)) + 1
    streams = len(records.names)
    for size, most, noun in (
        (streams, bounds.FILE_STREAMS, "streams"),
        (periods * streams, bounds.FILE_COUNTS, "counts (periods times streams)"),
    ):
        if size > most:
            raise InputError(
                f"it has {size:,} {noun}, and the limit is {most:,}; "
                f"select some with {option('where')}"
            )
    return calendar.advance(min(ends), np.arange(periods), frequency)


def _in_order_of_report(records: Records, notes: Notes) -> Records:
    if records.reported is None:
        return records
    reported = records.reported
    if (early := reported < records.dates).any():
        found = f"{notes.reading.reported} is before the date itself on {records.name_rows(early)}"
        if early.mean() > 0.5:
            raise InputError(f"{found}; check {option('date')} and {option('reported')}")
        notes.add("reported", f"{found}: taken as reported on that date", int(early.sum()))
        reported = np.maximum(reported, records.dates)
    records = dataclasses.replace(records, reported=reported)
    return records.take(np.argsort(reported, kind="stable"))


def _reports(records: Records, dates: Dates, frequency: str, notes: Notes) -> Reports | None:
    if records.reported is None:
        return None
    days = records.reported.astype("M8[D]")
    revised = not notes.reading.lists_arrivals
    reports = Reports.of(
        days, records.dates, records.streams, records.values, frequency, revised=revised
    )
    today = days[-1] if records.last_report is None else max(days[-1], records.last_report)
    return dataclasses.replace(reports, first=dates[0], today=today)


def _population(grid: _Grid, notes: Notes) -> Floats | None:
    """That of groups is added up. Each case and each report only states it again."""
    records = grid.records
    if records.population is None:
        return None
    import pandas as pd

    group = grid.cells
    if not notes.reading.line_list:
        group = groups(grid.cells, *(column.codes for column in records.other_labels))
    statements = pd.Series(group).groupby(group).transform("size").to_numpy()
    known = grid.added(records.population / (statements if notes.reading.lists_arrivals else 1))
    known[grid.added() == 0] = np.nan
    return pd.DataFrame(known).interpolate(limit_direction="both").to_numpy()


def _covariates(grid: _Grid) -> Floats | None:
    if grid.records.covariates is None:
        return None
    rows = grid.added()
    rows[rows == 0] = np.nan
    return np.stack([grid.added(column) / rows for column in grid.records.covariates.T], axis=-1)


def _counts(grid: _Grid, frequency: str, notes: Notes) -> tuple[Floats, Floats]:
    """The counts, and each stream's total in the file."""
    reading = notes.reading
    values, absent = grid.added(grid.records.values), grid.added() == 0
    values[absent] = np.nan
    if absent.any():
        unit = "day" if frequency == "daily" else "period"
        found = f"no row for {plural(int(absent.sum()), unit)} ({grid.name(absent)})"
        if reading.rule("absent") == "missing":
            streams = np.indices(values.shape)[1]
            found += may_be_zeros(values.ravel(), streams.ravel(), absent.ravel())
        notes.ruled("absent", int(absent.sum()), found)
    absent_is_zero = reading.rule("absent") == "zero"
    if reading.cumulative:
        starts = running.restarts(values, grid.dates, frequency)
        if reading.as_before:
            starts[:] = False
        if absent_is_zero:
            values = running.with_absent_as_zero(values, absent, starts)
        values, sums = running.to_counts(values, grid.dates, starts, notes)
    else:
        if absent_is_zero:
            values[absent] = 0
        sums = np.nansum(values, axis=0)
    if (negative := values < 0).any() and reading.rule("fraction") != "keep":
        count = int(negative.sum())
        found = f"{plural(count, 'negative count')}: {grid.name(negative, values)}"
        values[negative] = 0 if notes.ruled("negative", count, found) == "zero" else np.nan
    return values, sums


def _totals_among_labels(records: Records) -> set[int]:
    """The streams with a label, such as all ages, that is the sum of its column's other labels. All
    areas are judged together, so that one with few cases is treated like the rest."""
    if len(records.by) < 2:
        return set()
    found = np.zeros(len(records.lines), dtype=bool)
    for column in records.by:
        others = [other.codes for other in records.by if other is not column]
        cell = groups(records.dates.astype(np.int64), records.measures, *others)
        table = totals.spread(cell, column.codes, records.values)
        if table is not None:
            found |= np.isin(column.codes, totals.by_sums(table))
    return set(np.unique(records.streams[found]).tolist())


def _without_totals(table: CountTable, records: Records, notes: Notes) -> CountTable:
    """With the account, since nothing is passed over after this."""
    summed = _totals_among_labels(records)
    rest = [stream for stream in range(len(table.names)) if stream not in summed]
    values = table.values[:, rest]
    summed |= {rest[at] for at in totals.by_sums(values)}
    asked = {key(name) for name in (*notes.reading.count, *notes.watched)}
    found = [stream for stream in sorted(summed) if key(table.names[stream]) not in asked]
    names, used = [table.names[stream] for stream in found], records.lines
    said = f"{some(names)} is the sum of other streams"
    if found and notes.ruled("total", len(found), said) == "skip":
        is_total = np.isin(records.streams, found)
        notes.pass_over(used[is_total], "a total")
        for name in set(names) & set(records.count_names):
            notes.columns[name] = "passed over: it is a total"
        kept = sorted(set(range(len(table.names))) - set(found))
        sums, used = tuple(table.totals[stream] for stream in kept), used[~is_total]
        table = dataclasses.replace(table.streams(kept), totals=sums)
    return dataclasses.replace(table, account=notes.account(used))


def _closed_weekdays(records: Records, notes: Notes) -> tuple[int, ...]:
    """Those that never have a row, where that means no case."""
    span = records.dates.max() - records.dates.min()
    if notes.reading.rule("absent") != "zero" or notes.reading.lists_arrivals:
        return ()
    if span < np.timedelta64(_WEEKS_TO_SHOW_CLOSED_DAYS, "W"):
        return ()
    return tuple(np.setdiff1d(np.arange(7), calendar.weekday(records.dates)).tolist())


def _coarser(table: CountTable, records: Records, wanted: str, notes: Notes) -> CountTable:
    """Days added up to weeks or months. A period that lacks a day is missing."""
    reading = notes.reading
    if table.frequency != "daily":
        raise InputError(
            f"its counts are {table.frequency}, and only daily ones can be made {wanted}"
        )
    if wanted == "weekly" and reading.weeks in ("iso", "mmwr"):
        notes.applied.add("weeks")
    closed = _closed_weekdays(records, notes)
    sums = adding.add_up_days(table.dates[0], table.values, wanted, reading, closed)
    _, begins, days = np.unique(
        calendar.position(table.dates, sums.dates[0], wanted), return_index=True, return_counts=True
    )
    short = days < (7 if wanted == "weekly" else calendar.days_in_month(sums.dates))
    lacking = np.isnan(sums.values)
    if np.sum(~short) > 1 and lacking.all():
        causes = [
            note.kind for note in notes if note.kind in ("absent", "blank", "na", "x", "dash")
        ]
        advice = " and ".join(option("treat", f"{kind}=zero") for kind in causes)
        raise InputError(
            f"every one of its {calendar.UNIT[wanted]} lacks a day's count"
            + (f"; if those days had no case, pass {advice}" if advice else "")
        )
    if (gaps := lacking.any(axis=1) & ~short).any():
        said = f"the counts from {some(sums.dates[gaps])} {_NOT_WHOLE}"
        notes.add("partial", said, int(gaps.sum()))
    if not reading.line_list:
        short &= lacking.any(axis=1)
    if short.any():
        taken = "may be incomplete" if reading.line_list else _NOT_WHOLE
        notes.add("partial", f"the counts from {some(sums.dates[short])} {taken}", int(short.sum()))
    covariates = table.covariates
    if covariates is not None:
        covariates = np.add.reduceat(covariates, begins) / days[:, None, None]
    last_day = sums.last_day
    if table.last_day is not None and reading.line_list:
        last_day = table.last_day
    return dataclasses.replace(
        table,
        dates=sums.dates,
        frequency=wanted,
        values=sums.values,
        partial=sums.partial,
        last_day=last_day,
        population=None if table.population is None else table.population[begins],
        covariates=covariates,
    )


def lay_out(records: Records, notes: Notes, hint: str | None = None) -> CountTable:
    """`hint` is the frequency to assume where there are too few dates to tell."""
    reading = notes.reading
    records, frequency = spacing.on_calendar(records, notes, hint)
    dates = _calendar(records, frequency)
    records = repeats.resolved(_in_order_of_report(records, notes), notes)
    reports = _reports(records, dates, frequency, notes)
    cells = calendar.position(records.dates, dates[0], frequency) * len(records.names)
    cells += records.streams
    if reports is not None and not reading.lists_arrivals:
        import pandas as pd

        latest = ~pd.Index(cells).duplicated(keep="last")
        records, cells = records.take(latest), cells[latest]
    grid = _Grid(records, dates, cells)
    values, sums = _counts(grid, frequency, notes)
    table = CountTable(
        dates=dates,
        frequency=frequency,
        names=tuple(records.names),
        values=values,
        population=_population(grid, notes),
        reading=reading,
        totals=tuple(sums.tolist()),
        covariates=_covariates(grid),
        reports=reports,
        last_day=None if reports is None else reports.today,
    )
    table = _without_totals(table, records, notes)
    if not reading.cumulative:
        running.hint(table.values, dates, frequency, table.names, notes)
    if reading.frequency is not None and reading.frequency != frequency:
        table = _coarser(table, records, reading.frequency, notes)
    return table
