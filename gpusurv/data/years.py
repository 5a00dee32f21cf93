"""Weeks and months whose year is not the calendar's: seasons, fiscal years, and ISO weeks that
were labelled with the calendar year. The order of the rows shows which."""

import datetime
import functools
import itertools
from typing import Any

import numpy as np
from epiweeks import Week

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import argument, option
from gpusurv.data import months
from gpusurv.data.dates import spellings
from gpusurv.data.notes import Notes
from gpusurv.data.options import YEARS, year_start
from gpusurv.data.table import Column

Period = tuple[int, int]


def _in_order(periods: list[Period]) -> int:
    """1 if the periods mostly follow each other, -1 if they run backwards, or else 0."""
    steps = np.diff([part for _, part in periods])
    for direction in (1, -1):
        if len(steps) and np.mean(steps == direction) > 0.6:
            return direction
    return 0


def _misplaced(periods: list[Period]) -> dict[int, int]:
    """Where a year's last days are its week 1, or its first days its week 52 or 53."""
    found = {}
    padded = [(0, 0), *periods, (0, 0)]
    for at, (before, (year, week), after) in enumerate(
        zip(padded, periods, padded[2:], strict=False)
    ):
        first, last = (datetime.date(year, *day).isocalendar().week for day in ((1, 1), (12, 31)))
        if week == last == 1 and before == (year, 52) and after != (year, 2):
            found[at] = 1
        elif week == first > 51 and after == (year, 1) and before != (year, week - 1):
            found[at] = -1
    return found


def _start_shown(periods: list[Period]) -> int | None:
    """The part with which the years begin, if they wrap round to 1 in their middle."""
    if any(b == (a[0] + 1, 1) and a[1] >= 12 for a, b in itertools.pairwise(periods)):
        return None  # A new year begins with 1 somewhere.
    by_year: dict[int, list[int]] = {}
    for year, part in dict.fromkeys(periods):
        by_year.setdefault(year, []).append(part)
    turns = []
    for parts in by_year.values():
        falls = np.flatnonzero(np.diff(parts) < 0)
        if len(falls) == 1 and parts[-1] < parts[0] and parts[falls[0]] in (12, 52, 53):
            turns.append((parts[0], parts[-1]))
        elif len(falls) or (parts[0] == 1 and len(parts) >= 12 and parts[-1] in (12, 52, 53)):
            return None
    if not turns:
        return None
    start = min(first for first, _ in turns)
    return start if start > max(1, *(last for _, last in turns)) else None


def _start_of_season(parts: Any, weekly: bool) -> int | None:
    """Whatever the order, a season that leaves out the summer begins after that gap."""
    seen = np.unique(parts)
    if seen[0] > (26 if weekly else 6):
        return 27 if weekly else 7
    gaps = np.diff(seen)
    return int(seen[gaps.argmax() + 1]) if gaps.max(initial=0) > (8 if weekly else 2) else None


def in_calendar_years(column: Column, notes: Notes, kind: str = "") -> Column:
    """`kind` is "season" if each year is the first of two, and "fiscal" if its heading says so."""
    spelled = spellings(column.texts)
    known = [s for s in spelled if s]
    if not known or {s.form for s in known} - {"week", "month", "part"}:
        return column
    sound = np.array([s is not None and s.parts[0] in YEARS for s in spelled])[column.codes]
    if not sound.any():
        return column
    pairs = np.array([s.parts[:2] if s else (0, 0) for s in spelled])[column.codes[sound]]
    weekly = known[0].form == "week" or pairs[:, 1].max() > 12 or bool(notes.reading.weeks)
    begins = np.append(True, np.diff(pairs, axis=0).any(axis=1))
    periods: list[Any] = list(map(tuple, pairs[begins].tolist()))
    order = 0 if notes.reading.line_list else _in_order(periods)
    moves = np.zeros(len(periods), dtype=int)
    if weekly and order and not kind and not notes.reading.year_start:
        for at, move in _misplaced(periods[::order]).items():
            moves[::order][at] = move
    if moves.any():
        moved = dict.fromkeys(
            "week {1} of {0}".format(*periods[at]) for at in np.flatnonzero(moves)
        )
        notes.add(
            "years",
            f"by the order of the rows, these belong to the next or last ISO year: {some(moved)}",
            len(moved),
        )
    else:
        if not notes.reading.year_start:
            _settle_start(periods[::order] if order else [], pairs[:, 1], kind, weekly, notes)
        if not (given := notes.reading.year_start):
            return column
        if weekly and not given.removeprefix("last-").isdecimal():
            raise InputError(
                f"for weekly counts {argument('year_start')} takes a week, such as 40 or last-40"
            )
        notes.applied.add("year_start")
        start, named_after_end = year_start(given)
        moves = np.array([1 if part < start else 0 for _, part in periods])
        if named_after_end and kind != "season":
            moves -= 1
    pattern = "{}-W{:02}" if known[0].form == "week" and "W" in column.texts[0] else None
    pattern = pattern or {"week": "{} week {}", "month": "{}M{}", "part": "{}-{:02}"}[known[0].form]
    texts = [
        pattern.format(year + move, part) for (year, part), move in zip(periods, moves, strict=True)
    ]
    cells = column.cells()
    cells[sound] = np.array(texts, dtype=object)[np.cumsum(begins) - 1]
    return Column.of(column.name, cells)


def weeks_of_seasons(
    seasons: Column, weeks: Column, name: str, notes: Notes, *, is_season: bool
) -> Column:
    """The first days of weeks that are numbered from the start of their season or fiscal year."""
    given = notes.reading.year_start
    if given is None or not given.removeprefix("last-").isdecimal():
        raise InputError(
            f"{weeks.name} counts from the start of each season; pass "
            f"{option('year_start', 40)}, or whichever week of the calendar is its week 1"
        )
    notes.applied |= {"year_start", "weeks"}
    start, named_after_end = year_start(given)
    system = "cdc" if notes.reading.weeks == "mmwr" or "mmwr" in name.lower() else "iso"

    @functools.cache
    def first_day(season: str, week: str) -> str:
        if not (season.isdecimal() and week.isdecimal() and int(season) in YEARS):
            return f"{season} {week}".strip()
        year = int(season) - 1 if named_after_end and not is_season else int(season)
        begins, next_begins = (
            Week(own, 1, system).startdate() + datetime.timedelta(weeks=start - 1)
            for own in (year, year + 1)
        )
        day = begins + datetime.timedelta(weeks=min(int(week), 99) - 1)
        return day.isoformat() if begins <= day < next_begins else f"week {week} of season {season}"

    return Column.of(name, list(map(first_day, seasons.cells(), weeks.cells())))


def _settle_start(ordered: list[Period], parts: Any, kind: str, weekly: bool, notes: Notes) -> None:
    start = _start_shown(ordered)
    if kind == "season":
        start = start or _start_of_season(parts, weekly)
    if start is None:
        if kind:
            example = "40" if weekly else "apr"
            raise InputError(
                f"its years are {'seasons' if kind == 'season' else 'fiscal years'}, and the rows "
                f"do not show when one begins; pass {option('year_start', example)}, "
                "or whichever is right"
            )
        return
    name = str(start) if weekly else months.short_name(start)
    begin = f"its years begin in {'week ' + name if weekly else name.title()}"
    if kind != "season" and start > (26 if weekly else 6):
        raise InputError(
            f"{begin}; pass {option('year_start', name)} if each is named after its start, "
            f"or {option('year_start', 'last-' + name)} if after its end"
        )
    other = (
        ""
        if kind == "season"
        else f"; if each is named after its end, pass {option('year_start', 'last-' + name)}"
    )
    notes.add("years", f"{begin}, and run into the next calendar year{other}")
    notes.settle(year_start=name)
