"""Alarms that a count raises by its size alone, whatever the chart made of it.

`alarm_at` names a number of cases that always alarms. And a week or month that lacks some days has
no count for a chart, but its other days may already reach the threshold.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument
from gpusurv.data.counts import CountTable
from gpusurv.data.table import key
from gpusurv.monitoring.alarms import Alarm, limits_of
from gpusurv.monitoring.lining_up import values_at
from gpusurv.monitoring.track import Track

FIXED = "alarm_at"  # What such an alarm gives as its chart, if there is no design.
_MOST = 10**9  # More than any file may hold.


def _pairs(given: Any) -> list[tuple[str | None, Any]]:
    """Each stream with its number. None stands for all streams."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [(str(name), number) for name, number in given.items()]
    pairs: list[tuple[str | None, Any]] = []
    for item in given if checks.is_sequence(given) else [given]:
        if not isinstance(item, str):
            pairs.append((None, item))
            continue
        name, equals, number = item.rpartition("=")
        if not number.strip().isdecimal():
            raise InputError(
                f"{argument('alarm_at')} takes a number of cases, or a stream and a number "
                f"such as Measles=1, not {item!r}"
            )
        pairs.append((name if equals else None, int(number)))
    return pairs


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
        if (stored := getattr(track.design, "alarm_at", None)) is not None
        for name in track.names
    }
    spellings = {key(name): name for name in names}
    for name, number in sorted(_pairs(given), key=lambda pair: pair[0] is not None):
        cases = checks.whole(argument("alarm_at"), number, least=1, most=_MOST)
        if name is None:
            found |= dict.fromkeys(_without_totals(tracks), cases)
        else:
            spelled = name if name in names else spellings.get(key(name), name)
            found[checks.choice(f"stream in {argument('alarm_at')}:", spelled, names)] = cases
    return found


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
