"""Stretches of a history in which counts were held far below normal, as in 2020 to 2022.

Left in a fit, they would make the return to normal look like an outbreak, and the trend point
towards zero.
"""

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.numerics import rows

# From the first lockdowns against COVID-19 to the end of the last measures, in East Asia. These may
# fill half of a history, and then only the calendar can tell which half is the normal one.
PANDEMIC = (np.datetime64("2020-03-01"), np.datetime64("2023-04-30"))
# Counts are suppressed if they average at most this share of normal: in the pandemic, and at any
# other time. Ordinary years seldom differ by a third, and mild seasons by a factor of five.
_SHARE_IN_THE_PANDEMIC, _SHARE_OTHERWISE = 2 / 3, 1 / 5
_LEAST_YEARS = 0.5  # A shorter dip is a gap in reporting or a late season.
_LEAST_MISSING = 5  # Poisson standard deviations, so that rare cases are not low by chance.

Mask = NDArray[np.bool_]


def median_year(by_year: Floats) -> Floats:
    """From [stream, year, time of year], the median of the years that are not NaN, or else NaN."""
    (median,) = rows.quantiles(by_year.swapaxes(1, 2), 0.5)
    return median[..., 0]


def _normal_counts(counts: Floats, year: int) -> Floats:
    """For each period, the median over the years of the counts near that time of year."""
    reach = year // 16  # Three weeks on each side.
    known, (streams, periods) = ~np.isnan(counts), counts.shape
    cases, reports = (
        rows.moving_sums(own, 2 * reach + 1, padding=reach)
        for own in (np.nan_to_num(counts), known)
    )
    near = np.where(known, cases / np.maximum(reports, 1), np.nan)
    whole_years = np.hstack([near, np.full((streams, -periods % year), np.nan)])
    medians = median_year(whole_years.reshape(streams, -1, year))
    return medians.take(np.arange(periods) % year, axis=1)


def _lowest_stretch(counts: Floats, normal: Floats, share: Floats) -> tuple[Mask, Floats]:
    """The stretch over which the counts fall furthest below that share of normal, in all, and the
    first period after it."""
    each = np.nan_to_num(share * normal - counts)
    shortfall = np.hstack([np.zeros((len(counts), 1)), np.cumsum(each, axis=1)])
    lowest_so_far = np.minimum.accumulate(shortfall, axis=1)
    end = np.argmax(shortfall - lowest_so_far, axis=1, keepdims=True)
    at_its_lowest = shortfall == np.take_along_axis(lowest_so_far, end, axis=1)
    first, periods = np.argmax(at_its_lowest, axis=1, keepdims=True), np.arange(counts.shape[1])
    return (periods >= first) & (periods < end), end


def _quietest_year(counts: Floats, normal: Floats, year: int) -> float:
    """For one stream, the lowest share of normal over any year of known counts."""
    known = ~np.isnan(counts + normal)
    cases, usual = (np.convolve(own[known], np.ones(year), "valid") for own in (counts, normal))
    return float(np.min((cases + 1) / (usual + 1)))


def suppressed_periods(counts: Floats, dates: Dates, frequency: str) -> Mask:
    """At most one stretch for each row of `counts`, which is [stream, period]. A year of other
    counts must remain to say what is normal."""
    year, known = calendar.YEAR[frequency], ~np.isnan(counts)
    pandemic = (dates >= PANDEMIC[0]) & (dates <= PANDEMIC[1])
    # These streams have a year outside the pandemic, and their counts within it are set against it.
    by_calendar = pandemic.any() & (rows.total(known & ~pandemic) >= year)
    reference = np.where(by_calendar & pandemic, np.nan, counts)
    normal = _normal_counts(reference, year)
    stretch, end = _lowest_stretch(
        np.where(by_calendar & ~pandemic, np.nan, counts),
        normal,
        np.where(by_calendar, _SHARE_IN_THE_PANDEMIC, _SHARE_OTHERWISE),
    )
    # Outside the pandemic, a fall that has not ended may be the new normal, as after a vaccine.
    has_ended = end < len(dates) - _LEAST_YEARS * year
    found = stretch & np.where(by_calendar, pandemic, has_ended)

    def cases_and_normal(periods: Mask) -> list[Floats]:
        compared = periods & ~np.isnan(counts + normal)
        return [rows.total(np.where(compared, own, 0)) for own in (counts, normal)]

    cases, usual = cases_and_normal(found)
    found &= usual - cases > _LEAST_MISSING * np.sqrt(usual)
    found &= (rows.total(found) >= _LEAST_YEARS * year) & (rows.total(known & ~found) >= year)
    # The stretch of a fall that begins in the pandemic's first period takes in the years before, so
    # such a fall must be deeper. Without that, real series lost most alarms on added outbreaks.
    cases, usual = cases_and_normal(stretch)
    for stream in np.flatnonzero(by_calendar[:, 0] & found.any(axis=1)):
        # A disease that comes in waves has quiet years anyway.
        quietest = _quietest_year(reference[stream], normal[stream], year)
        share = (cases[stream] + 1) / (usual[stream] + 1)
        found[stream] &= share < _SHARE_IN_THE_PANDEMIC * quietest
    return found
