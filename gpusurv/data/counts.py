"""Counts on a regular calendar: what every other part of the package takes from a file."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpusurv.data.calendar import Dates
from gpusurv.data.notes import Note
from gpusurv.data.options import Reading


@dataclasses.dataclass(frozen=True, eq=False)
class CountTable:
    """`values` and `population` have a row for each period and a column for each stream. A missing
    count is NaN. `totals` are the file's own, net of negative corrections."""

    dates: Dates
    frequency: str
    names: tuple[str, ...]
    values: NDArray[np.float64]
    population: NDArray[np.float64] | None = None
    reading: Reading = dataclasses.field(default_factory=Reading)
    notes: tuple[Note, ...] = ()
    totals: tuple[float, ...] = ()
    guessed: bool = False  # Whether several columns were taken as streams without being named.

    def __deepcopy__(self, memo: Any) -> "CountTable":
        return self  # pandas copies a frame's attrs at every operation.

    def periods(self, rows: Any) -> "CountTable":
        population = None if self.population is None else self.population[rows]
        return dataclasses.replace(
            self, dates=self.dates[rows], values=self.values[rows], population=population
        )

    def streams(self, columns: Sequence[int]) -> "CountTable":
        return dataclasses.replace(
            self,
            names=tuple(self.names[c] for c in columns),
            values=self.values[:, columns],
            population=None if self.population is None else self.population[:, columns],
            totals=(),
        )

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(
            self.values, pd.DatetimeIndex(self.dates, name="date"), list(self.names), copy=True
        )
        frame.attrs["gpusurv"] = self
        return frame

    def to_dict(self) -> dict[str, Any]:
        totals = [int(total) if total.is_integer() else total for total in self.totals]
        return {
            "frequency": self.frequency,
            "first": str(self.dates[0]),
            "last": str(self.dates[-1]),
            "periods": len(self.dates),
            "streams": dict(zip(self.names, totals, strict=True)),
            "missing": dict(
                zip(self.names, np.isnan(self.values).sum(axis=0).tolist(), strict=True)
            ),
            "reading": self.reading.to_dict(),
            "notes": [dataclasses.asdict(note) for note in self.notes],
        }
