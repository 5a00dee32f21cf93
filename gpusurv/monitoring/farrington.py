"""Farrington Flexible run over its timeline."""

import numpy as np

from gpusurv.charts.farrington import Farrington
from gpusurv.limits.calibration import Calibration
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.timeline import FAR_ABOVE, Timeline
from gpusurv.monitoring.track import Alarm, Track, alarm_at


def follow_farrington(
    design: Calibration, chart: Farrington, line: Timeline, controls: Controls
) -> Track:
    counts, (left_out, restarts) = (
        np.append(line.counts[:, 0], np.nan),
        controls.marks(line.dates, line.frequency),
    )
    weeks = np.arange(line.start, len(counts))
    before = weeks[:, None] - np.arange(chart.weeks, 0, -1)
    learned = np.where(left_out, np.nan, counts)
    if design.baseline is not None:  # What the fit was told to leave out stays out.
        history = design.baseline.history
        excluded = history.dates[~design.baseline.used[:, 0] & ~np.isnan(history.values[:, 0])]
        learned[np.isin(line.dates, excluded)] = np.nan
    since = np.maximum.accumulate(np.where(restarts, np.arange(len(counts)), 0))[weeks, None]
    means, dispersions = chart.fit(np.where(before >= since, learned[before], np.nan))
    fitted = ~np.isnan(means)
    expected, variances, judged = (
        line.means.copy(),
        line.variances.copy(),
        np.zeros(len(counts), dtype=bool),
    )
    thresholds, statistics = np.full(len(counts), line.ceiling[0] + 1), np.full(len(counts), np.nan)
    weeks, means, dispersions = weeks[fitted], means[fitted], dispersions[fitted]
    quantiles = chart.quantiles(means, dispersions)
    thresholds[weeks], judged[weeks] = chart.thresholds(quantiles, counts[before[fitted]]), True
    expected[weeks, 0], variances[weeks, 0] = means, means * dispersions
    statistics[weeks] = (counts[weeks] - means) / np.maximum(thresholds[weeks] - 1 - means, 0.5)
    alarms: list[Alarm] = []
    for t in (line.start + np.flatnonzero((counts >= thresholds)[line.start :])).tolist():
        alarm = alarm_at(
            *(line, t, expected, variances, alarms[-1] if alarms else None),
            chart=chart.name,
            statistic=float(statistics[t]),
            limit=1.0,
            reason=None if judged[t] else FAR_ABOVE,
        )
        alarms.append(alarm)
    return Track(
        *(design, line, expected[None], variances, statistics[None, :-1], judged[:-1]),
        controls.marked(alarms, line.frequency),
        lambda: thresholds[:, None],
    )
