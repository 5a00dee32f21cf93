"""Where the time is in a table that has its dates down the side."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import argument, option
from gpusurv.data import calendar, months, timeline, years
from gpusurv.data.calendar import too_coarse
from gpusurv.data.dates import (
    WEEK,
    looks_like_date,
    number_spellings,
    time_of_day,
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
        r"((mmwr|iso|epi|melde|kalender|calendar) ?)?"
        r"(week|wk|woche|kw|semaine|semana|settimana|uge|vecka|неделя)( ?(no|number|num)\.?)?"
        r"|(\w\w)?([周週][別别次]?|주차?)"
    ),
    "month": r"month|monat|mois|mes|mês|mese|maand|месяц|(\w\w)?(?<!年)(月份?|(?<!년)월)",
    "day": r"day|tag|jour|día|dia|giorno|dag|день|日|일",
}
_DATE_NAME = re.compile(
    r"dat[eauo]|fecha|time|period|week|woche|month|day|year|^column 1$|^t$"
    r"|дата|период|месяц|[年月日년월]|날짜|시점"
)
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


def _joined(parts: dict[str, Column], notes: Notes) -> Column:
    """Split columns as one column of dates."""
    year = parts["year"]
    if "week" in parts and "day" not in parts:
        roles, pattern = ["year", "week"], "{} week {}"
    else:
        roles = ["year", "month", *["day"] * ("day" in parts)]
        pattern = "{}-{}-{}" if "day" in parts else "{}M{}"
    columns = [parts[role] for role in roles]
    cells = (dataclasses.replace(parts[r], texts=_numbered(parts[r], r)).cells() for r in roles)
    joined = [pattern.format(*row) if any(row[1:]) else row[0] for row in zip(*cells, strict=True)]
    fiscal = (
        _FISCAL.search(year.heading) or year.share(lambda text: _FISCAL.match(text.lower())) > 0.8
    )
    kind = "season" if _is_season(year) else "fiscal" if fiscal else ""
    if kind and "day" in parts:
        raise InputError(f"{year.name} is not the calendar year; give the days a column of dates")
    return years.in_calendar_years(
        Column.of(" ".join(c.name for c in columns), joined), notes, kind
    )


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


def date_column(table: Table, notes: Notes) -> tuple[Column, list[Column]]:
    """The dates, and the columns that they come from."""
    if notes.reading.reported is not None:
        reported = table.column(notes.reading.reported)
        if reported in [c for name in notes.reading.date for c in table.find(name)]:
            raise InputError(
                f"{argument('date')} and {argument('reported')} both name {reported.name}"
            )
        table = dataclasses.replace(table, columns=[c for c in table.columns if c is not reported])
    names = () if table.labels is not None else notes.reading.date
    if len(names) == 1 and "," in names[0] and not table.find(names[0]):
        names = tuple(names[0].split(","))
    chosen = [table.column(name) for name in names]
    if len(chosen) > 1:
        return _joined(_named(chosen), notes), chosen
    parts = {part: column for column in reversed(table.columns) if (part := part_named(column))}
    if "month" not in parts:
        parts.pop("day", None)
    split = "week" in parts or "month" in parts
    seasons = [column for column in table.columns if split and _is_season(column)]
    dated = chosen or [
        c for c in table.columns if c not in seasons and c.share(looks_like_date) > 0.5
    ]
    if not dated and split and (seasons or "year" in parts):
        parts.setdefault("year", next(iter(seasons), None))  # type: ignore[arg-type]
        if parts["year"].share(year_of) > 0.5 and not any(
            _numbers_as_dates(column, notes) for column in parts.values()
        ):
            return _joined(parts, notes), [*parts.values(), *seasons]
    dated = dated or [c for c in table.columns if _numbers_as_dates(c, notes)][:1]
    if not split and any(_holds_years(column) for column in dated[:1] or table.columns):
        quarters = any(timeline.QUARTER_NAME.search(column.name) for column in table.columns)
        raise too_coarse("quarterly" if quarters else "yearly")
    if not dated:
        raise InputError(
            f"none of its columns ({some(c.name for c in table.columns)}) holds dates; "
            f"name one with {option('date')}"
        )
    dated = _finest(dated)
    timeline.note_marks(dated[0].texts, notes)
    return years.in_calendar_years(dated[0], notes), dated


def moments(column: Column, notes: Notes) -> NDArray[np.datetime64]:
    """Each row's date of report, to the minute. A week or a month stands for its last day."""
    resolved = timeline.resolve(column.texts, column.name, Notes(notes.reading))
    days = resolved.dates
    if resolved.frequency:
        days = calendar.advance(days, 1, resolved.frequency) - 1
    minutes = [round(60 * (time_of_day(text) or (0, False))[0]) for text in column.texts]
    return (days.astype("M8[m]") + np.minimum(minutes, 24 * 60 - 1))[column.codes]


def _numbers_as_dates(column: Column, notes: Notes) -> bool:
    return bool(_DATE_NAME.search(column.heading)) and (
        column.share(number_spellings(column.texts, notes.reading.origin).get) > 0.5
    )


def _finest(dated: list[Column]) -> list[Column]:
    """Several date columns are harmless if they mark the same periods, or coarser ones."""
    finest = max(dated, key=lambda column: len(column.texts))
    for other in dated:
        pairs = len(np.unique(finest.codes * len(other.texts) + other.codes))
        same_periods = len(other.texts) < len(finest.texts) or _is_label_for_period(finest, other)
        if other is not finest and (pairs > len(finest.texts) or not same_periods):
            raise InputError(
                f"several columns hold dates ({some(c.name for c in dated)}); "
                f"choose one with {option('date')}, and name a date of report with "
                f"{option('reported')}"
            )
    return [finest, *(column for column in dated if column is not finest)]


def _is_label_for_period(*columns: Column) -> bool:
    return any(re.search(r"week|month|start|end|from|period", key(c.name)) for c in columns)
