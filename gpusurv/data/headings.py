"""Headings that are dates, in a table that has its dates across."""

import functools
import itertools
import re

from gpusurv.data import crosstab, months, yearless
from gpusurv.data.dates import looks_like_date, number_spellings
from gpusurv.data.notes import Notes
from gpusurv.data.table import Part

_BREAK = re.compile(r"[ _]")
_AROUND_A_NAME = " _-:,/|"


@functools.lru_cache(maxsize=1 << 14)
def split(heading: str) -> tuple[str, str] | None:
    """What is counted, and when: ("Malaria", "January 2022"). The first may be empty."""
    if looks_like_date(heading):
        return "", heading
    if len(heading) > 200 or not re.search(r"\d{4}|\d[-/.]\d\d?[-/.]\d", heading):
        return None
    readings = []
    for gap in _BREAK.finditer(heading):
        before, after = heading[: gap.start()], heading[gap.end() :]
        readings += [(before, after), (after, before)]
    dated = [
        (name.strip(_AROUND_A_NAME), date)
        for name, date in readings
        if re.search(r"[^\W\d_]", name) and looks_like_date(date)
    ]
    return max(dated, key=lambda reading: len(reading[1]), default=None)


def dated(row: list[str]) -> list[bool]:
    """Bare numbers count only if they are periods that follow each other, as 202401, 202402 do."""
    spelled = [split(cell) is not None for cell in row]
    if any(spelled):
        return spelled
    bare = number_spellings([cell for cell in row if len(cell) in (6, 7, 8)])
    periods = sorted(spelling.parts for spelling in bare.values())
    steps = [a[:-1] == b[:-1] and b[-1] - a[-1] in (1, 7) for a, b in itertools.pairwise(periods)]
    return [cell in bare for cell in row] if sum(steps) > max(2, 0.6 * len(steps)) else spelled


def with_measures(row: list[str], above: list[str]) -> list[str]:
    """Dates that repeat take the heading over them, which says what is counted."""
    dates = list(filter(looks_like_date, row))
    if len(set(dates)) == len(dates) or sum(map(bool, above)) < 2:
        return row
    over = [next(filter(None, above[at::-1]), "") for at in range(len(row))]
    return [
        f"{top} {cell}".strip() if looks_like_date(cell) else cell
        for cell, top in zip(row, over, strict=False)
    ]


def with_year(row: list[str], part: Part, notes: Notes) -> list[str] | None:
    """If most of the row is days, weeks or months without a year: the same row with their year."""
    reading = notes.reading
    filled = list(filter(None, row))
    if len(filled) < 4:
        return None
    if days := yearless.days_in(filled, reading.date_order):
        parts = {text: month for text, (month, _) in days.items()}
    else:
        parts = crosstab.parts_in(filled, least=3)
    if not parts:
        return None
    bare = all(map(str.isdecimal, parts))
    if bare and (len(parts) < 12 or len(parts) < len(filled) - 3) and reading.year is None:
        return None  # They may be counts.
    numbers = [parts.get(cell, 0) for cell in row]
    first_year = yearless.year_for(part, notes)
    years = [first_year] * len(row) if reading.year_start else yearless.rolled(first_year, numbers)

    def spell(cell: str, year: int) -> str:
        if days:
            return "{}-{:02}-{:02}".format(year, *days[cell])
        if bare:
            return f"{year}-{parts[cell]:02}"
        is_month = months.number(cell) is not None or not re.search(r"\d", cell)
        return f"{year}M{parts[cell]}" if is_month else f"{year} week {parts[cell]}"

    return [
        spell(cell, year) if cell in parts else cell for cell, year in zip(row, years, strict=True)
    ]
