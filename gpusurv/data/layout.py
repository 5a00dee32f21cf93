"""Where the streams are: which columns are the labels and the counts."""

import fnmatch
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.data import numbers
from gpusurv.data.dates import spellings
from gpusurv.data.dating import part_named
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Table, key
from gpusurv.data.totals import is_total

_NO_COUNT = re.compile(
    r"(.* )?(id|code|age|lat|long?|latitude|longitude|fips|zip|pop|population|index|row|rate|avg"
    r"|average|outbreak)|unnamed: \d+|(period|organisationunit) ?(id|code)|quarter"
)
_FLAGS = re.compile(r"flag|status|note|remark|comment")


def matches(name: str, pattern: str) -> bool:
    return fnmatch.fnmatchcase(key(name), key(pattern).replace("[", "[[]"))


def _groups(columns: Sequence[Column]) -> Any:
    """A number for each distinct combination of the columns' cells."""
    codes = columns[0].codes
    for column in columns[1:]:
        codes = pd.factorize(codes * len(column.texts) + column.codes)[0]
    return codes


def _is_numeric(column: Column) -> bool:
    return column.share(numbers.looks_like_number) > 0.5


def keys(dates: Column, labels: list[Column], free: list[Column]) -> list[Column]:
    """Columns of numbers that tell the rows of a date apart, as the codes of districts do."""
    rows = len(dates.codes)
    if len(dates.texts) in (1, rows):
        return []
    known = _groups([dates, *labels, *(c for c in free if not _is_numeric(c))])
    if known.max() + 1 == rows:
        return []
    found = [
        column
        for column in filter(_is_numeric, free)
        if len(column.texts) * len(dates.texts) <= 1.5 * rows
        and not pd.Index(known * len(column.texts) + column.codes).has_duplicates
    ]
    # Counts can differ between the rows of each date by chance, and then take more values.
    return sorted(found, key=lambda column: len(column.texts))[:1]


def _spells_the_period(column: Column, dates: Column) -> bool:
    """As 202201 does beside January 2022, or 2022 does."""
    if len(column.texts) > len(dates.texts) or not all(len(t) in (4, 6, 8) for t in column.texts):
        return False
    as_dates = spellings(dates.texts)
    for code, date in set(zip(column.codes.tolist(), dates.codes.tolist(), strict=True)):
        spelled = as_dates[date]
        year = column.texts[code][:4]
        if not (
            spelled and year.isdecimal() and any(abs(int(year) - n) < 2 for n in spelled.parts)
        ):
            return False
    return len(dates.texts) > 2


def _whole_numbers(column: Column, thousands: str | None) -> bool:
    try:
        values = numbers.parse(column.texts, thousands)
    except numbers.AmbiguousError:
        return True
    return bool(np.mean(values[column.codes] % 1 > 0) < 0.1)


def _why_no_count(column: Column, dates: Column, anything: bool) -> str | None:
    """With `anything`, the column is judged by its name too."""
    if not any(column.texts):
        return "it is empty"
    if all(map(numbers.placeholder, column.texts)):
        return "it holds flags" if _FLAGS.search(column.heading) else None
    if not _is_numeric(column):
        return "it holds text"
    if _spells_the_period(column, dates) or part_named(column):
        return "it gives the period again"
    if anything and (_NO_COUNT.fullmatch(column.heading) or _numbers_rows(column)):
        return "its name is not that of a count"
    return None


def count_columns(table: Table, dates: Column, free: list[Column], notes: Notes) -> list[Column]:
    """The columns named, which may be patterns; or else all that look like counts."""
    reading = notes.reading
    patterns = ("count",) if table.labels is not None else reading.count or ("*",)
    notes.use(free, "passed over: not asked for")
    named, matched = [], []
    for pattern in patterns:
        found = [] if table.find(pattern) else [c for c in free if matches(c.name, pattern)]
        if not found and pattern != "*":
            found = [table.column(pattern)]
            named += found
        matched += found
    matched = list(dict.fromkeys(matched))
    anything = "*" in patterns
    sure = {*named, *(column for column in matched if column.name in notes.watched)}
    why = {c: _why_no_count(c, dates, anything) for c in matched if c not in sure}
    likely = [column for column, reason in why.items() if not reason]
    if anything:
        rates = [c for c in likely if not _whole_numbers(c, reading.thousands)]
        why |= dict.fromkeys(rates * (len(rates) < len(likely) + len(sure)), "it holds fractions")
    totals = [column for column in likely if is_total(column.name) and not why[column]]
    if 0 < len(totals) < len(likely) + len(sure):
        said = f"the column {totals[0].name} is a total"
        if notes.ruled("total", len(totals), said) == "skip":
            why |= dict.fromkeys(totals, "it is a total")
    for column, reason in why.items():
        notes.use([column], f"passed over: {reason}")
    chosen = [column for column in matched if not why.get(column)]
    if not chosen:
        raise InputError(
            f"no column holds counts; name one with {option('count')}, "
            f"or pass {option('line_list', True)} if each row is a case"
        )
    if len(chosen) > 1 and reading.by and not reading.count:
        raise InputError(
            f"several columns hold numbers ({some(c.name for c in chosen)}); "
            f"choose with {option('count')}"
        )
    doubtful = [
        f"{column.name} ({reason})"
        for column, reason in why.items()
        if reason and column not in totals and any(map(numbers.looks_like_number, column.texts))
    ]
    if doubtful and (reading.count or len(chosen) > 1):
        notes.add(
            "columns",
            f"passed over the columns {some(doubtful)}; {option('count')} takes any by name",
            len(doubtful),
        )
    notes.use(chosen, "counts")
    return chosen


def chosen_rows(labels: Column, notes: Notes) -> Any:
    """Where the streams are rows, --count chooses among their labels."""
    if not notes.reading.count:
        return np.ones(len(labels.codes), dtype=bool)
    names = [text or "count" for text in labels.texts]
    wanted = notes.watched.intersection(names)
    for pattern in notes.reading.count:
        found = {name for name in names if key(name) == key(pattern)} or {
            name for name in names if any(matches(n, pattern) for n in (name, *name.split(" / ")))
        }
        if not found and not notes.watched:
            checks.choice("stream", pattern, names)
        wanted |= found
    return np.array([name in wanted or not wanted for name in names])[labels.codes]


def _numbers_rows(column: Column) -> bool:
    """The unnamed first column that R and pandas write."""
    return column.name == "column 1" and len(column.texts) == len(column.codes)


def filtered(table: Table, notes: Notes) -> Table:
    """Conditions on different columns must all hold; on one column, any of them."""
    where = notes.reading.where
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
    notes.pass_over(table.lines[~keep], "not selected")
    return table.take(keep) if wanted else table


def labels(columns: list[Column], notes: Notes) -> Column:
    """Each row's stream. Labels that differ only in letter case are one stream."""
    cells = zip(*(column.cells() for column in columns), strict=True)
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
