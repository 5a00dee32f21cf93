"""The record at each time of year: the highest counts near it in the history's last five years."""

from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.stretches import YEARS_FOR_A_MEDIAN
from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.methods.forecast import constants as const
from gpusurv.numerics import rows

NO_RECORD = 1e30  # Above any sum of counts.


class Records(NamedTuple):
    """For each period. Both are sums of as many periods as `Pace.record_span`."""

    highest: Floats
    margin: Floats


def _exposure(baseline: Baseline, dates: Dates, population: Floats | None) -> Floats:
    """What the user has said makes some periods' counts larger: the population, and changes."""
    fit, history = baseline.only, baseline.history
    if (known := history.population_of(0)) is not None:
        places = calendar.position(dates, history.dates[0], history.frequency)
        known = known.take(places, mode="clip")
        known = known if population is None else np.where(np.isnan(population), known, population)
    logs = fit.terms.offset(dates, known)
    for date, name in zip(fit.terms.changes, fit.terms.change_names, strict=True):
        logs = logs + fit.by_name[name] * (dates < np.datetime64(date))
    return np.exp(logs)


def records_on(baseline: Baseline, dates: Dates, population: Floats | None = None) -> Records:
    """Past epidemics count, unless the user left them out. A date within the history has only the
    years before it, and one far beyond it has the history's last."""
    history, year = baseline.history, calendar.YEAR[baseline.frequency]
    span, reach = const.PACES[year].record_span, round(const.RECORD_REACH * year)
    rates = baseline.data.counts[:, 0] / _exposure(baseline, history.dates, None)
    known, sums = np.flatnonzero(~np.isnan(rates)), np.full(len(rates), np.nan)
    sums[known[span - 1 :]] = rows.moving_sums(rates[known], span)
    around = np.arange(-reach, reach + 1)[:, None] + np.arange(len(sums))
    nearby = np.fmax.reduce(sums.take(around, mode="clip"))

    places = calendar.position(dates, history.dates[0], history.frequency)
    places = np.minimum(places, len(sums) + (places - len(sums)) % year)
    earlier = places[:, None] - year * np.arange(1, const.RECORD_YEARS + 1)
    exposure = _exposure(baseline, dates, population)
    peaks = np.where(earlier >= 0, nearby.take(earlier, mode="clip"), np.nan) * exposure[:, None]
    highest, typical = (own[:, 0] for own in rows.quantiles(peaks, 1, 0.5))
    margin = np.maximum(const.RECORD_LEAD * (highest - typical), const.RECORD_SHARE * highest)
    margin += const.RECORD_POISSON_SDS * np.sqrt(highest + 1)
    (busy,) = rows.quantiles(sums[-const.RECORD_YEARS * year :], const.RECORD_QUANTILE)
    highest = np.maximum(highest, busy * exposure - const.FIRST_RECORD * margin)
    enough = rows.total(~np.isnan(peaks))[:, 0] >= YEARS_FOR_A_MEDIAN
    return Records(np.where(enough, highest, NO_RECORD), np.where(enough, margin, 1))
