"""What one run of `monitor` found."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

from gpusurv.data.counts import CountTable
from gpusurv.designs.streams import Design
from gpusurv.monitoring.alarms import Alarm
from gpusurv.monitoring.overview import Overview
from gpusurv.monitoring.seen import News
from gpusurv.monitoring.track import Episode, Track
from gpusurv.monitoring.unwatched import Unwatched


def as_dicts(items: Iterable[Any]) -> list[dict[str, Any]]:
    return [dataclasses.asdict(item) for item in items]


@dataclasses.dataclass(frozen=True, eq=False)
class Monitoring:
    design: Design
    table: CountTable
    tracks: list[Track]  # The streams that have a design come first.
    news: News
    mismatches: tuple[str, ...]
    cautions: tuple[str, ...]
    fixed: dict[str, int]  # The number of cases that always alarms, for streams that have one.

    @property
    def frequency(self) -> str:
        return self.table.frequency

    @property
    def results(self) -> list[Track]:
        """The tracks that a design judged."""
        return [track for track in self.tracks if not isinstance(track, Unwatched)]

    @property
    def remembers(self) -> bool:
        """Whether a file of seen alarms decided what is new."""
        return self.news.memory is not None

    @functools.cached_property
    def overview(self) -> Overview:
        return Overview(
            self.tracks, self.news, self.tracks[0].ending, self.mismatches, self.table.notes
        )

    @functools.cached_property
    def alarms(self) -> list[Alarm]:
        found = (alarm for track in self.tracks for alarm in track.alarms)
        return sorted(found, key=lambda alarm: alarm.date)

    @functools.cached_property
    def episodes(self) -> list[Episode]:
        found = (episode for track in self.tracks for episode in track.episodes)
        return sorted(found, key=lambda episode: episode.first_alarm)

    @property
    def clusters(self) -> list[Any]:
        return [cluster for track in self.tracks for cluster in track.clusters]

    @property
    def map(self) -> Any:
        return next((track.map for track in self.tracks if track.map is not None), None)

    @property
    def dates(self) -> Any:
        """Of the periods that are shown."""
        return self.tracks[0].line.dates[self.tracks[0].shown]

    @property
    def counted_dates(self) -> Any:
        """Those, without the blank rows that the file may end in."""
        return self.dates[: max(len(self.dates) - self.tracks[0].ending.blank, 1)]

    @functools.cached_property
    def latest(self) -> list[dict[str, Any]]:
        return [entry for track in self.tracks for entry in track.latest()]

    def upcoming(self) -> list[dict[str, Any]]:
        return [entry for track in self.results for entry in track.upcoming()]

    def summary(self) -> dict[str, Any]:
        """What the JSON and the frame's `attrs` share."""
        return {
            "headline": self.overview.headline,
            "new": as_dicts(self.news.new),
            "withdrawn": as_dicts(self.news.withdrawn),
            "restored": as_dicts(self.news.restored),
            "latest": self.latest,
            "next": self.upcoming(),
            "episodes": as_dicts(self.episodes),
            "clusters": as_dicts(self.clusters),
        }

    def to_dict(self) -> dict[str, Any]:
        first = self.tracks[0]
        return {
            **self.summary(),
            "alarms": as_dicts(self.alarms),
            "first": str(self.dates[0]),
            "last": str(first.line.dates[first.latest_period]),
            "periods": first.latest_period + 1 - first.line.shown,
            "incomplete": self.overview.incomplete,
            "ends_early": first.ending.early,
            "frequency": self.frequency,
            "streams": [name for track in self.results for name in track.names],
            "unwatched": [t.names[0] for t in self.tracks if isinstance(t, Unwatched)],
            "alarm_at": self.fixed,
            "rows": [row for track in self.tracks for row in track.rows()],
            "warnings": self.cautions,
            "notes": as_dicts(self.table.notes),
        }
