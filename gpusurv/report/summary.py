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
    return f"about {value:,.0f}" if abs(value) < 100 else f"about {float(f'{value:.3g}'):,.0f}"


def _count(row: dict[str, Any], periods: Periods) -> str:
    when = periods.during(row["date"])
    if math.isnan(row["observed"]):
        return f"There is no count {when}."
    count = f"The count was {number(row['observed'])} {when}"
    usual, top = row.get("usual", math.nan), row.get("usual_high", math.nan)
    if not math.isnan(usual + top):
        return (
            f"{count}. At this time of year it is usually {_about(usual)}, "
            f"and up to {words.top_of_range(top)}."
        )
    if math.isnan(row["expected"]):
        return f"{count}."
    return f"{count}, where {_about(row['expected'])} was expected."


def _alarm(alarm: Alarm, kind: str, periods: Periods) -> str:
    if alarm.cluster is not None:
        return f"{kind} {periods.during(alarm.date)}, as part of {alarm.reason}."
    count = f"{number(alarm.observed)} so far" if alarm.incomplete else number(alarm.observed)
    if not math.isnan(alarm.expected):
        count += f", against {_about(alarm.expected)} expected"
    why = f" ({alarm.reason})" if alarm.reason else ""
    return f"{kind} {periods.during(alarm.date)}: {count}{why}."


def _episode(episode: Episode, periods: Periods) -> str:
    text = f"The change probably began {periods.during(episode.start)}"
    if episode.excess >= 1:
        text = (
            f"The rise probably began {periods.during(episode.start)}, "
            f"and has brought {_about(episode.excess)} extra cases"
        )
    return f"{text}." if episode.open else f"{text}. It is no longer open."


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


class Summaries:
    def __init__(self, now: Overview) -> None:
        self.now, self.periods = now, Periods(now.frequency, spelled=True)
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
        episode = self.open.get(name)
        if name in self.alarms:
            kind, alarm = self.alarms[name]
            if name == alarm.stream or alarm.cluster is not None:
                yield _alarm(alarm, kind, periods)
                episode = self.now.episode_of(alarm)
            else:
                yield f"{kind} {periods.during(alarm.date)}, together with {alarm.stream}."
        yield _count(row, periods)
        if episode and episode.cluster is None:
            yield _episode(episode, periods)
        if status in ("high", "unwatched", "silent", "unjudged", "incomplete"):
            yield f"{STATUSES[status].capitalize()}."
        for one in self.now.news.withdrawn:
            if one.stream == name:
                yield _withdrawn(one, periods)
