"""Designs run over new counts, each in the way that its chart needs."""

from collections.abc import Sequence

from gpusurv.charts.farrington import Farrington
from gpusurv.charts.forecast import Forecast
from gpusurv.data.counts import CountTable
from gpusurv.limits.calibration import Calibration
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.farrington import follow_farrington
from gpusurv.monitoring.forecasts import follow_forecasts
from gpusurv.monitoring.recursive import follow
from gpusurv.monitoring.timeline import columns_of, line_up
from gpusurv.monitoring.track import Track


def watch(designs: Sequence[Calibration], table: CountTable, controls: Controls) -> list[Track]:
    columns = columns_of(designs, table)
    lines = [line_up(design, table, columns, controls.first) for design in designs]
    tracks, alike = {}, dict[tuple[object, ...], list[int]]()
    for index, (design, line) in enumerate(zip(designs, lines, strict=True)):
        if isinstance(design.chart, Forecast):
            history = design.baseline and len(design.baseline.used)
            key = line.dates[0], line.start, history, design.chart.year
            alike.setdefault(key, []).append(index)
        elif isinstance(design.chart, Farrington):
            tracks[index] = follow_farrington(design, design.chart, line, controls)
        else:
            tracks[index] = follow(design, line, controls)
    for group in alike.values():
        found = follow_forecasts([designs[i] for i in group], [lines[i] for i in group], controls)
        tracks.update(zip(group, found, strict=True))
    return [tracks[index] for index in range(len(designs))]
