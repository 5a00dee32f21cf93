"""Adding outbreaks to real counts, to see which a design would have found."""

from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.charts.farrington import Farrington
from gpusurv.charts.forecast import Forecast
from gpusurv.charts.operations import NUMPY
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.forecasts import run_lanes
from gpusurv.monitoring.running import RunningChart
from gpusurv.monitoring.track import Track
from gpusurv.runs.outbreak import Outbreak

_PLACES = 24


class Injections(NamedTuple):
    tried: int
    detected: int
    delays: int  # The sum, over those detected.
    anyway: int  # Spans in which the counts as they are raise an alarm.


def _signals(track: Track, counts: Floats) -> Array:
    """[variant, period] for counts of [variant, period, stream]."""
    design, line = track.design, track.line
    if isinstance(
        design.chart, Farrington
    ):  # Its fit leaves out the latest weeks, and so the outbreak.
        return counts[..., 0] >= track.thresholds[:-1, 0]
    if isinstance(design.chart, Forecast):
        lanes = run_lanes(
            [design] * len(counts), [line] * len(counts), counts[..., 0].T, Controls()
        )
        return (lanes.verdicts(np.nan_to_num(lanes.x[0])).reason > 0).T
    recursion, periods = design.chart.bind(design.model), np.arange(counts.shape[1])
    charts = [RunningChart(member, design.model, line.margins) for member in design.chart.members]
    x = np.concatenate([chart.channels(counts, periods) for chart in charts])
    state, alarms = recursion.start(NUMPY), np.zeros(counts.shape[:2], dtype=bool)
    for time, t in enumerate(periods[line.start - 2 * recursion.lead :].tolist()):
        state = recursion.restart_where(NUMPY, state, alarms[:, t - 1] | (t <= line.start))
        state, statistics = recursion.step(NUMPY, state, x[..., t], time)
        for statistic, chart in zip(statistics, charts, strict=True):
            alarms[:, t] |= statistic > chart.threshold
    return alarms


def inject(
    track: Track, regression: Baseline, outbreak: Outbreak | None, duration: int
) -> Injections:
    """Each outbreak has a lane of its own, and lane 0 has none. Missing counts are as expected.
    The plain `regression` sets the outbreaks' sizes, so that they are the same for any chart."""
    line, periods = track.line, len(track.line.counts)
    means = regression.means(line.dates[:-1], line.population, line.covariates)
    variances = np.transpose([np.resize(m.variances, periods) for m in regression.margins(means)])
    if outbreak is None:
        outbreak, unit = Outbreak(peak=3, duration=duration), np.sqrt(variances)
    else:
        checks.instance("outbreak", outbreak, Outbreak, "gs.Outbreak(peak=9, duration=5)")
        unit = means if outbreak.relative else np.ones_like(means)
    length, unit = len(outbreak.excess), unit * outbreak.struck(len(line.names))
    if periods - length < line.start:
        return Injections(0, 0, 0, 0)
    starts = np.unique(np.linspace(line.start, periods - length, _PLACES).astype(int))
    spans, lanes = starts[:, None] + np.arange(length), np.arange(1, len(starts) + 1)[:, None]
    counts = np.tile(
        np.where(np.isnan(line.counts), np.rint(line.means[:-1]), line.counts),
        (len(starts) + 1, 1, 1),
    )
    counts[lanes, spans] += np.rint(np.array(outbreak.excess)[:, None] * unit[spans])

    alarms = _signals(track, np.maximum(counts, 0))
    during = alarms[lanes, spans]
    found = during.any(axis=1)
    delays = during.argmax(axis=1)[found] + 1
    return Injections(
        len(starts), int(found.sum()), int(delays.sum()), int(alarms[0, spans].any(axis=1).sum())
    )
