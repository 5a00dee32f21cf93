"""Where the streams are: which columns are the labels and the counts."""

import fnmatch
import re
from collections.abc import Sequence

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.data import numbers
from gpusurv.data.dateparts import part_named
from gpusurv.data.dates import spellings
from gpusurv.data.notes import Notes
from gpusurv.data.table import Column, Mask, Table, groups, key, refuse_unknown
from gpusurv.data.totals import is_total

_NO_COUNT = re.compile(
    r"(.* )?(id|code|age|lat|long?|latitude|longitude|fips|zip|pop|population|index|row|rate|avg"
    r"|average|outbreak)|unnamed: \d+|(period|organisationunit) ?(id|code)|quarter"
)
_IS_TOTAL = {
    True: "is a total of other streams",
    False: "is named as a total, though the other streams do not add up to it",
}
_MOST_FRACTIONS = 0.1  # A column with a greater share of them holds rates.
_FLAGS = re.compile(r"flag|status|note|remark|comment")


def matches(name: str, pattern: str) -> bool:
    return fnmatch.fnmatchcase(key(name), key(pattern).replace("[", "[[]"))


def keys(dates: Column, labels: list[Column], free: list[Column]) -> list[Column]:
    """Columns of numbers that tell the rows of a date apart, as the codes of districts do."""
    rows = len(dates.codes)
    if len(dates.texts) in (1, rows):
        return []
    wordy = [column for column in free if not column.is_numeric]
    known = groups(*(column.codes for column in (dates, *labels, *wordy)))
    if known.max() + 1 == rows:
        return []
    found = [
        column
        for column in free
        if column not in wordy
        and len(column.texts) * len(dates.texts) <= 1.5 * rows
        and groups(known, column.codes).max() + 1 == rows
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
    if all(map(str.isdecimal, column.texts)):
        return True
    try:
        values = numbers.parse(column.texts, thousands)
    except numbers.AmbiguousError:
        return True
    return bool(np.mean(values[column.codes] % 1 > 0) < _MOST_FRACTIONS)


def _why_no_count(column: Column, dates: Column, anything: bool) -> str | None:
    """With `anything`, the column is judged by its name too."""
    if not any(column.texts):
        return "it is empty"
    if all(map(numbers.placeholder, column.texts)):
        return "it holds flags" if _FLAGS.search(column.heading) else None
    if not column.is_numeric:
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
        if len(rates) < len(likely) + len(sure):
            why |= dict.fromkeys(rates, "it holds fractions")
    totals = [column for column in likely if is_total(column.name) and not why[column]]
    if 0 < len(totals) < len(likely) + len(sure):
        parts = [c for c in matched if c not in totals and not why.get(c)]
        sums = np.nansum([column.numbers(reading.thousands) for column in parts], axis=0)
        agrees = not (np.abs(totals[0].numbers(reading.thousands) - sums) > 0.5).any()
        said = f"the column {totals[0].name} {_IS_TOTAL[agrees]}"
        if notes.ruled("total", len(totals), said) == "skip":
            why |= dict.fromkeys(totals, "it is a total")
    for column, reason in why.items():
        notes.use([column], f"passed over: {reason}")
    chosen = [column for column in matched if not why.get(column)]
    is_empty = all(numbers.placeholder(text) for column in chosen for text in column.texts)
    if not chosen or (is_empty and not sure and len(dates.texts) < len(dates.codes)):
        raise InputError(
            f"no column holds counts; name one with {option('count')}, "
            f"or pass {option('line_list', True)} if each row is a case"
        )
    has_labels = any(table.column(name) in table.columns for name in reading.by)
    if len(chosen) > 1 and has_labels and not reading.count:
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


def chosen(names: list[str], notes: Notes, measures: Sequence[str] = ()) -> Mask:
    """Where the streams are rows, the option `count` chooses among their names. `measures` are the
    things that the headings say are counted."""
    names = [name or "count" for name in names]
    wanted = set(notes.watched.intersection(names)) if notes.reading.count else set()
    for pattern in notes.reading.count:
        found = {name for name in names if key(name) == key(pattern)} or {
            name for name in names if any(matches(n, pattern) for n in (name, *name.split(" / ")))
        }
        if not found and len(measures) == 1 and matches(measures[0], pattern):
            found = set(names)
        if not found and not notes.watched:
            refuse_unknown("stream", pattern, names)
        wanted |= found
    return np.array([name in wanted or not wanted for name in names])


def _numbers_rows(column: Column) -> bool:
    """The unnamed first column that R and pandas write."""
    return column.name == "column 1" and len(column.texts) == len(column.codes)


def _labels(columns: list[Column], notes: Notes) -> Column:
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


def _named_totals(table: Table, by: list[Column], labels: Column, notes: Notes) -> Mask:
    """The rows with a label such as Total, where there are others for it to be the total of."""
    found = labels.test(is_total)
    if len(by) > 1:
        for column in by:
            named = column.test(is_total)
            group = groups(*(other.codes for other in by if other is not column))
            found |= named & np.isin(group, group[~named])
        found &= ~labels.test(lambda text: not is_total(text) and _is_watched(text, notes))
    if found.all() or not found.any():
        return np.zeros_like(found)
    first = labels[np.argmax(found)]
    # With totals along several columns, each kind of them adds up to the whole.
    kind = groups(*(column.test(is_total) for column in by))
    own = kind == kind[np.argmax(found)]
    counted = (c.numbers(notes.reading.thousands) for c in table.columns if c not in by)
    agrees = any(0 < np.nansum(values[own]) == np.nansum(values[~found]) for values in counted)
    skipped = notes.ruled("total", int(found.sum()), f"{first!r} {_IS_TOTAL[agrees]}") == "skip"
    return found & skipped


def _is_watched(label: str, notes: Notes) -> bool:
    return label in notes.watched or any(name.startswith(f"{label} / ") for name in notes.watched)


def streams(
    table: Table, by: list[Column], notes: Notes, *, required: bool = True
) -> tuple[Mask, Column]:
    """The rows to keep, and each row's label. All joined tables must have `required` columns."""
    keep = np.ones(len(table.lines), dtype=bool)
    if not by:
        return keep, Column("", np.zeros(len(keep), dtype=np.intp), [""])
    if required:
        table.require(by)
    labels = _labels(by, notes)
    if (blank := ~labels.test(bool)).any():
        found = f"the stream label is blank on {table.name_rows(blank)}"
        if notes.ruled("unlabelled", int(blank.sum()), found) == "skip":
            keep &= ~blank
            notes.pass_over(table.lines[blank], "no label")
    totals = _named_totals(table, by, labels, notes)
    keep &= ~totals
    notes.pass_over(table.lines[totals], "a total")
    if not keep.any():
        raise InputError(f"every label in {by[0].name} is blank or a total")
    notes.use(by, "stream labels")
    return keep, Column(labels.name, labels.codes, [text or "(blank)" for text in labels.texts])
