"""All that the default chart estimates from one stream's history."""

import dataclasses

import numpy as np

from gpusurv.baseline.baseline import FEW_CASES, Baseline, StreamFit, regress
from gpusurv.baseline.suppression import suppressed_periods
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.training import TrainingData
from gpusurv.baseline.usual import around_the_year, during, fit_usual
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.engine.tasks import Task, Together
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.level import (
    Estimates,
    StreamHistory,
    estimate,
    independent_slow_scale,
)
from gpusurv.methods.forecast.plausible import Process, fit_process, poisson_process
from gpusurv.methods.forecast.season import Season, fit_season, yearly_trend
from gpusurv.methods.forecast.spread import with_typical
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
    floored: bool = False  # Whether the forecast is to stay at the seasonal mean or above.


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


class _Regression:
    """The season and the trend of some of a history's counts."""

    def __init__(self, data: TrainingData, counts: Floats, *, trend: bool | None) -> None:
        history, self.counts, self.terms = data.history, counts, _terms(data)
        self.x = self.terms.matrix(history.dates, history.covariates_of(0))[
            :, self.terms.level_terms :
        ]
        self.offset = self.terms.offset(history.dates, history.population_of(0))
        as_asked = "harmonics" in data.asked
        self.season = fit_season(counts, self.x, self.offset, self.terms, as_asked=as_asked)
        self.level_means = self.means(self.x @ self.season.coefficients)  # Without the trend.
        year, self.slope = calendar.YEAR[data.frequency], 0.0
        if trend or (trend is None and len(counts) >= const.YEARS_FOR_A_TREND * year):
            weights = self.season.weights
            self.slope = yearly_trend(counts, self.level_means, weights, year, shrunk=not trend)

    def means(self, logs: Floats) -> Floats:
        """Scaled to the counts' own total, in which outliers have less weight."""
        found, weights = np.exp(np.clip(logs + self.offset, -30, 30)), self.season.weights
        scale = weights @ np.nan_to_num(self.counts) / (weights @ found)
        return np.maximum(found * scale, glm.LEAST_MEAN)


def fit_forecast(data: TrainingData) -> Task[ForecastFit]:
    history, frequency, (name,) = data.history, data.frequency, data.names
    counts, year = data.counts[:, 0], calendar.YEAR[frequency]
    if np.nansum(counts) < FEW_CASES:
        return _cautious_fit(data)
    if np.nanmin(counts) == np.nanmax(counts):
        raise InputError(
            f"the counts of {name} never vary: every one in the history is {np.nanmax(counts):g}, "
            "so there is no telling what is unusual"
        )
    suppressed = suppressed_periods(counts, history.dates, frequency)
    counts = np.where(suppressed, np.nan, counts)
    # The years beside suppressed ones still fall or recover, and show no lasting trend.
    trend = data.asked.get("trend", False if suppressed.any() else None)
    fitted = _Regression(data, counts, trend=trend)
    rough = fit_usual(fitted.terms, history.dates, counts, fitted.level_means, suppressed)
    epidemic = during(rough.epidemics, history.dates)
    ordinary = np.where(epidemic, np.nan, counts)
    if np.nansum(ordinary) < FEW_CASES:
        return _cautious_fit(dataclasses.replace(data, used=data.used & ~epidemic[:, None]))
    if epidemic.any():
        fitted = _Regression(data, ordinary, trend=trend)
    x, terms, season, slope, means = (
        fitted.x,
        fitted.terms,
        fitted.season,
        fitted.slope,
        fitted.means,
    )
    offset, years, harmonics_asked = (
        fitted.offset,
        terms.years(history.dates),
        "harmonics" in data.asked,
    )

    is_wave = np.arange(x.shape[1]) < 2 * terms.harmonics
    yearly = x[:, is_wave] @ season.coefficients[is_wave]
    amplitudes = const.AMPLITUDES if is_wave.any() and not harmonics_asked else (1,)
    seasons = np.array(
        [means(season.held_out + (own - 1) * yearly + slope * years) for own in amplitudes]
    )
    coming = terms.years(calendar.advance(history.dates[-1:], 1, frequency))
    own_history = StreamHistory(ordinary, seasons, year, years - coming, season.size)
    kind = len(seasons), year, round(len(counts) / year)  # So a leap day does not split a batch.
    estimates: Estimates = yield Together(estimate, kind, own_history)

    coefficients = season.coefficients * np.where(is_wave, amplitudes[estimates.season], 1)
    logs = x @ coefficients + slope * years
    freedom = season.freedom + (2 if slope else 1)
    seasonal = means(logs)
    process = fit_process(ordinary, seasonal, season.size, freedom, frequency, data.family)
    seasonal = seasonal * process.level
    peak = np.argmax(seasonal)  # Where the means are surely not at their floor.
    intercept = float(np.log(seasonal[peak]) - (logs + offset)[peak])

    covariance, inflation = _covariance(season, process, terms)
    size = np.inf if process.size is None else process.size
    information = seasonal / (1 + seasonal / size)
    level_error = float(np.sqrt(inflation / information[process.ordinary].sum()))
    levels, level_errors = [intercept], [level_error]
    if slope:
        levels.append(slope)
        level_errors.append(level_error * 12**0.5 / max(years[-1], 1))  # For evenly spread times.
    likelihood = glm.log_probabilities(ordinary[None], seasonal[None], np.array([size]))
    fit = StreamFit(
        name=name,
        terms=dataclasses.replace(terms, trend=bool(slope)),
        coefficients=(*levels, *coefficients.tolist()),
        errors=(*level_errors, *np.sqrt(np.diag(covariance)).tolist()),
        size=process.size,
        log_likelihood=float(np.nansum(likelihood)),
        dependence=process.dependence,
    )
    level_means = fit.without_trend(history.dates, seasonal)
    usual = fit_usual(terms, history.dates, counts, level_means, suppressed)
    fit = dataclasses.replace(fit, usual=dataclasses.replace(usual, epidemics=rough.epidemics))
    baseline = Baseline.of(data, (fit,))
    coming_level_error = 2 * level_error if slope else level_error  # At the end of a fitted line.
    errors = _coming_errors(baseline, covariance, coming_level_error, inflation)
    floored = bool(suppressed[-const.YEARS_TO_RECOVER * year :].any())
    return ForecastFit(baseline, estimates, process, errors, _reported(baseline), floored)


def _cautious_fit(data: TrainingData) -> ForecastFit:
    """For a history with next to no cases: a steady Poisson rate, which is known only roughly."""
    history, pace = data.history, const.PACES[calendar.YEAR[data.frequency]]
    terms = dataclasses.replace(
        _terms(data), harmonics=0, weekdays=False, holidays=None, own_holidays=()
    )
    (fit,) = regress(history, data.used[:, 0], 0, terms, "poisson")
    (usual,) = Baseline.of(data, (fit,)).usual
    baseline = Baseline.of(data, (dataclasses.replace(fit, usual=usual),))
    parameters = {
        "discount": max(pace.discounts),
        "anchor": max(const.ANCHORS),
        "variance": with_typical(1, 0, 0, float(baseline.training.means.mean())),
        "spread": (0, 0, 0, 0),
        "slow": (0, independent_slow_scale(pace)),
    }
    estimates = Estimates(parameters, season=0, statistics=np.full(len(history.dates), np.nan))
    level_error = (np.nansum(data.counts) + 1) ** -0.5
    errors = np.full((len(baseline.coming_year), 1), level_error)
    process = poisson_process(len(history.dates))
    # More zeros must not talk the forecast down to where one case is extraordinary.
    return ForecastFit(baseline, estimates, process, errors, _reported(baseline), floored=True)


def _covariance(season: Season, process: Process, terms: Terms) -> tuple[Floats, float]:
    """The terms' covariance with dependence allowed for, and the factor on the level's variance.
    Swings in the counts blur each harmonic by their strength at its own frequency."""
    year, dependence = calendar.YEAR[terms.frequency], process.dependence
    cycles = np.repeat(np.arange(1, terms.harmonics + 1), 2)
    factors = np.full(len(season.coefficients), dependence.spread**2)
    factors[: len(cycles)] = dependence.spectrum(cycles / year)
    (slowest,) = dependence.spectrum(np.array([0.5 / year]))
    return season.covariance * np.outer(np.sqrt(factors), np.sqrt(factors)), float(slowest)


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
    nearby = around_the_year(_times_seen(baseline) * information, len(dates) // 16)
    most = np.sqrt(max(inflation, 1) / (1 + nearby))
    yearly = np.linalg.norm(errors[:, : 2 * terms.harmonics], axis=1)
    errors *= np.minimum(most / (yearly + 1e-12), 1)[:, None]
    return np.column_stack([np.full(len(dates), level_error), errors])


def _reported(baseline: Baseline) -> Array:
    dates = baseline.coming_year
    within_a_week = around_the_year(_times_seen(baseline), len(dates) // 52) > 0
    reported = within_a_week | (len(baseline.used) < len(dates))
    if baseline.frequency == "daily":
        counted = baseline.history.dates[baseline.used[:, 0]]
        reported &= np.isin(calendar.weekday(dates), calendar.weekday(counted))
    return np.flatnonzero(reported)
