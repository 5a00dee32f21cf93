"""The latest period, sorted by what needs attention. The terminal and report lead with it."""

import dataclasses
from typing import TYPE_CHECKING, Any

from gpusurv.common.text import plural
from gpusurv.report import words

if TYPE_CHECKING:
    from gpusurv.monitoring.monitor import Monitoring

Row = dict[str, Any]
UNCHECKED = {
    "silent": "only zeros where cases were expected",
    "missing": "no count",
    "unjudged": "the chart could not judge the count",
    "not watched": "no design",
}


@dataclasses.dataclass(frozen=True)
class Overview:
    """A row of `alarms` or `open` is a stream's latest, with its `episode` and any `alarm`."""

    period: str
    alarms: list[Row]
    open: list[Row]
    unchecked: dict[str, list[str]]
    clear: int

    @classmethod
    def of(cls, found: "Monitoring") -> "Overview":
        date = str(found.dates[-1])
        raised = {name: a for a in found.alarms if a.date == date for name in a.drivers}
        episodes = {episode.stream: episode for episode in found.episodes if episode.open}
        alarms, still, clear = [], [], 0
        unchecked: dict[str, list[str]] = {status: [] for status in UNCHECKED}
        for row in found.latest:
            name, status = row["stream"], row["status"]
            row = {**row, "alarm": raised.get(name), "episode": episodes.get(name)}
            if status == "alarm":
                alarms.append(row)
            elif status in unchecked:
                unchecked[status].append(name)
            elif row["episode"]:
                still.append(row)
            else:
                clear += 1
        unchecked["not watched"] = list(getattr(found.design, "skipped", ()))
        alarms.sort(
            key=lambda row: (
                bool(row["alarm"].silenced),
                -row["observed"] / max(row["threshold"] or 1, 1),
            )
        )
        still.sort(key=lambda row: -row["episode"].excess)
        period = words.period(found.dates[-1], found.frequency)
        return cls(period, alarms, still, {k: v for k, v in unchecked.items() if v}, clear)

    @property
    def headline(self) -> str:
        silenced = sum(bool(row["alarm"].silenced) for row in self.alarms)
        new, lacking = len(self.alarms) - silenced, sum(map(len, self.unchecked.values()))
        parts = [plural(new, "new alarm") if new else "No new alarm"]
        if not (self.alarms or self.open or self.clear):
            return "Nothing was judged."
        parts += [plural(silenced, "silenced alarm")] * bool(silenced)
        parts += [plural(len(self.open), "open episode")] * bool(self.open)
        return ", ".join(parts + [f"{plural(lacking, 'stream')} not checked"] * bool(lacking)) + "."

    @property
    def rest(self) -> str:
        other = "other " * bool(self.alarms or self.open or self.unchecked)
        return f"{plural(self.clear, other + 'stream')}: no alarm." if self.clear else ""
