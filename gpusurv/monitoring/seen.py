"""The file that remembers which alarms were announced. docs/weekly-report.md describes it."""

import contextlib
import dataclasses
import datetime
import os
from collections.abc import Iterator, Sequence
from typing import Any, Final, Literal

import numpy as np
import pydantic

from gpusurv.common import files, nesting
from gpusurv.common.errors import InputError
from gpusurv.common.text import limits
from gpusurv.common.wording import option
from gpusurv.data.counts import CountTable
from gpusurv.data.table import key
from gpusurv.monitoring.alarms import Alarm
from gpusurv.monitoring.cautions import count_columns, kept_rows
from gpusurv.monitoring.track import Track

FORMAT: Final = "gpusurv seen alarms"
VERSION = 1


class Announced(pydantic.BaseModel, frozen=True):
    """An alarm as it last stood. `first` and `last` are its date, or the span of a cluster."""

    source: str  # Tells apart streams of one name that come from different rows or columns.
    stream: str
    date: datetime.date
    streams: tuple[str, ...]
    first: datetime.date
    last: datetime.date
    observed: float | None
    announced: datetime.date
    withdrawn: datetime.date | None = None
    design: str = ""  # Tells whether the stream has been calibrated again since.

    def is_same_as(self, other: "Announced") -> bool:
        """A revision may change which stream stands highest, and a cluster's first period."""
        overlap = self.first <= other.last and other.first <= self.last
        return overlap and not set(self.streams).isdisjoint(other.streams)


class _File(pydantic.BaseModel):
    format: Literal["gpusurv seen alarms"]
    version: int
    alarms: list[Announced]


@dataclasses.dataclass(frozen=True)
class Withdrawn:
    """An alarm that was announced, and that the counts no longer raise."""

    date: str
    stream: str
    observed: float  # The count as it is now.
    observed_before: float | None
    announced: str
    replaced_by: str | None  # The date of the alarm that now stands for the same rise.


@dataclasses.dataclass(frozen=True)
class News:
    new: Sequence[Alarm]
    withdrawn: Sequence[Withdrawn] = ()
    restored: Sequence[Alarm] = ()  # Withdrawn by an earlier run, and raised again.
    memory: Sequence[Announced] | None = None  # What a file of seen alarms should hold now.


def read(path: files.PathLike) -> list[Announced]:
    content = files.read_bytes(path) if os.path.exists(path) else b""
    if not content.strip():
        return []
    try:
        document = nesting.from_json(path, content)
        ours = isinstance(document, dict) and document.get("format") == FORMAT
        if ours and isinstance(document.get("version"), int) and document["version"] > VERSION:
            raise InputError(
                f"{path} is a version {document['version']} file of seen alarms; upgrade gpusurv"
            )
        return _File.model_validate(document).alarms
    except (nesting.MalformedError, pydantic.ValidationError):
        raise InputError(
            f"{path} is not a file of seen alarms, or is damaged, and was left as it is; name "
            f"another with {option('seen')}, which will announce every alarm again"
        ) from None


def write(path: files.PathLike, memory: Sequence[Announced]) -> None:
    document = _File(format=FORMAT, version=VERSION, alarms=list(memory))
    files.write_atomically(path, document.model_dump_json(indent=1) + "\n")


@contextlib.contextmanager
def held(path: files.PathLike) -> Iterator[list[Announced]]:
    """What the file holds. Other runs wait until the block ends."""
    files.check_writable(path)
    with files.locked(path):
        yield read(path)


def source_of(table: CountTable) -> str:
    reading = table.reading
    parts = [table.frequency, *sorted(map(key, kept_rows(reading)))]
    if len(reading.sheet) == 1:  # Several sheets give their names to the streams.
        parts.append(f"sheet {key(reading.sheet[0])}")
    parts += sorted(map(key, count_columns(table)))
    return "; ".join(parts)


def _design_of(track: Track) -> str:
    if track.design is None:
        return "none"
    baseline = track.design.baseline
    history = f" on counts to {baseline.history.dates[-1]}" if baseline else ""
    return f"limit {limits(track.design.limits)}{history}"


def _as_announced(alarm: Alarm, track: Track, source: str, today: datetime.date) -> Announced:
    first = last = alarm.date
    if alarm.cluster is not None:
        first = alarm.start
        last = max((e.last for e in track.episodes if e.cluster == alarm.cluster), default=last)
    fields: Any = {"date": alarm.date, "first": first, "last": last}
    return Announced(
        source=source,
        stream=alarm.stream,
        streams=alarm.drivers,
        observed=None if np.isnan(alarm.observed) else alarm.observed,
        announced=today,
        design=_design_of(track),
        **fields,
    )


def _withdrawal(old: Announced, track: Track) -> Withdrawn | None:
    """None if this run did not look at the alarm's period, as after a new calibration."""
    line, date = track.line, str(old.date)
    t, s = line.index(date), track.names.index(old.stream)
    inside = str(line.dates[line.shown]) <= date and t < len(line.counts) - track.ending.blank
    if not inside or np.isnan(line.counts[t:, s]).all() or track.status[t, s] == "unwatched":
        return None
    rises = (e for e in track.episodes if e.stream == old.stream and e.start <= date <= e.last)
    return Withdrawn(
        date=date,
        stream=old.stream,
        observed=float(line.counts[t, s]),
        observed_before=old.observed,
        announced=str(old.announced),
        replaced_by=next((episode.first_alarm for episode in rises), None),
    )


class _Memory:
    """The entries of a file, as one run brings them up to date."""

    def __init__(self, entries: Sequence[Announced], source: str) -> None:
        self.entries: list[Announced] = []
        self.source = source
        self.standing: set[int] = set()  # The entries that this run has found an alarm for.
        self._places: dict[str, set[int]] = {}  # Of each stream's entries.
        for entry in entries:
            self.add(entry)

    def add(self, entry: Announced) -> int:
        place = len(self.entries)
        self.entries.append(entry)
        for name in entry.streams if entry.source == self.source else ():
            self._places.setdefault(name, set()).add(place)
        return place

    def near(self, now: Announced) -> list[int]:
        """The entries that share a stream with it."""
        return sorted({place for name in now.streams for place in self._places.get(name, ())})

    def same(self, now: Announced, *, cluster: bool) -> list[int]:
        places = [place for place in self.near(now) if self.entries[place].is_same_as(now)]
        if cluster:  # A new cluster may begin inside one that is still open.
            return [place for place in places if place not in self.standing]
        return places

    def under_another_design(self, now: Announced, track: Track) -> list[int]:
        """A new calibration may move the first alarm of a rise that has been announced."""
        for episode in track.episodes:
            if (episode.stream, episode.first_alarm) != (now.stream, str(now.date)):
                continue
            for place in self.near(now):
                old = self.entries[place]
                unclaimed = place not in self.standing and not old.withdrawn
                within = episode.start <= str(old.date) <= episode.last
                if unclaimed and within and old.design != now.design:
                    return [place]
        return []

    def renew(self, place: int, now: Announced) -> None:
        self.entries[place] = now.model_copy(update={"announced": self.entries[place].announced})


def news_since(entries: Sequence[Announced], tracks: Sequence[Track], source: str) -> News:
    """A silenced alarm is not announced, so it is new once it is no longer silenced."""
    today, memory = datetime.date.today(), _Memory(entries, source)
    new, restored, withdrawn, unknown = [], [], [], []
    for track in tracks:
        for alarm in track.alarms:
            now = _as_announced(alarm, track, source, today)
            same = memory.same(now, cluster=alarm.cluster is not None)
            memory.standing.update(same)
            if alarm.silenced:
                continue
            if not same:
                unknown.append((alarm, now, track))
            elif all(memory.entries[place].withdrawn for place in same):
                restored.append(alarm)
            for place in same:
                memory.renew(place, now)

    for alarm, now, track in unknown:
        if alarm.cluster is None and memory.same(now, cluster=False):
            continue  # Another member of the chart signalled in the same period.
        if moved := memory.under_another_design(now, track):
            memory.renew(moved[0], now)
            memory.standing.update(moved)
        else:
            new.append(alarm)
            memory.standing.add(memory.add(now))

    track_of = {name: track for track in tracks for name in track.names}
    for place, entry in enumerate(memory.entries):
        if entry.source != source or entry.withdrawn or place in memory.standing:
            continue
        if entry.stream in track_of and (gone := _withdrawal(entry, track_of[entry.stream])):
            withdrawn.append(gone)
            memory.entries[place] = entry.model_copy(update={"withdrawn": today})
    new.sort(key=lambda alarm: alarm.date)
    return News(new=new, withdrawn=withdrawn, restored=restored, memory=memory.entries)
