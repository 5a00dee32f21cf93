"""The spellings of one date, week or month. Which reading holds is for the whole column to say."""

import calendar
import datetime
import functools
import itertools
import re
import statistics
from typing import NamedTuple

from gpusurv.common.errors import InputError
from gpusurv.common.wording import option
from gpusurv.data import months
from gpusurv.data.options import YEARS, day_zero

_TIME = re.compile(
    r"(?:t|,? |_|(?:(?<=\d{4})|(?<=[a-z]{3}\d\d)):)"
    r"(?P<hour>\d{1,2})[:h](?P<minute>\d{2})(?::\d{2}(?:[.,]\d+)?)? ?"
    r"(?:[ap]m)? ?(?P<zone>(?:z|[a-z]{3,4})? ?(?:[-+]\d{2}:?(?:\d{2})?)?)$"
)
_MARK = re.compile(
    r"(?: ?(?:\((?!week|q\d)[^\d()][^()]*\)|\[[^\[\]]+\]|[*\u2020\u2021\u00b9\u00b2\u00b3]+)"
    r"| (?:p|prov\.?|provisional|preliminary))+$",
    re.IGNORECASE,
)
WEEK = r"(?:w|wk|week|kw|cw|ew|woche|s|se|sem|semaine|semana|settimana|uge|vecka|нед|неделя)\.? ?"
_WEEKS = [
    re.compile(rf"(?P<year>\d{{4}})[-/_, ]*{WEEK}(?P<week>\d\d?)(?:-1)?"),
    re.compile(rf"(?:mmwr |epi ?|iso )?{WEEK}(?P<week>\d\d?)(?:[-/_, ]+| of )(?P<year>\d{{4}})"),
    re.compile(rf"(?P<week>\d\d?)\.? ?{WEEK}[, ]*(?P<year>\d{{4}})(?: \u0433\.?| года)?"),
    re.compile(r"(?P<year>\d{4}) ?[年년] ?[第제]? ?(?P<week>\d\d?) ?(?:[周週]|주차?)"),
]
_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_WEEK_FROM = re.compile(rf"(\d{{4}})({'|'.join(_WEEKDAYS)})w(\d\d?)")
_QUARTER = r"(?:q|t|k|qtr|quarter|quartal|trim|trimestre|kwartaal|kvartal|кв|квартал)\.? ?"
_QUARTERS = re.compile(
    rf"(?:fy ?)?\d{{4}}(?:[-/]\d\d)?[-/_, ]*(?:{_QUARTER}[1-4]|[1-4]q)"
    rf"|(?:{_QUARTER}[1-4]|(?:[1-4]|i{{1,3}}|iv)\.?[a-z]{{0,2}} ?{_QUARTER})[-/_, ]*\d{{4}}"
    r"|\d{4} ?[年년] ?第? ?[1-4一二三四](?:/4)? ?(?:季度?|四半期|분기)"
)
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "民國": 1911, "民国": 1911}
_ERA = re.compile(rf"^({'|'.join(_ERAS)}) ?(\d{{1,3}}|元)")
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월](?: ?(\d\d?) ?[日일号])?")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_THREE = re.compile(r"(\d{1,4})(?:[-/. ]|\. )(\d\d?)(?:[-/. ]|\. )(\d{1,4})\.?")
_YEAR_PART = re.compile(r"(?P<year>\d{4})(?P<mark>[-/_ ]|-?m|\. )(?P<part>\d\d?)\.?")
_PART_YEAR = re.compile(r"(?P<part>\d\d?)(?P<mark>[-/.])(?P<year>\d{4})")
_DAY = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_RANGE = re.compile(rf"(?:.* \(?)?({_DAY}) ?(?:/|--?|~|\.\.|to|bis|au|al?) ?{_DAY}\)?")
_YEAR = re.compile(
    r"(?:fy ?)?((?:18|19|20|21)\d\d)(?:\.0| ?(?:年度?|년))?(?: ?[-/_] ?(\d{4}|\d\d))?"
)
_DAY_NUMBERS = range(10_000, 80_000)  # Excel's 1927 to 2119. Other numbers are more likely counts.
_UNIX_TIMES = range(600_000_000, 2_200_000_000)  # 1989 to 2039.
_FIRST_EXCEL_DAY = 29_221  # 1980. Smaller numbers are more likely another program's.


class Spelling(NamedTuple):
    """`form` says what `parts` are:

    day: year, month, day      month: year, month      week: year, week
    part: year, and a month or a week      unordered: three numbers, the last or first a year
    quarter: nothing, as quarters are refused
    """

    form: str
    parts: tuple[int, ...]
    short_year: bool = False


def full_year(year: int) -> int:
    """Two-digit years run from 1969 to 2068, as in POSIX."""
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def unmarked(text: str) -> str:
    """Without a footnote's sign, or a remark such as (provisional)."""
    ends_in_a_digit = text[-1:].isdecimal()  # As most dates do, and no mark.
    return text if ends_in_a_digit or len(text) >= 100 else _MARK.sub("", text)


@functools.lru_cache(maxsize=1 << 16)
def year_of(text: str) -> tuple[int, bool] | None:
    """The year, and whether it is the first of a season such as 2021/22."""
    match = _YEAR.fullmatch(_without_era(months.plain(unmarked(text))))
    if not match or (match[2] and int(match[2]) % 100 != (int(match[1]) + 1) % 100):
        return None
    return int(match[1]), bool(match[2])


def time_of_day(text: str) -> tuple[float, bool] | None:
    """The hour, and whether it is in UTC."""
    if re.fullmatch(r"\d{9,10}(000)?", text):
        return _unix_seconds(text) % 86_400 / 3600, True
    match = _TIME.search(text.lower())
    if not match:
        return None
    in_utc = re.fullmatch(r"z|utc|gmt|(utc|gmt)? ?\+00:?(00)?", match["zone"].strip())
    return int(match["hour"]) + int(match["minute"]) / 60, bool(in_utc)


def _unix_seconds(text: str) -> int:
    return int(text) // (1000 if len(text) > 10 else 1)


def _without_era(text: str) -> str:
    return _ERA.sub(lambda m: str(_ERAS[m[1]] + (1 if m[2] == "元" else int(m[2]))), text)


def _day(first: datetime.date, later: int = 0) -> Spelling | None:
    try:
        date = first + datetime.timedelta(later)
    except OverflowError:
        return None
    return Spelling("day", (date.year, date.month, date.day))


def _week_from(year: int, weekday: int, week: int) -> Spelling | None:
    """DHIS2's weeks from any weekday. The first is the one that holds 4 January."""
    if year not in YEARS:
        return None
    fourth = datetime.date(year, 1, 4)
    days = 7 * (week - 1) - (fourth.weekday() - weekday) % 7
    return _day(fourth, days) if week and days + 7 <= 365 + calendar.isleap(year) else None


def _named_week(digits: list[str], month: int) -> Spelling | None:
    """As in 7-13 Nov 2022 or 26 Dec 2022 - 1 Jan 2023."""
    days = [int(text) for text in digits if len(text) < 3]
    if len(days) != 2 or len(digits[-1]) != 4:
        return None
    try:
        first = _day(datetime.date(int(digits[-1]), month, days[1]), -6)
    except ValueError:
        return None
    return first if first and first.parts[2] == days[0] else None


def _with_month_name(text: str) -> Spelling | None:
    digits, tokens = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    if not digits or not tokens or sum(map(len, digits)) < 2 or max(map(len, tokens)) < 3:
        return None
    names = months.common()
    named = [names[token] for token in tokens if token in names]
    if not named or not set(tokens) <= names.keys() | months.other_words() | {"to"}:
        return None
    if len(digits) > 2:
        return _named_week(digits, named[-1])
    if len(digits[0]) == 4:
        digits.reverse()
    *day, year = digits
    if len(year) not in (2, 4) or any(len(text) > 2 for text in day):
        return None
    if not day and named[0] != named[-1]:
        return Spelling("quarter", ()) if (named[-1] - named[0]) % 12 == 2 else None
    # The last name is the month: "mar" is also Tuesday, and then comes first.
    parts = (full_year(int(year)), named[-1], *map(int, day))
    return Spelling("day" if day else "month", parts, short_year=len(year) == 2)


@functools.lru_cache(maxsize=1 << 16)
def spelling(text: str) -> Spelling | None:
    """For anything but a bare number."""
    if match := _ISO.fullmatch(text):
        return Spelling("day", (int(match[1]), int(match[2]), int(match[3])))
    if text.isdigit() or len(text) > 80 or not re.search(r"\d", text):
        return None
    text = _TIME.sub("", _without_era(months.plain(unmarked(text)))).lstrip("'")
    if match := _RANGE.fullmatch(text):
        text = match[1]
    if match := _THREE.fullmatch(text):
        parts = tuple(map(int, match.groups()))
        if len(match[1]) == 4 and len(match[3]) <= 2:
            return Spelling("day", parts)
        if len(match[1]) <= 2 and len(match[3]) in (2, 4):
            return Spelling("unordered", parts, len(match[3]) == 2)
        return None
    for pattern in _WEEKS:
        if match := pattern.fullmatch(text):
            return Spelling("week", (int(match["year"]), int(match["week"])))
    if match := _WEEK_FROM.fullmatch(text):
        return _week_from(int(match[1]), _WEEKDAYS.index(match[2]), int(match[3]))
    if match := _EAST_ASIAN.fullmatch(text):
        return Spelling("day" if match[3] else "month", tuple(int(n) for n in match.groups() if n))
    if match := re.fullmatch(r"(?:(\d\d?) )?(?:thang|thg) (\d\d?)(?: nam |,? |/)(\d{4})", text):
        parts = tuple(int(n) for n in reversed(match.groups()) if n)
        return Spelling("day" if match[1] else "month", parts)
    if _QUARTERS.fullmatch(text):
        return Spelling("quarter", ())
    if match := _YEAR_PART.fullmatch(text) or _PART_YEAR.fullmatch(text):
        year, form = int(match["year"]), "month" if "m" in match["mark"] else "part"
        return Spelling(form, (year, int(match["part"]))) if year in YEARS else None
    return _with_month_name(text)


def looks_like_date(text: str) -> bool:
    return spelling(text) is not None


def number_spellings(texts: list[str], origin: str | None = None) -> dict[str, Spelling]:
    """Bare numbers as dates: 20240131, 202405, 2024.05, a decimal year, a count of days from
    `origin`, or Unix time."""
    number = re.compile(rf"\d{{{1 if origin else 4},13}}([.,]\d{{1,20}})?")
    values = {text: float(text.replace(",", ".")) for text in filter(number.fullmatch, texts)}
    found: dict[str, Spelling | None] = {}
    for text, value in values.items():
        whole = int(value)
        if 1800_00_00 < whole < 2200_00_00:
            found[text] = Spelling("day", (whole // 10000, whole // 100 % 100, whole % 100))
        elif 1800_00 < whole < 2200_00:
            found[text] = Spelling("part", divmod(whole, 100))
        elif (0 if origin else _DAY_NUMBERS.start) <= whole < _DAY_NUMBERS.stop:
            found[text] = _day(day_zero(origin or "excel"), whole)
        elif re.fullmatch(r"\d{9,10}(000)?", text) and _unix_seconds(text) in _UNIX_TIMES:
            found[text] = _day(day_zero("r"), _unix_seconds(text) // 86_400)
    years = {} if origin else {t: v for t, v in values.items() if 1800 <= v < 2200}
    return {t: s for t, s in (found | (_dotted(years) or _decimal_years(years))).items() if s}


def spellings(texts: list[str], origin: str | None = None) -> list[Spelling | None]:
    """A column's cells as dates. What a bare number means depends on the others."""
    bare = number_spellings(texts, origin)
    return [bare.get(text) or spelling(text) for text in texts]


def require_origin(texts: list[str]) -> None:
    days = [int(text[:5]) for text in filter(re.compile(r"\d{5}([.,]\d+)?").fullmatch, texts)]
    if 2 * len(days) > len(texts) and max(days) < _FIRST_EXCEL_DAY:
        excel, sas, r = (day_zero(o) + datetime.timedelta(days[0]) for o in ("excel", "sas", "r"))
        raise InputError(
            f"day {days[0]} is {sas} to SAS and Stata, {r} to R and {excel} to Excel; "
            f"pass {option('origin', 'sas')}, {option('origin', 'r')} "
            f"or {option('origin', 'excel')}"
        )


def _dotted(values: dict[str, float]) -> dict[str, Spelling | None]:
    """2022.01 is a month or a week if the numbers after the point count up in ones."""
    after = {text: text[5:7] + text[7:].rstrip("0") for text in values}
    if not after or not all(1 <= len(digits) <= 2 for digits in after.values()):
        return {}
    # Beside 2022.09 or 2022.11, a 2022.1 that has been through a spreadsheet is October.
    padded = any(digits.startswith("0") for digits in after.values()) or (
        "10" not in after.values() and "11" in after.values() and "9" not in after.values()
    )
    parts = {t: (int(t[:4]), int(d.ljust(2, "0") if padded else d)) for t, d in after.items()}
    ordered = sorted(set(parts.values()))
    steps = [b[1] - a[1] for a, b in itertools.pairwise(ordered) if a[0] == b[0]]
    if not all(1 <= part <= 53 for _, part in ordered) or statistics.median(steps or [1]) != 1:
        return {}
    return {text: Spelling("part", pair) for text, pair in parts.items()}


def _decimal_years(values: dict[str, float]) -> dict[str, Spelling | None]:
    ordered = sorted(set(values.values()))
    if all(value.is_integer() for value in ordered):
        return {}
    step = statistics.median([b - a for a, b in itertools.pairwise(ordered)] or [1 / 12])
    found: dict[str, Spelling | None] = {}
    # R's weekly series count 52 equal weeks from the first of January.
    in_52nds = step > 0.01 and all(abs(v * 52 - round(v * 52)) < 0.04 for v in ordered)
    for text, value in values.items():
        year, fraction = int(value), value % 1
        if step > 0.06:
            found[text] = Spelling("month", (year, int(fraction * 12 + 0.2) + 1))
        elif in_52nds:
            found[text] = Spelling("week", (year, round(fraction * 52) + 1))
        else:
            days = int(fraction * (365 + calendar.isleap(year)) + 0.25)
            found[text] = _day(datetime.date(year, 1, 1), days)
    return found
