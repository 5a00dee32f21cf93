"""Alarms that a count raises by its size alone, whatever the chart made of it.

`alarm_at` names a number of cases that always alarms. And a week or month that lacks some days has
no count for a chart, but its other days may already reach the threshold.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.data.counts import CountTable
from gpusurv.data.table import key
from gpusurv.designs.alarm_at import cases_for
from gpusurv.monitoring.alarms import Alarm, limits_of
from gpusurv.monitoring.lining_up import values_at
from gpusurv.monitoring.track import Track

FIXED = "alarm_at"  # What such an alarm gives as its chart, if there is no design.


def _without_totals(tracks: Sequence[Track]) -> list[str]:
    """Beside its areas, a scan watches their total. A number for all streams spares that."""
    if any(track.map is not None for track in tracks):
        tracks = [track for track in tracks if track.map is not None or track.design is None]
    return [name for track in tracks for name in track.names]


def fixed_thresholds(given: Any, tracks: Sequence[Track]) -> dict[str, int]:
    """For the streams that have one. A stream's own number comes before the one for all streams,
    and both come before a number that is stored in the design."""
    names = [name for track in tracks for name in track.names]
    found = {
        name: stored
        for track in tracks
        if track.design is not None and (stored := track.design.alarm_at) is not None
        for name in track.names
    }
    return found | cases_for(given, names, all_streams=_without_totals(tracks))


def _with_alarms(
    track: Track, reached: Array, reasons: Sequence[str], *, incomplete: bool = False
) -> Track:
    """`reached` is [period, stream]. Periods in a row make one episode."""
    line, chart = track.line, track.charts[0]
    raised = {(alarm.date, name): alarm for alarm in track.every_alarm for name in alarm.drivers}
    added = []
    for t, s in np.argwhere(reached).tolist():
        date, name = str(line.dates[t]), line.names[s]
        if t < line.start or (date, name) in raised:
            continue
        before = raised.get((str(line.dates[t - 1]), name))
        start = before.start if before and before.stream == name else date
        span = slice(line.index(start), t + 1)
        raised[date, name] = Alarm(
            date=date,
            stream=name,
            chart=chart.name if chart else FIXED,
            observed=float(line.counts[t, s]),
            expected=float(track.expected[0, t, s]),
            statistic=float(track.statistics_of(0, s)[t]),
            limit=float(limits_of(chart, track.findings, 0)[t]),
            start=start,
            excess=max(line.excess(span, s, np.nan_to_num(track.expected[0])), 0.0),
            drivers=(name,),
            pattern={name: "high"},
            reason=reasons[s],
            usual=float(line.usual[t, s]),
            incomplete=incomplete,
        )
        added.append(raised[date, name])
    findings = track.findings
    if findings.open is not None and len(line.names) == 1:
        watched = np.arange(len(reached)) >= line.start
        findings = dataclasses.replace(findings, open=findings.open | (reached[:, 0] & watched))
    alarms = sorted([*track.every_alarm, *added], key=lambda alarm: alarm.date)
    return dataclasses.replace(track, findings=findings, every_alarm=alarms)


def with_fixed_thresholds(track: Track, fixed: Mapping[str, int]) -> Track:
    numbers = np.array([fixed.get(name, np.nan) for name in track.names])
    if np.isnan(numbers).all():
        return track
    own = track.findings
    find_next = own.find_next
    findings = dataclasses.replace(
        own,
        find_thresholds=lambda: np.fmin(track.thresholds, numbers),
        find_next=(lambda: np.fmin(find_next(), numbers)) if find_next else None,
    )
    reasons = [f"{number:,.0f} or more cases" for number in numbers]
    lowered = dataclasses.replace(track, findings=findings)
    return _with_alarms(lowered, track.line.counts >= numbers, reasons)


def with_part_periods(tracks: Sequence[Track], table: CountTable) -> list[Track]:
    """A period whose part stays under the threshold stays missing."""
    columns = {key(name): column for column, name in enumerate(table.names)}
    found = []
    for track in tracks:
        line = track.line
        own: list[Any] = [columns.get(key(name)) for name in line.names]
        if own == [None] and len(table.names) == 1 and not table.reading.by:
            own = [0]
        if None not in own:
            so_far = values_at(
                line.dates[:-1], table.so_far[:, own], table.dates[0], line.frequency
            )
            track = _with_parts(track, so_far)
        found.append(track)
    return found


def _with_parts(track: Track, so_far: Floats) -> Track:
    parts = np.isnan(track.line.counts) & ~np.isnan(so_far)
    if not parts[track.shown].any():
        return track
    thresholds = track.thresholds[:-1]
    reached = parts & (thresholds > 0) & (so_far >= thresholds)
    line = dataclasses.replace(track.line, counts=np.where(reached, so_far, track.line.counts))
    reasons = ["some days have no count"] * len(line.names)
    return _with_alarms(dataclasses.replace(track, line=line), reached, reasons, incomplete=True)
