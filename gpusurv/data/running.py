"""Running totals, which may start again each year."""

import numpy as np

from gpusurv.common.text import plural, some
from gpusurv.common.wording import option
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.notes import Notes
from gpusurv.data.table import Mask
from gpusurv.data.values import Floats

_YEAR_DAYS = (357, 372)  # Between the same week of two years.
_TELLING = 20  # A total of at least this many cases must fall if it starts again.
_MANY_RISES = 15  # Counts that rise so often, and hardly ever fall, look like running totals.


def _carried(running: Floats) -> Floats:
    """Each missing total is the last known one, or 0 before any."""
    periods = np.arange(len(running))[:, None]
    last_known = np.maximum.accumulate(np.where(np.isnan(running), 0, periods), axis=0)
    return np.nan_to_num(np.take_along_axis(running, last_known, axis=0))


def _first_of_year(dates: Dates, frequency: str) -> Mask:
    middle = dates + 3 if frequency == "weekly" else dates
    return calendar.day_of_year(middle) < (7 if frequency == "weekly" else 1)


def restarts(running: Floats, dates: Dates, frequency: str) -> Mask:
    """The periods in which the totals start again. They fall by more than half there, at the turn
    of the year or a year apart. Any other fall is a correction."""
    before = np.vstack([np.zeros_like(running[:1]), _carried(running)[:-1]])
    earlier = np.where(np.isnan(running), 0, before).sum(axis=1)
    falls = np.nansum(running, axis=1) < earlier / 2
    if not falls.any():
        return falls
    after_gap = np.append(False, np.isnan(running[:-1]).all(axis=1))
    in_january = calendar.day_of_year(dates) < 31
    for first in (_first_of_year(dates, frequency), _first_of_year(dates, "monthly")):
        seen = falls & (first | (after_gap & in_january))
        if seen.any() and not (first & ~falls & (earlier >= _TELLING)).any():
            return first
    at = np.flatnonzero(falls)
    apart = np.abs(dates[:, None] - dates[at]).astype(np.int64)
    a_year_from_a_fall = ((apart >= _YEAR_DAYS[0]) & (apart <= _YEAR_DAYS[1])).any(axis=1)
    # A single fall counts if the file begins a year before it, as one of two seasons does.
    a_year_from_the_start = apart[0] >= _YEAR_DAYS[0]
    a_year_from_the_start &= apart[0] <= _YEAR_DAYS[1]
    found = falls & a_year_from_a_fall
    found[at[a_year_from_the_start]] = True
    # The first period starts a year too, if it holds no more than one period's cases.
    if a_year_from_the_start.any():
        found[0] = np.nansum(running[0]) <= 2 * np.nansum(running[found], axis=1).max()
    return found


def with_absent_as_zero(running: Floats, absent: Mask, starts: Mask) -> Floats:
    """A period with no row and no case has the total of the period before it."""
    running = np.where(absent & starts[:, None], 0, running)
    return np.where(absent, _carried(running), running)


def to_counts(running: Floats, dates: Dates, starts: Mask, notes: Notes) -> tuple[Floats, Floats]:
    """The counts, and each stream's total."""
    counts = np.diff(running, axis=0, prepend=0)
    counts[starts] = running[starts]
    if starts[1:].any():
        said = f"the running totals start again on {some(dates[1:][starts[1:]])}"
        notes.add("cumulative", said, int(starts[1:].sum()))
    if not starts[0] and (unknown := running[0] > 0).any():
        counts[0, unknown] = np.nan
        notes.add(
            "cumulative",
            f"the first running total of {plural(int(unknown.sum()), 'stream')} may span earlier "
            "periods: taken as missing",
            int(unknown.sum()),
        )
    years = np.split(running, np.flatnonzero(starts[1:]) + 1)
    return counts, np.sum([_carried(year)[-1] for year in years], axis=0)


def hint(
    values: Floats, dates: Dates, frequency: str, names: tuple[str, ...], notes: Notes
) -> None:
    """For counts that were not said to be running totals, and look like them."""
    steps = np.diff(values, axis=0)
    steps[_first_of_year(dates, frequency)[1:] | restarts(values, dates, frequency)[1:]] = 0
    rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    rising = (rises >= _MANY_RISES) & (falls <= len(steps) // 100)
    if rising.any():
        notes.add(
            "cumulative",
            f"the counts of {some(np.array(names)[rising], 5)} hardly ever fall within a year; "
            f"if they are running totals, pass {option('cumulative', True)}",
        )
