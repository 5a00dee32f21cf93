"""What a design made of its streams' counts: statuses, alarms and episodes."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings
from gpusurv.methods.timeline import Timeline
from gpusurv.monitoring.alarms import Alarm

_RULED_OUT = math.log(1e5)  # A run of zeros is silence if its chance is below 1 in this.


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


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """Arrays cover the whole timeline, and `shown` is the part that was asked for."""

    design: Calibration
    line: Timeline
    findings: Findings
    every_alarm: Sequence[Alarm]

    @property
    def expected(self) -> Floats:
        """[member, period, stream], to one period past the counts."""
        return self.findings.expected

    @property
    def statistics(self) -> Floats:
        """[member, period]."""
        return self.findings.statistics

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
        return self.findings.find_thresholds()

    @functools.cached_property
    def _silent(self) -> Array:
        means, counts = np.maximum(self.expected[0, :-1], 0), self.line.counts
        spread = np.maximum(self.findings.variances[:-1] / np.maximum(means, 1e-9), 1.0001)
        surprises = np.cumsum(
            np.where(counts == 0, np.nan_to_num(means * np.log(spread) / (spread - 1)), 0), axis=0
        )
        before = np.maximum.accumulate(np.where(np.abs(counts) > 0, surprises, 0), axis=0)
        return (counts == 0) & (surprises - before > _RULED_OUT * self._inflation)

    @property
    def _inflation(self) -> Any:
        """Dependent zeros are less of a surprise, unless the forecast follows them."""
        baseline = self.design.baseline
        if baseline is None or self.findings.follows_the_level:
            return 1
        return np.maximum([fit.dependence.inflation for fit in baseline.fits], 1)

    @functools.cached_property
    def status(self) -> Array:
        """[period, stream]."""
        counts = self.line.counts
        alarm = np.zeros(counts.shape, dtype=bool)
        for one in self.every_alarm:
            alarm[self.line.index(one.date), list(map(self.names.index, one.drivers))] = True
        found = self.findings
        ongoing = False if found.open is None else (found.open & found.raised)[:, None]
        tests = {
            "missing": np.isnan(counts),
            "alarm": alarm,
            "silent": self._silent,
            "unjudged": ~found.judged[:, None],
            "ongoing": ongoing,
        }
        return np.select(
            [np.broadcast_to(t, counts.shape) for t in tests.values()], list(tests), "ok"
        )

    def _rises(self) -> list[tuple[list[Alarm], int]]:
        """The alarms of each, and the period after it."""
        index, is_open = self.line.index, self.findings.open
        if is_open is None:
            groups = [
                list(g)
                for _, g in itertools.groupby(self.every_alarm, lambda a: (a.stream, a.start))
            ]
            return [(group, index(group[-1].date) + 1) for group in groups]
        closed = np.append(np.flatnonzero(~is_open), len(is_open))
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
            if end > line.shown:
                found.append(episode)
        return found

    def upcoming(self) -> list[dict[str, Any]]:
        find_next = self.findings.find_next
        counts = find_next() if find_next else self.thresholds[-1]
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
