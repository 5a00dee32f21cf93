"""Counts with their dates of report: what was known on a day, and how long they take to arrive."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.data import calendar
from gpusurv.data.calendar import Dates

# A count is complete once it holds this share of what it will hold a quarter of a year later. The
# last few per cent trickle in for years, and seldom decide an alarm.
COMPLETE = 0.95
QUARTER_DAYS = 91
RECENT_DAYS = 730  # Reporting quickens and slows, so the last two years speak for today.


@dataclasses.dataclass(frozen=True, eq=False)
class Reports:
    """One entry of each array for each row that was reported, in the order of report."""

    days: Dates  # When it was reported.
    dates: Dates  # The period that it counts for, at the file's own frequency.
    streams: NDArray[np.intp]
    counts: NDArray[np.float64]  # That period's count, once this report was in.
    changes: NDArray[np.float64]  # How much this report added to it.
    frequency: str  # The file's own, before any days were added up.
    first: np.datetime64  # The file's first period.
    today: np.datetime64  # The day on which the file stands.

    @classmethod
    def of(
        cls, days: Dates, dates: Dates, streams: Any, values: Any, frequency: str, *, revised: bool
    ) -> "Reports":
        """`values` add to the earlier ones of their period, or replace them if they are `revised`.
        They come in the order of report."""
        import pandas as pd

        cells = [dates.astype(np.int64), streams]
        if revised:
            counts = values
            known = pd.Series(values).groupby(cells).ffill().fillna(0)
            changes = (known - known.groupby(cells).shift(fill_value=0)).to_numpy()
        else:
            counts = pd.Series(values).groupby(cells).cumsum(skipna=False).to_numpy()
            changes = np.nan_to_num(values)
        return cls(days, dates, streams, counts, changes, frequency, dates.min(), days[-1])

    def _take(self, rows: Any) -> "Reports":
        arrays = ("days", "dates", "streams", "counts", "changes")
        return dataclasses.replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def of_streams(self, columns: Sequence[int]) -> "Reports":
        """With the streams numbered as they stand in `columns`."""
        place = np.full(max(self.streams.max(initial=0), *columns, 0) + 1, -1)
        place[list(columns)] = np.arange(len(columns))
        streams = place[self.streams]
        return dataclasses.replace(self, streams=streams)._take(streams >= 0)

    def until(self, day: np.datetime64) -> "Reports":
        known = slice(np.searchsorted(self.days, day, side="right"))
        return dataclasses.replace(self._take(known), today=day)

    def table(self, last: np.datetime64, streams: int, absent: float) -> NDArray[np.float64]:
        """The latest counts, from the first period to the one that holds `last`."""
        periods = calendar.position(last, self.first, self.frequency) + 1
        values = np.full((periods, streams), absent)
        # Where a period was reported several times, NumPy keeps the last value assigned.
        values[calendar.position(self.dates, self.first, self.frequency), self.streams] = (
            self.counts
        )
        return values

    def _share_in(
        self, frequency: str, first: np.datetime64, *, recent: bool, in_days: bool
    ) -> Any:
        """The share of a period's final count that is in after each delay.

        This is the chain-ladder estimate: the growth from one delay to the next is measured on the
        periods that are old enough to show it, so the youngest periods bias nothing."""
        if not len(self.days):
            return np.empty(0)
        period = calendar.position(self.dates, first, frequency)
        starts = calendar.advance(first, period, frequency)
        # The first report may bring years of earlier periods, whose delays mean nothing.
        used = calendar.advance(first, period + 1, frequency) > self.days[0]
        if used.sum() < 2:
            used = starts >= starts[self.days == self.days[0]].max()
        if recent:
            used &= starts >= starts.max() - RECENT_DAYS
        if in_days:
            delays = (self.days - starts).astype(np.int64)
            ages = (self.today - starts).astype(np.int64)
        else:
            delays = calendar.position(self.days, first, frequency) - period
            ages = calendar.position(self.today, first, frequency) - period
        quarter = QUARTER_DAYS if in_days else round(QUARTER_DAYS / calendar.DAYS[frequency])
        return _chain_ladder(delays[used], ages[used], self.changes[used], quarter)

    def completeness(self, frequency: str, first: np.datetime64, *, recent: bool) -> Any:
        """By delay in periods, which begin on `first`. Delay 0 is the period itself."""
        return self._share_in(frequency, first, recent=recent, in_days=False)

    def incomplete(self, dates: Dates, frequency: str) -> int:
        """How many of the last of these periods are too young to be complete."""
        shares = self._share_in(frequency, dates[0], recent=True, in_days=True)
        later = np.append(shares, np.ones(QUARTER_DAYS))[QUARTER_DAYS:]
        complete = (shares >= COMPLETE * later) & (shares > 0.5)
        days_needed = int(np.argmax(complete)) if complete.any() else 0
        return int((dates > self.today - days_needed).sum())


def _chain_ladder(delays: Any, ages: Any, changes: Any, quarter: int) -> NDArray[np.float64]:
    if not changes.any():
        return np.empty(0)
    # A long delay that fewer than half of the periods have lived through rests on too few of them.
    longest = max(int(ages.max()) // 2, min(int(delays.max()), quarter), 1)
    size = max(int(ages.max()), longest) + 2
    arrived = np.bincount(delays, changes, size)
    # At each delay, all that had arrived by then for the periods of at least that age.
    standing = np.cumsum(arrived - np.bincount(ages + 1, changes, size))
    steps = slice(1, longest + 1)
    new = np.divide(
        arrived[steps], standing[steps], out=np.zeros(longest), where=standing[steps] > 0
    )
    return np.maximum(np.append(np.cumprod(1 - new[::-1])[::-1], 1), 0)
