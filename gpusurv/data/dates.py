"""The spellings of one date, week or month. Which reading holds is for the whole column to say."""

import calendar
import dataclasses
import datetime
import functools
import itertools
import re
import statistics
import unicodedata

_LANGUAGES = "en de de_AT fr es it pt nl sv da nb fi pl cs ro hu el"
_TIME = re.compile(
    r"(?:t|,? |_)\d{1,2}[:h]\d{2}(?::\d{2}(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|[a-z]{3,4})? "
    r"?(?:[-+]\d{2}:?(?:\d{2})?)?$"
)
_WEEK = r"(?:w|wk|week|kw|cw|ew|woche|s|se|sem|semaine|semana|settimana|uge|vecka)\.? ?"
_YEAR_WEEK = re.compile(rf"(?P<year>\d{{4}})[-/_, ]*{_WEEK}(?P<week>\d\d?)(?:-1)?")
_WEEK_YEAR = re.compile(
    rf"(?:mmwr |epi ?|iso )?{_WEEK}(?P<week>\d\d?)(?:[-/_, ]+| of )(?P<year>\d{{4}})"
)
_THREE = re.compile(r"(\d{1,4})(?:[-/. ]|\. )(\d\d?)(?:[-/. ]|\. )(\d{1,4})\.?")
_YEAR_PART = re.compile(r"(?P<year>\d{4})(?P<mark>[-/_ ]|-?m)(?P<part>\d\d?)")
_PART_YEAR = re.compile(r"(?P<part>\d\d?)(?P<mark>[-/.])(?P<year>\d{4})")


@dataclasses.dataclass(frozen=True)
class Spelling:
    """`form` says what `parts` are:

    day: year, month, day      month: year, month      week: year, week
    part: year, and a month or a week      unordered: three numbers, the last or first a year
    """

    form: str
    parts: tuple[int, ...]
    short_year: bool = False


def full_year(year: int) -> int:
    """Two-digit years run from 1969 to 2068, as in POSIX."""
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def _plain(text: str) -> str:
    letters = unicodedata.normalize(
        "NFKD", text.casefold().replace("\u2013", "-").replace("\u2011", "-")
    )
    return "".join(c for c in letters if not unicodedata.combining(c))


@functools.cache
def _names() -> tuple[dict[str, int], set[str]]:
    """Months by name, and the other words that a date may hold."""
    from babel.dates import get_day_names, get_month_names

    months = {"sept": 9, "mrz": 3}
    words = {"de", "del", "of", "the", "st", "nd", "rd", "th", "er", "o", "r", "den", "feira"}
    for language in _LANGUAGES.split():
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for number, name in get_month_names(width, context, language).items():  # type: ignore[arg-type]
                    months.setdefault(_plain(name).strip("."), number)
                for name in get_day_names(width, context, language).values():  # type: ignore[arg-type]
                    words.add(_plain(name).strip(".").split("-")[0])
    return months, words


def month_number(text: str) -> int | None:
    return int(text) if text.isdecimal() else _names()[0].get(_plain(text).strip("."))


def _with_month_name(text: str) -> Spelling | None:
    digits, tokens = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    if (
        not 1 <= len(digits) <= 2
        or not tokens
        or len(text) > 50
        or len(digits[-1]) not in (1, 2, 4)
    ):
        return None
    if sum(map(len, digits)) < 2 or max(map(len, tokens)) < 3:
        return None
    months, words = _names()
    named = [
        token for token in tokens if token in months
    ]  # "mar" is also Tuesday, and comes first.
    if not named or any(token not in months and token not in words for token in tokens):
        return None
    if len(digits[0]) == 4:
        digits.reverse()
    if len(digits[-1]) not in (2, 4):
        return None
    parts = (full_year(int(digits[-1])), months[named[-1]], *map(int, digits[:-1]))
    return Spelling("day" if len(parts) == 3 else "month", parts, len(digits[-1]) == 2)


@functools.lru_cache(maxsize=1 << 16)
def spelling(text: str) -> Spelling | None:
    """For anything but a bare number."""
    if text.isdigit():
        return None
    text = _TIME.sub("", _plain(text)).lstrip("'")
    if match := _THREE.fullmatch(text):
        parts = tuple(map(int, match.groups()))
        if len(match[1]) == 4 and len(match[3]) <= 2:
            return Spelling("day", parts)
        if len(match[1]) <= 2 and len(match[3]) in (2, 4):
            return Spelling("unordered", parts, len(match[3]) == 2)
        return None
    if match := _YEAR_WEEK.fullmatch(text) or _WEEK_YEAR.fullmatch(text):
        return Spelling("week", (int(match["year"]), int(match["week"])))
    if match := _YEAR_PART.fullmatch(text) or _PART_YEAR.fullmatch(text):
        year, form = int(match["year"]), "month" if "m" in match["mark"] else "part"
        return Spelling(form, (year, int(match["part"]))) if 1800 <= year <= 2200 else None
    return _with_month_name(text)


def looks_like_date(text: str) -> bool:
    return spelling(text) is not None


def number_spellings(texts: list[str]) -> dict[str, Spelling]:
    """Bare numbers as dates: 20240131, 202405, an Excel serial or a decimal year."""
    values = {t: float(t.replace(",", ".")) for t in texts if re.fullmatch(r"\d{4,8}([.,]\d+)?", t)}
    found = {}
    for text, value in values.items():
        whole = int(value)
        if 1800_00_00 < whole < 2200_00_00:
            found[text] = Spelling("day", (whole // 10000, whole // 100 % 100, whole % 100))
        elif 1800_00 < whole < 2200_00:
            found[text] = Spelling("part", divmod(whole, 100))
        elif 10_000 <= whole < 80_000:
            found[text] = _days_after(1899, 363 + whole)  # Excel's day 0 is 30 December 1899.
    return found | _decimal_years({t: v for t, v in values.items() if 1800 <= v < 2200})


def _days_after(year: int, days: int) -> Spelling:
    date = datetime.date(year, 1, 1) + datetime.timedelta(days)
    return Spelling("day", (date.year, date.month, date.day))


def _decimal_years(values: dict[str, float]) -> dict[str, Spelling]:
    ordered = sorted(set(values.values()))
    if all(value.is_integer() for value in ordered):
        return {}
    step = statistics.median([b - a for a, b in itertools.pairwise(ordered)] or [1 / 12])
    found = {}
    # R's weekly series count 52 equal weeks from the first of January.
    in_52nds = step > 0.01 and all(abs(v * 52 - round(v * 52)) < 0.04 for v in ordered)
    for text, value in values.items():
        year, fraction = int(value), value % 1
        if step > 0.06:
            found[text] = Spelling("month", (year, int(fraction * 12 + 0.2) + 1))
        elif in_52nds:
            found[text] = Spelling("week", (year, round(fraction * 52) + 1))
        else:
            found[text] = _days_after(year, int(fraction * (365 + calendar.isleap(year)) + 0.25))
    return found
