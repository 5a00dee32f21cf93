"""Counts on a regular calendar: what every other part of the package takes from a file."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common import bounds, checks
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument
from gpusurv.data import adding, calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.notes import Account, Note
from gpusurv.data.options import Reading
from gpusurv.data.reports import Reports

if TYPE_CHECKING:
    import pandas as pd

_NEARLY_ALL = 0.98  # Delays are listed until this share is in.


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
    paths: tuple[str, ...] = ()  # The files, which no output may replace.
    reports: Reports | None = None  # If the file has dates of report.
    # Where days were added up and a period lacks some, the sum of the others. NaN elsewhere.
    partial: NDArray[np.float64] | None = None
    last_day: np.datetime64 | None = None  # The last that the counts cover, where that is known.

    def __deepcopy__(self, memo: Any) -> "CountTable":
        return self  # pandas copies a frame's attrs at every operation.

    @property
    def path(self) -> str | None:
        return self.paths[0] if self.paths else None

    def _arrays(self, index: Any) -> dict[str, Any]:
        names = ("values", "partial", "population", "covariates")
        arrays = {name: getattr(self, name) for name in names}
        return {name: array[index] for name, array in arrays.items() if array is not None}

    def periods(self, rows: Any) -> "CountTable":
        return dataclasses.replace(self, dates=self.dates[rows], **self._arrays(rows))

    def streams(self, columns: Sequence[int]) -> "CountTable":
        return dataclasses.replace(
            self,
            names=tuple(self.names[c] for c in columns),
            totals=(),
            reports=None if self.reports is None else self.reports.of_streams(columns),
            **self._arrays(np.s_[:, columns]),
        )

    def _periods_up_to(self, last: np.datetime64) -> int:
        periods = int(calendar.position(last, self.dates[0], self.frequency)) + 1
        if periods < 1:
            raise InputError(
                f"{argument('until')} is {last}, before the first period, {self.dates[0]}"
            )
        return periods

    def _with_length(self, periods: int) -> "CountTable":
        """Periods that are added have the last population, and nothing else yet."""
        if periods <= len(self.dates):
            return self.periods(slice(periods))
        checks.whole(
            f"the number of periods up to {argument('until')}", periods, most=bounds.PERIOD
        )
        longer = self.periods(np.minimum(np.arange(periods), len(self.dates) - 1))
        longer.values[len(self.dates) :] = self._absent
        if longer.partial is not None:
            longer.partial[len(self.dates) :] = np.nan
        dates = calendar.advance(self.dates[0], np.arange(periods), self.frequency)
        return dataclasses.replace(longer, dates=dates)

    @property
    def _absent(self) -> float:
        return 0.0 if self.reading.rule("absent") == "zero" else np.nan

    def until(self, last: np.datetime64) -> "CountTable":
        """The periods that begin by `last`. With dates of report, the table as it stood then.

        A line list has no rows for quiet periods, so it goes on with zeros up to `last`."""
        if self.reports is not None:
            return self.as_of(last)
        periods = self._periods_up_to(last)
        last_day = self.last_day
        if self.reading.line_list:
            last_day = last if last_day is None else max(last, last_day)
        else:
            periods = min(periods, len(self.dates))
        table = self._with_length(periods)
        totals = self.totals
        if periods < len(self.dates):
            totals = tuple(np.nansum(table.so_far, axis=0).tolist())
        return dataclasses.replace(table, totals=totals, last_day=last_day)

    def as_of(self, day: np.datetime64) -> "CountTable":
        """The table as it stood at the end of `day`, with the same streams and first period.

        Cases and increments go on up to `day`, since a period with no report yet has 0 so far.
        Revised figures end with the last period that had one."""
        if self.reports is None:
            return self.until(day)
        reports = self.reports.until(day)
        if not len(reports.days) or reports.dates.max() < self.dates[0]:
            raise InputError(f"{argument('until')} is {day}, and nothing had been reported by then")
        last = day if self.reading.lists_arrivals and self._absent == 0 else reports.dates.max()
        table = self._with_length(self._periods_up_to(last))
        values = reports.table(last, len(self.names), self._absent)
        totals = tuple(np.nansum(values, axis=0).tolist())
        if self.reading.rule("fraction") != "keep":
            values[values < 0] = 0 if self.reading.rule("negative") == "zero" else np.nan
        partial, last_day = None, day
        if reports.frequency != self.frequency:
            sums = adding.add_up_days(reports.first, values, self.frequency, self.reading)
            values, partial, last_day = sums.values, sums.partial, sums.last_day
        kept = slice(len(values) - len(table.dates), None)
        return dataclasses.replace(
            table,
            values=values[kept],
            partial=None if partial is None else partial[kept],
            totals=totals,
            reports=reports,
            last_day=last_day,
        )

    @property
    def reported_until(self) -> np.datetime64 | None:
        """The day on which the table stands, if it has dates of report."""
        return None if self.reports is None else self.reports.today

    @property
    def so_far(self) -> NDArray[np.float64]:
        """`values`, with the sum of its other days for each week or month that lacks some."""
        if self.partial is None:
            return self.values
        return np.where(np.isnan(self.values), self.partial, self.values)

    @property
    def unfinished(self) -> bool:
        """Whether the counts stop before the last period does."""
        following = calendar.advance(self.dates[-1], 1, self.frequency)
        return self.last_day is not None and bool(self.last_day + 1 < following)

    @property
    def incomplete(self) -> int:
        """How many of the last periods are unfinished, or too young for their reports to be in."""
        late = 0 if self.reports is None else self.reports.incomplete(self.dates, self.frequency)
        return max(late, int(self.unfinished))

    def completeness(self, *, recent: bool = False) -> NDArray[np.float64]:
        """The share of a final count that is in by the end of its own period, of the next one, and
        so on. It is empty without dates of report. `recent` looks at the last two years only."""
        if self.reports is None:
            return np.empty(0)
        return self.reports.completeness(self.frequency, self.dates[0], recent=recent)

    def _delays(self) -> dict[str, Any]:
        if self.reports is None:
            return {}
        shares = itertools.zip_longest(
            self.completeness().tolist(), self.completeness(recent=True).tolist(), fillvalue=1.0
        )
        rows: list[dict[str, Any]] = [
            {"delay": delay, "share": share, "recent_share": recent}
            for delay, (share, recent) in enumerate(shares)
        ]
        short = [r["delay"] for r in rows if min(r["share"], r["recent_share"]) < _NEARLY_ALL]
        return {
            "reported_until": str(self.reported_until),
            "completeness": rows[: max(short, default=0) + 2],
            "incomplete": self.incomplete,
        }

    def population_of(self, stream: int) -> NDArray[np.float64] | None:
        return None if self.population is None else self.population[:, stream]

    def covariates_of(self, stream: int) -> NDArray[np.float64] | None:
        return None if self.covariates is None else self.covariates[:, stream]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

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
            **self._delays(),
            "reading": self.reading.to_dict(),
            "notes": [dataclasses.asdict(note) for note in self.notes],
            **dataclasses.asdict(self.account),
        }
