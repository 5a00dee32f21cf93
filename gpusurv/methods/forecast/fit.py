"""All that the default chart estimates from one stream's history."""

import dataclasses

import numpy as np

from gpusurv.baseline.baseline import Baseline, StreamFit
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.training import TrainingData
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.engine.tasks import Task, Together
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.level import Estimates, StreamHistory, estimate
from gpusurv.methods.forecast.plausible import Process, fit_process
from gpusurv.methods.forecast.season import Season, fit_season, yearly_trend
from gpusurv.numerics import glm

_PERIODS_FOR_A_HARMONIC = 6  # Three for each of its two terms.


@dataclasses.dataclass(frozen=True)
class ForecastFit:
    baseline: Baseline
    estimates: Estimates
    process: Process
    # [period, source of error]: turns standard normal numbers into errors of the coming year's log
    # means.
    errors: Floats
    # That year's periods, less the times of year and the weekdays that never have a count.
    reported: Array


def _terms(data: TrainingData) -> Terms:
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


def fit_forecast(data: TrainingData) -> Task[ForecastFit]:
    history, frequency, (name,) = data.history, data.frequency, data.names
    counts, year, terms = data.counts[:, 0], calendar.YEAR[frequency], _terms(data)
    if np.nanmin(counts) == np.nanmax(counts):
        raise InputError(
            f"the counts of {name} never vary: every one in the history is {np.nanmax(counts):g}, "
            "so there is no telling what is unusual"
        )
    x = terms.matrix(history.dates, history.covariates_of(0))[:, terms.level_terms :]
    offset = terms.offset(history.dates, history.population_of(0))
    years, harmonics_asked = terms.years(history.dates), "harmonics" in data.asked
    season = fit_season(counts, x, offset, terms, as_asked=harmonics_asked)

    def means(logs: Floats) -> Floats:
        """Scaled to the counts' own total, in which outliers have less weight."""
        found = np.exp(np.clip(logs + offset, -30, 30))
        scale = season.weights @ np.nan_to_num(counts) / (season.weights @ found)
        return np.maximum(found * scale, glm.LEAST_MEAN)

    slope, trend = 0.0, data.asked.get("trend")
    if trend or (trend is None and len(counts) >= const.YEARS_FOR_A_TREND * year):
        level_means = means(x @ season.coefficients)
        slope = yearly_trend(counts, level_means, season.weights, year, shrunk=not trend)

    is_wave = np.arange(x.shape[1]) < 2 * terms.harmonics
    yearly = x[:, is_wave] @ season.coefficients[is_wave]
    amplitudes = const.AMPLITUDES if is_wave.any() and not harmonics_asked else (1,)
    seasons = np.array(
        [means(season.held_out + (own - 1) * yearly + slope * years) for own in amplitudes]
    )
    coming = terms.years(calendar.advance(history.dates[-1:], 1, frequency))
    own_history = StreamHistory(counts, seasons, year, years - coming, season.size)
    estimates: Estimates = yield Together(estimate, (seasons.shape, year), own_history)

    coefficients = season.coefficients * np.where(is_wave, amplitudes[estimates.season], 1)
    logs = x @ coefficients + slope * years
    freedom = season.freedom + (2 if slope else 1)
    process = fit_process(counts, means(logs), season.size, freedom, frequency, data.family)
    fitted = means(logs) * process.level
    peak = np.argmax(fitted)  # Where the means are surely not at their floor.
    intercept = float(np.log(fitted[peak]) - (logs + offset)[peak])

    covariance, inflation = _covariance(season, process, terms)
    size = np.inf if process.size is None else process.size
    information = fitted / (1 + fitted / size)
    level_error = float(np.sqrt(inflation / information[process.ordinary].sum()))
    levels, level_errors = [intercept], [level_error]
    if slope:
        levels.append(slope)
        level_errors.append(level_error * 12**0.5 / max(years[-1], 1))  # For evenly spread times.
    likelihood = glm.log_probabilities(counts[None], fitted[None], np.array([size]))
    fit = StreamFit(
        name=name,
        terms=dataclasses.replace(terms, trend=bool(slope)),
        coefficients=(*levels, *coefficients.tolist()),
        errors=(*level_errors, *np.sqrt(np.diag(covariance)).tolist()),
        size=process.size,
        log_likelihood=float(np.nansum(likelihood)),
        dependence=process.dependence,
    )
    baseline = Baseline.of(data, (fit,))
    coming_level_error = 2 * level_error if slope else level_error  # At the end of a fitted line.
    errors = _coming_errors(baseline, covariance, coming_level_error, inflation)
    return ForecastFit(baseline, estimates, process, errors, _reported(baseline))


def _covariance(season: Season, process: Process, terms: Terms) -> tuple[Floats, float]:
    """The terms' covariance with dependence allowed for, and the factor on the level's variance.
    Swings in the counts blur each harmonic by their strength at its own frequency."""
    year, dependence = calendar.YEAR[terms.frequency], process.dependence
    cycles = np.repeat(np.arange(1, terms.harmonics + 1), 2)
    factors = np.full(len(season.coefficients), dependence.spread**2)
    factors[: len(cycles)] = dependence.spectrum(cycles / year)
    (slowest,) = dependence.spectrum(np.array([0.5 / year]))
    return season.covariance * np.outer(np.sqrt(factors), np.sqrt(factors)), float(slowest)


def _around(values: Floats, reach: int) -> Floats:
    """The sums over so many periods on each side, around the year."""
    return np.convolve(np.pad(values, reach, "wrap"), np.ones(2 * reach + 1), "valid")


def _times_seen(baseline: Baseline) -> Array:
    """For each period of the coming year, the counts that the history has at that time of year."""
    terms, dates = baseline.only.terms, baseline.coming_year
    years = terms.years(baseline.history.dates[baseline.used[:, 0]]) - terms.years(dates[:1])
    return np.bincount(np.rint(years * len(dates)).astype(int) % len(dates), minlength=len(dates))


def _coming_errors(
    baseline: Baseline, covariance: Floats, level_error: float, inflation: float
) -> Floats:
    terms, dates, covariates = baseline.only.terms, baseline.coming_year, baseline.coming_covariates
    x = terms.matrix(dates, None if covariates is None else covariates[:, 0])
    x = x[:, terms.level_terms :]
    means = baseline.means(dates, covariates=covariates)[:, 0]
    information = means / (1 + means / (baseline.size or np.inf))
    errors = x @ np.linalg.cholesky(covariance) if len(covariance) else x
    errors -= information @ errors / information.sum()  # The level's error is counted apart.
    # With hardly any cases, the normal approximation allows means that the zeros do not. So the
    # season's error is at most that of the counts within three weeks of that time of year.
    nearby = _around(_times_seen(baseline) * information, len(dates) // 16)
    most = np.sqrt(max(inflation, 1) / (1 + nearby))
    yearly = np.linalg.norm(errors[:, : 2 * terms.harmonics], axis=1)
    errors *= np.minimum(most / (yearly + 1e-12), 1)[:, None]
    return np.column_stack([np.full(len(dates), level_error), errors])


def _reported(baseline: Baseline) -> Array:
    dates = baseline.coming_year
    within_a_week = _around(_times_seen(baseline), len(dates) // 52) > 0
    reported = within_a_week | (len(baseline.used) < len(dates))
    if baseline.frequency == "daily":
        counted = baseline.history.dates[baseline.used[:, 0]]
        reported &= np.isin(calendar.weekday(dates), calendar.weekday(counted))
    return np.flatnonzero(reported)
