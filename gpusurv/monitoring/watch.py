"""Designs run over new counts, each by its own method."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from gpusurv.data.counts import CountTable
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings, Method
from gpusurv.methods.choice import method_of
from gpusurv.methods.timeline import Timeline, Total
from gpusurv.monitoring.alarms import alarms_of
from gpusurv.monitoring.clusters import ClusterTrack, cluster_alarm
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.lining_up import columns_of, line_up
from gpusurv.monitoring.track import Track


def watch(designs: Sequence[Calibration], table: CountTable, controls: Controls) -> list[Track]:
    """A track for each design. Before them comes one for each total that is watched too."""
    columns = columns_of(designs, table)
    totals, lines = dict[int, Track](), list[Timeline]()
    groups: dict[Method, list[int]] = {}  # A method may follow its streams together.
    for index, design in enumerate(designs):
        line = line_up(design, table, columns, controls)
        if total := _track_of_total(design, table, columns, controls):
            totals[index] = total
            line = _beside(line, total, controls)
        lines.append(line)
        groups.setdefault(method_of(design.chart), []).append(index)
    findings: dict[int, Findings] = {}
    for method, group in groups.items():
        found = method.follow([designs[i] for i in group], [lines[i] for i in group])
        findings.update(zip(group, found, strict=True))
    tracks = [_apart_from_clusters(own, findings[index], controls) for index, own in totals.items()]
    for index, (design, line) in enumerate(zip(designs, lines, strict=True)):
        tracks.append(_track(design, line, findings[index], controls))
    return tracks


def _track(design: Calibration, line: Timeline, findings: Findings, controls: Controls) -> Track:
    if findings.cluster_numbers is None:
        kind, alarms = Track, alarms_of(design, line, findings)
    else:
        kind = ClusterTrack
        alarms = [cluster_alarm(design, line, findings, own) for own in findings.clusters]
    return kind(design, line, findings, controls.marked(alarms, line.frequency))


def _track_of_total(
    design: Calibration, table: CountTable, columns: Mapping[str, int | None], controls: Controls
) -> Track | None:
    method = method_of(design.chart)
    if (total := method.total(design)) is None:
        return None
    (track,) = watch([total], method.table_of_total(design, table, columns), controls)
    return track


def _beside(line: Timeline, total: Track, controls: Controls) -> Timeline:
    """The timeline, with what was found of its streams' total."""
    expected = total.expected[0, :, 0]
    highest = np.zeros(len(expected))
    if controls.incomplete_periods:
        waiting = slice(max(len(line.counts) - controls.incomplete_periods, line.start), -1)
        highest[waiting] = np.fmax(total.thresholds[waiting, 0], expected[waiting])
    # A stream's usual count is its share of the total's. It gets no usual range, since among
    # hundreds of streams some would always be above theirs.
    shares = line.means / line.means.sum(axis=1, keepdims=True)
    return dataclasses.replace(
        line,
        total=Total(expected, highest),
        usual=shares * total.line.usual,
        usual_high=np.full(shares.shape, np.nan),
    )


def _apart_from_clusters(total: Track, of_streams: Findings, controls: Controls) -> Track:
    """A large cluster raises the total too, and one event must be one alarm. So the total is judged
    without the clusters' extra cases, and they are added to what is shown as expected of it."""
    extra = of_streams.in_clusters
    if extra is None or not extra.any():
        return total
    design, line = total.design, total.line
    rest = dataclasses.replace(line, counts=line.counts - extra[:, None])
    (found,) = method_of(design.chart).follow([design], [rest])
    shift = np.append(extra, 0)[:, None]
    shown = dataclasses.replace(
        found,
        expected=found.expected + shift,
        find_thresholds=lambda: found.find_thresholds() + shift,
    )
    return _track(design, line, shown, controls)
