"""From a chart's signals to alarms, each with its streams, its likely start and its excess."""

import dataclasses
import math

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common.arrays import Floats
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings, Signal
from gpusurv.methods.timeline import Timeline

_LOOK_BACK = 366  # Periods in which an alarm's start is sought.
_ALLOWANCE = 0.5  # Of the CUSUM that dates the start. It suits a rise of one standard deviation.
_DRIVING = 0.5  # A stream drives a joint alarm if it stands at this share of the highest, or more.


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
    reason: str | None = None
    incomplete: bool = False  # Whether it was raised on a count that may still rise.
    cluster: int | None = None
    usual: float = math.nan


def limits_of(chart: Chart | None, findings: Findings, member: int) -> Floats:
    """A member chart's limit in each period. It is NaN where there is no chart."""
    if findings.limits is not None:
        return findings.limits[member]
    limit = math.nan if chart is None else chart.limits[0] or 0
    return np.full(findings.statistics.shape[1], float(limit))


def alarms_of(design: Calibration, line: Timeline, findings: Findings) -> list[Alarm]:
    alarms: list[Alarm] = []
    for signal in findings.signals:
        date = str(line.dates[signal.period])
        last = next((alarm for alarm in reversed(alarms) if alarm.date < date), None)
        alarms.append(_alarm(design, line, findings, signal, last))
    return alarms


def _alarm(
    design: Calibration, line: Timeline, findings: Findings, signal: Signal, last: Alarm | None
) -> Alarm:
    """The likely start is where a CUSUM of the stream's standard scores last left zero. If that
    CUSUM has not touched zero since the `last` alarm, this one continues that."""
    t, expected = signal.period, findings.expected[signal.member]
    after_last = 0 if last is None else line.index(last.date) + 1
    # An episode may be carried over from the history.
    unwatched = line.start - 1 if t >= line.start else -1
    before = max(t - _LOOK_BACK, unwatched, after_last - 1, signal.last_at_rest)
    back = np.arange(t, before, -1)
    level = expected if signal.rose_from is None else signal.rose_from
    scores = np.nan_to_num((line.counts[back] - level[back]) / np.sqrt(findings.variances[back]))
    rises, falls = np.cumsum(scores - _ALLOWANCE, axis=0), np.cumsum(-scores - _ALLOWANCE, axis=0)
    up, down = np.maximum(rises.max(axis=0), 1e-9), np.maximum(falls.max(axis=0), 1e-9)

    heights = signal.heights
    if heights is None:
        either = np.where(up >= down, up, -down)
        heights = {"upper": up, "lower": -down, "both": either}[signal.side]
    ranked = np.lexsort((-np.where(heights < 0, down, up), -np.abs(heights)))
    drivers = [s for s in ranked if abs(heights[s]) >= _DRIVING * np.abs(heights).max()]
    first = drivers[0]
    sums = falls if heights[first] < 0 else rises
    start = int(back[np.argmax(sums[:, first])])
    if last is not None and start == after_last and last.stream == line.names[first]:
        start = line.index(last.start)
    # A rise in a quiet year may stay below the usual level. Then it has no excess.
    excess = line.excess(slice(start, t + 1), first, expected)
    chart = design.chart.members[signal.member]
    return Alarm(
        date=str(line.dates[t]),
        stream=line.names[first],
        chart=chart.name,
        observed=float(line.counts[t, first]),
        expected=float(expected[t, first]),
        statistic=float(findings.statistics[signal.member, t]),
        limit=float(limits_of(chart, findings, signal.member)[t]),
        start=str(line.dates[start]),
        excess=excess if heights[first] < 0 else max(excess, 0.0),
        drivers=tuple(line.names[s] for s in drivers),
        pattern={line.names[s]: "low" if heights[s] < 0 else "high" for s in sorted(drivers)},
        reason=signal.reason,
        usual=float(line.usual[t, first]),
    )
