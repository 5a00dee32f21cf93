"""Which columns are the dates, the labels and the counts."""

import fnmatch
import re

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.data import numbers
from gpusurv.data.dates import looks_like_date, month_number, number_spellings
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Table, is_total, key

_PARTS = {
    "year": r"((mmwr|iso|epi|melde) ?)?(year|yr|jahr|année|annee|año|ano|anno|jaar|år)",
    "week": (
        r"((mmwr|iso|epi|melde|kalender) ?)?(week|wk|woche|kw|semaine|semana|settimana)( "
        r"?(no|number|num)\.?)?"
    ),
    "month": r"month|monat|mois|mes|mês|mese|maand",
    "day": r"day|tag|jour|día|dia|giorno|dag",
}
_DATE_NAME = re.compile(r"dat[eauo]|fecha|time|period|week|woche|month|day|year|^column 1$|^t$")
_NO_COUNT = re.compile(
    r"(.* "
    r")?(id|code|age|lat|long?|latitude|longitude|fips|zip|pop|population|index|row|rate|avg|average|outbreak)"
    r"|unnamed: \d+|" + "|".join(_PARTS.values())
)


def _part(column: Column) -> str | None:
    return next(
        (part for part, names in _PARTS.items() if re.fullmatch(names, key(column.name))), None
    )


def _joined(parts: dict[str, Column]) -> Column:
    """Split columns as one column of dates."""
    year = parts["year"]
    if "week" in parts and "day" not in parts:
        rest, pattern = [parts["week"]], "{} week {}"
    else:
        month = parts["month"]
        rest = [Column(month.name, month.codes, [str(month_number(t) or t) for t in month.texts])]
        rest, pattern = ([*rest, parts["day"]], "{}-{}-{}") if "day" in parts else (rest, "{}M{}")
    columns = [year, *rest]
    texts = [[re.sub(r"^[wW](?=\d)|\.0$", "", text) for text in c.texts] for c in columns]
    cells = zip(
        *(np.array(t, dtype=object)[c.codes] for t, c in zip(texts, columns, strict=True)),
        strict=True,
    )
    joined = [pattern.format(*row) if any(row[1:]) else row[0] for row in cells]
    return Column.of(" ".join(column.name for column in columns), joined)


def date_column(table: Table, names: tuple[str, ...]) -> tuple[Column, list[Column]]:
    """The dates, and the columns that they come from."""
    if len(names) == 1 and "," in names[0] and not table.find(names[0]):
        names = tuple(names[0].split(","))
    chosen = [table.column(name) for name in names]
    if len(chosen) == 1:
        return chosen[0], chosen
    if chosen:
        roles = [_part(column) for column in chosen]
        if set(roles) not in ({"year", "week"}, {"year", "month"}, {"year", "month", "day"}):
            if len(chosen) > 3:
                raise InputError(
                    "--date takes one column, or those of the year and the week, the month, "
                    "or the month and day"
                )
            weekly = len(chosen) == 2 and any(
                t.isdecimal() and int(t) > 12 for t in chosen[1].texts
            )
            roles = ["year", "week" if weekly else "month", "day"]
        return _joined({str(r): c for r, c in zip(roles, chosen, strict=False)}), chosen

    dated = [column for column in table.columns if column.share(looks_like_date) > 0.5]
    if len(dated) > 1:
        dated = _finest(dated)
    if dated:
        return dated[0], dated
    parts = {part: column for column in reversed(table.columns) if (part := _part(column))}
    if "year" in parts and ("week" in parts or "month" in parts):
        if "month" not in parts:
            parts.pop("day", None)
        return _joined(parts), list(parts.values())
    for column in table.columns:
        if (
            _DATE_NAME.search(key(column.name))
            and column.share(number_spellings(column.texts).get) > 0.5
        ):
            return column, [column]
    raise InputError(
        f"none of its columns ({some(c.name for c in table.columns)}) holds dates; "
        "name one with --date"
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
                "choose one with --date"
            )
    return [finest, *(column for column in dated if column is not finest)]


def _is_label_for_period(*columns: Column) -> bool:
    return any(re.search(r"week|month|start|end|from|period", key(c.name)) for c in columns)


def _whole_numbers(column: Column, thousands: str | None) -> bool:
    try:
        values = numbers.parse(column.texts, thousands)
    except numbers.AmbiguousError:
        return True
    return bool(np.mean(values[column.codes] % 1 > 0) < 0.1)


def count_columns(table: Table, taken: list[Column], notes: Notes) -> list[Column]:
    """The columns named, which may be patterns; or else all that look like counts."""
    reading, used = notes.reading, {column.name for column in taken}
    free = [column for column in table.columns if column.name not in used]
    chosen: list[Column] = []
    for name in reading.count:
        matches = [
            c for c in free if fnmatch.fnmatchcase(key(c.name), key(name).replace("[", "[[]"))
        ]
        chosen += matches if matches and not table.find(name) else [table.column(name)]
    if chosen:
        return list(dict.fromkeys(chosen))
    numeric = [
        column
        for column in free
        if column.share(numbers.looks_like_number) > 0.5
        or (all(map(numbers.placeholder, column.texts)) and any(column.texts))
    ]
    numeric = [c for c in numeric if not _NO_COUNT.fullmatch(key(c.name)) and not _numbers_rows(c)]
    found = [column for column in numeric if _whole_numbers(column, reading.thousands)] or numeric
    totals = [column for column in found if is_total(column.name)]
    if (
        totals
        and len(totals) < len(found)
        and notes.ruled("total", len(totals), f"the column {totals[0].name} is a total") == "skip"
    ):
        found = [column for column in found if column not in totals]
    if not found:
        raise InputError(
            "no column holds counts; name one with --count, "
            "or pass --line-list if each row is a case"
        )
    if len(found) > 1 and reading.by:
        raise InputError(
            f"several columns hold numbers ({some(c.name for c in found)}); choose with --count"
        )
    for column in found:
        table.column(column.name)  # Refuses a name that two columns share.
    return found


def _numbers_rows(column: Column) -> bool:
    """The unnamed first column that R and pandas write."""
    return column.name == "column 1" and len(column.texts) == len(column.codes)


def filtered(table: Table, where: tuple[str, ...]) -> Table:
    """Conditions on different columns must all hold; on one column, any of them."""
    wanted: dict[Column, set[str]] = {}
    for name, value in (pair.split("=", 1) for pair in where):
        column = table.column(name)
        if key(value) not in map(key, column.texts):
            raise InputError(
                f"no row has {column.name}={value}; "
                f"that column holds {some(filter(None, column.texts))}"
            )
        wanted.setdefault(column, set()).add(key(value))
    keep = np.ones(len(table.lines), dtype=bool)
    for column, values in wanted.items():
        keep &= column.test(lambda text, values=values: key(text) in values)
    if not keep.any():
        raise InputError(f"no row has all of {some(where)}")
    return table.take(keep) if wanted else table


def labels(columns: list[Column], notes: Notes) -> Column:
    """Each row's stream. Labels that differ only in letter case are one stream."""
    cells = zip(*(np.array(c.texts, dtype=object)[c.codes] for c in columns), strict=True)
    column = (
        columns[0]
        if len(columns) == 1
        else Column.of("", [" / ".join(filter(None, row)) for row in cells])
    )
    first: dict[str, str] = {}
    texts = [first.setdefault(text.casefold(), text) for text in column.texts]
    if merged := [f"{a} = {b}" for a, b in zip(column.texts, texts, strict=True) if a != b]:
        notes.add(
            "labels", f"labels that differ only in case were joined: {some(merged)}", len(merged)
        )
    return Column.of(column.name, np.array(texts, dtype=object)[column.codes])
