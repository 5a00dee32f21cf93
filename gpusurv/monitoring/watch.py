"""One design run over its timeline."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Floats
from gpusurv.data.counts import CountTable
from gpusurv.limits.calibration import Calibration
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.running import RunningChart
from gpusurv.monitoring.timeline import Timeline, line_up

_LOOK_BACK = 366  # Periods in which an alarm's start is sought.


@dataclasses.dataclass(frozen=True)
class Alarm:
    """`start` and `excess` are those of `stream`, which for a joint chart is its first driver."""

    date: str
    stream: str
    chart: str
    observed: float
    expected: float
    statistic: float
    limit: float
    start: str
    excess: float
    drivers: tuple[str, ...]
    pattern: dict[str, str]
    silenced: str | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """`expected` is [member, period, stream] and goes one period past `counts`; `statistics` is
    [member, period]. `next_alarm` is the lowest count that would raise an alarm in the next one."""

    design: Calibration
    dates: NDArray[np.datetime64]
    names: tuple[str, ...]
    counts: Floats
    expected: Floats
    statistics: Floats
    alarms: list[Alarm]
    next_alarm: list[int | None]

    def upcoming(self) -> list[dict[str, Any]]:
        return [
            {
                "date": str(self.dates[-1]),
                "stream": name,
                "expected": float(mean),
                "alarm_at": count,
            }
            for name, mean, count in zip(
                self.names, self.expected[0, -1], self.next_alarm, strict=True
            )
        ]


def _alarm(
    line: Timeline,
    chart: RunningChart,
    expected: Floats,
    variances: Floats,
    t: int,
    path: Floats,
    last: Alarm | None,
) -> Alarm:
    """The likely start is where a CUSUM of the stream's standard scores last left zero, and not
    before the chart's own `path` did. If it has
    not touched zero since the `last` alarm, this one continues that."""
    after_last = (
        0 if last is None else int(np.searchsorted(line.dates, np.datetime64(last.date))) + 1
    )
    at_rest = np.flatnonzero(path[:t] == 0).max(initial=-1) if chart.side == "upper" else -1
    back = np.arange(t, max(t - _LOOK_BACK, line.start - 1, after_last - 1, at_rest), -1)
    scores = np.nan_to_num((line.counts[back] - expected[back]) / np.sqrt(variances[back]))
    rises, falls = (np.cumsum(sign * scores - 0.5, axis=0) for sign in (1, -1))
    up, down = np.maximum(rises.max(axis=0), 1e-9), np.maximum(falls.max(axis=0), 1e-9)
    heights = chart.recursion.drivers(chart.state)
    if heights is None:
        heights = {"upper": up, "lower": -down}.get(chart.side, np.where(up >= down, up, -down))
    ranked = np.lexsort((-np.where(heights < 0, down, up), -np.abs(heights)))
    order = [s for s in ranked if abs(heights[s]) >= np.abs(heights).max() / 2]
    first = order[0]
    start = int(back[np.argmax((falls if heights[first] < 0 else rises)[:, first])])
    if last is not None and start == after_last and last.stream == line.names[first]:
        start = int(np.searchsorted(line.dates, np.datetime64(last.start)))
    excess = np.nansum((line.counts - expected[:-1])[start : t + 1, first])
    return Alarm(
        date=str(line.dates[t]),
        stream=line.names[first],
        chart=chart.name,
        observed=float(line.counts[t, first]),
        expected=float(expected[t, first]),
        statistic=float(path[t]),
        limit=chart.limit,
        start=str(line.dates[start]),
        excess=float(excess),
        drivers=tuple(line.names[s] for s in order),
        pattern={line.names[s]: "low" if heights[s] < 0 else "high" for s in sorted(order)},
    )


def _next_alarm(
    line: Timeline, charts: Sequence[RunningChart], expected: Floats, stream: int
) -> int | None:
    """With the other streams as expected. Sought among ever finer counts above the expected one."""
    last = np.array([len(line.dates) - 1])

    def signals(candidates: Floats) -> NDArray[np.bool_]:
        counts = np.tile(np.maximum(expected, 0), (len(candidates), 1, 1))
        counts[:, 0, stream] = candidates
        return np.any([f.would_signal(f.channels(counts, last)[..., 0]) for f in charts], axis=0)

    candidates = np.unique(np.floor(np.concatenate([[0], np.geomspace(1, 1e8, 255)])))
    while True:
        found = signals(candidates)
        if not found[-1]:
            return None
        if found.all():
            return 0
        quiet = np.flatnonzero(~found)[-1]
        low, high = candidates[quiet : quiet + 2]
        if high - low == 1:
            return int(high)
        candidates = np.unique(np.floor(np.linspace(low, high, 256)))


def watch(design: Calibration, table: CountTable, controls: Controls) -> Track:
    members = design.chart.members
    lead = max(member.bind(design.model).lead for member in members)
    line = line_up(design, table, lead, controls.first)
    charts = [RunningChart(member, design.model, line.margins) for member in members]
    periods, means, variances = np.arange(len(line.counts)), line.means, line.variances
    inputs = [(f.channels(line.counts, periods), f.channels(means[:-1], periods)) for f in charts]
    unlearned, restarts = controls.marks(line.dates, table.frequency)
    expected = np.tile(means, (len(members), 1, 1))
    statistics = np.full((len(members), len(periods)), np.nan)
    alarms: list[Alarm] = []

    def expect(t: int) -> None:
        for m, chart in enumerate(charts):
            forecast = chart.forecast()
            own = None if forecast is None else chart.recursion.expected(forecast)
            expected[m, t] = means[t] if own is None else own

    for t in periods.tolist():
        for chart in charts if restarts[t] else ():
            chart.forget()
        expect(t)
        signalled, last = t < line.start, alarms[-1] if alarms else None
        for m, (chart, (x, typical)) in enumerate(zip(charts, inputs, strict=True)):
            statistics[m, t], signal = chart.advance(x[:, t], typical[:, t], learn=not unlearned[t])
            if signal and t >= line.start:
                signalled = controls.reset
                alarms.append(_alarm(line, chart, expected[m], variances, t, statistics[m], last))
        for chart in charts if signalled else ():
            chart.restart()
    expect(len(periods))

    shown = (
        line.start
        if controls.first is None
        else max(line.start, int(np.searchsorted(line.dates, controls.first)))
    )
    shown = min(shown, len(periods))
    marked = [
        dataclasses.replace(alarm, silenced=reason)
        for alarm, reason in zip(
            alarms, controls.silenced([a.date for a in alarms], table.frequency), strict=True
        )
    ]
    return Track(
        design=design,
        dates=line.dates[shown:],
        names=line.names,
        counts=line.counts[shown:],
        expected=expected[:, shown:],
        statistics=statistics[:, shown:],
        alarms=[alarm for alarm in marked if alarm.date >= str(line.dates[shown])],
        next_alarm=[_next_alarm(line, charts, expected[0, -1], s) for s in range(len(line.names))],
    )
