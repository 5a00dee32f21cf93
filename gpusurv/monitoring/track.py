"""What a design made of its streams' counts: statuses, alarms and episodes."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common.arrays import Array, Floats
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings
from gpusurv.methods.silence import silent_zeros
from gpusurv.methods.timeline import Timeline
from gpusurv.monitoring.alarms import Alarm
from gpusurv.monitoring.ending import Ending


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
    cluster: int | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """Arrays cover the whole timeline, and `shown` is the part that was asked for."""

    design: Calibration
    line: Timeline
    findings: Findings
    every_alarm: Sequence[Alarm]
    ending: Ending = dataclasses.field(default_factory=Ending, kw_only=True)

    @property
    def expected(self) -> Floats:
        """[member, period, stream], to one period past the counts."""
        return self.findings.expected

    @property
    def statistics(self) -> Floats:
        """[member, period]."""
        return self.findings.statistics

    def statistics_of(self, member: int, stream: int) -> Floats:
        return self.statistics[member]

    @property
    def charts(self) -> Sequence[Chart | None]:
        """The design's members, or one None where there is no design."""
        return self.design.chart.members

    @property
    def cluster_numbers(self) -> Array | None:
        """[period, stream], with 0 outside any cluster. Only a scan has clusters, and a map."""
        return None

    @property
    def clusters(self) -> Sequence[Any]:
        return ()

    @property
    def map(self) -> Any:
        return None

    @property
    def names(self) -> tuple[str, ...]:
        return self.line.names

    @property
    def shown(self) -> slice:
        return slice(self.line.shown, len(self.line.counts))

    def ending_in(self, ending: Ending) -> "Track":
        """Part of a count is no sign of a fall, so incomplete periods keep only alarms on rises."""
        track = dataclasses.replace(self, ending=ending)
        if not ending.incomplete:
            return track
        first = max(track.complete, 0)
        alarms = [
            alarm
            for alarm in self.every_alarm
            if self.line.index(alarm.date) < first or alarm.pattern.get(alarm.stream) != "low"
        ]

        def thresholds() -> Floats:
            """A chart that looks for falls has a threshold of 0, which no longer holds here."""
            found = self.thresholds.copy()
            found[first:-1][found[first:-1] == 0] = np.nan
            return found

        findings = dataclasses.replace(self.findings, find_thresholds=thresholds)
        return dataclasses.replace(track, findings=findings, every_alarm=alarms)

    @property
    def complete(self) -> int:
        """How many periods come before the first that is incomplete."""
        return len(self.line.counts) - self.ending.incomplete

    @property
    def latest_period(self) -> int:
        return max(len(self.line.counts) - 1 - self.ending.after_latest, self.line.shown)

    @property
    def alarms(self) -> list[Alarm]:
        first = str(self.line.dates[self.line.shown])
        return [alarm for alarm in self.every_alarm if alarm.date >= first]

    @functools.cached_property
    def thresholds(self) -> Floats:
        return self.findings.find_thresholds()

    @functools.cached_property
    def _silent(self) -> Array:
        means, variances = self.expected[0, :-1], self.findings.variances[:-1]
        share = self.findings.reported_share
        return silent_zeros(self.line.counts, share * means, share * variances, self._inflation)

    @property
    def _inflation(self) -> Any:
        """Dependent zeros are less of a surprise, unless the forecast follows them."""
        baseline = self.design.baseline
        if baseline is None or self.findings.follows_the_level:
            return 1
        return np.maximum([fit.dependence.inflation for fit in baseline.fits], 1)

    def _by_stream(self, flags: Array) -> Array:
        """A finding is for each period, or for each period and stream."""
        return np.reshape(flags, (len(self.line.counts), -1))

    @functools.cached_property
    def status(self) -> Array:
        """[period, stream]."""
        counts = self.line.counts
        alarm = np.zeros(counts.shape, dtype=bool)
        for one in self.every_alarm:
            alarm[self.line.index(one.date), list(map(self.names.index, one.drivers))] = True
        found = self.findings
        ongoing = False if found.open is None else self._by_stream(found.open)
        tests = {
            "missing": np.isnan(counts),
            "alarm": alarm,
            "incomplete": (np.arange(len(counts)) >= self.complete)[:, None],
            "silent": self._silent,
            "unjudged": ~self._by_stream(found.judged),
            "ongoing": ongoing,
            "high": counts > self.line.usual_high[:-1],
        }
        return np.select(
            [np.broadcast_to(t, counts.shape) for t in tests.values()], list(tests), "ok"
        )

    def _rises(self, alarms: Sequence[Alarm]) -> list[tuple[list[Alarm], int]]:
        """The alarms of each, and the period after it."""
        index, is_open = self.line.index, self.findings.open
        if is_open is None or len(self.names) > 1:
            groups: dict[tuple[str, str], list[Alarm]] = {}
            for alarm in alarms:
                groups.setdefault((alarm.stream, alarm.start), []).append(alarm)
            return [(group, index(group[-1].date) + 1) for group in groups.values()]
        closed = np.append(np.flatnonzero(~is_open), len(is_open))
        ends = itertools.groupby(
            alarms, lambda a: closed[np.searchsorted(closed, index(a.date) + 1)]
        )
        return [(list(group), int(end)) for end, group in ends]

    @functools.cached_property
    def episodes(self) -> list[Episode]:
        return self.episodes_of(self.every_alarm)

    def episodes_of(self, raised: Sequence[Alarm]) -> list[Episode]:
        line, found = self.line, []
        after_the_last: dict[str, int] = {}  # For each stream, so that no case is counted twice.
        for alarms, end in self._rises(raised):
            first, s = alarms[0], self.names.index(alarms[0].stream)
            earliest = min(after_the_last.get(first.stream, 0), line.index(first.date))
            start = max(line.index(first.start), earliest)
            last = start + int(
                np.flatnonzero(np.isin(self.status[start:end, s], ("alarm", "ongoing"))).max(
                    initial=0
                )
            )
            after_the_last[first.stream] = last + 1
            counts = line.counts[start : last + 1, s]
            excess = line.excess(slice(start, last + 1), s, np.nan_to_num(self.expected[0]))
            peak = int(np.argmax(np.nan_to_num(counts)))
            episode = Episode(
                stream=first.stream,
                start=str(line.dates[start]),
                first_alarm=first.date,
                last=str(line.dates[last]),
                peak=str(line.dates[start + peak]),
                peak_count=float(counts[peak]),
                excess=excess if first.pattern[first.stream] == "low" else max(excess, 0.0),
                alarms=len({alarm.date for alarm in alarms}),
                open=end >= self.complete,
                silenced=first.silenced if all(alarm.silenced for alarm in alarms) else None,
            )
            if end > line.shown:
                found.append(episode)
        return found

    def upcoming(self) -> list[dict[str, Any]]:
        """The period after the latest one."""
        t, find_next = self.latest_period + 1, self.findings.find_next
        beyond_the_counts = t == len(self.line.counts)
        counts = find_next() if find_next and beyond_the_counts else self.thresholds[t]
        known = self.line.covariates is None  # Or the next period's mean is not.
        return [
            {
                "date": str(self.line.dates[t]),
                "stream": name,
                "expected": float(mean) if known else math.nan,
                "alarm_at": whole(count) if known else None,
            }
            for name, mean, count in zip(self.names, self.expected[0, t], counts, strict=True)
        ]

    def rows(self, periods: slice | None = None) -> list[dict[str, Any]]:
        line, periods = self.line, periods or self.shown
        dates, rows = line.dates[periods].astype(str).tolist(), []
        for s, name in enumerate(self.names):
            columns = {
                "date": dates,
                "stream": [name] * len(dates),
                "observed": line.counts[periods, s].tolist(),
                "expected": self.expected[0, periods, s].tolist(),
                "usual": line.usual[periods, s].tolist(),
                "usual_high": line.usual_high[periods, s].tolist(),
                "threshold": list(map(whole, self.thresholds[periods, s].tolist())),
                "status": self.status[periods, s].tolist(),
            }
            if (numbers := self.cluster_numbers) is not None:
                columns["cluster"] = [number or None for number in numbers[periods, s].tolist()]
            rows += [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
        return rows

    def rows_at(self, period: int) -> list[dict[str, Any]]:
        return self.rows(slice(period, period + 1))

    def latest(self) -> list[dict[str, Any]]:
        return self.rows_at(self.latest_period)


def whole(count: float) -> int | None:
    return None if math.isnan(count) else int(count)
