"""Where the time is in a table that has its dates down the side."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import argument, option
from gpusurv.data import calendar, months, timeline, yearless, years
from gpusurv.data.calendar import Dates, too_coarse
from gpusurv.data.dates import (
    WEEK,
    looks_like_date,
    number_spellings,
    spellings,
    time_of_day,
    unmarked,
    year_of,
)
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Table, groups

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
_NAMES_A_PERIOD = re.compile(r"week|month|start|end|from|period")
_LEAST_PERIODS = 8  # Fewer numbers may follow each other by chance.
_FISCAL = re.compile(r"fiscal|financial|^fy")


def part_named(column: Column) -> str | None:
    return next(
        (part for part, names in _PARTS.items() if re.fullmatch(names, column.heading)), None
    )


def _is_season(column: Column) -> bool:
    return column.share(lambda text: (year_of(text) or (0, False))[1]) > 0.8


def _holds_years(column: Column) -> bool:
    """A lone 2011-12 is more likely December."""
    return column.share(year_of) > 0.8 and (len(column.texts) > 1 or not _is_season(column))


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
    if _is_season(year):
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
    if 1 not in numbers or max(numbers) >= int(str(reading.year_start)):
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


def _joined(parts: dict[str, Column], notes: Notes) -> Column:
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
        return years.weeks_of_seasons(seasons, weeks, name, notes, is_season=_is_season(year))
    rows = zip(*(column.cells() for column in columns), strict=True)
    joined = [pattern.format(*row) if any(row[1:]) else row[0] for row in rows]
    return years.in_calendar_years(Column.of(name, joined), notes, _kind_of_year(year))


def _named(chosen: list[Column]) -> dict[str, Column]:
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


def _year_column(columns: list[Column]) -> Column | None:
    named = [c for c in columns if part_named(c) == "year" and c.share(year_of) > 0.5]
    seasons = [column for column in columns if _is_season(column)]
    return next(iter(named or seasons), None)


def _days_and_months(
    table: Table, candidates: list[Column], notes: Notes
) -> tuple[Column, list[Column]] | None:
    """A column such as 04-Jan, with the year from another column, an option or the file's name."""
    year = _year_column(table.columns)
    year = year or next((c for c in table.columns if _holds_years(c) and _is_few(c)), None)
    for column in candidates:
        if not (days := yearless.days_in(column.texts, notes.reading.date_order)):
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
    """ "week" or "month", if the column steps through those, whatever it is called."""
    if len(column.texts) > 60 or column.share(part_number) < 0.9:
        return None
    numbers = np.array([part_number(text) for text in column.texts])[column.codes]
    steps = np.abs(np.diff(numbers))
    if len(set(numbers)) < _LEAST_PERIODS or np.mean(steps[steps > 0] == 1) < 0.8:
        return None
    if not column.is_numeric and column.share(months.number) > 0.5:
        return "month"
    return "week" if numbers.max() > 12 else "month" if numbers.max() == 12 else None


def _split_columns(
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
    if any(_named_numbers(column, notes) for column in parts.values()):
        return None
    year = _year_column(table.columns)
    if not parts:
        year = year or next((c for c in table.columns if _holds_years(c) and _is_few(c)), None)
        if year is None and notes.reading.year is None:
            return None
        parts = {part: column for column in reversed(candidates) if (part := _counts_up(column))}
        if not parts:
            return None
        taken = some(f"{column.name} as the {part}" for part, column in parts.items())
        notes.add("dates", f"took {taken}, by the values; if not, pass {option('date')}")
    year = year or next((c for c in table.columns if _holds_years(c) and _is_few(c)), None)
    sources = [*parts.values(), *(c for c in table.columns if c is year or _is_season(c))]
    if year is None:
        finest = parts["week"] if "week" in parts and "day" not in parts else parts["month"]
        if finest.share(part_number) < 0.5:
            return None
        numbers = np.array([part_number(text) for text in finest.texts])[finest.codes]
        year = yearless.year_column(table, numbers.tolist(), notes)
    table.require(c for c in sources if c is year or c in parts.values())
    return _joined({**parts, "year": year}, notes), sources


def _named_columns(table: Table, notes: Notes) -> list[Column]:
    names = () if table.labels is not None else notes.reading.date
    if len(names) == 1 and "," in names[0] and not table.find(names[0]):
        names = tuple(names[0].split(","))
    return [table.column(name) for name in names]


def date_column(table: Table, notes: Notes) -> tuple[Column, list[Column]]:
    """The dates, and the columns that they come from."""
    chosen = _named_columns(table, notes)
    table.require(chosen)
    if notes.reading.reported is not None:
        reported = table.column(notes.reading.reported)
        if reported in chosen:
            raise InputError(
                f"{argument('date')} and {argument('reported')} both name {reported.name}"
            )
        table = dataclasses.replace(table, columns=[c for c in table.columns if c is not reported])
    if len(chosen) > 1:
        named = dataclasses.replace(table, columns=chosen)
        return _days_and_months(named, chosen, notes) or (_joined(_named(chosen), notes), chosen)
    candidates = chosen or table.columns
    is_split = any(part_named(column) in ("week", "month") for column in table.columns)
    dated = [
        column
        for column in candidates
        if column.share(looks_like_date) > 0.5
        and not (_is_season(column) and (is_split or _has_only_seasons(column)))
        and not yearless.days_in(column.texts, notes.reading.date_order)
    ]
    if not dated:
        numbers = [column for column in candidates if _named_numbers(column, notes)]
        if is_split or not numbers:
            found = _days_and_months(table, candidates, notes)
            if found := found or _split_columns(table, chosen, notes):
                return found
        dated = (numbers or chosen or _periods_by_value(table, notes))[:1]
    if not is_split and any(_holds_years(column) for column in dated[:1] or table.columns):
        quarters = any(timeline.QUARTER_NAME.search(column.name) for column in table.columns)
        raise too_coarse("quarterly" if quarters else "yearly")
    if not dated:
        raise InputError(
            f"none of its columns ({some(c.name for c in table.columns)}) holds dates; "
            f"name one with {option('date')}"
        )
    everywhere = [column for column in dated if table.has(column).all()]
    table.require(everywhere or dated)
    finest = _finest(everywhere, notes)
    timeline.note_marks(finest.texts, notes)
    return years.in_calendar_years(finest, notes), dated


def _has_only_seasons(column: Column) -> bool:
    return len(column.texts) > 1 and _holds_years(column)


def moments(column: Column, notes: Notes) -> NDArray[np.datetime64]:
    """Each row's date of report, to the minute. A week or a month stands for its last day."""
    resolved = timeline.resolve(column.texts, column.name, notes.blank())
    days = resolved.dates
    if resolved.frequency:
        days = calendar.advance(days, 1, resolved.frequency) - 1
    minutes = [round(60 * (time_of_day(text) or (0, False))[0]) for text in column.texts]
    return (days.astype("M8[m]") + np.minimum(minutes, 24 * 60 - 1))[column.codes]


def _holds_number_dates(column: Column, notes: Notes) -> bool:
    return column.share(number_spellings(column.texts, notes.reading.origin).get) > 0.5


def _named_numbers(column: Column, notes: Notes) -> bool:
    """Whether a column that is named as a date holds numbers that can be dates."""
    return bool(_DATE_NAME.search(column.heading)) and _holds_number_dates(column, notes)


def _days_of(column: Column, notes: Notes) -> Dates:
    """A trial reading, which notes nothing and is NaT throughout if it fails."""
    try:
        return timeline.resolve(column.texts, column.name, notes.blank()).dates[column.codes]
    except InputError:
        return np.full(len(column.codes), np.datetime64("NaT", "D"))


def _periods_by_value(table: Table, notes: Notes) -> list[Column]:
    """Columns of bare numbers, such as 202152, that are periods which follow each other."""
    found: list[tuple[bool, float, int, Column]] = []
    trial = notes.blank()
    trial.settle(origin=notes.reading.origin or "excel")
    for column in table.columns:
        is_id = notes.reading.line_list and len(column.texts) == len(column.codes)
        if is_id or not _holds_number_dates(column, notes):
            continue
        days = _days_of(column, trial if len(column[0]) == 5 else notes)
        valid, filled = timeline.fit(days)
        spelled_out = len(column[0]) in (6, 8)  # Few counts or ids are valid as 202152 is.
        least = 3 if spelled_out else _LEAST_PERIODS
        dense = filled > (0.1 if spelled_out and notes.reading.line_list else 0.7)
        if valid > 0.9 * len(days) and dense and len(column.texts) >= least:
            found.append((not spelled_out, -filled, len(found), column))
    if not found:
        return []
    column = min(found)[-1]
    notes.add("dates", f"took {column.name} as the dates, by its values")
    return [column]


def _marks_the_same_periods(finest: Column, other: Column, notes: Notes) -> bool:
    """Or coarser ones. A few dates that lie elsewhere, such as those of exports, are harmless."""
    if groups(finest.codes, other.codes).max() + 1 > len(finest.texts):
        return False
    if len(other.texts) == len(finest.texts) and not any(
        _NAMES_A_PERIOD.search(column.heading) for column in (finest, other)
    ):
        return False
    if 8 * len(other.texts) < len(finest.texts) or len(other.texts) < 2 or notes.reading.as_before:
        return True
    own, theirs = _days_of(finest, notes), _days_of(other, notes)
    known = ~np.isnat(own) & ~np.isnat(theirs)
    gaps = np.diff(np.unique(theirs[known])).astype(np.int64)
    apart = np.abs(own - theirs)[known].astype(np.int64)
    return not gaps.size or bool(np.median(apart) <= np.median(gaps))


def _finest(dated: list[Column], notes: Notes) -> Column:
    """Several date columns are harmless if they agree. Of equally fine ones the first is taken,
    unless another is named as a period's and holds days too, as week_start does."""
    most = max(len(column.texts) for column in dated)
    equals = [column for column in dated if len(column.texts) == most]
    finest = equals[0]
    if not _NAMES_A_PERIOD.search(finest.heading) and not notes.reading.as_before:
        for column in reversed(equals):
            forms = {spelled.form for spelled in spellings(column.texts[:5]) if spelled}
            if _NAMES_A_PERIOD.search(column.heading) and forms <= {"day", "unordered"}:
                finest = column
    if not all(_marks_the_same_periods(finest, c, notes) for c in dated if c is not finest):
        raise InputError(
            f"several columns hold dates ({some(c.name for c in dated)}); "
            f"choose one with {option('date')}, and name a date of report with {option('reported')}"
        )
    return finest
