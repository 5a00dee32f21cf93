"""What the operator decides (Fricker, Knitt and Hu, section 6)."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.common import checks
from gpusurv.common.wording import argument
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.methods.loop import Schedule


@dataclasses.dataclass(frozen=True)
class Controls:
    """The arguments of `monitor`."""

    since: Any = None
    incomplete: int = 0
    hide_repeats: int = 0
    silence: Any = None
    leave_out: Any = None
    restart: Any = None
    reset: bool = True
    until: Any = None

    def __post_init__(self) -> None:
        checks.flag("reset", self.reset)
        checks.whole(argument("incomplete"), self.incomplete)
        checks.whole(argument("hide_repeats"), self.hide_repeats, most=100_000)

    @property
    def first(self) -> np.datetime64 | None:
        return None if self.since is None else calendar.as_date(argument("since"), self.since)

    def schedule(self, dates: Dates, frequency: str, start: int) -> Schedule:
        days = list(self.restart) if isinstance(self.restart, tuple) else self.restart
        restarts = tuple((day, day) for day, _ in calendar.as_spans(argument("restart"), days))
        left_out = calendar.as_spans(argument("leave_out"), self.leave_out)
        return Schedule(
            start=start,
            left_out=calendar.touched(dates, frequency, left_out),
            restarts=calendar.touched(dates, frequency, restarts),
            reset=self.reset,
        )

    def marked(self, alarms: Sequence[Any], frequency: str) -> list[Any]:
        """One design's alarms, in order, with "outbreak" or "repeat" on those that are silenced."""
        spans, first_signal, found = calendar.as_spans(argument("silence"), self.silence), None, []
        for alarm in alarms:
            date, reason = np.datetime64(alarm.date), None
            if calendar.touched(np.array([date]), frequency, spans)[0]:
                reason = "outbreak"
            elif (
                first_signal is not None
                and 0 < (date - first_signal).astype(int) <= self.hide_repeats
            ):
                reason = "repeat"
            else:
                first_signal = date
            found.append(dataclasses.replace(alarm, silenced=reason))
        return found
