"""Designs run over new counts, each by its own method."""

from collections.abc import Sequence

from gpusurv.data.counts import CountTable
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings, Method
from gpusurv.methods.choice import method_of
from gpusurv.monitoring.alarms import alarms_of
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.lining_up import columns_of, line_up
from gpusurv.monitoring.track import Track


def watch(designs: Sequence[Calibration], table: CountTable, controls: Controls) -> list[Track]:
    columns = columns_of(designs, table)
    lines = [line_up(design, table, columns, controls) for design in designs]
    groups: dict[Method, list[int]] = {}  # A method may follow its streams together.
    for index, design in enumerate(designs):
        groups.setdefault(method_of(design.chart), []).append(index)
    findings: dict[int, Findings] = {}
    for method, group in groups.items():
        found = method.follow([designs[i] for i in group], [lines[i] for i in group])
        findings.update(zip(group, found, strict=True))
    tracks = []
    for index, (design, line) in enumerate(zip(designs, lines, strict=True)):
        alarms = alarms_of(design, line, findings[index])
        tracks.append(Track(design, line, findings[index], controls.marked(alarms, line.frequency)))
    return tracks
