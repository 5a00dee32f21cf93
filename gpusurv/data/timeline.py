"""A whole column of dates: the one reading that fits it, and the periods that it marks."""

import dataclasses
import datetime
import itertools
import re
from collections.abc import Iterable

import numpy as np
from epiweeks import Week
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.dates import (
    Spelling,
    full_year,
    require_origin,
    spelling,
    spellings,
    time_of_day,
    unmarked,
)
from gpusurv.data.notes import Notes
from gpusurv.data.options import YEARS

WEEK_NAME = re.compile(
    r"week|woche|semaine|semana|settimana|\b(kw|wk|uge|vecka)\b|недел|[周週]|^주|주차",
    re.IGNORECASE,
)
MONTH_NAME = re.compile(r"month|monat|mois|\bm[eê]se?\b|maand|месяц|[月월]", re.IGNORECASE)
QUARTER_NAME = re.compile(r"quart|qtr|trimest|kwartaal|kvartal|квартал|季|분기", re.IGNORECASE)
ENDING = re.compile(r"(?<![a-z])end(ing|ed)?(?![a-z])|weekend(ing|date)|\bw/e\b", re.IGNORECASE)
_DAY_NUMBER = re.compile(r"\d{1,5}([.,]\d+)?")
_FAR_DAYS = 180  # A mistyped year moves a date by more than this.
_MMWR = re.compile(r"mmwr|cdc|epi", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Resolved:
    dates: Dates  # NaT where a text is no date.
    frequency: str | None  # If the spelling tells it.


def _date(spelled: Spelling | None, order: str, weeks: str, part: str) -> datetime.date | None:
    if spelled is None or spelled.form == "quarter":
        return None
    form, parts = part if spelled.form == "part" else spelled.form, spelled.parts
    try:
        if form == "day":
            date = datetime.date(*parts)
        elif form == "week":
            date = Week(parts[0], parts[1], "cdc" if weeks == "mmwr" else "iso").startdate()
        elif form == "unordered":
            year, month, day = (parts[order.index(letter)] for letter in "ymd")
            date = datetime.date(full_year(year), month, day)
        else:
            date = datetime.date(parts[0], parts[1], 1)
    except (ValueError, OverflowError):
        return None
    return date if date.year in YEARS else None


def frequency_of(dates: Dates) -> str | None:
    """Of distinct, sorted dates."""
    gaps = np.diff(dates).astype(np.int64)
    if not gaps.size:
        return None
    whole_weeks = np.mean(gaps % 7 == 0)
    # February is four whole weeks, so among few gaps any other one decides.
    if np.median(gaps) >= 28 and whole_weeks < (1 if len(gaps) < 3 else 0.6):
        return "monthly"
    return "weekly" if whole_weeks >= 0.5 else "daily"


def fit(dates: Dates) -> tuple[int, float]:
    """How many dates are valid, and how much of their span they fill."""
    valid = np.unique(dates[~np.isnat(dates)])
    frequency = frequency_of(valid)
    filled = (
        len(valid) / (calendar.position(valid[-1], valid[0], frequency) + 1) if frequency else 1
    )
    return int((~np.isnat(dates)).sum()), min(float(filled), 1)


def _best(readings: dict[str, Dates], slack: float) -> list[str]:
    """The readings that cannot be told from the best one, apart from those equal to another."""
    fits = {name: fit(dates) for name, dates in readings.items()}
    valid, filled = max(fits.values())
    distinct: dict[bytes, str] = {}
    for name, (own_valid, own_filled) in fits.items():
        if own_valid == valid and own_filled >= filled * slack:
            distinct.setdefault(readings[name].tobytes(), name)
    return list(distinct.values())


def _consecutive(spelled: list[Spelling | None]) -> Dates:
    """From the first year's ISO week 1, with a week 53 in just those years that list one."""
    weeks = [s.parts if s and s.form in ("week", "part") else (0, 0) for s in spelled]
    weeks = [(y, w) if y in YEARS and 1 <= w <= 53 else (0, 0) for y, w in weeks]
    first = min((year for year, _ in weeks if year), default=2000)
    long = {year for year, week in weeks if week == 53}
    steps = np.array([52 * (y - first) + sum(n < y for n in long) + w - 1 for y, w in weeks])
    dates = np.datetime64(Week(first, 1, "iso").startdate()) + 7 * steps
    return np.where([year > 0 for year, _ in weeks], dates, np.datetime64("NaT", "D"))


def _refuse_quarters(known: list[Spelling], name: str, notes: Notes) -> None:
    numbered = {s.parts for s in known if s.form in ("part", "week")}
    years, parts = ({pair[i] for pair in numbered} for i in (0, 1))
    unnamed = not (WEEK_NAME.search(name) or MONTH_NAME.search(name) or notes.reading.weeks)
    if 2 * sum(s.form == "quarter" for s in known) > len(known) or (
        parts and parts <= {1, 2, 3, 4} and QUARTER_NAME.search(name)
    ):
        raise calendar.too_coarse("quarterly")
    if unnamed and len(years) > 1 and parts in ({1, 2}, {1, 2, 3, 4}):
        raise calendar.too_coarse("quarterly" if len(parts) == 4 else "half-yearly")


def _from_utc(texts: list[str], dates: Dates, notes: Notes) -> Dates:
    """East of Greenwich, midnight written in UTC falls on the day before."""
    valid = ~np.isnat(dates)
    if not valid.any() or not time_of_day(texts[valid.argmax()]):
        return dates
    times = {time_of_day(text) for text in itertools.compress(texts, valid)}
    hours = sorted(time[0] for time in times if time)
    if None in times or not hours:
        return dates
    earliest, latest = hours[0], hours[-1]
    # Zones lie at quarters of an hour, up to 13 hours ahead, and summer time moves them by one.
    if earliest < 11 or latest - earliest > 1 or latest % 0.25:
        return dates
    in_utc, after = all(time and time[1] for time in times), dates[valid] + 1
    months = (after == after.astype("M8[M]")).all()
    all_mondays = not calendar.weekday(after).any()
    if in_utc:
        is_midnight = months or earliest >= 21 or (earliest > 12 and all_mondays)
    else:
        is_midnight = months and earliest >= 22
    if is_midnight:
        first = texts[valid.argmax()]
        notes.add(
            "timezone",
            f"{first} was taken as local midnight on {after[0]}, "
            "written in UTC, and so were the other dates",
        )
        return dates + 1
    if in_utc:
        notes.add("timezone", "the times are in UTC, and their dates were taken as written")
    return dates


def _refuse_mixed_orders(
    texts: list[str], day_first: Dates, month_first: Dates, orders: list[str]
) -> None:
    """As when files from two programs are joined. One or two such dates are mere mistakes."""
    only_day_first = np.flatnonzero(~np.isnat(day_first) & np.isnat(month_first))
    only_month_first = np.flatnonzero(np.isnat(day_first) & ~np.isnat(month_first))
    if min(len(only_day_first), len(only_month_first)) > 2 and "ymd" not in orders:
        raise InputError(
            f"{texts[only_day_first[0]]} has its day first and {texts[only_month_first[0]]} its "
            "month; write all dates in one order"
        )


def resolve(texts: list[str], name: str, notes: Notes) -> Resolved:
    reading = notes.reading
    if not reading.origin:
        require_origin(texts)
    spelled = spellings(texts, reading.origin)
    known = [s for s in spelled if s]
    _refuse_quarters(known, name, notes)
    forms = {s.form for s in known}
    if reading.weeks == "season" and forms & {"week", "part"}:
        raise InputError(f"{option('weeks', 'season')} needs a column of seasons and one of weeks")
    parts = [s.parts[1] for s in known if s.form == "part"]
    weekly = WEEK_NAME.search(name) or reading.weeks or sum(p > 12 for p in parts) > 1
    part = "week" if weekly else "month"
    one_year = len({s.parts[:1] for s in known}) == 1 and len(set(parts)) < 12
    if parts and not weekly and one_year and not MONTH_NAME.search(name):
        notes.add(
            "weeks",
            f"the periods were taken as months; if they are weeks, pass {option('weeks', 'iso')}",
        )
    forms = {part if form == "part" else form for form in forms}

    def dates(order: str | None, weeks: str | None) -> Dates:
        if weeks == "consecutive":
            return _consecutive(spelled)
        found = (_date(s, order or "", weeks or "", part) for s in spelled)
        days = np.array([date.toordinal() if date else 0 for date in found])
        return np.where(days > 0, np.datetime64("0001-01-01") + days - 1, np.datetime64("NaT", "D"))

    order = weeks = None
    if "unordered" in forms:
        notes.applied.add("date_order")
        orders = ["dmy", "mdy"]
        if all(s.short_year for s in known if s.form == "unordered"):
            orders.append("ymd")
        _refuse_mixed_orders(texts, dates("dmy", None), dates("mdy", None), orders)
        order, *rivals = (
            [reading.date_order]
            if reading.date_order
            else _best({o: dates(o, None) for o in orders}, 0.5)
        )
        if rivals:
            ours, theirs = dates(order, None), dates(rivals[0], None)
            at = int(np.argmax((ours != theirs) & ~np.isnat(ours)))
            raise InputError(
                f"{texts[at]} may be {ours[at]} or {theirs[at]}, and no other date settles it; "
                f"pass {option('date_order', order)} or {option('date_order', rivals[0])}"
            )
    if any(map(_DAY_NUMBER.fullmatch, texts[:5])):
        notes.applied.add("origin")
    if "week" in forms:
        notes.applied.add("weeks")
        weeks = reading.weeks or ("mmwr" if _MMWR.search(name) else None)
        if not weeks and (
            "iso" in name.lower()
            or all(re.search(r"\d-?W\d\d", t) for t, s in zip(texts, spelled, strict=True) if s)
        ):
            weeks = "iso"
        if not weeks:  # The two systems have their 53rd weeks in different years.
            weeks, *rivals = _best({w: dates(order, w) for w in ("iso", "mmwr")}, 1)
            if rivals:
                notes.add(
                    "weeks",
                    "the weeks were taken as ISO weeks, from Monday; "
                    f"for MMWR weeks pass {option('weeks', 'mmwr')}",
                )
    frequency = {"week": "weekly", "month": "monthly"}.get(forms.pop()) if len(forms) == 1 else None
    notes.settle(date_order=order, weeks=weeks)
    return Resolved(_from_utc(texts, dates(order, weeks), notes), frequency)


def note_marks(texts: list[str], notes: Notes) -> None:
    if marked := [text for text in texts if unmarked(text) != text and spelling(text)]:
        notes.add(
            "marks", f"the marks on these dates were passed over: {some(marked, 5)}", len(marked)
        )


def advice(texts: Iterable[str]) -> str:
    """For dates that do not exist."""
    if any(re.search(r"(?<!\d)53(?!\d)", text) for text in texts):
        return f"pass {option('weeks', 'consecutive')} if the weeks are neither ISO's nor MMWR's"
    return ""


def far_off(dates: Dates) -> NDArray[np.bool_]:
    """One or two dates that lie far from all others, as after a mistyped year."""
    distinct = calendar.distinct(dates)
    if len(distinct) < 8:
        return np.zeros(len(dates), dtype=bool)
    gaps = np.diff(distinct).astype(np.int64)
    far = gaps > max(_FAR_DAYS, 4 * gaps[2:-2].max())  # The gaps at the ends are the suspects.

    def strays(nearest_two: NDArray[np.bool_]) -> int:
        return int(np.flatnonzero(nearest_two).max(initial=-1)) + 1

    first, last = distinct[strays(far[:2])], distinct[-1 - strays(far[::-1][:2])]
    return (dates < first) | (dates > last)
