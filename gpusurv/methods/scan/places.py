"""The tables that say where the areas are, and how their names are matched with the counts'."""

import collections
import difflib
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.data import cells
from gpusurv.data.notes import Notes
from gpusurv.data.options import Reading
from gpusurv.data.table import key

# A tidy table: its header, then its rows. A design file stores it in this form.
Rows = tuple[tuple[Any, ...], ...]

PLANE = ("area", "x", "y")
GLOBE = ("area", "longitude", "latitude")
PAIRS = ("area", "neighbour")

_OTHER_HEADINGS = {"lat": "latitude", "lon": "longitude", "long": "longitude", "lng": "longitude"}
_NAME_HEADINGS = ("area", "name", "stream", "id", "code")
_MOST_DEGREES = {"longitude": 360, "latitude": 90}
_NAMES_SHOWN = 5


def read_places(source: Any) -> Rows:
    """A row for each area, under the header `PLANE` or `GLOBE`."""
    if isinstance(source, pd.DataFrame) and source.shape[1] == len(PLANE[1:]):
        source = source.rename_axis("area")  # The names can only be in the index.
    header, rows = _text_table(source, "places")
    headings = [_OTHER_HEADINGS.get(key(name), key(name)) for name in header]
    layout = next((own for own in (PLANE, GLOBE) if set(own[1:]) <= set(headings)), None)
    if layout is None:
        raise InputError(
            "the places need the columns x and y, or latitude and longitude, "
            f"and they have {some(header)}"
        )
    others = [heading for heading in headings if heading not in PLANE[1:] + GLOBE[1:]]
    if not others:
        raise InputError("the places need a column with each area's name")
    name_column = headings.index(next((h for h in _NAME_HEADINGS if h in others), others[0]))
    found = []
    for row in rows:
        name = row[name_column]
        if not name:
            raise InputError(f"a row of the places has no name: {', '.join(row)}")
        position = [_coordinate(name, axis, row[headings.index(axis)]) for axis in layout[1:]]
        found.append((name, *position))
    found = list(dict.fromkeys(found))
    rows_of_each = collections.Counter(row[0] for row in found)
    if repeated := [name for name, count in rows_of_each.items() if count > 1]:
        raise InputError(f"the places give more than one position for {some(repeated)}")
    if len({row[1:] for row in found}) == 1:
        raise InputError("the places are all at one point")
    return (layout, *found)


def _coordinate(area: str, axis: str, text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"the {axis} of {area} must be a number, not {text!r}")
    if abs(value) > _MOST_DEGREES.get(axis, np.inf):
        raise InputError(
            f"the {axis} of {area} is {text}, which is not in degrees; "
            "name the columns x and y if they are distances"
        )
    return value


def read_neighbours(source: Any) -> Rows:
    """A row for each pair of areas that touch, under the header `PAIRS`. An island's neighbour is
    empty."""
    if isinstance(source, Mapping) and not set(PAIRS) <= set(source):
        pairs: list[tuple[Any, Any]] = []
        for area, others in source.items():
            listed = list(others) if pd.api.types.is_list_like(others) else [others]
            pairs += [(area, other) for other in listed or [""]]
        source = [PAIRS, *pairs]
    header, rows = _text_table(source, "neighbours")
    headings = [key(name).replace("neighbor", "neighbour") for name in header]
    if set(PAIRS) <= set(headings):
        rows = [[row[headings.index(name)] for name in PAIRS] for row in rows]
    elif len(header) != len(PAIRS):
        raise InputError(
            "the neighbours need two columns, area and neighbour, with a row for each pair; "
            f"they have {some(header)}"
        )
    elif {cell for row in rows for cell in row} & set(header):
        rows = [header, *rows]  # There is no header: the first row names areas too.
    for area, other in rows:
        if not area:
            raise InputError(f"a row of the neighbours has {other!r}, and no area")
    return (PAIRS, *dict.fromkeys(map(tuple, rows)))


def _text_table(source: Any, what: str) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a file, a table or a sequence of rows."""
    if isinstance(source, list | tuple) and all(isinstance(r, list | tuple) for r in source):
        rows = [[str(cell) for cell in row] for row in source]
    else:
        try:
            rows = _cells(source)
        except InputError as error:
            name = source if isinstance(source, str | os.PathLike) else f"the {what}"
            raise InputError(f"{name}: {error}") from error
    rows = [[cells.tidy(cell) for cell in row] for row in rows]
    rows = [row for row in rows if any(row)]
    if len(rows) < 2:
        raise InputError(f"the {what} need a header and a row for each area")
    header, width = rows[0], len(rows[0])
    for row in rows:
        if any(row[width:]):
            raise InputError(f"a row of the {what} is longer than the header: {', '.join(row)}")
    return header, [(row + [""] * width)[:width] for row in rows[1:]]


def _cells(source: Any) -> list[list[str]]:
    source = cells.as_pandas(source)
    if isinstance(source, pd.DataFrame):
        if source.index.name is None and not pd.api.types.is_integer_dtype(source.index):
            source = source.rename_axis("area" if "area" not in source else None)
        source = source.reset_index(drop=source.index.name in (None, *source.columns))
    _, rows = next(cells.sheets(source, Notes(Reading()), lambda sheets: sheets[:1]))
    return [row for _, row in rows]


def _loosely(name: str) -> str:
    """Without case and spacing, and without the zeros that a spreadsheet drops from a code."""
    return name.lstrip("0") if name.isdecimal() else key(name)


def names_in(table: Rows) -> list[str]:
    header, *rows = table
    columns = len(PAIRS) if header == PAIRS else 1
    return list(dict.fromkeys(name for row in rows for name in row[:columns] if name))


def coordinates_of(places: Rows, areas: Sequence[str]) -> Floats:
    """[area, axis]."""
    order = match_names(areas, names_in(places), "places")
    return np.array([row[1:] for row in places[1:]])[order]


def _positions(areas: Sequence[str], known: Sequence[str]) -> list[int]:
    """Each area's place among the `known` names, or -1."""
    exact = {name: index for index, name in enumerate(known)}
    loose = {_loosely(name): exact[name] for name in sorted(exact.keys() - set(areas))}
    return [exact[area] if area in exact else loose.pop(_loosely(area), -1) for area in areas]


def unmatched(areas: Sequence[str], known: Sequence[str]) -> list[str]:
    """The `known` names that stand for none of the counts' `areas`."""
    taken = set(_positions(areas, known))
    return [name for index, name in enumerate(known) if index not in taken]


def match_names(areas: Sequence[str], known: Sequence[str], what: str) -> list[int]:
    """For each of the counts' `areas`, its place among the `known` names of the table `what`."""
    found = _positions(areas, known)
    unknown = [area for area, index in zip(areas, found, strict=True) if index < 0]
    if not unknown:
        return found
    unused = unmatched(areas, known)
    shown = [_with_spellings(area, unused or known) for area in unknown[:_NAMES_SHOWN]]
    message = f"the {what} have no row for {some([*shown, *unknown[_NAMES_SHOWN:]], _NAMES_SHOWN)}"
    if len(unknown) == len(areas):
        raise InputError(f"{message}; their names are {some(known, _NAMES_SHOWN)}")
    raise InputError(f"{message}; correct the names, or leave those areas out of the counts")


def _with_spellings(area: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(area, known, n=2)
    return f"{area!r} (did you mean {' or '.join(map(repr, close))}?)" if close else repr(area)
