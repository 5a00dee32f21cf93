"""Signs that new counts and a design no longer belong together."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gpusurv.common.text import some
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.options import Reading
from gpusurv.data.table import key
from gpusurv.designs.streams import Design, Designs, calibrations
from gpusurv.methods.choice import method_of
from gpusurv.monitoring.lining_up import columns_of, no_rows_mean_no_cases
from gpusurv.monitoring.track import Track

# A backlog follows so many zeros, over which so many cases were expected, and is so many times its
# own expected count.
_BACKLOG_ZEROS, _BACKLOG_CASES, _BACKLOG_FACTOR = 2, 12, 2
_BLANK_PERIODS = 3  # A stream with no count in so many of the last is named.
_GRACE_PERIODS = 2  # A design is old so long after its year has ended.
_STREAMS_NAMED, _DATES_NAMED = 5, 8


def _backlogs(track: Track) -> Iterator[str]:
    """An alarm right after zeros that were themselves hard to believe."""
    for alarm in track.alarms:
        stream = track.names.index(alarm.stream)
        t = track.line.index(alarm.date)
        before = track.line.counts[:t, stream]
        zeros = t - 1 - np.flatnonzero(before != 0).max(initial=-1)
        owed = track.expected[0, t - zeros : t, stream].sum()
        unlikely = zeros >= _BACKLOG_ZEROS and owed >= _BACKLOG_CASES
        if unlikely and alarm.observed > _BACKLOG_FACTOR * alarm.expected:
            yield (
                f"{alarm.stream} reported {alarm.observed:,.0f} on {alarm.date} after {zeros} "
                "periods with none, in "
                f"which about {owed:,.0f} were expected; this may be a backlog and not an outbreak"
            )


def _unseen(results: Sequence[Track]) -> Iterator[str]:
    silent, unjudged = [], []
    for track in results:
        status, dates = track.status[track.shown], track.line.dates[track.shown]
        for name, own, counts in zip(
            track.names, status.T, track.line.counts[track.shown].T, strict=True
        ):
            if (own[~np.isnan(counts)][-1:] == "silent").any():
                silent.append(
                    f"{name} since {dates[np.flatnonzero(counts > 0).max(initial=-1) + 1]}"
                )
            if (skipped := dates[own == "unjudged"]).size:
                unjudged.append(f"{name} on {some(skipped, _DATES_NAMED)}")
    if silent:
        yield f"the feed may be dead: only zeros where cases were expected, in {some(silent)}"
    if unjudged:
        listed = unjudged[:_STREAMS_NAMED]
        if len(unjudged) > _STREAMS_NAMED:
            listed.append("and others")
        yield f"not judged, because the chart had too few earlier counts: {'; '.join(listed)}"


def count_columns(table: CountTable) -> list[str]:
    """Where the streams are named after labels, the columns that hold their counts."""
    if not table.reading.by:
        return []
    read = [name for name, use in table.account.columns.items() if use == "counts"]
    return read or list(table.reading.count)


def kept_rows(reading: Reading) -> list[str]:
    """Its conditions COLUMN=VALUE. The reader itself adds the other kind, to leave out totals."""
    return [pair for pair in reading.where if not pair.partition("=")[0].endswith("!")]


def _differ(these: Sequence[str], those: Sequence[str]) -> bool:
    return set(map(key, these)) != set(map(key, those))


def mismatches(
    design: Design, table: CountTable, results: Sequence[Track], *, chosen: bool
) -> Iterator[str]:
    """Other columns, rows or sheets than the design was made for. `chosen` says that the user
    chose rows for this run."""
    baseline = calibrations(design)[0].baseline
    if baseline is None:
        return
    made, now = baseline.history.reading, table.reading
    if len(table.names) == 1 and results[0].names == table.names and not now.by:
        before = list(baseline.names)
        after = list(table.names)
    else:
        before = [name for name in count_columns(baseline.history) if "*" not in name]
        after = count_columns(table)
    if before and after and _differ(before, after):
        yield f"the design was made for {some(before)}, and is run on the column {some(after)}"
    # A frame may hold rows that were chosen beforehand, which no option then describes.
    other_rows = _differ(kept_rows(made), kept_rows(now)) or (
        chosen and _differ(made.where, now.where)
    )
    if now.where and other_rows:
        rows = f"the rows with {some(made.where)}" if made.where else "all rows"
        yield f"the design was made for {rows}, and is run on those with {some(now.where)}"
    if now.sheet and made.sheet and _differ(made.sheet, now.sheet):
        sheets = some(made.sheet)
        yield f"the design was made for the sheet {sheets}, and is run on {some(now.sheet)}"


def cautions(design: Design, table: CountTable, results: Sequence[Track]) -> Iterator[str]:
    for track in results:
        yield from dict.fromkeys(_backlogs(track))
    yield from _unseen(results)
    of_designs = (method_of(one.chart).cautions(one) for one in calibrations(design))
    yield from dict.fromkeys(itertools.chain.from_iterable(of_designs))
    baselines = [found.baseline for found in calibrations(design) if found.baseline]
    if not baselines:
        return
    placed = columns_of(calibrations(design), table)
    names, columns = list(placed), list(placed.values())
    skipped = set(map(key, design.skipped)) if isinstance(design, Designs) else set()
    taken = set(columns)
    others = [name for column, name in enumerate(table.names) if column not in taken]
    if new := [name for name in others if key(name) not in skipped]:
        yield f"not watched, because they are new since the design: {some(new)}"
    if unfitted := [name for name in others if key(name) in skipped]:
        yield f"not watched, because no design could be made for them: {some(unfitted)}"
    vanished = [name for name, column in placed.items() if column is None]
    if vanished and not no_rows_mean_no_cases(table):
        yield f"no longer in the counts: {some(vanished)}"
    blank = [
        name
        for name, column in zip(names, columns, strict=True)
        if column is not None and np.isnan(table.values[-_BLANK_PERIODS:, column]).all()
    ]
    if blank:
        yield f"no count in the last periods: {some(blank)}"

    last, unit = baselines[0].history.dates[-1], calendar.UNIT[table.frequency]
    first, age = calendar.position(table.dates[[0, -1]], last, table.frequency)
    if first > 1:
        yield (
            f"{first - 1:,} {unit} between the design's history, which ends on {last}, "
            "and these counts were not watched"
        )
    holidays = baselines[0].fits[0].terms.holidays
    if (
        holidays
        and holidays.last
        and np.datetime64(holidays.last, "Y") < table.dates[-1].astype("M8[Y]")
    ):
        yield f"the holidays end on {holidays.last}; calibrate again, with any list extended"
    if age > calendar.YEAR[table.frequency] + _GRACE_PERIODS:
        trend = any(fit.terms.trend for baseline in baselines for fit in baseline.fits)
        held = ", and its trend is held level from there" if trend else ""
        yield (
            f"the design has grown old: its history ends on {last}, "
            f"{age:,} {unit} before the last count. It was "
            f"calibrated for the year after that{held}; calibrate again on newer history"
        )
