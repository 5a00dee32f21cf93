"""Stretches of a history in which counts were held far below normal, as in 2020 to 2022.

Left in a fit, they would make the return to normal look like an outbreak, and the trend point
towards zero.
"""

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates

# From the first lockdowns against COVID-19 to the end of the last measures, in East Asia. These may
# fill half of a history, and then only the calendar can tell which half is the normal one.
PANDEMIC = (np.datetime64("2020-03-01"), np.datetime64("2023-04-30"))
# Counts are suppressed if they average at most this share of normal: in the pandemic, and at any
# other time. Ordinary years seldom differ by a third, and mild seasons by a factor of five.
_SHARE_IN_THE_PANDEMIC, _SHARE_OTHERWISE = 2 / 3, 1 / 5
_LEAST_YEARS = 0.5  # A shorter dip is a gap in reporting or a late season.
_LEAST_MISSING = 5  # Poisson standard deviations, so that rare cases are not low by chance.


def median_year(by_year: Floats) -> Floats:
    """For each column of [year, time of year], the median of what is not NaN, or else NaN. On so
    few years, `np.nanmedian` takes ten times as long."""
    known, ordered = (~np.isnan(by_year)).sum(axis=0), np.sort(by_year, axis=0)  # NaN comes last.
    columns = np.arange(len(known))
    return (ordered[(known - 1) // 2, columns] + ordered[known // 2, columns]) / 2


def normal_counts(counts: Floats, reference: NDArray[np.bool_], year: int) -> Floats:
    """For each period, the `reference` years' median of the counts near that time of year."""
    reach = year // 16  # Three weeks on each side.
    known = reference & ~np.isnan(counts)
    window = np.ones(2 * reach + 1)
    sums = np.convolve(np.where(known, counts, 0), window, "same")
    near = np.where(known, sums / np.maximum(np.convolve(known, window, "same"), 1), np.nan)
    by_year = np.append(near, np.full(-len(near) % year, np.nan)).reshape(-1, year)
    return np.resize(median_year(by_year), len(counts))


def _lowest_stretch(counts: Floats, normal: Floats, share: float) -> slice:
    """The stretch over which the counts fall furthest below that share of normal, in all."""
    shortfall = np.concatenate([[0], np.cumsum(np.nan_to_num(share * normal - counts))])
    end = int(np.argmax(shortfall - np.minimum.accumulate(shortfall)))
    return slice(int(np.argmin(shortfall[: end + 1])), end)


def _share(counts: Floats, normal: Floats) -> float:
    known = ~np.isnan(counts + normal)
    return float((np.sum(counts, where=known) + 1) / (np.sum(normal, where=known) + 1))


def _quietest_year(counts: Floats, normal: Floats, year: int) -> float:
    """The lowest share of normal over any year of known counts."""
    known = ~np.isnan(counts + normal)
    cases, usual = (np.convolve(own[known], np.ones(year), "valid") for own in (counts, normal))
    return float(np.min((cases + 1) / (usual + 1)))


def _is_telling(counts: Floats, normal: Floats, year: int) -> bool:
    known = ~np.isnan(counts + normal)
    missing = np.sum(normal - counts, where=known)
    enough = missing > _LEAST_MISSING * np.sqrt(np.sum(normal, where=known))
    return bool(enough and len(counts) >= _LEAST_YEARS * year)


def suppressed_periods(counts: Floats, dates: Dates, frequency: str) -> NDArray[np.bool_]:
    """At most one stretch. A year of other counts must remain to say what is normal."""
    year, known = calendar.YEAR[frequency], ~np.isnan(counts)
    found = np.zeros(len(counts), dtype=bool)
    pandemic = (dates >= PANDEMIC[0]) & (dates <= PANDEMIC[1])
    if pandemic.any() and (known & ~pandemic).sum() >= year:
        normal = normal_counts(counts, ~pandemic, year)
        stretch = _lowest_stretch(
            np.where(pandemic, counts, np.nan), normal, _SHARE_IN_THE_PANDEMIC
        )
        # A disease that comes in waves has quiet years anyway.
        quietest = _quietest_year(np.where(pandemic, np.nan, counts), normal, year)
        if _share(counts[stretch], normal[stretch]) < _SHARE_IN_THE_PANDEMIC * quietest:
            found[stretch] = pandemic[stretch]
    else:
        normal = normal_counts(counts, known, year)
        stretch = _lowest_stretch(counts, normal, _SHARE_OTHERWISE)
        # A fall that has not ended may be the new normal, as after a vaccine.
        found[stretch] = stretch.stop < len(counts) - _LEAST_YEARS * year
    if not _is_telling(counts[found], normal[found], year) or (known & ~found).sum() < year:
        found[:] = False
    return found
