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
from gpusurv.data.table import Column, Table
from gpusurv.data.timeline import MONTH_NAME, WEEK_NAME
from gpusurv.data.totals import is_total

_WEEK = re.compile(rf"(?:{WEEK}|[第제] ?)(\d\d?) ?[周週주]?|(\d\d?) ?[周週주]")


@dataclasses.dataclass(frozen=True)
class _Count:
    labels: tuple[str, ...]
    year: str
    part: int
    text: str
    line: int
    overflows: bool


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


def _layout(sample: list[list[str]]) -> tuple[int, int, dict[str, int], bool] | None:
    """The header's row, the column down the side, the parts, and whether the years are across."""
    for at, row in enumerate(sample[:30]):
        below = list(itertools.zip_longest(*(r[:8] for r in sample[at + 1 :]), fillvalue=""))
        years = [i for i, cell in enumerate(row) if year_of(cell)]
        if any(looks_like_date(cell) and not year_of(cell) for cell in row[:8]):
            return None
        if years and years[0] and _holds_counts(sample[min(at + 1, len(sample) - 1)]):
            if 2 * len(years) < len(row) - years[0] or len({row[i] for i in years}) < len(years):
                continue
            if any(_part(cell) for cell in row[: years[0]]):
                return None  # A row of data, whose counts look like years.
            for side in reversed(range(min(years[0], len(below)))):
                if parts := parts_in(below[side], 4):
                    return at, side, parts, True
        elif not years and len(row) > 4:
            for side, column in enumerate(below):
                dated = sum(bool(year_of(cell)) for cell in column)
                if 2 * dated >= max(sum(map(bool, column)), 1) and not _part(
                    "".join(row[side : side + 1])
                ):
                    if parts := parts_in(row[side + 1 :], 4):
                        return at, side, parts, False
                    break
    return None


def _never_was(count: _Count, notes: Notes) -> bool:
    """The cell that such a table has for week 53 in a year of 52."""
    year = (year_of(count.year) or (2000,))[0]
    short = datetime.date(year, 12, 28).isocalendar().week == 52 and not notes.reading.weeks
    return count.part == 53 and bool(
        numbers.placeholder(count.text) or (short and count.text == "0")
    )


def unfolded(rows: cells.Rows, sample: list[list[str]], notes: Notes) -> Table | None:
    if notes.reading.line_list or not (layout := _layout(sample)):
        return None
    at, side, parts, years_across = layout
    header = sample[at]
    over = sample[at - 1] if at else []
    names = [name or "".join(over[i : i + 1]) or f"column {i + 1}" for i, name in enumerate(header)]

    def part_of(text: str) -> int:
        return parts.get(text) or _part(text) or 0  # The sample may end before the weeks do.

    is_head, is_side = (year_of, part_of) if years_across else (parts.get, year_of)
    heads = [i for i, cell in enumerate(header) if i > side and is_head(cell)]
    labels = [i for i in range(heads[0]) if i != side]
    for i in sorted(set(range(side + 1, heads[-1])) - set(heads)):
        if not is_total(names[i]) and _holds_counts([r[i] for r in sample[at + 1 :] if r[i:]]):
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
            own = tuple(last[j] for j in labels)
            counts.append(_Count(own, year, part_of(part), row[i], line, any(row[len(header) :])))
    place = {part: at for at, part in enumerate(dict.fromkeys(count.part for count in counts))}
    counts.sort(key=lambda count: (year_of(count.year) or (), place[count.part]))
    notes.pass_over([count.line for count in counts], "no counts")
    counts = [count for count in counts if not _never_was(count, notes)]
    filled = [i for i, count in enumerate(counts) if count.text]
    if not filled:
        return None
    # The first and last years are seldom whole.
    periods = [(year_of(count.year) or (), place[count.part]) for count in counts]
    inside = [periods[filled[0]] <= period <= periods[filled[-1]] for period in periods]
    counts = list(itertools.compress(counts, inside))

    said = " ".join([*over, *header, *parts])
    weekly = bool(max(parts.values()) > 12 or notes.reading.weeks or WEEK_NAME.search(said))
    weekly = weekly or any(_WEEK.fullmatch(months.plain(text)) for text in parts)
    unit = "week" if weekly else "month"
    if (
        not weekly
        and len(parts) < 12
        and all(map(str.isdecimal, parts))
        and not MONTH_NAME.search(said)
    ):
        notes.add(
            "weeks",
            f"the numbers were taken as months; if they are weeks, pass {option('weeks', 'iso')}",
        )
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
