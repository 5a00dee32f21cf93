"""Days added up to weeks or months."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.options import Reading

Floats = NDArray[np.float64]


@dataclasses.dataclass(frozen=True)
class Sums:
    dates: Dates
    values: Floats  # Missing where a period lacks a day.
    partial: Floats  # There, the sum of the days that it has. NaN elsewhere.
    last_day: np.datetime64


def first_period(day: np.datetime64, frequency: str, reading: Reading) -> np.datetime64:
    """The first day of the week or month that holds `day`."""
    if frequency == "monthly":
        return day.astype("M8[M]").astype("M8[D]")
    days_after_monday = int(calendar.weekday(day))
    if reading.weeks == "mmwr":
        return day - (days_after_monday + 1) % 7
    return day - days_after_monday


def add_up_days(
    first_day: np.datetime64,
    daily: Floats,
    frequency: str,
    reading: Reading,
    closed: tuple[int, ...] = (),
) -> Sums:
    """`closed` are the weekdays that never have a count, so that no period lacks them."""
    last_day = first_day + len(daily) - 1
    first = first_period(first_day, frequency, reading)
    periods = int(calendar.position(last_day, first, frequency)) + 1
    edges = calendar.advance(first, np.arange(periods + 1), frequency)
    days = np.arange(first, edges[-1])
    # A line list has no row for a quiet day, so a day outside it need not be lacking.
    padded = np.full((len(days), daily.shape[1]), 0.0 if reading.line_list else np.nan)
    is_closed = np.isin(calendar.weekday(days), closed)
    padded[is_closed] = 0
    padded[(days >= first_day) & (days <= last_day)] = daily
    if is_closed[days > last_day].all():
        last_day = days[-1]
    begins = (edges[:-1] - first).astype(np.int64)
    values = np.add.reduceat(padded, begins)
    some_days = np.logical_or.reduceat(~np.isnan(padded), begins)
    so_far = np.add.reduceat(np.nan_to_num(padded), begins)
    partial = np.where(np.isnan(values) & some_days, so_far, np.nan)
    return Sums(dates=edges[:-1], values=values, partial=partial, last_day=last_day)
