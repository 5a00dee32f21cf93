"""The default's one regression: the season, today's level and earlier ones, and the dispersion."""

import dataclasses

import numpy as np

from gpusurv.baseline.baseline import FEW_CASES
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.training import TrainingData
from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.methods.forecast import constants as const
from gpusurv.numerics import glm, rows

_PERIODS_FOR_A_HARMONIC = 6  # Three for each of its two terms.
_ROUGHLY, _SETTLED = 0.1, 1e-3  # The shares by which the means may still move, in the two stages.
_LEAST_EXCESS = 1e-12  # Of variance. It gives the largest size that a negative binomial may have.


def terms_for(data: TrainingData, first: int) -> Terms:
    """For the periods from `first` on. A ridge will shrink what is not needed, so there are as many
    as those can hold."""
    (terms,), history = data.terms, data.history
    year, dates = calendar.YEAR[history.frequency], history.dates[first:][data.used[first:, 0]]
    harmonics, has_cases = 0, bool(np.nansum(data.counts[first:]) >= FEW_CASES)
    if has_cases and calendar.position(dates[-1], dates[0], history.frequency) + 1 >= year:
        harmonics = min(const.PACES[year].harmonics, len(dates) // _PERIODS_FOR_A_HARMONIC)
    return dataclasses.replace(
        terms,
        harmonics=int(data.asked.get("harmonics", harmonics)),
        weekdays=data.asked.get("weekdays", has_cases and history.frequency == "daily"),
        trend=data.asked.get("trend", False),
        own_holidays=terms.recurring_holidays(),
        changes=tuple(date for date in terms.changes if date > str(dates[0])),
    )


def cycles_of(terms: Terms) -> Floats:
    """For each term, its cycles a year. It is 0 for all but the harmonics."""
    cycles = np.zeros(len(terms.names))
    cycles[terms.level_terms :][: 2 * terms.harmonics] = np.arange(2 * terms.harmonics) // 2 + 1
    return cycles


def ridges_of(terms: Terms, *, smooth: bool) -> Floats:
    """A `smooth` season is penalised for how far it departs from a plain sine wave."""
    cycles = cycles_of(terms)
    by_calendar = np.isin(terms.names, [*terms.weekday_names, *terms.own_holiday_names])
    ridges = np.where(by_calendar | (cycles > 0), const.RIDGE, const.FAINT_RIDGE)
    ridges[0] = glm.FAINT_RIDGE
    return ridges + smooth * const.SEASON_RIDGE * np.maximum(cycles**2 - 1, 0) ** 2


def pearson_squares(counts: Floats, means: Floats, size: Floats) -> Floats:
    return (counts - means) ** 2 / (means + means**2 / size)


def _size_after_a_step(squares: Floats, means: Floats, weighting: glm.Weighting) -> Floats:
    """Towards the size at which the weighted mean of the squares is 1."""
    excess = 1 / weighting.size
    step = rows.total(weighting.weights * (squares - 1)) / rows.total(weighting.information(means))
    return 1 / np.maximum(np.maximum(excess + step, excess / 4), _LEAST_EXCESS)


def robust_regression(
    counts: Floats, terms: glm.Regressors, offsets: Floats, *, poisson: bool
) -> glm.Fit:
    """`counts` is [stream, period], with NaN for what is left out. It starts as a Poisson fit."""

    def update(y: Floats, means: Floats, before: glm.Weighting) -> tuple[glm.Weighting, Floats]:
        squares = pearson_squares(y, means, before.size)
        weights = np.minimum(const.WILD**2 / np.maximum(squares, 1), 1)
        weights = np.where(np.abs(y - means) <= 1, 1, weights) * (before.weights > 0)
        after = before._replace(weights=weights)
        if not poisson:
            capped = np.minimum(squares, const.WILD**2)
            after = after._replace(size=_size_after_a_step(capped, means, after))
        told, was_told = (rows.total(own.information(means)) for own in (after, before))
        return after, np.abs(told / was_told - 1)[:, 0]

    weighting = glm.poisson(~np.isnan(counts))
    first = glm.iterate(terms, counts, weighting, offset=offsets, tolerance=_ROUGHLY)
    if not poisson:
        squares = np.nan_to_num(pearson_squares(counts, first.means, weighting.size))
        weighting = weighting._replace(size=_size_after_a_step(squares, first.means, weighting))
    start = first.coefficients
    return glm.iterate(
        terms, counts, weighting, offset=offsets, start=start, update=update, tolerance=_SETTLED
    )
