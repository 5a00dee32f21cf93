"""Designs run over new counts, each by its own method."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpusurv.common.grouping import in_groups
from gpusurv.data.counts import CountTable
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings
from gpusurv.methods.choice import method_of
from gpusurv.methods.timeline import Timeline, Total
from gpusurv.monitoring.alarms import alarms_of
from gpusurv.monitoring.clusters import ClusterTrack, cluster_alarm
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.lining_up import columns_of, line_up
from gpusurv.monitoring.track import Track


class _LinedUp(NamedTuple):
    design: Calibration
    line: Timeline
    controls: Controls
    total: Track | None  # That of its streams' total, if that is watched too.


def watch(designs: Sequence[Calibration], table: CountTable, controls: Controls) -> list[Track]:
    """A track for each design. Before them comes one for each total that is watched too."""
    columns = columns_of(designs, table)
    each = _followed([_lined_up(design, table, columns, controls) for design in designs])
    return [total for *totals, _ in each for total in totals] + [own for *_, own in each]


def watch_each(cases: Sequence[tuple[Calibration, CountTable, Controls]]) -> list[list[Track]]:
    """What `watch` gives for each design alone, on counts and with controls of its own."""
    return _followed(
        [
            _lined_up(design, table, columns_of([design], table), controls)
            for design, table, controls in cases
        ]
    )


def _lined_up(
    design: Calibration, table: CountTable, columns: Mapping[str, int | None], controls: Controls
) -> _LinedUp:
    line = line_up(design, table, columns, controls)
    if total := _track_of_total(design, table, columns, controls):
        line = _beside(line, total, controls)
    return _LinedUp(design, line, controls, total)


def _followed(each: Sequence[_LinedUp]) -> list[list[Track]]:
    """Each design's track, after its total's. A method may follow its designs together."""

    def follow(alike: list[_LinedUp]) -> list[Findings]:
        method = method_of(alike[0].design.chart)
        return method.follow([one.design for one in alike], [one.line for one in alike])

    found = in_groups(each, kind=lambda one: method_of(one.design.chart), function=follow)
    tracks = []
    for (design, line, controls, total), findings in zip(each, found, strict=True):
        totals = [] if total is None else [_apart_from_clusters(total, findings, controls)]
        tracks.append([*totals, _track(design, line, findings, controls)])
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
