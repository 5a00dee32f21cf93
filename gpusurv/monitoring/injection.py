"""Adding outbreaks to real counts, to see which a design would have found."""

from typing import NamedTuple

import numpy as np

from gpusurv.charts.operations import NUMPY
from gpusurv.common import checks
from gpusurv.data.counts import CountTable
from gpusurv.limits.calibration import Calibration
from gpusurv.monitoring.running import RunningChart
from gpusurv.monitoring.timeline import line_up
from gpusurv.runs.outbreak import Outbreak

_PLACES = 24


class Injections(NamedTuple):
    tried: int
    detected: int
    delays: int  # The sum, over those detected.
    anyway: int  # Spans in which the counts as they are raise an alarm.


def inject(
    design: Calibration, table: CountTable, outbreak: Outbreak | None, duration: int
) -> Injections:
    """Each outbreak has a lane of its own, and lane 0 has none. Missing counts are as expected."""
    recursion = design.chart.bind(design.model)
    line = line_up(design, table, recursion.lead, None)
    means, periods = line.means[:-1], len(line.counts)
    if outbreak is None:
        outbreak, unit = Outbreak(peak=3, duration=duration), np.sqrt(line.variances[:-1])
    else:
        checks.instance("outbreak", outbreak, Outbreak, "gs.Outbreak(peak=9, duration=5)")
        unit = means if outbreak.relative else np.ones_like(means)
    length, unit = len(outbreak.excess), unit * outbreak.struck(len(line.names))
    if periods - length < line.start:
        return Injections(0, 0, 0, 0)
    starts = np.unique(np.linspace(line.start, periods - length, _PLACES).astype(int))
    spans, lanes = starts[:, None] + np.arange(length), np.arange(1, len(starts) + 1)[:, None]
    counts = np.tile(
        np.where(np.isnan(line.counts), np.rint(means), line.counts), (len(starts) + 1, 1, 1)
    )
    counts[lanes, spans] += np.rint(np.array(outbreak.excess)[:, None] * unit[spans])

    charts = [RunningChart(member, design.model, line.margins) for member in design.chart.members]
    x = np.concatenate([f.channels(np.maximum(counts, 0), np.arange(periods)) for f in charts])
    state = recursion.start(NUMPY)
    alarms = np.zeros((len(counts), periods), dtype=bool)
    for t in range(periods):
        state = recursion.restart_where(NUMPY, state, alarms[:, t - 1] | (t <= line.start))
        state, statistics = recursion.step(NUMPY, state, x[..., t], t)
        for statistic, chart in zip(statistics, charts, strict=True):
            alarms[:, t] |= statistic > chart.threshold
    during = alarms[lanes, spans]
    found = during.any(axis=1)
    delays = during.argmax(axis=1)[found] + 1
    return Injections(
        len(starts), int(found.sum()), int(delays.sum()), int(alarms[0, spans].any(axis=1).sum())
    )
