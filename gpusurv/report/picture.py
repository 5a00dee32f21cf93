"""What the picture of a stream shows. The report draws it as SVG, and a plot with Matplotlib."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpusurv.common.arrays import Array, Floats
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.monitoring.frames import EARLIER_YEARS

# Alarm, ongoing and high also differ in shape, for readers who cannot tell colours apart.
COLOURS = {
    "alarm": "#c8102e",
    "ongoing": "#e07b00",
    "high": "#7b4bb7",
    "unsure": "#66717c",
    "ok": "#2b7a5b",
    "count": "#17212b",
    "earlier": "#aab2ba",
    "range": "#dcebf7",
    "usual": "#6ba3d0",
    "expected": "#0b7a75",
}
RECENT_PERIODS = {"daily": 91, "weekly": 52, "monthly": 24}
NOT_CHECKED = ("missing", "unjudged", "silent")
_LINES = ("observed", "expected", "usual", "usual_high", "threshold")
_HEADROOM = 1.15  # Above the highest value, for the label of an alarm.
# A threshold or an earlier year may stretch the scale to so many times the counts, plus so many.
_STRETCH, _STRETCH_CASES = 1.5, 8


@dataclasses.dataclass(frozen=True, eq=False)
class Picture:
    """Each array has a value for each of `dates`, and is NaN or empty where there is none."""

    name: str
    frequency: str
    dates: Dates
    observed: Floats
    expected: Floats
    usual: Floats
    usual_high: Floats
    threshold: Floats
    earlier: list[Floats]  # The counts of the same periods in each earlier year.
    status: Array
    alarm: Array
    silenced: Array
    incomplete: Array
    in_front: bool  # Whether it has a new alarm or an open episode, or is the only stream.

    @property
    def limits(self) -> tuple[float, float]:
        """Of the vertical axis."""
        own = np.concatenate([self.observed, self.expected, self.usual, [0]])
        others = np.concatenate([self.threshold, self.usual_high, *self.earlier])
        top = float(np.nanmax(own))
        top = min(float(np.nanmax(others, initial=top)), _STRETCH * top + _STRETCH_CASES)
        return float(np.nanmin(own)), _HEADROOM * top or 1.0

    @property
    def complete_counts(self) -> Floats:
        return np.where(self.incomplete, np.nan, self.observed)

    @property
    def incomplete_counts(self) -> Floats:
        """With the count before them, so that the two lines meet."""
        return np.where(
            self.incomplete | np.append(self.incomplete[1:], False), self.observed, np.nan
        )

    @property
    def labelled_alarm(self) -> int | None:
        """The latest that is not silenced. An old alarm of a quiet stream must not draw the eye."""
        periods = np.flatnonzero(self.alarm & ~self.silenced)
        return int(periods[-1]) if periods.size and self.in_front else None


def _frequency(frame: pd.DataFrame) -> str:
    """A frame that was saved and read again has no `attrs`."""
    if "frequency" in frame.attrs:
        return str(frame.attrs["frequency"])
    steps = np.diff(np.unique(frame.date.to_numpy("M8[D]"))).astype(int)
    days = steps.min() if steps.size else 1
    return min(calendar.DAYS, key=lambda frequency: abs(calendar.DAYS[frequency] - days))


def _without_blank_end(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows after the latest period that have no count are only waiting to be filled in."""
    if not frame.attrs.get("latest"):
        return frame
    needed = frame.observed.notna() | (frame.date <= frame.attrs["latest"][0]["date"])
    return frame[frame.date <= frame.date[needed].max()] if needed.any() else frame


def _in_front(frame: pd.DataFrame) -> set[str]:
    attrs = frame.attrs
    if len(attrs.get("latest", ())) <= 1:
        return set(frame.stream)
    names = {name for alarm in [*attrs["new"], *attrs["restored"]] for name in alarm["drivers"]}
    return names | {episode["stream"] for episode in attrs["episodes"] if episode["open"]}


def _for_a_further_alarm(threshold: Floats, status: Array) -> Array:
    """Within an episode the threshold is that of a further alarm, and would dwarf the counts."""
    before = np.append("", status[:-1])
    jumps = (before == "alarm") & (threshold > _STRETCH * np.append(np.nan, threshold[:-1]))
    return (status != "alarm") & ((status == "ongoing") | (before == "ongoing") | jumps)


def pictures(frame: pd.DataFrame, *, recent: bool) -> Iterator[Picture]:
    """One for each stream of a frame from `monitor`. It covers the recent periods, and unless it
    is to be only those, all the frame's rows too."""
    frame = _without_blank_end(frame)
    frequency, before = _frequency(frame), frame.attrs.get("before", {})
    year, days = calendar.YEAR[frequency], frame.date.to_numpy("M8[D]")
    back = -calendar.position(days, days.max(), frequency)  # Periods before the last.
    before_back = None
    available = int(back.max()) + 1
    if before.get("dates"):
        before_back = -int(
            calendar.position(np.datetime64(before["dates"][-1]), days.max(), frequency)
        )
        available = before_back + len(before["dates"])
    periods = min(RECENT_PERIODS[frequency], available)
    if not recent:
        periods = max(periods, int(back.max()) + 1)
    length = periods + EARLIER_YEARS * year
    dates = calendar.advance(days.max(), np.arange(1 - periods, 1), frequency)
    columns = {name: frame[name].to_numpy() for name in frame.columns}

    in_front = _in_front(frame)

    def laid_out(name: str, column: str, rows: Array, empty: Any) -> Array:
        """The frame's values after those of `before`, ending with the last period."""
        values = np.full(length, empty, dtype=object if empty == "" else None)
        earlier = before.get("earlier" if column == "observed" else column, {}).get(name, ())
        if before_back is not None and before_back < length and len(earlier):
            kept = earlier[-(length - before_back) :]
            values[length - before_back - len(kept) : length - before_back] = kept
        if column in columns:
            rows = rows[back[rows] < length][::-1]  # The first member chart is written last.
            values[length - 1 - back[rows]] = columns[column][rows]
        return values

    for name, rows in frame.groupby("stream", sort=False).indices.items():
        lines = {column: laid_out(name, column, rows, np.nan) for column in _LINES}
        lines["threshold"][lines["threshold"] == 0] = np.nan  # That of a chart for falls.
        status = laid_out(name, "status", rows, "")
        lines["threshold"][_for_a_further_alarm(lines["threshold"], status)] = np.nan
        alarms = rows[columns["alarm"][rows]]
        marks = np.array(
            [isinstance(mark, str) and mark != "" for mark in columns["silenced"][alarms]],
            dtype=bool,
        )
        years = [
            lines["observed"][length - periods - n * year : length - n * year]
            for n in range(1, EARLIER_YEARS + 1)
            if periods <= 2 * year  # A longer picture has its earlier years in it.
        ]
        yield Picture(
            name=name,
            in_front=name in in_front,
            frequency=frequency,
            dates=dates,
            **{column: values[-periods:] for column, values in lines.items()},
            earlier=[counts for counts in years if not np.isnan(counts).all()],
            status=status[-periods:],
            alarm=laid_out(name, "alarm", alarms, False)[-periods:],
            silenced=laid_out(name, "alarm", alarms[marks], False)[-periods:],
            incomplete=laid_out(name, "incomplete", rows, False)[-periods:],
        )


def marks_in(shown: Iterable[Picture]) -> set[str]:
    """What a legend of these pictures must explain, besides the lines that all have."""
    found = set()
    for picture in shown:
        present = {
            "usual": not np.isnan(picture.usual_high).all(),
            "earlier": bool(picture.earlier),
            "incomplete": (picture.incomplete & ~np.isnan(picture.observed)).any(),
            "silenced": picture.silenced.any(),
            "not checked": np.isin(picture.status, NOT_CHECKED).any(),
        }
        found |= {name for name, holds in present.items() if holds} | set(picture.status)
    return found
