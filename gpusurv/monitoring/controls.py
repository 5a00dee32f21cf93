"""What the operator decides (Fricker, Knitt and Hu, section 6)."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.methods.loop import Schedule


def _incomplete(given: Any) -> int | str | None:
    if given is None or given == "auto":
        return given
    if isinstance(given, str):
        if not given.isdecimal():
            raise InputError(
                f"{argument('incomplete')} takes a number of periods, or auto, not {given!r}"
            )
        given = int(given)
    return checks.whole(argument("incomplete"), given)


@dataclasses.dataclass(frozen=True)
class Controls:
    """The arguments of `monitor`."""

    since: Any = None
    incomplete: int | str | None = None
    hide_repeats: int = 0
    silence: Any = None
    leave_out: Any = None
    restart: Any = None
    reset: bool = True
    until: Any = None
    alarm_at: Any = None

    def __post_init__(self) -> None:
        checks.flag("reset", self.reset)
        object.__setattr__(self, "incomplete", _incomplete(self.incomplete))
        checks.whole(argument("hide_repeats"), self.hide_repeats, most=100_000)

    @property
    def first(self) -> np.datetime64 | None:
        return None if self.since is None else calendar.as_date(argument("since"), self.since)

    @property
    def last(self) -> np.datetime64 | None:
        if isinstance(self.until, str) and self.until == "today":
            return np.datetime64(datetime.date.today())
        return None if self.until is None else calendar.as_date(argument("until"), self.until)

    @property
    def incomplete_periods(self) -> int:
        """`monitor` turns "auto" into a number before any chart runs."""
        return self.incomplete if isinstance(self.incomplete, int) else 0

    def schedule(self, dates: Dates, frequency: str, start: int) -> Schedule:
        days = list(self.restart) if isinstance(self.restart, tuple) else self.restart
        restarts = tuple((day, day) for day, _ in calendar.as_spans(argument("restart"), days))
        spans = calendar.as_spans(argument("leave_out"), self.leave_out)
        left_out = calendar.touched(dates, frequency, spans)
        # A part of a count must not lower the forecast for the periods after it.
        counted = len(dates) - 1
        left_out[max(counted - self.incomplete_periods, start) : counted] = True
        return Schedule(
            start=start,
            left_out=left_out,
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
                alarm.cluster is None  # One cluster does not repeat another.
                and first_signal is not None
                and 0 < (date - first_signal).astype(int) <= self.hide_repeats
            ):
                reason = "repeat"
            else:
                first_signal = date
            found.append(dataclasses.replace(alarm, silenced=reason))
        return found
