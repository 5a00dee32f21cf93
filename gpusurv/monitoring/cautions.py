"""Signs that new counts and a design no longer belong together."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.notes import some
from gpusurv.data.table import key
from gpusurv.designs.streams import Design, Designs, calibrations
from gpusurv.monitoring.timeline import columns_of
from gpusurv.monitoring.watch import Track

_UNLIKELY_ZEROS = 12  # Cases expected over a run of zeros.


def _backlogs(track: Track) -> Iterator[str]:
    """An alarm right after zeros that were themselves hard to believe."""
    for alarm in track.alarms:
        stream = track.names.index(alarm.stream)
        t = int(np.searchsorted(track.dates, np.datetime64(alarm.date)))
        before = track.counts[:t, stream]
        zeros = t - 1 - np.flatnonzero(before > 0).max(initial=-1)
        owed = track.expected[0, t - zeros : t, stream].sum()
        if zeros >= 2 and owed >= _UNLIKELY_ZEROS and alarm.observed > 2 * alarm.expected:
            yield (
                f"{alarm.stream} reported {alarm.observed:,.0f} on {alarm.date} after {zeros} "
                "periods with none, in "
                f"which about {owed:,.0f} were expected; this may be a backlog and not an outbreak"
            )


def cautions(design: Design, table: CountTable, results: Sequence[Track]) -> Iterator[str]:
    for track in results:
        yield from dict.fromkeys(_backlogs(track))
    baselines = [found.baseline for found in calibrations(design) if found.baseline]
    if not baselines:
        return
    names = tuple(name for baseline in baselines for name in baseline.names)
    columns = columns_of(names, table)
    skipped = set(map(key, design.skipped)) if isinstance(design, Designs) else set()
    others = [name for column, name in enumerate(table.names) if column not in columns]
    if new := [name for name in others if key(name) not in skipped]:
        yield f"not watched, because they are new since the design: {some(new)}"
    if unfitted := [name for name in others if key(name) in skipped]:
        yield f"not watched, because no design could be made for them: {some(unfitted)}"
    if vanished := [name for name, column in zip(names, columns, strict=True) if column is None]:
        yield f"no longer in the counts: {some(vanished)}"
    silent = [
        name
        for name, column in zip(names, columns, strict=True)
        if column is not None and np.isnan(table.values[-3:, column]).all()
    ]
    if silent:
        yield f"no count in the last periods: {some(silent)}"

    last, unit = baselines[0].history.dates[-1], calendar.UNIT[table.frequency]
    first, age = calendar.position(table.dates[[0, -1]], last, table.frequency)
    if first > 1:
        yield (
            f"{first - 1:,} {unit} between the design's history, which ends on {last}, "
            "and these counts were not watched"
        )
    if age > calendar.YEAR[table.frequency] + 2:
        held = ", and its trend is held level from there" * any(
            f.terms.trend for b in baselines for f in b.fits
        )
        yield (
            f"the design has grown old: its history ends on {last}, "
            f"{age:,} {unit} before the last count. It was "
            f"calibrated for the year after that{held}; calibrate again on newer history"
        )
