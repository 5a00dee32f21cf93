"""What `monitor` prints: the headline, then its details, on one screen however many streams."""

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from gpusurv.common.text import number, plural, rough, some
from gpusurv.monitoring.overview import IN_THE_HEADLINE, STATUSES
from gpusurv.monitoring.periods import Periods
from gpusurv.report import words
from gpusurv.report.terminal import say, table

if TYPE_CHECKING:
    from gpusurv.monitoring.alarms import Alarm
    from gpusurv.monitoring.result import Monitoring

Row = dict[str, Any]
_ROWS = 6  # In each table, unless all are asked for.
_ALL_LISTED = 8  # Up to so many streams are listed whatever their status.
_EARLIER = 4  # Closed episodes.
_FEW = 3  # Up to so many streams, each gets its incomplete periods and its next one.


def _counts(row: Row) -> Row:
    return {
        "observed": row["observed"],
        "expected": words.expected(row["expected"]),
        "usual": words.expected(row["usual"]),
        "usual up to": words.top_of_range(row["usual_high"]),
        "threshold": row["threshold"],
    }


def _status(row: Row) -> Row:
    return {"stream": row["stream"], "date": row["date"], "status": row["status"], **_counts(row)}


def _limited(title: str, rows: Sequence[Row], most: int | None) -> None:
    shown = rows[:most]
    if len(shown) < len(rows):
        title += f" ({len(shown)} of {len(rows):,})"
    if shown:
        table(shown, title)


def _alarms(found: "Monitoring", alarms: Sequence["Alarm"]) -> list[Row]:
    several = any(len(track.charts) > 1 for track in found.tracks)
    places = {name: (track, s) for track in found.tracks for s, name in enumerate(track.names)}
    rows = []
    for alarm in alarms:
        track, s = places[alarm.stream]
        rows.append(
            {
                "stream": alarm.stream,
                "date": alarm.date,
                "observed": alarm.observed,
                "expected": words.expected(alarm.expected),
                "usual": words.expected(alarm.usual),
                "threshold": float(track.thresholds[track.line.index(alarm.date), s]),
                "since": alarm.start,
                "excess": round(alarm.excess),
                "why": words.why(alarm, several),
            }
        )
    return rows


def _withdrawn(found: "Monitoring") -> list[Row]:
    return [
        {
            "stream": one.stream,
            "date": one.date,
            "count then": one.observed_before,
            "count now": one.observed,
            "the rise now alarms on": one.replaced_by,
        }
        for one in found.news.withdrawn
    ]


def _episode(one: Any) -> Row:
    return {
        "stream": one.stream,
        "cluster": one.cluster,
        "since": one.start,
        "first alarm": one.first_alarm,
        "peak": one.peak,
        "at peak": one.peak_count,
        "excess": round(one.excess),
        "silenced": one.silenced,
    }


def _clusters(found: "Monitoring", most: int | None) -> None:
    """The areas of those that are new or open."""
    new = {alarm.cluster for alarm in found.news.new}
    current = [one for one in reversed(found.clusters) if one.open or one.cluster in new]
    for one in current[:most]:
        areas = some(one.areas) if most else ", ".join(one.areas)
        say(
            f"Cluster {one.cluster}: {number(one.observed)} cases against "
            f"{words.expected(one.expected)} expected ({rough(one.ratio)} times) "
            f"from {one.start} to {one.last}, in {areas}."
        )


def _in_turn(rows: Sequence[Row]) -> list[Row]:
    """The first of each status, then the second, so that a short table leaves no status out."""
    counters: dict[str, Iterator[int]] = collections.defaultdict(itertools.count)
    return sorted(rows, key=lambda row: next(counters[row["status"]]))


def _streams(found: "Monitoring", most: int | None) -> None:
    """All of a few streams. Of many, those that need attention though they have no alarm."""
    now = found.overview
    rows, rest = now.rows, 0
    title = f"Counts {Periods(found.frequency).during(now.date)}"
    if most is not None and len(rows) > _ALL_LISTED:
        rows = _in_turn([row for row in rows if row["status"] in IN_THE_HEADLINE])
        rest = len(now.rows) - len(now.needing_attention)
    else:
        most = None
    _limited(title, [{**_status(row), "date": None} for row in rows], most)
    for status in dict.fromkeys(row["status"] for row in rows[:most]):
        if status not in ("alarm", "ongoing", "ok"):
            say(f"{status}: {STATUSES[status]}.")
    if rest:
        say(f"{plural(rest, 'other stream' if now.needing_attention else 'stream')}: no alarm.")
    later = [
        row
        for track in (found.tracks if len(now.rows) <= _FEW else ())
        for row in track.rows(slice(track.complete, len(track.line.counts) - track.ending.blank))
        if row["date"] > now.date
    ]
    later.sort(key=lambda row: row["date"], reverse=True)
    _limited("Incomplete counts", list(map(_status, later)), most)


def _in_all(found: "Monitoring") -> str:
    count = plural(len(found.alarms), "alarm")
    if not found.alarms:
        judged = any(
            (track.status[track.shown] == status).any()
            for track in found.results
            for status in ("ok", "high", "ongoing", "incomplete")
        )
        count = "No alarms" if judged else "Nothing judged"
    dates = found.counted_dates
    return f"{count} in {Periods(found.frequency).count(len(dates))}, {dates[0]} to {dates[-1]}."


def _every_period(found: "Monitoring") -> None:
    from gpusurv.monitoring.frames import frame_of

    frame = frame_of(found)
    frame = frame.drop(columns=["start", "excess", "alarm", "incomplete", "new"], errors="ignore")
    frame = frame.assign(date=frame.date.astype(str))
    if "cluster" in frame:
        frame["cluster"] = frame.cluster.astype(float)
    table(frame.to_dict("records"))


def monitoring(found: "Monitoring", *, everything: bool) -> None:
    now, most = found.overview, None if everything else _ROWS
    if everything:
        _every_period(found)
    say(now.headline, "", style="bold")
    _limited("New alarms", _alarms(found, now.new), most)
    _limited("Restored alarms", _alarms(found, found.news.restored), most)
    _limited("Withdrawn alarms", _withdrawn(found), most)
    counts = {row["stream"]: row["observed"] for row in now.rows}
    _limited("Open episodes", [{**_episode(e), "now": counts[e.stream]} for e in now.open], most)
    _clusters(found, most)
    _streams(found, most)
    if everything or len(now.needing_attention) <= _FEW:
        spoken_for = [now.episode_of(alarm) for alarm in now.new]
        closed = [e for e in reversed(found.episodes) if not e.open and e not in spoken_for]
        _limited("Earlier episodes", list(map(_episode, closed)), None if everything else _EARLIER)
    say(_in_all(found) if everything else f"{_in_all(found)} --all shows every period.")
    if found.fixed:
        say(words.on_top_of_the_promise(found.fixed))
    if not now.incomplete and (everything or len(now.rows) <= _FEW):
        for one in found.upcoming():
            if sentence := words.upcoming(one):
                say(f"{one['stream']}: {sentence}" if len(now.rows) > 1 else sentence)
