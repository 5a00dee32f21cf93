"""What is usual at each time of year: a description of the earlier years, and no forecast.

A forecast follows a slow epidemic upwards, and so stops objecting to it. This second baseline does
not move once the history has ended, and past epidemics have no part in it.

It is the fitted baseline without its trend, which knows of weekdays, holidays, covariates and the
population, times the median year's ratio of the counts to that near the same time of year.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusurv.baseline.stretches import Mask, Stretches
from gpusurv.baseline.terms import Spans, Terms
from gpusurv.common.arrays import Array, Floats
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.numerics import rows


class _Reach(NamedTuple):
    """Weeks or months on each side of a time of year."""

    level: int  # For a year's level then: three weeks, as in Farrington Flexible.
    peak: int  # For a level that shows a peak.
    early_or_late: int  # How far from that time a peak still counts.


_REACH = {52: _Reach(level=3, peak=1, early_or_late=4), 12: _Reach(1, 0, 1)}
_NORMAL_RANGE = 2.33  # Standard deviations. One in 100 normal values lies above.
# Chance alone puts the second highest of five years' peaks about so many standard errors above the
# level. What lies beyond that is a difference between the years, and widens the range.
_PEAK_BY_CHANCE = 1.75
_BETWEEN_YEARS = 1.4  # Times that difference, since two ordinary years in five reach it. Tuned.
_WITHIN_ONE_SD = 0.68  # The share of normal values that are.


def root_error(counts: Array, means: Array, xp: Any = np) -> Array:
    """Anscombe's: about standard normal for Poisson counts. A chart's step gives its own `xp`."""
    return 2 * (xp.sqrt(counts + 0.375) - xp.sqrt(means + 0.375))


def count_at(means: Floats, error: Floats | float) -> Floats:
    """The count that has this root error."""
    return (np.sqrt(means + 0.375) + error / 2) ** 2 - 0.375


class UsualRange(NamedTuple):
    level: Floats
    high: Floats  # The top of the normal range.


@dataclasses.dataclass(frozen=True)
class Usual:
    """Of one stream. The lists have an entry for each week or month of the year."""

    ratios: tuple[float, ...]  # To the baseline without its trend, at the history's first period.
    growth: float  # Of the log of the level, a year.
    spread: float  # The standard deviation of the root errors, from one period to the next.
    spreads: tuple[float, ...]  # The same at each time of year.
    epidemics: Spans
    suppressed: Spans
    # As `ratios`, for the peak of the second highest year. Designs of format 3 have none.
    peaks: tuple[float, ...] = ()

    def range(self, terms: Terms, dates: Dates, level_means: Floats) -> UsualRange:
        """`level_means` are the baseline's on those dates, without its trend."""
        bins = time_of_year(terms.years(dates), len(self.ratios))
        means = level_means * np.exp(self.growth * terms.trend_years(dates))
        level, peak = means * np.take([self.ratios, self.peaks or self.ratios], bins, axis=1)
        spread, reach = np.take(self.spreads, bins), _REACH[min(calendar.YEAR[terms.frequency], 52)]
        periods = (2 * reach.peak + 1) * (7 if terms.frequency == "daily" else 1)
        beyond_chance = root_error(peak, level) - _PEAK_BY_CHANCE * spread / np.sqrt(periods)
        between_years = _BETWEEN_YEARS * np.maximum(beyond_chance, 0)
        return UsualRange(level, count_at(level, _NORMAL_RANGE * spread + between_years))


def during(spans: Spans, dates: Dates) -> Mask:
    inside = np.zeros(len(dates), dtype=bool)
    for first, last in spans:
        inside |= (dates >= np.datetime64(first)) & (dates <= np.datetime64(last))
    return inside


def spans_of(marked: Mask, dates: Dates) -> Spans:
    return tuple((str(dates[first]), str(dates[end - 1])) for first, end in rows.stretches(marked))


def time_of_year(years: Floats, bins: int) -> NDArray[np.intp]:
    return np.rint(years * bins).astype(int) % bins


def around_the_year(values: Floats, reach: int) -> Floats:
    """For each time of year, on the last axis, the sum of the values within `reach` of it."""
    times = np.arange(-reach, values.shape[-1] + reach)
    return rows.moving_sums(values.take(times, axis=-1, mode="wrap"), 2 * reach + 1)


def short_term_spread(counts: Floats, means: Floats, year: int) -> Floats:
    """The standard deviation of each stream's root errors from the level within a week, or a month,
    of them. It is at least 1, which is a Poisson count's."""
    known_means = np.where(np.isnan(counts), np.nan, means)
    reach = max(year // 52, 1)
    levels = means * rows.moving_means(counts, reach) / rows.moving_means(known_means, reach)
    (spread,) = rows.quantiles(np.abs(root_error(counts, levels)), _WITHIN_ONE_SD)
    return np.fmax(spread * np.sqrt(1 + 1 / (2 * reach)), 1)  # Each count is part of its own level.


def _yearly_ratios(counts: Floats, means: Floats, years: Floats, width: int, reach: int) -> Floats:
    """[stream, time of year, year]: the counts near that time over their means, with one case added
    to each. It is NaN where a year has none. Years are counted back from the last period."""
    years_back = (years[-1] - years + 0.5 / width).astype(int)
    cells, size = years_back * width + time_of_year(years, width), (years_back[0] + 1) * width
    known = ~np.isnan(counts)
    sums = [rows.totals_by(cells, np.where(known, own, 0), size) for own in (counts, means, 1)]
    by_year = np.reshape(sums, (3, len(counts), -1, width))
    cases, fitted, periods = around_the_year(by_year, reach)
    return np.where(periods > 0, (cases + 1) / (fitted + 1), np.nan).swapaxes(1, 2)


def _peaks(ratios: Floats, reach: int) -> Floats:
    """Each year's highest ratio within `reach` of each time, in falling order."""
    nearby = [np.roll(ratios, shift, axis=1) for shift in range(-reach, reach + 1)]
    return -np.sort(-np.fmax.reduce(nearby), axis=2)


def fit_usual(
    terms: Terms, dates: Dates, counts: Floats, level_means: Floats, each: Sequence[Stretches]
) -> list[Usual]:
    """Arrays are [stream, period]. `level_means` have the levels of the steps, and no trend."""
    year = calendar.YEAR[terms.frequency]
    years, width = terms.years(dates), min(year, 52)
    kept, reach = np.where([own.left_out for own in each], np.nan, counts), _REACH[width]
    means = level_means * np.exp(np.outer([own.growth for own in each], years))
    scale = (np.nansum(kept, axis=1, keepdims=True) + 1) / rows.total(means * ~np.isnan(kept))
    means *= scale
    medians = rows.median(_yearly_ratios(kept, means, years, width, reach.level))[..., 0]
    ratios = np.nan_to_num(medians, nan=1)
    of_all, of_kept = (
        _peaks(_yearly_ratios(own, means, years, width, reach.peak), reach.early_or_late)
        for own in (np.where([own.low for own in each], np.nan, counts), kept)
    )
    # The second highest year's, but never an epidemic's. A lone year's is the highest.
    peaks = np.fmax(np.minimum(np.fmin.reduce(of_all[..., :2], axis=2), of_kept[..., 0]), ratios)
    peaks = np.maximum(
        peaks, ratios * rows.median(peaks / ratios)
    )  # One time of year tells little.
    spread = short_term_spread(kept, means, year)
    # What the variance has beyond a Poisson count's grows with the season.
    bins = time_of_year(years[-year:], width)
    sums, periods = (rows.totals_by(bins, own[:, -year:], width) for own in (means, means > 0))
    season = np.where(periods > 0, sums / np.maximum(periods, 1), np.nan)
    spreads = np.sqrt(1 + (spread**2 - 1) * np.nan_to_num(season / rows.median(season), nan=1))
    return [
        Usual(
            ratios=_rounded(ratios[stream] * scale[stream]),
            growth=own.growth,
            spread=spread[stream].item(),
            spreads=_rounded(spreads[stream]),
            epidemics=spans_of(own.high, dates),
            suppressed=spans_of(own.low, dates),
            peaks=_rounded(peaks[stream] * scale[stream]),
        )
        for stream, own in enumerate(each)
    ]


def _rounded(values: Floats) -> tuple[float, ...]:
    """To four digits, which keeps a design file short."""
    return tuple(float(f"{value:.4g}") for value in values.tolist())
