"""What is usual at each time of year, by the earlier years alone.

A forecast follows a slow epidemic upwards, and so stops objecting to it. This second baseline does
not move once the history has ended, and past epidemics have no part in it.

It is the fitted baseline without its trend, which knows of weekdays, holidays, covariates and the
population, times the ratio of the counts to that near the same time of year.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusurv.baseline.suppression import Mask, median_year
from gpusurv.baseline.terms import Terms
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.text import some
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.numerics import rows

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
    spread: float  # The standard deviation of the root errors, over the whole year.
    spreads: tuple[float, ...]  # The same at each time of year, where that is less.
    epidemics: Spans
    suppressed: Spans

    def range(self, terms: Terms, dates: Dates, level_means: Floats) -> UsualRange:
        """`level_means` are the baseline's on those dates, without its trend."""
        bins = time_of_year(terms.years(dates), len(self.ratios))
        (level,) = usual_levels([self], terms, dates, level_means)
        high = count_at(level, NORMAL_RANGE * np.array(self.spreads)[bins])
        return UsualRange(level, high)

    def describe(self) -> Iterator[str]:
        if self.epidemics:
            yield f"Taken for past epidemics, and left out of the fit: {_listed(self.epidemics)}."
        if self.suppressed:
            yield f"Far below normal, and left out of the fit: {_listed(self.suppressed)}."


def usual_levels(each: Sequence[Usual], terms: Terms, dates: Dates, level_means: Floats) -> Floats:
    """[stream, period], from the baselines' means on those dates, without their trends."""
    ratios = np.array([own.ratios for own in each])
    bins = time_of_year(terms.years(dates), ratios.shape[1])
    trends = np.exp(np.outer([own.growth for own in each], terms.trend_years(dates)))
    return level_means * trends * ratios.take(bins, axis=1)


def _listed(spans: Spans) -> str:
    return some(first if first == last else f"{first} to {last}" for first, last in spans)


def during(spans: Spans, dates: Dates) -> Mask:
    inside = np.zeros(len(dates), dtype=bool)
    for first, last in spans:
        inside |= (dates >= np.datetime64(first)) & (dates <= np.datetime64(last))
    return inside


def _spans(marked: Mask, dates: Dates) -> Spans:
    return tuple((str(dates[first]), str(dates[end - 1])) for first, end in rows.stretches(marked))


def time_of_year(years: Floats, bins: int) -> NDArray[np.intp]:
    return np.rint(years * bins).astype(int) % bins


def around_the_year(values: Floats, reach: int) -> Floats:
    """For each time of year, on the last axis, the sum of the values within `reach` of it."""
    times = np.arange(-reach, values.shape[-1] + reach)
    return rows.moving_sums(values.take(times, axis=-1, mode="wrap"), 2 * reach + 1)


def _growth(counts: Floats, means: Floats, year: int) -> Floats:
    """Theil and Sen's slope through the years' levels, if nearly every two years show a rise.
    Otherwise it is more likely that epidemics came late in the history. A fall is not carried on,
    since counts that only stopped falling would then be high."""
    known, years_back = ~np.isnan(counts), np.arange(counts.shape[1])[::-1] // year
    years = years_back[0] + 1
    if years < _YEARS_FOR_GROWTH:
        return np.zeros((len(counts), 1))
    cases, fitted, periods = (
        rows.totals_by(years_back, np.where(known, own, 0), years) for own in (counts, means, 1)
    )
    whole = periods > year / 2
    levels = np.where(whole, np.log((cases + _PRIOR_CASES) / (fitted + _PRIOR_CASES)), np.nan)
    later, earlier = np.triu_indices(years, 1)
    slopes = (levels[:, later] - levels[:, earlier]) / (earlier - later)
    rising = rows.total(slopes > 0) / np.maximum(rows.total(~np.isnan(slopes)), 1)
    (median,) = rows.quantiles(slopes, 0.5)
    return np.where((rows.total(whole) >= _YEARS_FOR_GROWTH) & (rising >= _RISING), median, 0)


def _epidemics(scores: Floats, frequency: str) -> Mask:
    """From standard scores. Days are averaged over a week, so that one low day ends nothing."""
    week = 7 if frequency == "daily" else 1
    averages = rows.moving_sums(scores, week, padding=week // 2) / week
    raised = (averages > _RAISED) | (scores > _RAISED)
    begins = raised & np.diff(raised, prepend=False)
    stretch = raised * np.cumsum(begins).reshape(raised.shape)  # Each has a number, from 1.
    high_enough = np.isin(stretch, stretch[scores > _EPIDEMIC])
    # A rise that is under way when the history ends may not have reached its height yet, so its
    # periods count together.
    under_way = raised & (stretch == stretch[:, -1:])
    return np.where(under_way, rows.total(scores * under_way) > _EPIDEMIC, high_enough)


def _median_ratios(
    counts: Floats, means: Floats, years: Floats, bins: NDArray[np.intp], width: int
) -> Floats:
    """For each time of year, the median over the years of the counts near it over their means. It
    is 1 where no year has a count. Years are counted back from a stream's last count."""
    known = ~np.isnan(counts)
    last = np.max(years * known, axis=1, keepdims=True)
    years_back = np.maximum(last - years, 0).astype(int)
    cells, size = years_back * width + bins, (years_back.max() + 1) * width
    sums = [rows.totals_by(cells, np.where(known, own, 0), size) for own in (counts, means, 1)]
    by_year = np.reshape(sums, (3, len(counts), -1, width))
    cases, fitted, periods = around_the_year(by_year, _REACH[width])
    medians = median_year(np.where(periods > 0, (cases + 1) / (fitted + 1), np.nan))
    return np.where(np.isnan(medians), 1, medians)


class _Levels(NamedTuple):
    """As in `Usual`, with a row for each stream."""

    ratios: Floats
    growth: Floats
    spread: Floats
    spreads: Floats
    scores: Floats  # Each count's distance from its level, in spreads. It is 0 for a missing one.


def _levels(terms: Terms, dates: Dates, counts: Floats, level_means: Floats) -> _Levels:
    years, year = terms.years(dates), calendar.YEAR[terms.frequency]
    growth = _growth(counts, level_means, year)
    known, y, width = ~np.isnan(counts), np.nan_to_num(counts), min(year, 52)
    means, bins = level_means * np.exp(growth * years), time_of_year(years, width)
    scale = (rows.total(y) + 1) / (rows.total(means * known) + 1)
    means = means * scale

    def nearby(values: Floats | Mask, reach: int = _REACH[width]) -> Floats:
        return around_the_year(rows.totals_by(bins, values, width), reach)

    # The start is the median year's ratio, which a minority of epidemic years does not move.
    ratios = _median_ratios(counts, means, years, bins, width)
    errors = root_error(counts, means * ratios.take(bins, axis=1))
    spread = np.maximum(rows.quantiles(np.abs(errors), 0.68)[0], _LEAST_SPREAD)
    for _ in range(_ROUNDS):
        ordinary = errors <= _OUTLYING * spread
        ratios = (nearby(y * ordinary) + _PRIOR_CASES) / (nearby(means * ordinary) + _PRIOR_CASES)
        errors = root_error(counts, means * ratios.take(bins, axis=1))
        squares = np.where(ordinary, errors**2, 0)
        spread = np.maximum(np.sqrt(rows.total(squares) / rows.total(ordinary)), _LEAST_SPREAD)

    reach = _SPREAD_REACH * _REACH[width]
    variances = (nearby(squares, reach) + spread**2) / (nearby(ordinary, reach) + 1)
    spreads = np.clip(np.sqrt(variances), _LEAST_SPREAD, spread)
    return _Levels(ratios * scale, growth, spread, spreads, np.where(known, errors / spread, 0))


def epidemic_periods(terms: Terms, dates: Dates, counts: Floats, level_means: Floats) -> Mask:
    """All are [stream, period]. `counts` has NaN for what is missing, left out or suppressed."""
    return _epidemics(_levels(terms, dates, counts, level_means).scores, terms.frequency)


def fit_usual(
    terms: Terms,
    dates: Dates,
    counts: Floats,
    level_means: Floats,
    *,
    suppressed: Mask,
    epidemic: Mask | None = None,
) -> list[Usual]:
    """Arrays are [stream, period], and `counts` has NaN for what is missing or was left out. The
    epidemics are found here, unless they are given."""
    found = _levels(terms, dates, np.where(suppressed, np.nan, counts), level_means)
    if epidemic is None:
        epidemic = _epidemics(found.scores, terms.frequency)
    return [
        Usual(
            ratios=_rounded(found.ratios[stream]),
            growth=found.growth[stream].item(),
            spread=found.spread[stream].item(),
            spreads=_rounded(found.spreads[stream]),
            epidemics=_spans(epidemic[stream], dates),
            suppressed=_spans(suppressed[stream], dates),
        )
        for stream in range(len(counts))
    ]


def _rounded(values: Floats) -> tuple[float, ...]:
    """To four digits, which keeps a design file short."""
    return tuple(float(f"{value:.4g}") for value in values.tolist())
