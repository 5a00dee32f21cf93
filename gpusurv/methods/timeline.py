"""Counts lined up with a design: what a method follows."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from gpusurv.common.arrays import Floats
from gpusurv.data.calendar import Dates
from gpusurv.methods.loop import Schedule
from gpusurv.models import Stream


class Total(NamedTuple):
    """What the chart on the streams' total found. Each goes one period past the counts."""

    expected: Floats
    # In an incomplete period, how high the total could yet get without an alarm. 0 in the others.
    highest: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """Arrays are [period, stream]. `dates` and `margins` go one period past `counts`."""

    dates: Dates
    frequency: str
    names: tuple[str, ...]
    counts: Floats
    margins: list[Stream]  # Each stream's distribution in each period, by the design's baseline.
    schedule: Schedule
    shown: int  # The first period that the user asked to see.
    ceiling: Floats  # [stream]: a count above this dwarfs the history.
    # What is usual at that time of earlier years, and the top of its normal range. They go one
    # period past `counts`, and are NaN for a design that has no history.
    usual: Floats
    usual_high: Floats
    population: Floats | None = None
    covariates: Floats | None = None
    total: Total | None = None  # If the streams' total has a design of its own.

    @property
    def start(self) -> int:
        """The first period that is watched. Earlier ones only fill a chart's memory."""
        return self.schedule.start

    def excess(self, periods: slice, stream: int, expected: Floats) -> float:
        """The cases above the usual level. Without a history, it is those above `expected`."""
        usual = self.usual[periods, stream]
        level = np.where(np.isnan(usual), expected[periods, stream], usual)
        return float(np.nansum(self.counts[periods, stream] - level))

    def index(self, date: Any) -> int:
        return int(np.searchsorted(self.dates, np.datetime64(date)))

    @functools.cached_property
    def means(self) -> Floats:
        return np.stack([np.resize(m.means, len(self.dates)) for m in self.margins], axis=1)

    @functools.cached_property
    def variances(self) -> Floats:
        return np.stack([np.resize(m.variances, len(self.dates)) for m in self.margins], axis=1)
