"""Records laid out on a regular calendar, with the rules for gaps, repeats and corrections."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpusurv.common import bounds
from gpusurv.common.errors import InputError
from gpusurv.common.text import plural, some
from gpusurv.common.wording import option
from gpusurv.data import adding, calendar, timeline, totals
from gpusurv.data.counts import CountTable
from gpusurv.data.notes import Notes
from gpusurv.data.options import repeated_option
from gpusurv.data.records import Records
from gpusurv.data.reports import Reports
from gpusurv.data.table import key
from gpusurv.data.values import Floats, may_be_zeros


def _named(records: Records, rows: NDArray[np.bool_]) -> str:
    lines, first = np.unique(records.lines[rows], return_index=True)
    dates = records.dates[rows][first]
    return f"line{'s' * (len(lines) > 1)} " + some(
        f"{n} ({d})" for n, d in zip(lines, dates, strict=True)
    )


def _on_calendar(records: Records, notes: Notes, hint: str | None) -> tuple[Records, str]:
    reading, distinct = notes.reading, np.unique(records.dates)
    frequency = records.frequency or (
        "daily" if reading.line_list else timeline.frequency_of(distinct)
    )
    frequency = frequency or hint or reading.frequency or "daily"
    if (
        hint
        and len(distinct) < 4
        and calendar.DAYS[hint] < calendar.DAYS[frequency]
        and not records.frequency
    ):
        frequency = hint  # Too few dates to tell gaps from the spacing.
    for wrong, words in (
        (timeline.far_off(records.dates), "is far from all others"),
        (
            timeline.off_beat(records.dates, frequency),
            "is on another weekday than the other weeks'",
        ),
    ):
        if wrong.any() and (reading.rule("misdated") == "error" or not wrong.all()):
            notes.ruled(
                "misdated", int(wrong.sum()), f"the date {words} on {_named(records, wrong)}"
            )
            notes.pass_over(records.lines[wrong], "a stray date")
            return _on_calendar(records.take(~wrong), notes, hint)
    spacing = np.diff(distinct).astype(np.int64).min(initial=10**6)
    if frequency == "monthly" and len(distinct) > 3 and not hint and not reading.line_list:
        apart = int(np.gcd.reduce(np.diff(distinct.astype("M8[M]")).astype(np.int64)))
        if name := {3: "quarterly", 6: "half-yearly", 12: "yearly"}.get(apart):
            raise calendar.too_coarse(name)
    if len(distinct) > 7 and spacing > 1.5 * calendar.DAYS[frequency] and not reading.line_list:
        raise InputError(
            f"its dates are at least {spacing} days apart; counts must be daily, weekly or monthly"
        )
    if records.frequency:
        return records, frequency
    dates = timeline.first_days(records.dates, frequency, records.date_name, notes)
    return dataclasses.replace(records, dates=dates), frequency


def _without_repeats(records: Records, cell: NDArray[np.int64], notes: Notes) -> NDArray[np.bool_]:
    """The records to add up."""
    repeated = pd.Index(cell).duplicated(keep=False)
    if not repeated.any() or notes.reading.line_list:
        return np.ones(len(cell), dtype=bool)
    if records.parts_add_up:
        names = [records.names[s] for s in np.unique(records.streams[repeated])]
        notes.add("parts", f"rows that share a label were added up: {some(names)}", len(names))
        return np.ones(len(cell), dtype=bool)
    if records.reported is not None and notes.reading.rule("duplicate") == "error":
        raise InputError(
            f"periods are reported more than once; pass {option('treat', 'duplicate=sum')} if each "
            f"row holds what came in that day, or {option('treat', 'duplicate=last')} if it holds "
            "the revised figure"
        )
    if records.reported is not None:
        notes.pass_over(records.lines[repeated], "a repeated date")
        if notes.reading.lists_arrivals:
            return np.ones(len(cell), dtype=bool)
        return ~pd.Index(cell).duplicated(keep=notes.reading.rule("duplicate"))
    one = cell == cell[np.argmax(repeated)]
    found = f"the date {records.dates[one][0]} repeats on lines {some(records.lines[one])}"
    if more := len(np.unique(records.dates[repeated])) - 1:
        found += (
            f", as do {plural(more, 'other date')} on lines "
            f"{some(np.unique(records.lines[repeated & ~one]), 8)}"
        )
    differ = [c.name for c in records.other_labels if len(np.unique(c.codes[one])) > 1]
    advice = f"correct the file; pass {option('line_list', True)} if each row is a case"
    if differ:
        by = repeated_option("by", [*notes.reading.by, differ[0]])
        advice = f"the rows differ in {some(differ)}, so use {by} or {option('where')}"
        if notes.reading.rule("duplicate") == "error":
            raise InputError(f"{found}; {advice}")
    rule = notes.ruled("duplicate", int(repeated.sum()), found, advice)
    notes.pass_over(records.lines[repeated], "a repeated date")
    return (
        np.ones(len(cell), dtype=bool) if rule == "sum" else ~pd.Index(cell).duplicated(keep=rule)
    )


def _coarser(table: CountTable, wanted: str, notes: Notes) -> CountTable:
    """Days added up to weeks or months. A period that lacks a day is missing."""
    if table.frequency != "daily":
        raise InputError(
            f"its counts are {table.frequency}, and only daily ones can be made {wanted}"
        )
    sums = adding.add_up_days(table.dates[0], table.values, wanted, notes.reading)
    _, begins, days = np.unique(
        calendar.position(table.dates, sums.dates[0], wanted), return_index=True, return_counts=True
    )
    short = days < (7 if wanted == "weekly" else calendar.days_in_month(sums.dates))
    if short.any():
        taken = (
            "may be incomplete"
            if notes.reading.line_list
            else "are incomplete, and taken as missing"
        )
        notes.add("partial", f"the counts from {some(sums.dates[short])} {taken}", int(short.sum()))
    covariates = table.covariates
    if covariates is not None:
        covariates = np.add.reduceat(covariates, begins) / days[:, None, None]
    last_day = sums.last_day
    if table.last_day is not None and notes.reading.line_list:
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


def _in_order_of_report(records: Records, notes: Notes) -> Records:
    if records.reported is None:
        return records
    reported = records.reported
    if (early := reported < records.dates).any():
        found = f"{notes.reading.reported} is before the date itself on {_named(records, early)}"
        if early.mean() > 0.5:
            raise InputError(f"{found}; check {option('date')} and {option('reported')}")
        notes.add("reported", f"{found}: taken as reported on that date", int(early.sum()))
        reported = np.maximum(reported, records.dates)
    records = dataclasses.replace(records, reported=reported)
    return records.take(np.argsort(reported, kind="stable"))


def _reports(records: Records, frequency: str, notes: Notes) -> Reports | None:
    if records.reported is None:
        return None
    return Reports.of(
        records.reported.astype("M8[D]"),
        records.dates,
        records.streams,
        records.values,
        frequency,
        revised=not notes.reading.lists_arrivals,
    )


def _from_running_totals(running: Floats, notes: Notes) -> Floats:
    values = np.diff(running, axis=0, prepend=0)
    if unknown := int((running[0] > 0).sum()):
        values[0, running[0] > 0] = np.nan
        notes.add(
            "cumulative",
            f"the first running total of {plural(unknown, 'stream')} may span earlier periods: "
            "taken as missing",
            unknown,
        )
    return values


def _warn_of_running_totals(table: CountTable, notes: Notes) -> None:
    steps = np.diff(table.values, axis=0)
    rising = ((steps > 0).sum(axis=0) >= 15) & ((steps < 0).sum(axis=0) <= len(steps) // 100)
    if rising.any():
        names = some(np.array(table.names)[rising], 5)
        notes.add(
            "cumulative",
            f"the counts of {names} hardly ever fall; if they are running totals, "
            f"pass {option('cumulative', True)}",
        )


def _without_totals(table: CountTable, records: Records, notes: Notes) -> CountTable:
    """With the account, since nothing is passed over after this."""
    asked = {key(name) for name in (*notes.reading.count, *notes.watched)}
    found = [s for s in totals.by_sums(table.values) if key(table.names[s]) not in asked]
    names, used = [table.names[s] for s in found], records.lines
    if (
        found
        and notes.ruled("total", len(found), f"{some(names)} is the sum of other streams") == "skip"
    ):
        summed = np.isin(records.streams, found)
        notes.pass_over(used[summed], "a total")
        notes.columns |= {
            n: "passed over: it is a total" for n in names if n in records.count_names
        }
        kept = sorted(set(range(len(table.names))) - set(found))
        sums, used = tuple(table.totals[s] for s in kept), used[~summed]
        table = dataclasses.replace(table.streams(kept), totals=sums)
    return dataclasses.replace(table, account=notes.account(used))


def lay_out(records: Records, notes: Notes, hint: str | None = None) -> CountTable:
    """`hint` is the frequency to assume where there are too few dates to tell."""
    reading = notes.reading
    records, frequency = _on_calendar(records, notes, hint)
    records = _in_order_of_report(records, notes)
    period = calendar.position(records.dates, records.dates.min(), frequency)
    shape = (int(period.max()) + 1, len(records.names))
    for size, most, noun in (
        (shape[1], bounds.FILE_STREAMS, "streams"),
        (shape[0] * shape[1], bounds.FILE_COUNTS, "counts (periods times streams)"),
    ):
        if size > most:
            raise InputError(
                f"it has {size:,} {noun}, and the limit is {most:,}; "
                f"select some with {option('where')}"
            )
    dates = calendar.advance(records.dates.min(), np.arange(shape[0]), frequency)
    cell = period * shape[1] + records.streams
    keep = _without_repeats(records, cell, notes)
    revised = records.reported is not None and reading.rule("duplicate") == "last"
    reports = _reports(records if revised else records.take(keep), frequency, notes)
    records, cell = records.take(keep), cell[keep]

    def added(weights: Floats | None) -> Floats:
        return np.bincount(cell, weights, shape[0] * shape[1]).reshape(shape).astype(float)

    values, absent = added(records.values), added(None) == 0
    lines = np.zeros(shape, dtype=np.int64)
    lines.flat[cell] = records.lines

    def where(cells: NDArray[np.bool_], shown: Floats | None = None) -> str:
        return some(
            " ".join(
                [f"{records.names[s]}"] * (shape[1] > 1)
                + [str(dates[t])]
                + ([] if shown is None else [f"(line {lines[t, s]}: {shown[t, s]:.0f})"])
            )
            if i < 15
            else ""
            for i, (t, s) in enumerate(zip(*np.nonzero(cells), strict=True))
        )

    population = None
    if records.population is not None:
        known = added(records.population) / (
            np.maximum(added(None), 1) if reading.lists_arrivals else 1
        )
        population = (
            pd.DataFrame(np.where(absent, np.nan, known))
            .interpolate(limit_direction="both")
            .to_numpy()
        )
    covariates = None
    if records.covariates is not None:
        rows = np.where(absent, np.nan, added(None))
        covariates = np.stack([added(column) / rows for column in records.covariates.T], axis=-1)
    values[absent] = np.nan
    if absent.any():
        unit = "day" if frequency == "daily" else "period"
        found = f"no row for {plural(int(absent.sum()), unit)} ({where(absent)})"
        if reading.rule("absent") == "missing":
            found += may_be_zeros(values.ravel(), np.indices(shape)[1].ravel(), absent.ravel())
        if notes.ruled("absent", int(absent.sum()), found) == "zero":
            carried = pd.DataFrame(values).ffill().fillna(0).to_numpy()
            values[absent] = carried[absent] if reading.cumulative else 0
    sums = np.nansum(values, axis=0)
    if reading.cumulative:
        sums = pd.DataFrame(values).ffill().fillna(0).to_numpy()[-1]
        values = _from_running_totals(values, notes)
    if (negative := values < 0).any() and reading.rule("fraction") != "keep":
        found = f"{plural(int(negative.sum()), 'negative count')}: {where(negative, values)}"
        values[negative] = (
            0 if notes.ruled("negative", int(negative.sum()), found) == "zero" else np.nan
        )
    table = CountTable(
        dates,
        frequency,
        tuple(records.names),
        values,
        population,
        reading,
        totals=tuple(sums.tolist()),
        covariates=covariates,
        reports=reports,
        last_day=None if reports is None else reports.today,
    )
    table = _without_totals(table, records, notes)
    if not reading.cumulative:
        _warn_of_running_totals(table, notes)
    if reading.frequency not in (None, frequency):
        table = _coarser(table, str(reading.frequency), notes)
    return table
