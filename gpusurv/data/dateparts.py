"""Dates that are split over columns: a year or a season, and a week, a month or a day."""

import dataclasses
import itertools
import re

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import argument, option
from gpusurv.data import months, timeline, yearless, years
from gpusurv.data.calendar import too_coarse
from gpusurv.data.dates import (
    WEEK,
    number_spellings,
    unmarked,
    year_of,
)
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Table, key

_PARTS = {
    "year": (
        r"((mmwr|iso|epi|melde|fiscal|financial|calendar) ?)?"
        r"(year|yr|jahr|année|annee|año|ano|anno|jaar|år|rok|год)|fy|(\w\w)?(年[度份]?|연도|년도?)"
    ),
    "week": (
        r"((mmwr|iso|epi|melde|kalender|calendar|season|seasonal|fiscal|financial) ?)?"
        r"(week|wk|woche|kw|semaine|semana|settimana|uge|vecka|неделя)"
        r"( ?(no|number|num)\.?| (of|in) (the )?(year|season))?"
        r"|(\w\w)?([周週][別别次]?|주차?)"
    ),
    "month": r"month|monat|mois|mes|mês|mese|maand|месяц|(\w\w)?(?<!年)(月份?|(?<!년)월)",
    "day": r"day|tag|jour|día|dia|giorno|dag|день|日|일",
}
_DATE_NAME = re.compile(
    r"dat[eauo]|fecha|time|period|week|woche|month|day|year|^column 1$|^t$"
    r"|дата|период|месяц|[年月日년월]|날짜|시점"
)
_WITHIN_SEASON = re.compile(r"season|fiscal|financial")
LEAST_PERIODS = 8  # Fewer numbers may follow each other by chance.
_FISCAL = re.compile(r"fiscal|financial|^fy")


def part_named(column: Column) -> str | None:
    return next(
        (part for part, names in _PARTS.items() if re.fullmatch(names, column.heading)), None
    )


def is_season(column: Column) -> bool:
    return column.share(lambda text: (year_of(text) or (0, False))[1]) > 0.8


def holds_years(column: Column) -> bool:
    """A lone 2011-12 is more likely December."""
    return column.share(year_of) > 0.8 and (len(column.texts) > 1 or not is_season(column))


def _numbered(column: Column, part: str) -> list[str]:
    """The texts of a column of years, months, weeks or days as bare numbers, where they are."""
    if part == "year":
        return [str((year_of(text) or (text,))[0]) for text in column.texts]
    texts = [
        re.sub(rf"^(?:{WEEK}|[第제])(?=\d)|(?:\.0|[周週주日일])$", "", months.plain(unmarked(text)))
        for text in column.texts
    ]
    if part == "month" and sum(bool(text) and not months.number(text) for text in texts) > 2:
        english = months.in_english(texts)
        texts = [english.get(text, text) for text in texts]
    return [str(months.number(text) or text) for text in texts] if part == "month" else texts


def part_number(text: str) -> int:
    """That of a week or a month, or 0."""
    number = months.number(re.sub(rf"^{WEEK}(?=\d)", "", months.plain(unmarked(text))))
    return number if number and number <= 53 else 0


def _as_numbers(column: Column, part: str) -> Column:
    return dataclasses.replace(column, texts=_numbered(column, part))


def _kind_of_year(year: Column) -> str:
    if is_season(year):
        return "season"
    is_fiscal = year.share(lambda text: _FISCAL.match(text.lower())) > 0.8
    return "fiscal" if is_fiscal or _FISCAL.search(year.heading) else ""


def _counts_from_season(year: Column, week: Column, notes: Notes) -> bool:
    """Whether week 1 is the season's first, and not the calendar's."""
    reading = notes.reading
    numbers = np.array([part_number(text) for text in week.texts])[week.codes]
    if reading.weeks == "season" or (_WITHIN_SEASON.search(week.heading) and not reading.as_before):
        turns = (np.diff(numbers) < -40) & (np.diff(year.codes) == 0) & (numbers[0] > 1)
        return not turns.any()  # A season's own weeks never turn from 52 to 1 in its middle.
    if reading.weeks or not (reading.year_start or "").isdecimal() or len(year.texts) < 2:
        return False
    if 1 not in numbers:
        return False
    if max(numbers) >= int(str(reading.year_start)):
        if (np.diff(numbers)[np.diff(year.codes) == 0] >= 0).all():
            notes.add(
                "weeks",
                "each season's weeks run up from 1, and were taken as the calendar's; if week 1 "
                f"is the season's first, pass {option('weeks', 'season')}",
            )
        return False
    notes.add(
        "weeks",
        f"no season has a week {reading.year_start}, so week 1 was taken as each season's first; "
        f"for the calendar's weeks pass {option('weeks', 'iso')}",
    )
    notes.settle(weeks="season")
    return True


def _refuse_other_years(year: Column) -> None:
    if _kind_of_year(year):
        raise InputError(f"{year.name} is not the calendar year; give the days a column of dates")


def joined(parts: dict[str, Column], notes: Notes) -> Column:
    """Split columns as one column of dates."""
    year = parts["year"]
    if "day" in parts:
        _refuse_other_years(year)
        roles, pattern = ["year", "month", "day"], "{}-{}-{}"
    elif "week" in parts:
        roles, pattern = ["year", "week"], "{} week {}"
    else:
        roles, pattern = ["year", "month"], "{}M{}"
    name = " ".join(parts[role].name for role in roles).strip()
    columns = [_as_numbers(parts[role], role) for role in roles]
    if "week" in roles and _counts_from_season(year, parts["week"], notes):
        seasons, weeks = columns
        return years.weeks_of_seasons(seasons, weeks, name, notes, is_season=is_season(year))
    rows = zip(*(column.cells() for column in columns), strict=True)
    texts = [pattern.format(*row) if any(row[1:]) else row[0] for row in rows]
    return years.in_calendar_years(Column.of(name, texts), notes, _kind_of_year(year))


def roles_of(chosen: list[Column]) -> dict[str, Column]:
    roles: list[str | None] = [part_named(column) for column in chosen]
    if len(chosen) > 3:
        raise InputError(
            f"{argument('date')} takes one column, or those of the year and the week, the month, "
            "or the month and day"
        )
    if any(timeline.QUARTER_NAME.search(column.name) for column in chosen):
        raise too_coarse("quarterly")
    if set(roles) not in ({"year", "week"}, {"year", "month"}, {"year", "month", "day"}):
        numbers = [months.number(text) or 0 for text in chosen[1].texts]
        weekly = len(chosen) == 2 and (
            max(numbers) > 12 or timeline.WEEK_NAME.search(chosen[1].name)
        )
        roles = ["year", "week" if weekly else "month", "day"]
    return {str(role): column for role, column in zip(roles, chosen, strict=False)}


def year_column(columns: list[Column]) -> Column | None:
    named = [c for c in columns if part_named(c) == "year" and c.share(year_of) > 0.5]
    seasons = [column for column in columns if is_season(column)]
    by_value = (column for column in columns if holds_years(column) and _is_few(column))
    return next(itertools.chain(named, seasons, by_value), None)


def days_without_year(
    column: Column, year: Column | None, notes: Notes
) -> dict[str, tuple[int, int]]:
    if column.heading in map(key, notes.reading.by) or (
        year is None and part_named(column) == "month"
    ):
        return {}
    known = [] if year is None else [found[0] for found in map(year_of, year.texts) if found]
    return yearless.days_in(column.texts, notes.reading.date_order, known)


def days_and_months(
    table: Table, candidates: list[Column], notes: Notes
) -> tuple[Column, list[Column]] | None:
    """A column such as 04-Jan, with the year from another column, an option or the file's name."""
    year = year_column(table.columns)
    for column in candidates:
        if not (days := days_without_year(column, year, notes)):
            continue
        if year is None:
            in_month = [days.get(text, (0, 0))[0] for text in column.cells()]
            own_years = yearless.year_column(table, in_month, notes)
            return yearless.with_years(column, days, own_years), [column]
        _refuse_other_years(year)
        return yearless.with_years(column, days, _as_numbers(year, "year")), [column, year]
    return None


def _is_few(years: Column) -> bool:
    """Counts near 2,000 look like years, but change from row to row."""
    return bool(4 * np.count_nonzero(np.diff(years.codes)) <= len(years.codes))


def _counts_up(column: Column) -> str | None:
    """The part of the year that the column steps through, whatever it is called."""
    if len(column.texts) > 60 or column.share(part_number) < 0.9:
        return None
    numbers = np.array([part_number(text) for text in column.texts])[column.codes]
    steps = np.abs(np.diff(numbers))
    if len(set(numbers)) < LEAST_PERIODS or np.mean(steps[steps > 0] == 1) < 0.8:
        return None
    if not column.is_numeric and column.share(months.number) > 0.5:
        return "month"
    return "week" if numbers.max() > 12 else "month" if numbers.max() == 12 else None


def split_columns(
    table: Table, chosen: list[Column], notes: Notes
) -> tuple[Column, list[Column]] | None:
    """The year in one column or in none, and the week, the month, or the month and day."""
    candidates = chosen or table.columns
    parts = {
        part: column
        for column in reversed(candidates)
        if (part := part_named(column)) and part != "year"
    }
    if "month" not in parts:
        parts.pop("day", None)
    if any(named_numbers(column, notes) for column in parts.values()):
        return None
    year = year_column(table.columns)
    if not parts:
        if year is None and notes.reading.year is None:
            return None
        parts = {part: column for column in reversed(candidates) if (part := _counts_up(column))}
        if not parts:
            return None
        taken = some(f"{column.name} as the {part}" for part, column in parts.items())
        notes.add("dates", f"took {taken}, by the values; if not, pass {option('date')}")
    sources = [*parts.values(), *(c for c in table.columns if c is year or is_season(c))]
    if year is None:
        finest = parts["week"] if "week" in parts and "day" not in parts else parts["month"]
        if finest.share(part_number) < 0.5:
            return None
        numbers = np.array([part_number(text) for text in finest.texts])[finest.codes]
        year = yearless.year_column(table, numbers.tolist(), notes)
    table.require(c for c in sources if c is year or c in parts.values())
    return joined({**parts, "year": year}, notes), sources


def holds_number_dates(column: Column, notes: Notes) -> bool:
    return column.share(number_spellings(column.texts, notes.reading.origin).get) > 0.5


def named_numbers(column: Column, notes: Notes) -> bool:
    """Whether a column that is named as a date holds numbers that can be dates."""
    return bool(_DATE_NAME.search(column.heading)) and holds_number_dates(column, notes)
