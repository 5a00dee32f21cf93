"""The track of a design that groups its streams into clusters: each cluster is one alarm."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.common.text import plural, rough
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings, FoundCluster, Map
from gpusurv.methods.choice import method_of
from gpusurv.methods.timeline import Timeline
from gpusurv.monitoring.alarms import Alarm
from gpusurv.monitoring.track import Episode, Track


@dataclasses.dataclass(frozen=True)
class Cluster:
    """`observed` and `expected` are those of all its `areas` from `start` to `last`, the last
    period in which it was above the limit. `statistic` is its score at the alarm."""

    cluster: int
    areas: tuple[str, ...]
    areas_at_alarm: tuple[str, ...]
    start: str
    first_alarm: str
    last: str
    open: bool
    observed: float
    expected: float
    ratio: float
    statistic: float


def _sums(
    line: Timeline, findings: Findings, areas: Sequence[int], first: int, last: int
) -> tuple[Floats, Floats]:
    """The observed and the expected cases of each period, in those of the areas that reported."""
    counts = line.counts[first : last + 1, list(areas)]
    expected = findings.expected[0, first : last + 1][:, list(areas)]
    return np.nansum(counts, axis=1), (expected * ~np.isnan(counts)).sum(axis=1)


def cluster_alarm(
    design: Calibration, line: Timeline, findings: Findings, cluster: FoundCluster
) -> Alarm:
    """Its stream is the area with the highest excess, and its drivers are all its areas."""
    areas, period = cluster.areas_at_alarm, cluster.period
    names, start = [line.names[area] for area in areas], str(line.dates[cluster.start])
    observed, expected = map(np.sum, _sums(line, findings, areas, cluster.start, period))
    where = names[0] if len(names) == 1 else f"{len(names)} areas"
    return Alarm(
        date=str(line.dates[period]),
        stream=names[0],
        chart=design.chart.name,
        observed=float(line.counts[period, areas[0]]),
        expected=float(findings.expected[0, period, areas[0]]),
        statistic=cluster.statistic,
        limit=design.limits[0],
        start=start,
        excess=float(observed - expected),
        drivers=tuple(names),
        pattern={names[0]: "high"},
        reason=f"cluster {cluster.number}: {plural(int(observed), 'case')} in {where} since "
        f"{start}, {rough(observed / expected)} times the {rough(expected)} expected",
        cluster=cluster.number,
        usual=float(line.usual[period, areas[0]]),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class ClusterTrack(Track):
    def statistics_of(self, member: int, stream: int) -> Floats:
        assert self.findings.by_stream is not None
        return self.findings.by_stream[:, stream]

    @property
    def cluster_numbers(self) -> Array:
        return self.findings.cluster_numbers

    @functools.cached_property
    def _silent(self) -> Array:
        """An outbreak in one area raises what is expected of all, so that is no guide here."""
        return self.findings.silent

    @functools.cached_property
    def map(self) -> Map | None:
        return method_of(self.design.chart).map(self.design)

    @functools.cached_property
    def _shown_clusters(self) -> list[FoundCluster]:
        shown = set(np.unique(self.cluster_numbers[self.shown]).tolist())
        return [cluster for cluster in self.findings.clusters if cluster.number in shown]

    def _is_open(self, cluster: FoundCluster) -> bool:
        """An incomplete period cannot close it."""
        return bool((self.cluster_numbers[max(self.complete - 1, 0) :] == cluster.number).any())

    @functools.cached_property
    def clusters(self) -> list[Cluster]:
        found, dates = [], self.line.dates
        for own in self._shown_clusters:
            sums = _sums(self.line, self.findings, list(own.joined), own.start, own.last)
            observed, expected = (float(cases.sum()) for cases in sums)
            cluster = Cluster(
                cluster=own.number,
                areas=tuple(self.names[area] for area in own.joined),
                areas_at_alarm=tuple(self.names[area] for area in own.areas_at_alarm),
                start=str(dates[own.start]),
                first_alarm=str(dates[own.period]),
                last=str(dates[own.last]),
                open=self._is_open(own),
                observed=observed,
                expected=expected,
                ratio=observed / expected,
                statistic=own.statistic,
            )
            found.append(cluster)
        return found

    @functools.cached_property
    def episodes(self) -> list[Episode]:
        alarms = {alarm.cluster: alarm for alarm in self.every_alarm}
        found = self.episodes_of([alarm for alarm in self.every_alarm if alarm.cluster is None])
        for own, cluster in zip(self._shown_clusters, self.clusters, strict=True):
            counts, _ = _sums(self.line, self.findings, list(own.joined), own.start, own.last)
            episode = Episode(
                stream=alarms[own.number].stream,
                start=cluster.start,
                first_alarm=cluster.first_alarm,
                last=cluster.last,
                peak=str(self.line.dates[own.start + counts.argmax()]),
                peak_count=float(counts.max()),
                excess=cluster.observed - cluster.expected,
                alarms=1,
                open=cluster.open,
                silenced=alarms[own.number].silenced,
                cluster=own.number,
            )
            found.append(episode)
        return found
