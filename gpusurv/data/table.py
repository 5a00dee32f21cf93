"""A table of text, by columns."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.data import cells, numbers

SAMPLE = 300


def key(name: str) -> str:
    """Names match whatever their case and spacing."""
    return re.sub(r"[\s_]+", " ", cells.tidy(name)).casefold()


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`, so each distinct text is parsed once."""

    name: str
    codes: NDArray[np.intp]
    texts: list[str]

    @classmethod
    def of(cls, name: str, values: Any) -> "Column":
        codes, raw = pd.factorize(np.array(values, dtype=object))
        merged, texts = pd.factorize(np.array([cells.tidy(text) for text in raw], dtype=object))
        return cls(name, merged[codes], list(texts))

    @property
    def heading(self) -> str:
        """The name's key, without the number that tells it from another of that name."""
        return re.sub(r" \(\d\)$", "", key(self.name))

    def cells(self) -> NDArray[Any]:
        return np.array(self.texts, dtype=object)[self.codes]

    def __getitem__(self, row: Any) -> str:
        return self.texts[self.codes[row]]

    def test(self, holds: Any) -> NDArray[np.bool_]:
        return np.array([bool(holds(text)) for text in self.texts], dtype=bool)[self.codes]

    def take(self, rows: Any) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        return Column(self.name, codes, [self.texts[code] for code in used])

    def share(self, holds: Any) -> float:
        """Of the filled cells in a sample of rows."""
        rows = np.linspace(0, len(self.codes) - 1, min(len(self.codes), SAMPLE)).astype(int)
        texts = [self[row] for row in rows if not numbers.placeholder(self[row])]
        return sum(map(bool, map(holds, texts))) / len(texts) if texts else 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    lines: NDArray[np.int64]
    overflows: NDArray[np.bool_]  # Rows with more cells than the header has.
    dates_across: bool
    labels: tuple[str, ...] | None = None  # For a table that was years by weeks or months.

    def take(self, rows: Any) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return dataclasses.replace(
            self, columns=columns, lines=self.lines[rows], overflows=self.overflows[rows]
        )

    def find(self, name: str) -> list[Column]:
        exact = [column for column in self.columns if column.name == name]
        return exact or [column for column in self.columns if key(column.name) == key(name)]

    def column(self, name: str) -> Column:
        found = self.find(name) or [c for c in self.columns if c.heading == key(name)]
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns are named {name!r}; "
                f"choose from {some(repr(column.name) for column in found)}"
            )
        if not found:
            checks.choice("column", name, [column.name for column in self.columns])
        return found[0]

    def name_rows(self, rows: Any, column: Column | None = None) -> str:
        index = np.flatnonzero(rows)
        shown = [
            f"{self.lines[row]}" + ("" if column is None else f" ({column[row][:40]!r})")
            for row in index[:15]
        ]
        return f"line{'s' * (len(index) > 1)} " + some([*shown, *index[15:]])
