"""A file with dates of report, monitored period by period as it stood at the time."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusurv.common.text import plural
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.limits.calibration import Calibration
from gpusurv.monitoring.controls import Controls

if TYPE_CHECKING:
    import pandas as pd

_SETTLING_DAYS = 91  # The replay goes on so long after the last period, while its reports come in.


@dataclasses.dataclass(frozen=True)
class Replayed:
    """An alarm, and the day on which the reports so far first raised it."""

    stream: str
    date: str
    raised_on: str
    delay: int  # In days from `date`, which is the first of the alarm's period.
    withdrawn: bool  # Whether the final counts no longer raise it.


def _days_of_runs(table: CountTable, first: np.datetime64) -> Iterator[np.datetime64]:
    """The last day of reports in each period from `first` on."""
    assert table.reports is not None
    days = np.unique(table.reports.days[table.reports.days >= first])
    periods = calendar.position(days, table.dates[0], table.frequency)
    yield from days[np.diff(periods, append=periods[-1:] + 1) > 0]


def replay(design: Calibration, table: CountTable, first: np.datetime64) -> list[Replayed]:
    """Each alarm that `monitor` would have announced for the table's periods from `first` on,
    had it been run once in each period. It is empty without dates of report."""
    if table.reports is None:
        return []
    # These bring pandas and pydantic, which a backtest without dates of report does not need.
    from gpusurv.monitoring.monitor import follow
    from gpusurv.monitoring.seen import Announced, news_since

    last = table.dates[-1]
    final = (
        news_since([], follow(design, table, Controls(since=first, incomplete=0)), source="").memory
        or ()
    )
    memory: Sequence[Announced] = []
    found: list[Replayed] = []
    for day in _days_of_runs(table, first):
        waiting = [one for one in final if not any(map(one.is_same_as, memory))]
        if day > last + _SETTLING_DAYS and not waiting:
            break
        then = table.as_of(day)
        if then.dates[-1] < first:
            continue  # None of those periods had a report yet.
        tracks = follow(design, then.periods(then.dates <= last), Controls(since=first))
        before = len(memory)
        memory = news_since(memory, tracks, source="").memory or ()
        found += [
            Replayed(
                stream=one.stream,
                date=str(one.date),
                raised_on=str(day),
                delay=int((day - np.datetime64(one.date)).astype(int)),
                withdrawn=not any(map(one.is_same_as, final)),
            )
            for one in memory[before:]
        ]
    return found


def as_frame(alarms: Sequence[Replayed]) -> "pd.DataFrame":
    import pandas as pd

    columns = [field.name for field in dataclasses.fields(Replayed)]
    frame = pd.DataFrame(map(dataclasses.astuple, alarms), columns=columns)
    return frame.astype({"withdrawn": bool}).sort_values(["date", "stream"], ignore_index=True)


def in_words(replayed: "pd.DataFrame") -> str:
    delays: Any = replayed.delay[~replayed.withdrawn]
    text = "As the reports came in, no lasting alarm was raised."
    if len(delays):
        text = (
            f"As the reports came in, {plural(len(delays), 'lasting alarm')} came a median of "
            f"{delays.median():g} days after the start of the period, and {delays.max()} at most."
        )
    withdrawn = int(replayed.withdrawn.sum())
    return f"{text} Later reports withdrew {plural(withdrawn, 'other') if withdrawn else 'none'}."
