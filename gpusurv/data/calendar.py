"""Daily, weekly and monthly periods. A period is known by its first day."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError

Dates = NDArray[np.datetime64]

# Periods in the year that is simulated. 364 days keep the weekdays in step when it repeats.
YEAR = {"daily": 364, "weekly": 52, "monthly": 12}
FREQUENCIES = tuple(YEAR)
UNIT = {"daily": "days", "weekly": "weeks", "monthly": "months"}
DAYS = {"daily": 1.0, "weekly": 7.0, "monthly": 365.25 / 12}


def too_coarse(spacing: str) -> InputError:
    return InputError(f"its counts are {spacing}, and a chart needs daily, weekly or monthly ones")


def advance(first: Any, steps: Any, frequency: str) -> Dates:
    if frequency == "monthly":
        return np.asarray(first.astype("M8[M]") + steps).astype("M8[D]")
    return np.asarray(first + np.multiply(steps, int(DAYS[frequency])))


def years_later(date: np.datetime64, years: int) -> np.datetime64:
    """29 February becomes the 28th in a year that has none."""
    month = date.astype("M8[M]")
    later = month + 12 * years
    last_day = (later + 1).astype("M8[D]") - 1
    return min(later.astype("M8[D]") + (date - month.astype("M8[D]")), last_day)


def position(dates: Any, first: np.datetime64, frequency: str) -> NDArray[np.int64]:
    """The period that holds each date, counted from the one that begins on `first`."""
    if frequency == "monthly":
        return (dates.astype("M8[M]") - first.astype("M8[M]")).astype(np.int64)
    return (dates - first).astype(np.int64) // int(DAYS[frequency])


def distinct(dates: Dates) -> Dates:
    """In order. Counting the days is far quicker than sorting them."""
    if not len(dates):
        return dates
    first = dates.min()
    return first + np.flatnonzero(np.bincount((dates - first).astype(np.int64)))


def weekday(dates: Any) -> NDArray[np.int64]:
    """Monday is 0."""
    return (dates.astype(np.int64) + 3) % 7


def day_of_year(dates: Dates) -> NDArray[np.int64]:
    """1 January is 0."""
    return (dates - dates.astype("M8[Y]")).astype(np.int64)


def days_in_month(dates: Dates) -> NDArray[np.int64]:
    month = dates.astype("M8[M]")
    return ((month + 1).astype("M8[D]") - month.astype("M8[D]")).astype(np.int64)


def as_date(name: str, value: Any) -> np.datetime64:
    """An option's date, which is ISO so that it cannot be misread."""
    try:
        return np.datetime64(datetime.date.fromisoformat(str(value).strip()[:10]), "D")
    except ValueError:
        raise InputError(f"{name} must be a date such as 2024-12-31, not {value!r}") from None


Span = tuple[np.datetime64, np.datetime64]


def as_span(name: str, value: Any) -> Span:
    """FROM..TO or a pair, both days included; or one day."""
    ends = list(value) if isinstance(value, tuple | list) else str(value).split("..")
    if len(ends) not in (1, 2):
        raise InputError(f"{name} must be a span such as 2020-03-01..2020-06-30, not {value!r}")
    first, last = as_date(name, ends[0]), as_date(name, ends[-1])
    if last < first:
        raise InputError(f"{name} {first}..{last} ends before it begins")
    return first, last


def listed(value: Any) -> list[Any]:
    """The spans in an argument. A tuple of two dates is one span, and a list of two is two days."""
    if not isinstance(value, tuple | list):
        return [] if value is None else [value]
    days = [re.fullmatch(r"\d{4}-?\d\d-?\d\d([T ][\d:]+\.?\d*)?", str(v).strip()) for v in value]
    return [value] if isinstance(value, tuple) and len(days) == 2 and all(days) else list(value)


def as_spans(name: str, value: Any) -> tuple[Span, ...]:
    return tuple(as_span(name, item) for item in listed(value))


def touched(dates: Dates, frequency: str, spans: tuple[Span, ...]) -> NDArray[np.bool_]:
    """Which of consecutive periods have a day in any of the spans."""
    ends = advance(dates[0], np.arange(1, len(dates) + 1), frequency)
    inside = np.zeros(len(dates), dtype=bool)
    for first, last in spans:
        inside |= (ends > first) & (dates <= last)
    return inside
