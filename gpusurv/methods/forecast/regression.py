"""The season and the trend of histories, without their epidemics and suppressed years."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from gpusurv.baseline.baseline import FEW_CASES
from gpusurv.baseline.suppression import suppressed_periods
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.training import TrainingData
from gpusurv.baseline.usual import epidemic_periods
from gpusurv.common.arrays import Array, Floats
from gpusurv.data import calendar
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.season import Season, fit_seasons, yearly_trends
from gpusurv.numerics import glm, rows

_PERIODS_FOR_A_HARMONIC = 6  # Three for each of its two terms.
_LARGEST_LOG = 30  # Keeps a mean finite and above 0.


def terms_for(data: TrainingData) -> Terms:
    """A ridge will shrink what is not needed, so there are as many as the history can hold."""
    (terms,), history = data.terms, data.history
    year, dates = calendar.YEAR[history.frequency], history.dates[data.used[:, 0]]
    harmonics = 0
    if calendar.position(dates[-1], dates[0], history.frequency) + 1 >= year:
        harmonics = min(const.PACES[year].harmonics, len(dates) // _PERIODS_FOR_A_HARMONIC)
    return dataclasses.replace(
        terms,
        harmonics=int(data.asked.get("harmonics", harmonics)),
        weekdays=data.asked.get("weekdays", history.frequency == "daily"),
        trend=False,
        own_holidays=terms.recurring_holidays(),
    )


def cohort_of(data: TrainingData) -> Hashable:
    """The same for streams that can be fitted together: they differ only in their counts and
    populations. The terms hold the dates."""
    covariates = data.history.covariates
    known = None if covariates is None else covariates.tobytes()
    return terms_for(data), known, data.family, tuple(data.asked.items())


def scaled_means(logs: Floats, counts: Floats, weights: Floats) -> Floats:
    """Means that add up to the counts' own total, in which outliers have less weight."""
    found = np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))
    scale = rows.total(weights * np.fmax(counts, 0)) / rows.total(weights * found)
    return np.maximum(found * scale, glm.LEAST_MEAN)


@dataclasses.dataclass(frozen=True)
class Regression:
    """Of one stream. Arrays have an entry for each period."""

    terms: Terms
    x: Floats  # The terms' values, without the intercept.
    offset: Floats
    suppressed: Array
    epidemic: Array
    ordinary: Floats  # The counts, with NaN in those periods too.
    season: Season
    slope: float  # Of the log mean, a year.
    # The shares of its amplitude at which the season is tried, and the means at each, as they were
    # fitted without their own year: [amplitude, period].
    amplitudes: Sequence[float]
    rival_seasons: Floats


def harmonic_terms(terms: Terms, x: Floats) -> Array:
    """For each column of `x`, whether it is one of the harmonics."""
    return np.arange(x.shape[1]) < 2 * terms.harmonics


def fit_regressions(streams: Sequence[TrainingData]) -> list[Regression]:
    """For the streams of one cohort. One that has next to no cases outside its epidemics keeps the
    season that was fitted with them."""
    terms, history, asked = terms_for(streams[0]), streams[0].history, streams[0].asked
    dates, year = history.dates, calendar.YEAR[history.frequency]
    x = terms.matrix(dates, history.covariates_of(0))[:, terms.level_terms :]
    offsets = np.array([terms.offset(dates, own.history.population_of(0)) for own in streams])
    counts = np.array([own.counts[:, 0] for own in streams])
    suppressed = suppressed_periods(counts, dates, history.frequency)
    counts[suppressed] = np.nan

    def fitted(chosen: Array) -> list[Season]:
        return fit_seasons(counts[chosen], x, offsets[chosen], terms, as_asked="harmonics" in asked)

    def means_and_weights() -> tuple[Floats, Floats]:
        logs = rows.times(x, np.array([season.coefficients for season in seasons]))
        weights = np.array([season.weights for season in seasons])
        return scaled_means(logs + offsets, counts, weights), weights

    seasons = fitted(np.arange(len(streams)))
    means, weights = means_and_weights()
    epidemic = epidemic_periods(terms, dates, counts, means)
    counts[epidemic] = np.nan
    again = np.flatnonzero(epidemic.any(axis=1) & (np.nansum(counts, axis=1) >= FEW_CASES))
    if again.size:
        for stream, season in zip(again, fitted(again), strict=True):
            seasons[stream] = season
        means, weights = means_and_weights()

    slopes = np.zeros(len(streams))
    if asked.get("trend"):
        slopes = yearly_trends(counts, means, weights, year, shrunk=False)
    elif "trend" not in asked and len(dates) >= const.YEARS_FOR_A_TREND * year:
        slopes = yearly_trends(counts, means, weights, year, shrunk=True)
        # The years beside suppressed ones still fall or recover, and show no lasting trend.
        slopes[suppressed.any(axis=1)] = 0

    amplitudes = const.AMPLITUDES if terms.harmonics and "harmonics" not in asked else (1,)
    coefficients = np.array([season.coefficients for season in seasons])
    yearly = rows.times(x, coefficients * harmonic_terms(terms, x))
    logs = np.array([season.held_out for season in seasons])
    logs += np.outer(slopes, terms.years(dates)) + offsets
    rivals = [scaled_means(logs + (own - 1) * yearly, counts, weights) for own in amplitudes]
    rival_seasons = np.stack(rivals, axis=1)
    return [
        Regression(
            terms=terms,
            x=x,
            offset=offsets[stream],
            suppressed=suppressed[stream],
            epidemic=epidemic[stream],
            ordinary=counts[stream],
            season=seasons[stream],
            slope=float(slopes[stream]),
            amplitudes=amplitudes,
            rival_seasons=rival_seasons[stream],
        )
        for stream in range(len(streams))
    ]
