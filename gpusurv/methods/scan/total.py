"""The total of all areas. Shares cannot see a rise everywhere, so the default chart watches it."""

import dataclasses

import numpy as np
import pandas as pd

from gpusurv.baseline.fit import Fitting
from gpusurv.baseline.training import TrainingData
from gpusurv.common.arrays import Floats
from gpusurv.data.counts import CountTable
from gpusurv.data.table import key

# Of the false alarms. There is one total and there are thousands of zones, and a rise everywhere
# is large, so the total can do with few.
SHARE_OF_ALARMS = 0.15
_LEAST_COVERED = 0.5  # Of the cases, by the areas that reported. With less there is no total.
_RECENT_PERIODS = 7  # Whose level stands in for the areas that did not. Of days, that is a week.


def name_of_total(areas: tuple[str, ...]) -> str:
    return "total of all areas" if "total" in map(key, areas) else "total"


def total_of(counts: Floats, shares: Floats) -> Floats:
    """Of `counts`, which is [period, area]. An area that is missing is counted at its share of the
    recent level, so that a gap is not taken for a fall, nor its end for a rise."""
    cases, covered = np.nansum(counts, axis=1), ~np.isnan(counts) @ shares
    enough = covered >= _LEAST_COVERED
    levels = pd.Series(np.where(enough, cases / np.maximum(covered, _LEAST_COVERED), np.nan))
    recent = levels.shift(1).rolling(_RECENT_PERIODS, min_periods=1).mean().fillna(levels)
    return np.where(enough, cases + np.rint(recent.to_numpy() * (1 - covered)), np.nan)


def table_of_total(table: CountTable, counts: Floats, shares: Floats, name: str) -> CountTable:
    """With the dates of `table`."""
    totals = total_of(counts, shares)[:, None]
    return CountTable(table.dates, table.frequency, (name,), totals)


def history_of_total(data: TrainingData, shares: Floats) -> TrainingData:
    """With what the user asked of the fit, and left out of it."""
    table = table_of_total(data.history, data.counts, shares, name_of_total(data.names))
    total = Fitting.like(data).prepare(table, skip=False)
    # A period that is left out of the fit keeps its count.
    as_reported = total_of(data.history.values, shares)[:, None]
    values = np.where(np.isnan(table.values), as_reported, table.values)
    return dataclasses.replace(total, history=dataclasses.replace(total.history, values=values))
