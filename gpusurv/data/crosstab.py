"""A table of years by weeks or months, in either direction, unfolded to a row for each count."""

import dataclasses
import datetime
import itertools
import re
from collections.abc import Sequence

import numpy as np

from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.data import cells, months, numbers
from gpusurv.data.dates import WEEK, looks_like_date, unmarked, year_of
from gpusurv.data.notes import Notes
from gpusurv.data.table import HEADER_DEPTH, Column, Table
from gpusurv.data.timeline import MONTH_NAME, WEEK_NAME
from gpusurv.data.totals import is_total

_LEFT = 8  # The column down the side is among the first so many.
_LEAST_PARTS = 4  # Fewer weeks or months make no such table.
_WEEK = re.compile(rf"(?:{WEEK}|[第제] ?)(\d\d?) ?[周週주]?|(\d\d?) ?[周週주]")


@dataclasses.dataclass(frozen=True)
class _Count:
    labels: tuple[str, ...]
    year: str
    part: int
    text: str
    line: int
    overflows: bool


@dataclasses.dataclass(frozen=True)
class _Layout:
    at: int  # The header's row.
    side: int  # The column that holds the years, or the weeks or months.
    parts: dict[str, int]  # The number of each week or month, by its text.
    years_across: bool


def _part(text: str) -> int | None:
    match = _WEEK.fullmatch(months.plain(text := unmarked(text)))
    number = int(match[1] or match[2]) if match else months.number(text)
    return number if number and number <= 53 else None


def parts_in(texts: Sequence[str], least: int) -> dict[str, int]:
    """The texts that are weeks or months, if those follow each other."""
    found = {text: part for text in texts if (part := _part(text))}
    words = [text for text in dict.fromkeys(texts) if text and not re.search(r"\d", text)]
    if len(found) < len(words) and 12 <= len(words) <= 15:
        english = months.in_english(words)
        found = {text: part for text in english if (part := _part(english[text]))} or found
    parts = [found[text] for text in texts if text in found]
    steps = [b - a in (0, 1) or (b == 1 and a >= 12) for a, b in itertools.pairwise(parts)]
    sound = len(found) >= least and sum(steps) >= 0.9 * len(steps)
    return found if sound and 2 * len(parts) > sum(map(bool, texts)) else {}


def _holds_counts(texts: Sequence[str]) -> bool:
    return any(map(numbers.looks_like_number, texts))


def _with_years_across(sample: list[list[str]], at: int, years: list[int]) -> _Layout | None:
    for side, column in reversed(list(enumerate(_left_columns(sample, at)[: years[0]]))):
        if parts := parts_in(column, _LEAST_PARTS):
            return _Layout(at=at, side=side, parts=parts, years_across=True)
    return None


def _with_years_down(sample: list[list[str]], at: int) -> _Layout | None:
    row = sample[at]
    for side, column in enumerate(_left_columns(sample, at)):
        filled = list(filter(None, column))
        holds_years = filled and 2 * sum(bool(year_of(cell)) for cell in filled) >= len(filled)
        if holds_years and not (side < len(row) and _part(row[side])):
            parts = parts_in(row[side + 1 :], _LEAST_PARTS)
            return _Layout(at=at, side=side, parts=parts, years_across=False) if parts else None
    return None


def _left_columns(sample: list[list[str]], at: int) -> list[tuple[str, ...]]:
    """The first few, under the row `at`."""
    return list(itertools.zip_longest(*(row[:_LEFT] for row in sample[at + 1 :]), fillvalue=""))


def _layout(sample: list[list[str]]) -> _Layout | None:
    for at, row in enumerate(sample[:HEADER_DEPTH]):
        if any(looks_like_date(cell) and not year_of(cell) for cell in row[:_LEFT]):
            return None
        years = [i for i, cell in enumerate(row) if year_of(cell)]
        following = sample[min(at + 1, len(sample) - 1)]
        found = None
        if years and years[0] > 0 and _holds_counts(following):
            mostly_years = 2 * len(years) >= len(row) - years[0]
            if not mostly_years or len({row[i] for i in years}) < len(years):
                continue
            if any(_part(cell) for cell in row[: years[0]]):
                return None  # A row of data, whose counts look like years.
            found = _with_years_across(sample, at, years)
        elif not years and len(row) > _LEAST_PARTS:
            found = _with_years_down(sample, at)
        if found:
            return found
    return None


def _never_was(count: _Count, notes: Notes) -> bool:
    """The cell that such a table has for week 53 in a year of 52."""
    year = (year_of(count.year) or (2000,))[0]
    short = datetime.date(year, 12, 28).isocalendar().week == 52 and not notes.reading.weeks
    return count.part == 53 and bool(
        numbers.placeholder(count.text) or (short and count.text == "0")
    )


def _within_the_filled(counts: list[_Count], notes: Notes) -> list[_Count]:
    """In order of time, from the first count to the last, as those years are seldom whole."""
    place = {part: at for at, part in enumerate(dict.fromkeys(count.part for count in counts))}

    def period(count: _Count) -> tuple[tuple[int, ...], int]:
        return year_of(count.year) or (), place[count.part]

    counts = sorted((count for count in counts if not _never_was(count, notes)), key=period)
    filled = [period(count) for count in counts if count.text]
    return [count for count in counts if filled and filled[0] <= period(count) <= filled[-1]]


def _is_weekly(parts: dict[str, int], headings: str, notes: Notes) -> bool:
    if max(parts.values()) > 12 or notes.reading.weeks or WEEK_NAME.search(headings):
        return True
    if any(_WEEK.fullmatch(months.plain(text)) for text in parts):
        return True
    if len(parts) < 12 and all(map(str.isdecimal, parts)) and not MONTH_NAME.search(headings):
        notes.add(
            "weeks",
            f"the numbers were taken as months; if they are weeks, pass {option('weeks', 'iso')}",
        )
    return False


def unfolded(rows: cells.Rows, sample: list[list[str]], notes: Notes) -> Table | None:
    if notes.reading.line_list or not (layout := _layout(sample)):
        return None
    at, side, parts, years_across = layout.at, layout.side, layout.parts, layout.years_across
    header = sample[at]
    over = sample[at - 1] if at else []
    names = [name or "".join(over[i : i + 1]) or f"column {i + 1}" for i, name in enumerate(header)]

    def part_of(text: str) -> int:
        return parts.get(text) or _part(text) or 0  # The sample may end before the weeks do.

    is_head, is_side = (year_of, part_of) if years_across else (parts.get, year_of)
    heads = [i for i, cell in enumerate(header) if i > side and is_head(cell)]
    labels = [i for i in range(heads[0]) if i != side]
    for i in sorted(set(range(side + 1, heads[-1])) - set(heads)):
        below = [row[i] for row in sample[at + 1 :] if i < len(row)]
        if not is_total(names[i]) and _holds_counts(below):
            found = f"the column {names[i]!r} stands among the counts and is no period"
            notes.ruled("misdated", 1, found)
            labels = [label for label in labels if label != i]
    counts, others, last = [], [], [""] * len(header)
    for line, raw in rows[at + 1 :]:
        row = [*map(cells.tidy, raw), *[""] * len(header)]
        if not is_side(row[side]):
            others.append(line)
            continue
        last = [cell or above for cell, above in zip(row, last, strict=False)]  # Merged cells.
        for i in heads:
            year, part = (header[i], row[side]) if years_across else (row[side], header[i])
            count = _Count(
                labels=tuple(last[j] for j in labels),
                year=year,
                part=part_of(part),
                text=row[i],
                line=line,
                overflows=any(row[len(header) :]),
            )
            counts.append(count)
    notes.pass_over([count.line for count in counts], "no counts")
    if not (counts := _within_the_filled(counts, notes)):
        return None

    said = " ".join([*over, *header, *parts])
    weekly = _is_weekly(parts, said, notes)
    unit = "week" if weekly else "month"
    is_mmwr = weekly and re.search("mmwr|epi", said, re.IGNORECASE)
    is_fiscal = re.search(r"fiscal|financial|\bfy\b", said, re.IGNORECASE)
    columns = [
        Column.of("fiscal year" if is_fiscal else "year", [count.year for count in counts]),
        Column.of("mmwr week" if is_mmwr else unit, [str(count.part) for count in counts]),
        Column.of("count", [count.text for count in counts]),
        *(Column.of(names[i], [c.labels[n] for c in counts]) for n, i in enumerate(labels)),
    ]
    notes.pass_over(notes.lines[: at + 1], "header")
    notes.pass_over(others, f"no {unit if years_across else 'year'}")
    if others:
        notes.add("text", f"left out the lines that are no period: {some(others)}", len(others))
    notes.columns = dict.fromkeys(names, f"passed over: no {'year' if years_across else unit}")
    notes.columns |= {names[i]: "counts" for i in heads} | {names[side]: "dates"}
    lines = np.array([count.line for count in counts])
    overflows = np.array([count.overflows for count in counts])
    return Table(
        columns, lines, overflows, dates_across=False, labels=tuple(names[i] for i in labels)
    )
