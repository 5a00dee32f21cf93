"""A stream's standing in plain sentences, for a reader who has never heard of a control chart."""

import math
from collections.abc import Iterator
from typing import Any

from gpusurv.common.text import number
from gpusurv.monitoring.alarms import Alarm
from gpusurv.monitoring.overview import STATUSES, Overview
from gpusurv.monitoring.periods import Periods
from gpusurv.monitoring.seen import Withdrawn
from gpusurv.monitoring.track import Episode
from gpusurv.report import words


def _about(value: float) -> str:
    if abs(value) < 0.5:
        return "close to 0"
    return f"about {words.rough(round(value))}"


def _usually(row: dict[str, Any]) -> str:
    usual, top = row["usual"], words.top_of_range(row["usual_high"])
    if math.isnan(usual):
        return "" if math.isnan(row["expected"]) else f"The forecast was {_about(row['expected'])}."
    text = f"At this time of year it is usually {_about(usual)}"
    return f"{text}, and seldom above {top}." if top else f"{text}."


def _count(row: dict[str, Any], periods: Periods) -> str:
    when = periods.during(row["date"])
    if math.isnan(row["observed"]):
        return f"There is no count {when}."
    return f"{when[0].upper()}{when[1:]} the count was {number(row['observed'])}."


def _alarm(alarm: Alarm, kind: str, periods: Periods) -> str:
    if alarm.cluster is not None:
        return f"{kind} {periods.during(alarm.date)}, as part of {alarm.reason}."
    count = f"a count of {number(alarm.observed)}"
    if alarm.incomplete:
        count += " so far"
    if not math.isnan(alarm.expected):
        count += f", against {_about(alarm.expected)} expected"
    why = f" ({alarm.reason})" if alarm.reason else ""
    return f"{kind} {periods.during(alarm.date)}: {count}{why}."


def _episode(episode: Episode, periods: Periods) -> str:
    began = f"probably began {periods.during(episode.start)}"
    if episode.excess < 1:
        return f"The change {began}, and {'goes on' if episode.open else 'has ended'}."
    extra = f"{_about(episode.excess)} extra cases"
    if episode.open:
        return f"The rise {began}, and has brought {extra} so far."
    return f"The rise {began}, brought {extra}, and has ended."


def _withdrawn(one: Withdrawn, periods: Periods) -> str:
    text = f"The alarm of {periods.name(one.date)} is withdrawn"
    if one.replaced_by:
        return f"{text}: the same rise now alarms {periods.during(one.replaced_by)}."
    if math.isnan(one.observed):
        return f"{text}: its count is now missing."
    if one.observed != one.observed_before:
        return (
            f"{text}: its count went from {number(one.observed_before)} to {number(one.observed)}."
        )
    return f"{text}, since other counts or the design have changed."


def furthest_above(now: Overview) -> str:
    """How large the worst of it is, or nothing if no raised count is above its usual range."""
    raised = [
        row
        for row in now.rows
        if row["status"] in ("alarm", "ongoing", "high") and row["observed"] > row["usual_high"]
    ]
    if not raised:
        return ""
    row = max(raised, key=lambda row: row["observed"] / (row["usual_high"] + 1))
    text = f"The count is now {number(row['observed'])}"
    if len(raised) > 1:
        text = f"Furthest above its usual range is {row['stream']}, at {number(row['observed'])}"
    elif len(now.rows) > 1:
        text = f"The count for {row['stream']} is now {number(row['observed'])}"
    if row["usual"] < 1:
        return f"{text}, where this time of year usually brings next to none."
    ratio = words.rough(row["observed"] / row["usual"])
    return f"{text}, which is {ratio} times the usual count for this time of year."


class Summaries:
    def __init__(self, now: Overview) -> None:
        self.now = now
        self.periods = Periods(now.frequency, spelled=True, year=int(now.date.partition("-")[0]))
        self.alarms: dict[str, tuple[str, Alarm]] = {}  # The one to speak of, for each stream.
        kinds = {"New alarm": now.new, "Restored alarm": now.news.restored}
        for kind, alarms in {**kinds, "Silenced alarm": now.silenced}.items():
            for alarm in alarms:
                for name in alarm.drivers:
                    self.alarms.setdefault(name, (kind, alarm))
        self.open = {episode.stream: episode for episode in now.open}

    def badge(self, row: dict[str, Any]) -> tuple[str, str]:
        """Its words, and its colour."""
        kind, _ = self.alarms.get(row["stream"], (None, None))
        if kind is None:
            return row["status"], row["status"]
        return kind.lower(), "unsure" if kind == "Silenced alarm" else "alarm"

    def sentences(self, row: dict[str, Any]) -> Iterator[str]:
        name, status, periods = row["stream"], row["status"], self.periods
        episode, count_is_given = self.open.get(name), False
        if name in self.alarms:
            kind, alarm = self.alarms[name]
            if name == alarm.stream or alarm.cluster is not None:
                yield _alarm(alarm, kind, periods)
                episode = self.now.episode_of(alarm)
                count_is_given = alarm.cluster is None and alarm.date == row["date"]
            else:
                yield f"{kind} {periods.during(alarm.date)}, together with {alarm.stream}."
        if not count_is_given:
            yield _count(row, periods)
        if not math.isnan(row["observed"]) and (usually := _usually(row)):
            yield usually
        if episode and episode.cluster is None:
            yield _episode(episode, periods)
        if status in ("high", "unwatched", "silent", "unjudged", "incomplete"):
            yield f"{STATUSES[status].capitalize()}."
        for one in self.now.news.withdrawn:
            if one.stream == name:
                yield _withdrawn(one, periods)
