"""What a design made of its streams' counts: statuses, alarms and episodes."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.limits.calibration import Calibration
from gpusurv.monitoring.timeline import Timeline

_LOOK_BACK = 366  # Periods in which an alarm's start is sought.
_RULED_OUT = math.log(1e5)  # A run of zeros is silence if its chance is below 1 in this.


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


@dataclasses.dataclass(frozen=True)
class Episode:
    """One rise, from its likely `start` to the `last` period in which it alarmed or went on."""

    stream: str
    start: str
    first_alarm: str
    last: str
    peak: str
    peak_count: float
    excess: float
    alarms: int
    open: bool
    silenced: str | None


def alarm_at(
    line: Timeline,
    t: int,
    expected: Floats,
    variances: Floats,
    last: Alarm | None,
    *,
    at_rest: int = -1,
    side: str = "upper",
    heights: Floats | None = None,
    usual: Floats | None = None,
    **details: Any,
) -> Alarm:
    """The likely start is where a CUSUM of the stream's standard scores last left zero, and is
    after the period in which the chart was last `at_rest`. If that CUSUM has not touched zero since
    the `last` alarm, this one continues that. The scores are from `usual`, if it is given."""
    after_last = 0 if last is None else line.index(last.date) + 1
    back = np.arange(t, max(t - _LOOK_BACK, line.start - 1, after_last - 1, at_rest), -1)
    errors = line.counts[back] - (expected if usual is None else usual)[back]
    scores = np.nan_to_num(errors / np.sqrt(variances[back]))
    rises, falls = (np.cumsum(sign * scores - 0.5, axis=0) for sign in (1, -1))
    up, down = np.maximum(rises.max(axis=0), 1e-9), np.maximum(falls.max(axis=0), 1e-9)
    if heights is None:
        heights = {"upper": up, "lower": -down}.get(side, np.where(up >= down, up, -down))
    ranked = np.lexsort((-np.where(heights < 0, down, up), -np.abs(heights)))
    order = [s for s in ranked if abs(heights[s]) >= np.abs(heights).max() / 2]
    first = order[0]
    start = int(back[np.argmax((falls if heights[first] < 0 else rises)[:, first])])
    if last is not None and start == after_last and last.stream == line.names[first]:
        start = line.index(last.start)
    return Alarm(
        date=str(line.dates[t]),
        stream=line.names[first],
        observed=float(line.counts[t, first]),
        expected=float(expected[t, first]),
        start=str(line.dates[start]),
        excess=float(np.nansum((line.counts - expected[:-1])[start : t + 1, first])),
        drivers=tuple(line.names[s] for s in order),
        pattern={line.names[s]: "low" if heights[s] < 0 else "high" for s in sorted(order)},
        **details,
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """Arrays cover the whole timeline, and `shown` is the part that was asked for.

    `expected` is [member, period, stream] and goes one period past the counts, as do `variances`
    and the thresholds; `statistics` is [member, period]. `open` says in which periods an episode
    was open, and `high` whether the count was still above the forecast or the usual level.
    """

    design: Calibration
    line: Timeline
    expected: Floats
    variances: Floats
    statistics: Floats
    judged: Array
    every_alarm: Sequence[Alarm]
    find_thresholds: Callable[[], Floats]
    find_next: Callable[[], Floats] | None = None
    open: Array = None
    high: Array = True

    @property
    def names(self) -> tuple[str, ...]:
        return self.line.names

    @property
    def shown(self) -> slice:
        return slice(self.line.shown, len(self.line.counts))

    @property
    def alarms(self) -> list[Alarm]:
        first = str(self.line.dates[self.line.shown])
        return [alarm for alarm in self.every_alarm if alarm.date >= first]

    @functools.cached_property
    def thresholds(self) -> Floats:
        return self.find_thresholds()

    @functools.cached_property
    def _silent(self) -> Array:
        means, counts = np.maximum(self.expected[0, :-1], 0), self.line.counts
        spread = np.maximum(self.variances[:-1] / np.maximum(means, 1e-9), 1.0001)
        surprises = np.cumsum(
            np.where(counts == 0, np.nan_to_num(means * np.log(spread) / (spread - 1)), 0), axis=0
        )
        before = np.maximum.accumulate(np.where(np.abs(counts) > 0, surprises, 0), axis=0)
        return (counts == 0) & (surprises - before > _RULED_OUT * self._inflation)

    @property
    def _inflation(self) -> Any:
        """Dependent zeros are less of a surprise, unless the forecast follows them."""
        baseline = self.design.baseline
        if baseline is None or self.open is not None:
            return 1
        return np.maximum([fit.dependence.inflation for fit in baseline.fits], 1)

    @functools.cached_property
    def status(self) -> Array:
        """[period, stream]."""
        counts = self.line.counts
        alarm = np.zeros(counts.shape, dtype=bool)
        for one in self.every_alarm:
            alarm[self.line.index(one.date), list(map(self.names.index, one.drivers))] = True
        ongoing = False if self.open is None else (self.open & self.high)[:, None]
        tests = {
            "missing": np.isnan(counts),
            "alarm": alarm,
            "silent": self._silent,
            "unjudged": ~self.judged[:, None],
            "ongoing": ongoing,
        }
        return np.select(
            [np.broadcast_to(t, counts.shape) for t in tests.values()], list(tests), "ok"
        )

    def _rises(self) -> list[tuple[list[Alarm], int]]:
        """The alarms of each, and the period after it."""
        index = self.line.index
        if self.open is None:
            groups = [
                list(g)
                for _, g in itertools.groupby(self.every_alarm, lambda a: (a.stream, a.start))
            ]
            return [(group, index(group[-1].date) + 1) for group in groups]
        closed = np.append(np.flatnonzero(~self.open), len(self.open))
        ends = itertools.groupby(
            self.every_alarm, lambda a: closed[np.searchsorted(closed, index(a.date) + 1)]
        )
        return [(list(group), int(end)) for end, group in ends]

    @functools.cached_property
    def episodes(self) -> list[Episode]:
        line, found = self.line, []
        for alarms, end in self._rises():
            first, s = alarms[0], self.names.index(alarms[0].stream)
            start = line.index(first.start)
            last = start + int(
                np.flatnonzero(np.isin(self.status[start:end, s], ("alarm", "ongoing"))).max(
                    initial=0
                )
            )
            counts = line.counts[start : last + 1, s]
            peak = int(np.argmax(np.nan_to_num(counts)))
            episode = Episode(
                stream=first.stream,
                start=first.start,
                first_alarm=first.date,
                last=str(line.dates[last]),
                peak=str(line.dates[start + peak]),
                peak_count=float(counts[peak]),
                excess=float(np.nansum(counts - self.expected[0, start : last + 1, s])),
                alarms=len({alarm.date for alarm in alarms}),
                open=end == len(line.counts),
                silenced=first.silenced if all(alarm.silenced for alarm in alarms) else None,
            )
            found += [episode] * (end > line.shown)
        return found

    def upcoming(self) -> list[dict[str, Any]]:
        counts = self.find_next() if self.find_next else self.thresholds[-1]
        known = self.line.covariates is None  # Or the next period's mean is not.
        return [
            {
                "date": str(self.line.dates[-1]),
                "stream": name,
                "expected": float(mean) if known else math.nan,
                "alarm_at": whole(count) if known else None,
            }
            for name, mean, count in zip(self.names, self.expected[0, -1], counts, strict=True)
        ]

    def rows(self, periods: slice | None = None) -> list[dict[str, Any]]:
        line, periods = self.line, periods or self.shown
        arrays = (line.counts, self.expected[0], self.thresholds, self.status)
        return [
            {
                "date": str(date),
                "stream": name,
                "observed": observed,
                "expected": expected,
                "threshold": whole(count),
                "status": status,
            }
            for s, name in enumerate(self.names)
            for date, observed, expected, count, status in zip(
                line.dates[periods].tolist(), *(a[periods, s].tolist() for a in arrays), strict=True
            )
        ]

    def latest(self) -> list[dict[str, Any]]:
        return self.rows(slice(len(self.line.counts) - 1, len(self.line.counts)))


def whole(count: float) -> int | None:
    return None if math.isnan(count) else int(count)
