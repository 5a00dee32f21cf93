"""The record at each time of year: the highest counts near it in the history's last five years."""

from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import Baseline, StreamFit
from gpusurv.baseline.stretches import YEARS_FOR_A_MEDIAN
from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.methods.forecast import constants as const
from gpusurv.numerics import rows

NO_RECORD = 1e30  # Above any sum of counts.
# A sum may cross a missing week, or two weekends. Across more, it would hold counts from another
# time of year.
_MOST_APART = 5 / 3


class Records(NamedTuple):
    """For each period. Both are sums of as many periods as `Pace.record_span`."""

    highest: Floats
    margin: Floats


def _exposure(fit: StreamFit, dates: Dates, means: Floats | None) -> Floats:
    """What the user has said makes some periods' counts larger: changes, and the population and the
    covariates that are behind these fitted `means`."""
    logs = fit.terms.offset(dates, None)
    for date, name in zip(fit.terms.changes, fit.terms.change_names, strict=True):
        logs = logs + fit.by_name[name] * (dates < np.datetime64(date))
    if means is None:
        return np.exp(logs)
    unknown = np.full((len(dates), len(fit.terms.covariates)), np.nan)
    return np.exp(logs) * means / fit.means(dates, None, unknown)


def records_on(baseline: Baseline, dates: Dates, means: Floats) -> Records:
    """`means` are the baseline's on those dates. Past epidemics count, unless the user left them
    out. A date within the history has only the years before it, and one far beyond has its last."""
    history, year = baseline.history, calendar.YEAR[baseline.frequency]
    span, reach = const.PACES[year].record_span, round(const.RECORD_REACH * year)
    plain = history.population is None and history.covariates is None
    then = _exposure(baseline.only, history.dates, None if plain else baseline.training.means[:, 0])
    rates = baseline.data.counts[:, 0] / then
    known, sums = np.flatnonzero(~np.isnan(rates)), np.full(len(rates), np.nan)
    sums[known[span - 1 :]] = rows.moving_sums(rates[known], span)
    apart = known[span - 1 :] - known[: max(len(known) - span + 1, 0)]
    sums[known[span - 1 :][apart > _MOST_APART * (span - 1)]] = np.nan
    # A sum that reaches back into a year of zeros is only part of one.
    for first, end in rows.stretches(~(rates > 0)):
        sums[end : end + span - 1] *= end - first < year
    around = np.arange(-reach, reach + 1)[:, None] + np.arange(len(sums))
    nearby = np.fmax.reduce(sums.take(around, mode="clip"))

    places = calendar.position(dates, history.dates[0], history.frequency)
    places = np.minimum(places, len(sums) + (places - len(sums)) % year)
    earlier = places[:, None] - year * np.arange(1, const.RECORD_YEARS + 1)
    exposure = _exposure(baseline.only, dates, None if plain else means)
    peaks = np.where(earlier >= 0, nearby.take(earlier, mode="clip"), np.nan) * exposure[:, None]
    highest, typical = (own[:, 0] for own in rows.quantiles(peaks, 1, 0.5))
    margin = np.maximum(const.RECORD_LEAD * (highest - typical), const.RECORD_SHARE * highest)
    margin += const.RECORD_POISSON_SDS * np.sqrt(highest + 1)
    (busy,) = rows.quantiles(sums[-const.RECORD_YEARS * year :], const.RECORD_QUANTILE)
    # Years with no case at all, where today's fit expects a record, were not being reported.
    enough = (highest > 0) | (span * means <= const.FIRST_RECORD * margin)
    highest = np.maximum(highest, busy * exposure - const.FIRST_RECORD * margin)
    enough &= rows.total(~np.isnan(peaks))[:, 0] >= YEARS_FOR_A_MEDIAN
    return Records(np.where(enough, highest, NO_RECORD), np.where(enough, margin, 1))
