"""All that a person must know now. The terminal, JSON, report and plot lead with its headline."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from gpusurv.common.text import number, plural, some
from gpusurv.data.notes import Note
from gpusurv.monitoring.alarms import Alarm
from gpusurv.monitoring.ending import Ending
from gpusurv.monitoring.periods import Periods
from gpusurv.monitoring.seen import News
from gpusurv.monitoring.track import Episode, Track

Row = dict[str, Any]

# With no memory of what was announced, an alarm is new for so many complete periods. That covers a
# missed run, and the time in which most late reports arrive.
RECENT = {"daily": 14, "weekly": 4, "monthly": 2}
# Each status with its meaning, the most urgent first.
STATUSES = {
    "alarm": "the count reached its threshold",
    "ongoing": "an earlier alarm is still open",
    "high": "no alarm is open, but counts are above the usual range",
    "unwatched": "no alarm limit was calibrated for this stream, so its count was not judged",
    "silent": "only zeros where cases were expected; the feed may be dead",
    "missing": "there is no count",
    "unjudged": "there were too few earlier counts to judge this one",
    "incomplete": "reports are still coming in, and the count so far is under its threshold",
    "ok": "the count was judged, and raised no alarm",
}
_JUDGED = ("alarm", "ongoing", "high", "incomplete", "ok")
IN_THE_HEADLINE = {
    "high": "Above the usual range",
    "unwatched": "Not watched",
    "silent": "Silent",
    "missing": "Missing",
    "unjudged": "Not judged",
}
_NAMED = 3  # Streams in each sentence of the headline.


def current_period(track: Track) -> int:
    """The last complete period, or else the first that is shown."""
    return max(track.complete - 1, track.line.shown)


def recent_alarms(tracks: Sequence[Track]) -> list[Alarm]:
    """One for each stream and period, also where several member charts signalled."""
    found: dict[tuple[str, str], Alarm] = {}
    for track in tracks:
        first = track.line.dates[max(track.complete - RECENT[track.line.frequency], 0)]
        for alarm in track.alarms:
            if alarm.date >= str(first):
                found.setdefault((alarm.date, alarm.stream), alarm)
    return sorted(found.values(), key=lambda alarm: alarm.date)


def _ratio(observed: float, expected: float) -> float:
    """For sorting. One case is added to each, so that small counts do not lead."""
    if math.isnan(observed):
        return 0.0
    return (observed + 1) / (1 if math.isnan(expected) else max(expected, 0) + 1)


def _most_urgent_first(alarms: Sequence[Alarm]) -> list[Alarm]:
    return sorted(alarms, key=lambda a: (a.date, _ratio(a.observed, a.expected)), reverse=True)


def _listed(items: Sequence[str]) -> str:
    return some(items, _NAMED)


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


@dataclasses.dataclass(frozen=True, eq=False)
class Overview:
    tracks: Sequence[Track]
    news: News
    ending: Ending
    mismatches: Sequence[str]  # How the counts differ from those that the design was made for.
    notes: Sequence[Note]  # The reader's.

    @property
    def frequency(self) -> str:
        return self.tracks[0].line.frequency

    @property
    def date(self) -> str:
        """Of the period whose statuses are in `rows`."""
        return str(self.tracks[0].line.dates[current_period(self.tracks[0])])

    @functools.cached_property
    def new(self) -> list[Alarm]:
        return _most_urgent_first(self.news.new)

    @functools.cached_property
    def silenced(self) -> list[Alarm]:
        return _most_urgent_first([a for a in recent_alarms(self.tracks) if a.silenced])

    @functools.cached_property
    def _episodes(self) -> dict[str, list[Episode]]:
        found: dict[str, list[Episode]] = {}
        for track in self.tracks:
            for episode in track.episodes:
                found.setdefault(episode.stream, []).append(episode)
        return found

    def episode_of(self, alarm: Alarm) -> Episode | None:
        for episode in reversed(self._episodes.get(alarm.stream, ())):
            if episode.cluster == alarm.cluster and episode.first_alarm <= alarm.date:
                return episode
        return None

    @functools.cached_property
    def open(self) -> list[Episode]:
        """The open episodes that no new alarm speaks for, the largest first."""
        spoken_for = {id(self.episode_of(alarm)) for alarm in self.new}
        every = (episode for episodes in self._episodes.values() for episode in episodes)
        found = [episode for episode in every if episode.open and id(episode) not in spoken_for]
        return sorted(found, key=lambda episode: -episode.excess)

    @functools.cached_property
    def rows(self) -> list[Row]:
        """Each stream in the last complete period. Those with a new alarm lead, and the others
        follow by their status."""
        places: dict[str, int] = {}
        for alarm in [*self.new, *self.news.restored]:
            for name in alarm.drivers:
                places.setdefault(name, len(places))
        urgency = {status: rank for rank, status in enumerate(STATUSES)}
        open_now = {episode.stream for episode in self.open}

        def order(row: Row) -> tuple[float, ...]:
            rank = urgency[row["status"]]
            if row["stream"] in open_now:
                rank = min(rank, urgency["ongoing"])
            ratio = _ratio(row["observed"], row["expected"])
            return places.get(row["stream"], len(places)), rank, -ratio

        rows = (row for track in self.tracks for row in track.rows_at(current_period(track)))
        return sorted(rows, key=order)

    @functools.cached_property
    def needing_attention(self) -> list[str]:
        alarms = [*self.new, *self.news.restored, *self.silenced]
        named = {name for alarm in alarms for name in alarm.drivers}
        named |= {one.stream for one in self.open} | {one.stream for one in self.news.withdrawn}
        return [
            row["stream"]
            for row in self.rows
            if row["stream"] in named or row["status"] not in ("ok", "incomplete")
        ]

    @property
    def incomplete(self) -> int:
        """How many periods have counts that may still rise."""
        return self.ending.incomplete - self.ending.blank

    def with_status(self, status: str) -> list[Row]:
        return [row for row in self.rows if row["status"] == status]

    @property
    def tone(self) -> str:
        """The worst of "alarm", "ongoing", "high", "unsure" and "ok" that holds."""
        if self.new or self.news.restored:
            return "alarm"
        if self.open:
            return "ongoing"
        if self.with_status("high"):
            return "high"
        doubts = any(self._doubts(Periods(self.frequency)))
        return "unsure" if self.needing_attention or doubts else "ok"

    def _alarms_in_words(self, alarms: Sequence[Alarm], periods: Periods) -> str:
        """A stream is named once, with its latest alarm."""
        grouped: dict[tuple[str, int | None], list[Alarm]] = {}
        for alarm in alarms:
            grouped.setdefault((alarm.stream, alarm.cluster), []).append(alarm)
        phrases, date_before = [], None
        for alarm, *earlier in grouped.values():
            when = periods.during(alarm.date)
            if alarm.date == date_before:
                when = f"that {periods.noun}"
            date_before = alarm.date if alarm.cluster is None else None
            details = [f"{number(alarm.observed)} {when}"]
            if alarm.cluster is not None:
                details = [str(alarm.reason)]
            elif len(alarm.drivers) > 1:
                details.append(f"together with {_listed(alarm.drivers[1:])}")
            if alarm.pattern.get(alarm.stream) == "low":
                details.append("a fall")
            if alarm.incomplete:
                details.append("on incomplete counts")
            if earlier:
                details.append(f"and {plural(len(earlier), 'earlier alarm')}")
            phrases.append(f"{alarm.stream} ({', '.join(details)})")
        return _listed(phrases)

    def _doubts(self, periods: Periods) -> Iterator[str]:
        """Why an all-clear would not mean what it seems to."""
        ending = self.ending
        yield from (f"{_capitalised(text)}." for text in self.mismatches)
        if ending.early:
            yield f"The file ends {periods.count(ending.early)} early, so later alarms are unknown."
        elif ending.blank:
            yield f"The file has no counts for {periods.the_last(ending.blank)} that it lists."
        if ending.last_report:
            yield f"Nothing has been reported since {periods.day(ending.last_report)}."
        track = self.tracks[0]
        following = str(track.line.dates[current_period(track) + 1])
        lacking = (date for note in self.notes if note.kind == "reporters" for date in note.dates)
        if any(self.date <= date < following for date in lacking):
            yield f"Some rows are absent {periods.during(self.date)}, so its sums may be too low."

    def _alarms(self, kind: str, alarms: Sequence[Alarm], periods: Periods) -> Iterator[str]:
        if alarms:
            count = plural(len(alarms), f"{kind} alarm")
            yield f"{count}: {self._alarms_in_words(alarms, periods)}."

    def _open_episodes(self, periods: Periods) -> Iterator[str]:
        phrases, counts = [], {row["stream"]: row["observed"] for row in self.rows}
        for one in self.open:
            name, details = one.stream, f"first alarm {periods.date(one.first_alarm)}"
            if one.cluster is not None:
                name = f"the cluster around {name}"
            elif one.first_alarm <= self.date and not math.isnan(counts[name]):
                details += f", now {number(counts[name])}"
            phrases.append(f"{name} ({details})")
        if phrases:
            count = plural(len(phrases), "other open episode" if self.new else "open episode")
            yield f"{count}: {_listed(phrases)}."

    def _withdrawals(self, periods: Periods) -> Iterator[str]:
        phrases = []
        for one in self.news.withdrawn:
            moved = f", now dated {periods.date(one.replaced_by)}" if one.replaced_by else ""
            phrases.append(f"{one.stream} ({periods.date(one.date)}{moved})")
        if phrases:
            yield f"{plural(len(phrases), 'alarm')} withdrawn: {_listed(phrases)}."

    def _incomplete_periods(self, periods: Periods) -> Iterator[str]:
        first = self.tracks[0].line.dates[max(self.tracks[0].complete, 0)]
        if self.incomplete == 1:
            yield f"The counts for {periods.name(first)} are incomplete."
        elif self.incomplete:
            span = f"the {periods.count(self.incomplete)} from {periods.date(first)}"
            yield f"The counts for {span} are incomplete."

    @functools.cached_property
    def _last_unwatched(self) -> dict[str, Row]:
        """The last count of each stream that has no design. It may be in an incomplete period."""
        rows = (row for track in self.tracks if track.design is None for row in track.rows())
        return {row["stream"]: row for row in rows if not math.isnan(row["observed"])}

    def _with_count(self, row: Row, periods: Periods) -> str:
        row = self._last_unwatched.get(row["stream"], row)
        if math.isnan(row["observed"]):
            return str(row["stream"])
        when = "" if row["date"] == self.date else f" {periods.during(row['date'])}"
        return f"{row['stream']} ({number(row['observed'])}{when})"

    def sentences(self, *, spelled: bool = False) -> Iterator[str]:
        """Whatever is wrong comes before "No new alarm", at which a reader may stop."""
        periods = Periods(self.frequency, spelled)
        yield from self._alarms("new", self.new, periods)
        yield from self._alarms("restored", self.news.restored, periods)
        yield from self._doubts(periods)
        yield from self._open_episodes(periods)
        for status, words in IN_THE_HEADLINE.items():
            if rows := self.with_status(status):
                yield f"{words}: {_listed([self._with_count(row, periods) for row in rows])}."
        yield from self._alarms("silenced", self.silenced, periods)
        if not self.new:
            judged = any(row["status"] in _JUDGED for row in self.rows)
            yield "No new alarm." if judged else "Nothing was judged."
        yield from self._withdrawals(periods)
        yield from self._incomplete_periods(periods)

    def heading(self, *, spelled: bool = False) -> str:
        track = self.tracks[0]
        return Periods(self.frequency, spelled).heading(track.line.dates[track.latest_period])

    @property
    def headline(self) -> str:
        return f"{self.heading()}: {' '.join(self.sentences())}"
