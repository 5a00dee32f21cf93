"""Several files, sheets or stacked tables as one table, matched by the names of their columns."""

import collections
import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpusurv.common import files
from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.data import cells, header, layout
from gpusurv.data.notes import Notes
from gpusurv.data.table import LINES_PER_PART, Column, Part, Table, key, refuse_unknown


@dataclasses.dataclass(frozen=True)
class _Found:
    part: Part
    tables: list[Table]  # Several, if the header changes on the way down.
    notes: Notes


def sources_in(source: Any) -> list[Any]:
    """A list of paths, open files or frames is several sources. Any other list is one table."""

    def is_source(item: Any) -> bool:
        return isinstance(item, str | os.PathLike) or cells.is_pandas(item) or hasattr(item, "read")

    if isinstance(source, list | tuple) and source and all(map(is_source, source)):
        return list(source)
    return [source]


def _year_in(*names: str) -> int | None:
    for name in names:
        years = re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)
        if len(years) == 1:
            return int(years[0])
    return None


def _chosen_sheets(names: list[str], wanted: tuple[str, ...]) -> list[str]:
    chosen = []
    for pattern in wanted:
        found = [name for name in names if key(name) == key(pattern)][:1]
        found = found or [name for name in names if layout.matches(name, pattern)]
        if not found:
            refuse_unknown("sheet", pattern, names)
        chosen += found
    return list(dict.fromkeys(chosen)) or names


def _holds_data(found: _Found) -> bool:
    """A sheet of notes may hold a stray number, but not a table's worth."""
    columns = found.tables[0].columns
    return len(columns) > 1 and any(c.share(header.is_value) > 0.8 for c in columns)


def _parts_of(source: Any, file: str, notes: Notes, *, among_several: bool) -> list[_Found]:
    wanted = notes.reading.sheet
    sheets = list(cells.sheets(source, notes, lambda names: _chosen_sheets(names, wanted)))
    several_sheets = bool(wanted) and len(sheets) > 1
    named = {key(name) for name in wanted}
    found = []
    for sheet, rows in sheets:
        name = file if not several_sheets else f"{file}, {sheet}" if among_several else sheet
        year = _year_in(sheet, file) if among_several or several_sheets else None
        part, own = Part(name=name, file=file, sheet=sheet, year=year), notes.blank()
        try:
            tables = header.tables(rows, part, own)
            if not tables and key(sheet) in named:
                raise InputError("it has no rows with dates and counts")
        except InputError as error:
            if len(sheets) == 1:
                raise
            raise InputError(f"sheet {sheet}: {error}") from error
        if tables:
            found.append(_Found(part, tables, own))
    found = [one for one in found if key(one.part.sheet) in named or _holds_data(one)] or found
    if not found:
        raise InputError("it has no rows with dates and counts")
    if len(found) > 1 and not wanted:
        raise InputError(
            f"several sheets hold a table ({some(one.part.sheet for one in found)}); "
            f"choose with {option('sheet')}, or join them all with {option('sheet', '*')}"
        )
    return found


def _file_names(sources: list[Any]) -> list[str]:
    """The shortest that tell the files apart."""
    paths = [files.path_of(source) for source in sources]
    if None in paths:
        return [f"table {number}" for number in range(1, len(paths) + 1)]
    real = [os.path.realpath(str(path)) for path in paths]
    if len(set(real)) < len(real):
        twice = collections.Counter(real).most_common(1)[0][0]
        raise InputError(f"{Path(twice).name} is given twice")
    stems = [Path(str(path)).stem for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    common = os.path.commonpath([str(path) for path in paths])
    return [os.path.relpath(str(path), common) for path in paths]


def _by_name(table: Table) -> dict[tuple[str, int], Column]:
    """The second column of a name matches the second of that name."""
    seen = collections.Counter[str]()
    found = {}
    for column in table.columns:
        found[key(column.name), seen[key(column.name)]] = column
        seen[key(column.name)] += 1
    return found


def _joined(tables: list[Table], notes: Notes) -> Table:
    if len({(table.dates_across, table.labels is None) for table in tables}) > 1:
        raise InputError(
            "the tables have their dates in different places, such as across in one and down in "
            "another; save them in one layout"
        )
    named = [_by_name(table) for table in tables]
    sizes = [len(table.lines) for table in tables]
    columns, lacks = [], {}
    for match in dict.fromkeys(match for own in named for match in own):
        name = next(own[match].name for own in named if match in own)
        pieces = [
            own[match].cells() if match in own else np.full(size, "", dtype=object)
            for own, size in zip(named, sizes, strict=True)
        ]
        columns.append(Column.of(name, np.concatenate(pieces)))
        if not all(match in own for own in named):
            lacks[name] = np.repeat([match not in own for own in named], sizes)
    first = tables[0]
    if lacks and not first.dates_across:
        said = f"the tables were joined by column name, and not all of them have {some(lacks)}"
        notes.add("joined", said, len(lacks))
    labels = None
    if first.labels is None:
        notes.columns = dict.fromkeys(column.name for column in columns)
    else:
        labels = tuple(dict.fromkeys(name for table in tables for name in table.labels or ()))
    return Table(
        columns=columns,
        lines=np.concatenate([table.lines for table in tables]),
        overflows=np.concatenate([table.overflows for table in tables]),
        dates_across=first.dates_across,
        labels=labels,
        lacks=lacks,
    )


def read_table(sources: list[Any], notes: Notes) -> Table:
    found: list[_Found] = []
    for one, file in zip(sources, _file_names(sources), strict=True):
        try:
            found += _parts_of(one, file, notes, among_several=len(sources) > 1)
        except InputError as error:
            if len(sources) == 1:
                raise
            raise InputError(f"in {cells.source_name(one)}: {error}") from error
    tables = []
    for number, each in enumerate(found):
        offset = number * LINES_PER_PART
        notes.adopt(each.notes, offset, f"{each.part.name}: " if len(found) > 1 else "")
        tables += [dataclasses.replace(t, lines=t.lines + offset) for t in each.tables]
    table = tables[0] if len(tables) == 1 else _joined(tables, notes)
    return dataclasses.replace(table, parts=tuple(each.part for each in found))
