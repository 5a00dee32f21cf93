"""A table of text, by columns. It may have been joined from several files or sheets."""

import collections
import dataclasses
import difflib
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.data import cells, numbers

SAMPLE = 300  # Rows enough to tell what a column holds.
HEADER_DEPTH = 30  # A header is within so many rows of the top.
# A row is known by one number: its line, plus this for each file or sheet before its own.
LINES_PER_PART = 10**9
_NAMED_IN_FULL = 15
_SPARSE = 16  # Whole numbers index a table if it needs no more than so many entries for each.

Mask = NDArray[np.bool_]


@functools.lru_cache(maxsize=1 << 16)
def key(name: str) -> str:
    """Names match whatever their case and spacing."""
    return re.sub(r"[\s_]+", " ", cells.tidy(name)).casefold()


def nearest(name: str, known: Iterable[str]) -> str:
    """A suggestion for a message, if one of the names is much like this one."""
    by_key = {key(other): other for other in known}
    close = difflib.get_close_matches(key(name), by_key, n=1)
    close = close or [other for other in by_key if key(name) in other.split()]
    return f" (did you mean {by_key[close[0]]!r}?)" if close else ""


def refuse_unknown(noun: str, name: str, known: Sequence[str]) -> NoReturn:
    raise InputError(
        f"unknown {noun} {name!r}{nearest(name, known)}; choose from {some(known, 30)}"
    )


def _numbered_texts(texts: Sequence[str]) -> tuple[NDArray[np.intp], list[str]]:
    """A number for each text, and the distinct texts in the order of their first appearance."""
    number_of = collections.defaultdict[str, int](itertools.count().__next__)  # 0, 1, 2 ...
    return np.fromiter(map(number_of.__getitem__, texts), np.intp, len(texts)), list(number_of)


def _numbered(values: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """The same for an array of numbers."""
    rows = len(values)
    if rows and values.dtype.kind == "i" and np.ptp(values) < _SPARSE * rows:
        entries = values - values.min()
    else:
        entries = np.unique(values, return_inverse=True)[1]
    first_row = np.full(entries.max(initial=0) + 1, rows)
    np.minimum.at(first_row, entries, np.arange(rows))
    first_rows = np.sort(first_row[first_row < rows])
    number_of = np.zeros(len(first_row), dtype=np.intp)
    number_of[entries[first_rows]] = np.arange(len(first_rows))
    return number_of[entries], values[first_rows]


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`, so each distinct text is parsed once."""

    name: str
    codes: NDArray[np.intp]
    texts: list[str]

    @classmethod
    def of(cls, name: str, values: Any) -> "Column":
        codes, raw = _numbered_texts(values.tolist() if isinstance(values, np.ndarray) else values)
        tidied = list(map(cells.tidy, raw))
        if tidied == raw:
            return cls(name, codes, raw)
        merged, texts = _numbered_texts(tidied)
        return cls(name, merged[codes], texts)

    @functools.cached_property
    def heading(self) -> str:
        """The name's key, without the number that tells it from another of that name."""
        return re.sub(r" \(\d\)$", "", key(self.name))

    def cells(self) -> NDArray[Any]:
        return np.array(self.texts, dtype=object)[self.codes]

    def __getitem__(self, row: Any) -> str:
        return self.texts[self.codes[row]]

    def test(self, holds: Callable[[str], Any]) -> Mask:
        return np.array([bool(holds(text)) for text in self.texts], dtype=bool)[self.codes]

    def take(self, rows: Any) -> "Column":
        codes, used = _numbered(self.codes[rows])
        return Column(self.name, codes, [self.texts[code] for code in used.tolist()])

    @functools.cached_property
    def _sample(self) -> dict[str, int]:
        """How often each text stands in a sample of rows, placeholders aside."""
        rows = np.linspace(0, len(self.codes) - 1, min(len(self.codes), SAMPLE)).astype(int)
        counts = np.bincount(self.codes[rows])
        times = {self.texts[code]: int(counts[code]) for code in np.flatnonzero(counts).tolist()}
        return {text: count for text, count in times.items() if not numbers.placeholder(text)}

    def share(self, holds: Callable[[str], Any]) -> float:
        """Of the filled cells in a sample of rows."""
        holding = sum(count for text, count in self._sample.items() if holds(text))
        return holding / sum(self._sample.values()) if self._sample else 0.0

    @functools.cached_property
    def is_numeric(self) -> bool:
        return self.share(numbers.looks_like_number) > 0.5

    def numbers(self, thousands: str | None) -> NDArray[np.float64]:
        """For comparing sums. NaN where a cell is no number, or the column has two readings."""
        try:
            return numbers.parse(self.texts, thousands)[self.codes]
        except numbers.AmbiguousError:
            return np.full(len(self.codes), np.nan)


def groups(*codes: Any) -> NDArray[np.intp]:
    """A number from 0 up for each distinct combination of whole numbers."""
    found = _numbered(codes[0])[0]
    for more in codes[1:]:
        own, distinct = _numbered(more)
        found = _numbered(found * len(distinct) + own)[0]
    return found


@dataclasses.dataclass(frozen=True)
class Part:
    """One file, or one sheet of a workbook."""

    name: str  # For messages.
    file: str  # The file's name without its folder and suffix.
    sheet: str
    year: int | None  # If it is one of several, and is named after a year.


def name_line(line: int, parts: Sequence[Part]) -> str:
    part, own = divmod(int(line), LINES_PER_PART)
    return f"{own} of {parts[part].name}" if len(parts) > 1 else str(own)


def name_lines(
    lines: Any, parts: Sequence[Part], remark: Callable[[int], object] | None = None
) -> str:
    """`remark` gives something to show beside the line at each position of `lines`."""
    distinct, positions = np.unique(lines, return_index=True)
    shown = [
        name_line(line, parts) + ("" if remark is None else f" ({remark(position)})")
        for line, position in zip(distinct[:_NAMED_IN_FULL], positions, strict=False)
    ]
    noun = "lines" if len(distinct) > 1 else "line"
    return f"{noun} {some([*shown, *distinct[_NAMED_IN_FULL:]], _NAMED_IN_FULL)}"


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    lines: NDArray[np.int64]
    overflows: Mask  # Rows with more cells than the header has.
    dates_across: bool
    labels: tuple[str, ...] | None = None  # For a table that was years by weeks or months.
    parts: tuple[Part, ...] = ()
    # By a column's name, the rows that stood under a header without it. Their cells are blank.
    lacks: dict[str, Mask] = dataclasses.field(default_factory=dict)

    def take(self, rows: Any) -> "Table":
        return dataclasses.replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=self.lines[rows],
            overflows=self.overflows[rows],
            lacks={name: lacking[rows] for name, lacking in self.lacks.items()},
        )

    def has(self, column: Column) -> Mask:
        return ~self.lacks.get(column.name, np.zeros(len(self.lines), dtype=bool))

    @functools.cached_property
    def origins(self) -> list[Column]:
        """Each row's sheet and file, which options can name as if they were columns."""
        if not self.parts:
            return []
        part = self.lines // LINES_PER_PART
        sheets = Column.of("sheet", [one.sheet for one in self.parts]).take(part)
        files = Column.of("file", [one.file for one in self.parts]).take(part)
        return [c for c in (sheets, files) if any(c.texts) and not self.find(c.name)]

    def find(self, name: str) -> list[Column]:
        exact = [column for column in self.columns if column.name == name]
        return exact or [column for column in self.columns if key(column.name) == key(name)]

    def column(self, name: str) -> Column:
        found = self.find(name)
        found = found or [c for c in (*self.columns, *self.origins) if c.heading == key(name)]
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns are named {name!r}; "
                f"choose from {some(repr(column.name) for column in found)}"
            )
        if not found:
            refuse_unknown("column", name, [column.name for column in self.columns])
        return found[0]

    def require(self, columns: Iterable[Column]) -> None:
        """Rows cannot be placed without these columns, so every joined table must have them."""
        for column in columns:
            if not (has := self.has(column)).all():
                first = name_line(self.lines[~has][0], self.parts)
                raise InputError(
                    f"the header above line {first} has no column {column.name!r}; "
                    "give that column the same name everywhere"
                )

    def name_rows(self, rows: Mask, column: Column | None = None) -> str:
        index = np.flatnonzero(rows)
        if column is None:
            return name_lines(self.lines[index], self.parts)
        return name_lines(self.lines[index], self.parts, lambda at: repr(column[index[at]][:40]))
