"""Counts on a regular calendar: what every other part of the package takes from a file."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpusurv.common import bounds, checks
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.notes import Account, Note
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
    covariates: NDArray[np.float64] | None = None  # [period, stream, one of reading.covariates]
    account: Account = dataclasses.field(default_factory=Account)
    path: str | None = None  # The file, which no output may replace.

    def __deepcopy__(self, memo: Any) -> "CountTable":
        return self  # pandas copies a frame's attrs at every operation.

    def _arrays(self, index: Any) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("values", "population", "covariates")}
        return {name: array[index] for name, array in arrays.items() if array is not None}

    def periods(self, rows: Any) -> "CountTable":
        return dataclasses.replace(self, dates=self.dates[rows], **self._arrays(rows))

    def streams(self, columns: Sequence[int]) -> "CountTable":
        names = tuple(self.names[c] for c in columns)
        return dataclasses.replace(self, names=names, totals=(), **self._arrays(np.s_[:, columns]))

    def until(self, last: np.datetime64) -> "CountTable":
        """A line list has no rows for quiet periods, so it goes on with zeros up to `last`."""
        periods = int(calendar.position(last, self.dates[0], self.frequency)) + 1
        if periods < 1:
            raise InputError(
                f"{argument('until')} is {last}, before the first period, {self.dates[0]}"
            )
        if periods <= len(self.dates) or not self.reading.line_list:
            return self.periods(slice(periods))
        checks.whole(
            f"the number of periods up to {argument('until')}", periods, most=bounds.PERIOD
        )
        longer = self.periods(np.minimum(np.arange(periods), len(self.dates) - 1))
        longer.values[len(self.dates) :] = 0 if self.reading.rule("absent") == "zero" else np.nan
        dates = calendar.advance(self.dates[0], np.arange(periods), self.frequency)
        return dataclasses.replace(longer, dates=dates)

    def population_of(self, stream: int) -> NDArray[np.float64] | None:
        return None if self.population is None else self.population[:, stream]

    def covariates_of(self, stream: int) -> NDArray[np.float64] | None:
        return None if self.covariates is None else self.covariates[:, stream]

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
            **dataclasses.asdict(self.account),
        }
