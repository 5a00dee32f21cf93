"""Days, weeks and months that are written without their year."""

import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument, option
from gpusurv.data import months
from gpusurv.data.dates import full_year
from gpusurv.data.notes import Notes
from gpusurv.data.table import LINES_PER_PART, Column, Part, Table

_DAY_FIRST = re.compile(r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[^\W\d_]{3,})\.?")
_MONTH_FIRST = re.compile(r"(?P<month>[^\W\d_]{3,})[-/. ]*(?P<day>\d\d?)(?:st|nd|rd|th)?")
_TWO_NUMBERS = re.compile(r"(\d\d?)[-/](\d\d?)|(\d\d?)\. ?(\d\d?)\.")


def year_for(part: Part, notes: Notes) -> int:
    """The year that was given, or the one after which a file or sheet is named."""
    given = notes.reading.year
    if given is not None and part.year not in (None, given):
        raise InputError(
            f"{argument('year')} is {given}, and {part.name} is named after {part.year}; "
            "leave the option out to take each year from the names"
        )
    year = given or part.year
    if year is None:
        raise InputError(
            f"its dates have no year; pass {option('year')} with the year of the first one"
        )
    if given is None:
        notes.add("years", f"the year {year} was taken from the name {part.name}")
    notes.applied.add("year")
    return year


def rolled(year: int, parts: Sequence[int]) -> list[int]:
    """The year of each week or month. It goes up where their numbers start again."""
    distinct = list(dict.fromkeys(filter(None, parts)))
    years = dict.fromkeys(distinct, year)
    steps = np.diff(distinct)
    falls, rises = np.flatnonzero(steps < 0), np.flatnonzero(steps > 0)
    if len(falls) == 1 and distinct[-1] < distinct[0] and (len(rises) or steps[0] < -1):
        years |= dict.fromkeys(distinct[falls[0] + 1 :], year + 1)
    elif len(rises) == 1 and len(falls) and distinct[-1] > distinct[0]:  # The newest is first.
        years |= dict.fromkeys(distinct[: rises[0] + 1], year + 1)
    return [years.get(part, year) for part in parts]


def year_column(table: Table, parts: Sequence[int], notes: Notes) -> Column:
    """For a table that has none. `parts` has each row's week or month, or 0."""
    years = np.zeros(len(table.lines), dtype=int)
    for number, part in enumerate(table.parts):
        rows = table.lines // LINES_PER_PART == number
        if rows.any():
            year = year_for(part, notes)
            own = np.array(parts)[rows].tolist()
            years[rows] = year if notes.reading.year_start else rolled(year, own)
    return Column.of("", years.astype(str))


def _named_day(text: str) -> tuple[int, int] | None:
    plain = months.plain(text)
    match = _DAY_FIRST.fullmatch(plain) or _MONTH_FIRST.fullmatch(plain)
    month = months.common().get(match["month"]) if match else None
    return (month, int(match["day"])) if match and month else None


def _rather_years(days: list[tuple[int, int]], years: Collection[int]) -> bool:
    """Whether Jan-21 is January 2021. It is if a column of years agrees. Without one, the months
    must then follow each other, and the numbers not run through a whole month's days."""
    numbers = {day for _, day in days}
    if not numbers <= set(range(1, 32)):
        return True
    if years:  # Those of fiscal years may be one off.
        near = {year + step for year in years for step in (-1, 0, 1)}
        return {full_year(number) for number in numbers} <= near
    if min(numbers) <= 3 and max(numbers) >= 28:
        return False
    serial = {12 * full_year(day) + month for month, day in days}
    return len(serial) >= 0.3 * (max(serial) - min(serial) + 1)


def days_in(
    texts: Sequence[str], date_order: str | None, years: Collection[int] = ()
) -> dict[str, tuple[int, int]]:
    """The month and day of each text such as 04-Jan or 4/1, if that is what the texts are.
    `years` are those of another column."""
    short = [text for text in texts if 0 < len(text) < 16 and not text.isdigit()]
    if len(short) > 1000 or 2 * len(short) <= len(texts):  # A year has only so many days.
        return {}
    named = {text: day for text in short if (day := _named_day(text))}
    if 2 * len(named) > len(short):
        return {} if _rather_years(list(named.values()), years) else named
    pairs = {
        text: [int(number) for number in match.groups() if number]
        for text in short
        if (match := _TWO_NUMBERS.fullmatch(text))
    }
    if 2 * len(pairs) <= len(short) or len(pairs) < 4:
        return {}
    firsts, seconds = zip(*pairs.values(), strict=True)
    are_ranges = all("-" in text and first < second for text, (first, second) in pairs.items())
    if are_ranges or min(firsts + seconds) < 1 or max(firsts + seconds) > 31:
        return {}  # They are more likely age groups.
    if max(firsts) > 12 >= max(seconds) or (date_order == "dmy" and max(seconds) <= 12):
        return {text: (second, first) for text, (first, second) in pairs.items()}
    if max(seconds) > 12 >= max(firsts) or (date_order == "mdy" and max(firsts) <= 12):
        return {text: (first, second) for text, (first, second) in pairs.items()}
    return {}


def _strays(days: list[tuple[int, int, int]]) -> dict[tuple[int, int, int], int]:
    """A week that spans the new year may carry the other year, as the order of the rows shows.
    Gives the true year of each such (year, month, day)."""
    found = {}
    padded = [(0, 0), *((year, month) for year, month, _ in days), (0, 0)]
    for (year, month, day), before, after in zip(days, padded, padded[2:], strict=False):
        january, december = (year, 1), (year, 12)
        if (
            month == 12
            and day > 25
            and january in (before, after)
            and december not in (before, after)
        ):
            found[year, month, day] = year - 1
        if (
            month == 1
            and day < 7
            and december in (before, after)
            and january not in (before, after)
        ):
            found[year, month, day] = year + 1
    return found


def with_years(column: Column, days: dict[str, tuple[int, int]], years: Column) -> Column:
    """A column of days and months, and one of years, as one of dates."""
    rows = [
        (int(year), *days[text]) if text in days and year.isdecimal() else None
        for year, text in zip(years.cells(), column.cells(), strict=True)
    ]
    in_turn = [day for day, _ in itertools.groupby(filter(None, rows))]
    true_year = _strays(in_turn) if years.name else {}
    texts = [
        "{}-{:02}-{:02}".format(true_year.get(row, row[0]), *row[1:]) if row else text or year
        for row, year, text in zip(rows, years.cells(), column.cells(), strict=True)
    ]
    # Without its year, 04-Jan would be read as January 2004.
    texts = [f"{text} of no year" if text in days else text for text in texts]
    return Column.of(column.name, texts)
