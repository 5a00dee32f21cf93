"""Any traced chart run over its timeline, one period after another."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.limits.calibration import Calibration
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.running import Moment, RunningChart
from gpusurv.monitoring.thresholds import lowest
from gpusurv.monitoring.timeline import FAR_ABOVE, Timeline
from gpusurv.monitoring.track import Alarm, Track, alarm_at


def _thresholds(
    line: Timeline,
    charts: Sequence[RunningChart],
    moments: dict[int, list[Moment]],
    counts: Floats,
    *,
    lasting: bool = False,
) -> Floats:
    """[period, stream] for the periods in `moments`, with the other streams at `counts`."""
    found = np.full(counts.shape, np.nan)
    together = all(chart.recursion.timeless for chart in charts)
    alone, times = np.eye(len(line.names), dtype=bool)[:, None], list(moments)
    size = max(20_000 // len(line.names) ** 2, 1) if together else 1
    for group in (times[at : at + size] for at in range(0, len(times), size)):
        periods = np.array(group)
        asked = [c.asking([moments[t][m] for t in group], periods) for m, c in enumerate(charts)]
        ceiling = (
            np.where([any(m.ready for m in moments[t]) for t in group], np.inf, 1)[:, None]
            * line.ceiling
        )

        def signals(
            candidates: Floats, periods: Array = periods, asked: Any = asked, ceiling: Any = ceiling
        ) -> Array:
            """[candidate, period, stream], each stream tried with the others as they were."""
            tried = np.where(alone, candidates[:, None], counts[periods]).reshape(
                -1, *found[periods].shape
            )
            alarms = np.any([ask(tried) for ask in asked], axis=0) | (tried > ceiling).any(axis=2)
            return alarms.reshape(len(candidates), len(alone), -1).swapaxes(1, 2)

        found[periods] = lowest(signals, counts[periods], lasting=lasting)
    return found


def follow(design: Calibration, line: Timeline, controls: Controls) -> Track:
    members, end = design.chart.members, len(line.counts)
    charts = [RunningChart(member, design.model, line.margins) for member in members]
    means, variances = line.means, line.variances
    inputs = [chart.channels(line.counts, np.arange(end)) for chart in charts]
    unlearned, restarts = controls.marks(line.dates, line.frequency)
    expected, statistics = (
        np.tile(means, (len(members), 1, 1)),
        np.full((len(members), end), np.nan),
    )
    judged, moments = np.zeros(end, dtype=bool), {}
    alarms: list[Alarm] = []
    # Twice the lead, so that a few gaps still leave the memory full.
    for t in range(line.start - 2 * max(chart.recursion.lead for chart in charts), end + 1):
        for m, chart in enumerate(charts):
            if restarts[t] and t < end:
                chart.forget()
            if (own := chart.expected(t)) is not None:
                expected[m, t] = own
        if t >= line.shown:
            moments[t] = [chart.moment for chart in charts]
        if t == end:
            break
        ready = any(chart.ready for chart in charts)
        judged[t] = any(chart.ready and chart.recursion.judges(chart.time) for chart in charts)
        signalled, last = t < line.start, alarms[-1] if alarms else None
        for m, chart in enumerate(charts):
            statistics[m, t], signal = chart.advance(inputs[m][:, t], t, learn=not unlearned[t])
            # A chart that is still filling its memory does not let a huge count pass.
            huge = not ready and not m and bool((line.counts[t] > line.ceiling).any())
            if (signal or huge) and t >= line.start:
                signalled = controls.reset
                resting = (statistics[m, :t] == 0) & (chart.side == "upper")
                alarm = alarm_at(
                    *(line, t, expected[m], variances, last),
                    at_rest=np.flatnonzero(resting).max(initial=-1),
                    side="upper" if huge else chart.side,
                    heights=None if huge else chart.recursion.drivers(chart.state),
                    chart=chart.name,
                    statistic=float(statistics[m, t]),
                    limit=chart.limit,
                    reason=FAR_ABOVE if huge else None,
                )
                alarms.append(alarm)
        for chart in charts if signalled else ():
            chart.restart()
    counts = np.vstack([line.counts, np.maximum(expected[0, -1], 0)])
    return Track(
        *(design, line, expected, variances, statistics, judged),
        controls.marked(alarms, line.frequency),
        lambda: _thresholds(line, charts, moments, counts),
        lambda: _thresholds(line, charts, {end: moments[end]}, counts, lasting=True)[-1],
    )
