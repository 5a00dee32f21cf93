"""What is usual at each time of year, by the earlier years alone.

A forecast follows a slow epidemic upwards, and so stops objecting to it. This second baseline does
not move once the history has ended, and past epidemics have no part in it.

It is the fitted baseline without its trend, which knows of weekdays, holidays, covariates and the
population, times the ratio of the counts to that near the same time of year.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusurv.baseline.suppression import median_year, suppressed_periods
from gpusurv.baseline.terms import Terms
from gpusurv.common.arrays import Floats
from gpusurv.common.text import some
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates

Mask = NDArray[np.bool_]
Spans = tuple[tuple[str, str], ...]  # The first and last period of each.

# The year is cut into weeks, or into months for monthly counts. "The same time of year" reaches so
# many of those to each side: three weeks, as in Farrington Flexible.
_REACH = {52: 3, 12: 1}
_SPREAD_REACH = 2  # Times as far for the spread, which takes more counts to know than a mean.
# The ratio is taken as if so many more cases had come as fitted, so that rare cases do not move it.
_PRIOR_CASES = 5
# Counts more than so many standard deviations above the usual level are left out of it, as in
# Farrington Flexible. That changes the level and the spread, so it is done a few times.
_OUTLYING, _ROUNDS = 2.58, 3
_LEAST_SPREAD = 0.8  # A Poisson count's is 1. It is lower for rare cases, but their tail is longer.
_YEARS_FOR_GROWTH = 4  # With fewer, one epidemic year would decide the median slope.
_RISING = 0.7  # The share of all pairs of years that must show a rise. Tuned.
NORMAL_RANGE = 2.33  # Standard deviations. One in 100 ordinary counts lies above.
# An epidemic is a stretch above `_RAISED` standard deviations that reaches `_EPIDEMIC`. A normal
# score passes that once in 600 years of weeks, so a clean history loses next to nothing.
_RAISED, _EPIDEMIC = 1, 4


def root_error(counts: Floats, means: Floats) -> Floats:
    """Anscombe's: about standard normal for Poisson counts."""
    return 2 * (np.sqrt(counts + 0.375) - np.sqrt(means + 0.375))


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
    spread: float  # The standard deviation of the root errors, over the whole year.
    spreads: tuple[float, ...]  # The same at each time of year, where that is less.
    epidemics: Spans
    suppressed: Spans

    def range(self, terms: Terms, dates: Dates, level_means: Floats) -> UsualRange:
        """`level_means` are the baseline's on those dates, without its trend."""
        bins = _time_of_year(terms.years(dates), len(self.ratios))
        trend = np.exp(self.growth * terms.trend_years(dates))
        level = level_means * trend * np.array(self.ratios)[bins]
        high = count_at(level, NORMAL_RANGE * np.array(self.spreads)[bins])
        return UsualRange(level, high)

    def describe(self) -> Iterator[str]:
        if self.epidemics:
            yield f"Taken for past epidemics, and left out of the fit: {_listed(self.epidemics)}."
        if self.suppressed:
            yield f"Far below normal, and left out of the fit: {_listed(self.suppressed)}."


def _listed(spans: Spans) -> str:
    return some(first if first == last else f"{first} to {last}" for first, last in spans)


def during(spans: Spans, dates: Dates) -> Mask:
    inside = np.zeros(len(dates), dtype=bool)
    for first, last in spans:
        inside |= (dates >= np.datetime64(first)) & (dates <= np.datetime64(last))
    return inside


def _stretches(marked: Mask) -> NDArray[np.intp]:
    """Each run of marked periods, as its first and the one after its last."""
    padded = np.concatenate([[False], marked, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def _spans(marked: Mask, dates: Dates) -> Spans:
    return tuple((str(dates[first]), str(dates[end - 1])) for first, end in _stretches(marked))


def _time_of_year(years: Floats, bins: int) -> NDArray[np.intp]:
    return np.rint(years * bins).astype(int) % bins


@functools.cache
def _neighbours(width: int, reach: int) -> NDArray[np.intp]:
    return (np.arange(width) + np.arange(-reach, reach + 1)[:, None]) % width


def around_the_year(values: Floats, reach: int) -> Floats:
    """For each time of year, on the last axis, the sum of the values within `reach` of it."""
    return values.take(_neighbours(values.shape[-1], reach), axis=-1).sum(axis=-2)


def _growth(counts: Floats, means: Floats, year: int) -> float:
    """Theil and Sen's slope through the years' levels, if nearly every two years show a rise.
    Otherwise it is more likely that epidemics came late in the history. A fall is not carried on,
    since counts that only stopped falling would then be high."""
    levels = {}
    for back, end in enumerate(range(len(counts), 0, -year)):
        own = slice(max(end - year, 0), end)
        known = ~np.isnan(counts[own])
        if known.sum() > year / 2:
            cases, fitted = counts[own][known].sum(), means[own][known].sum()
            levels[-back] = np.log((cases + _PRIOR_CASES) / (fitted + _PRIOR_CASES))
    if len(levels) < _YEARS_FOR_GROWTH:
        return 0.0
    slopes = [(levels[a] - levels[b]) / (a - b) for a, b in itertools.combinations(levels, 2)]
    return float(np.median(slopes)) if np.mean(np.greater(slopes, 0)) >= _RISING else 0.0


def _epidemics(scores: Floats, frequency: str) -> Mask:
    """From standard scores. Days are averaged over a week, so that one low day ends nothing."""
    week = np.ones(7 if frequency == "daily" else 1)
    raised = (np.convolve(scores, week / len(week), "same") > _RAISED) | (scores > _RAISED)
    for first, end in _stretches(raised):
        # A rise that is under way when the history ends may not have reached its height yet, so
        # its periods count together.
        own = scores[first:end]
        raised[first:end] = (own.sum() if end == len(scores) else own.max()) > _EPIDEMIC
    return raised


def _median_ratios(
    counts: Floats, means: Floats, years: NDArray[np.intp], bins: NDArray[np.intp], width: int
) -> Floats:
    """For each time of year, the median over the years of the counts near it over their means. It
    is 1 where no year has a count. `years` and `bins` place each count."""
    cells, size = years * width + bins, (years.max() + 1) * width
    sums = [np.bincount(cells, own, minlength=size) for own in (counts, means, None)]
    cases, fitted, periods = around_the_year(np.reshape(sums, (3, -1, width)), _REACH[width])
    medians = median_year(np.where(periods > 0, (cases + 1) / (fitted + 1), np.nan))
    return np.where(np.isnan(medians), 1, medians)


def fit_usual(
    terms: Terms, dates: Dates, counts: Floats, level_means: Floats, suppressed: Mask | None = None
) -> Usual:
    """`counts` has NaN for what is missing or was left out."""
    if suppressed is None:
        suppressed = suppressed_periods(counts, dates, terms.frequency)
    counts, years = np.where(suppressed, np.nan, counts), terms.years(dates)
    year = calendar.YEAR[terms.frequency]
    growth = _growth(counts, level_means, year)

    known, width = ~np.isnan(counts), min(year, 52)
    y, means = counts[known], (level_means * np.exp(growth * years))[known]
    scale = (y.sum() + 1) / (means.sum() + 1)
    means, bins = means * scale, _time_of_year(years[known], width)

    def nearby(values: Floats | Mask, reach: int = _REACH[width]) -> Floats:
        return around_the_year(np.bincount(bins, values, minlength=width), reach)

    # The start is the median year's ratio, which a minority of epidemic years does not move.
    years_back = (years[known][-1] - years[known]).astype(int)
    ratios = _median_ratios(y, means, years_back, bins, width)
    errors = root_error(y, means * ratios[bins])
    spread = max(float(np.quantile(np.abs(errors), 0.68)), _LEAST_SPREAD)
    for _ in range(_ROUNDS):
        ordinary = errors <= _OUTLYING * spread
        ratios = (nearby(y * ordinary) + _PRIOR_CASES) / (nearby(means * ordinary) + _PRIOR_CASES)
        errors = root_error(y, means * ratios[bins])
        spread = max(float(np.sqrt(np.mean(errors[ordinary] ** 2))), _LEAST_SPREAD)

    reach = _SPREAD_REACH * _REACH[width]
    squares, periods = nearby(errors**2 * ordinary, reach), nearby(ordinary, reach)
    spreads = np.clip(np.sqrt((squares + spread**2) / (periods + 1)), _LEAST_SPREAD, spread)
    scores = np.zeros(len(counts))
    scores[known] = errors / spread
    return Usual(
        ratios=_rounded(ratios * scale),
        growth=growth,
        spread=spread,
        spreads=_rounded(spreads),
        epidemics=_spans(_epidemics(scores, terms.frequency), dates),
        suppressed=_spans(suppressed, dates),
    )


def _rounded(values: Floats) -> tuple[float, ...]:
    """To four digits, which keeps a design file short."""
    return tuple(float(f"{value:.4g}") for value in values.tolist())
