"""All that the default chart estimates from one stream's history."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import FEW_CASES, Baseline, StreamFit, regress
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.training import TrainingData
from gpusurv.baseline.usual import Usual, around_the_year, fit_usual
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.engine.tasks import Task, Together
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.level import (
    Estimates,
    estimate,
    independent_slow_scale,
)
from gpusurv.methods.forecast.plausible import Fitted, Process, fit_processes, poisson_process
from gpusurv.methods.forecast.regression import Regression, cohort_of, fit_regressions, terms_for
from gpusurv.methods.forecast.rivals import StreamHistory
from gpusurv.methods.forecast.season import Season
from gpusurv.methods.forecast.spread import with_typical
from gpusurv.numerics import glm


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


class _ForUsual(NamedTuple):
    data: TrainingData
    regression: Regression
    level_means: Floats  # The fitted means, without their trend.


def _usual_of_each(streams: Sequence[_ForUsual]) -> list[Usual]:
    return fit_usual(
        streams[0].regression.terms,
        streams[0].data.history.dates,
        np.array([own.data.counts[:, 0] for own in streams]),
        np.array([own.level_means for own in streams]),
        suppressed=np.array([own.regression.suppressed for own in streams]),
        epidemic=np.array([own.regression.epidemic for own in streams]),
    )


def fit_forecast(data: TrainingData) -> Task[ForecastFit]:
    """Each `Together` is a step that many streams take at once."""
    counts, dates, year = data.counts[:, 0], data.history.dates, calendar.YEAR[data.frequency]
    if np.nansum(counts) < FEW_CASES:
        return _cautious_fit(data)
    if np.nanmin(counts) == np.nanmax(counts):
        raise InputError(
            f"the counts of {data.names[0]} never vary: every one in the history is "
            f"{np.nanmax(counts):g}, so there is no telling what is unusual"
        )
    cohort = cohort_of(data)
    regression: Regression = yield Together(fit_regressions, cohort, data, len(counts))
    if np.nansum(regression.ordinary) < FEW_CASES:
        used = data.used & ~regression.epidemic[:, None]
        return _cautious_fit(dataclasses.replace(data, used=used))
    terms, season, x = regression.terms, regression.season, regression.x
    years = terms.years(dates)
    trend = regression.slope * years

    is_wave = np.arange(x.shape[1]) < 2 * terms.harmonics
    yearly = x @ (season.coefficients * is_wave)
    amplitudes = const.AMPLITUDES if terms.harmonics and "harmonics" not in data.asked else (1,)
    seasons = regression.means(
        season.held_out + np.outer(np.subtract(amplitudes, 1), yearly) + trend
    )
    coming = terms.years(calendar.advance(dates[-1:], 1, data.frequency))
    history = StreamHistory(regression.ordinary, seasons, year, years - coming, season.size)
    kind = len(seasons), year, round(len(counts) / year)  # So a leap day does not split a batch.
    estimates: Estimates = yield Together(estimate, kind, history)

    coefficients = season.coefficients * np.where(is_wave, amplitudes[estimates.season], 1)
    logs = x @ coefficients + trend
    fitted = Fitted(
        counts=regression.ordinary,
        means=regression.means(logs),
        size=season.size,
        freedom=season.freedom + (2 if regression.slope else 1),
        frequency=data.frequency,
        family=data.family,
    )
    process: Process = yield Together(fit_processes, cohort, fitted)
    means = fitted.means * process.level
    level_means = means * np.exp(-trend)
    usual: Usual = yield Together(_usual_of_each, cohort, _ForUsual(data, regression, level_means))

    peak = np.argmax(means)  # Where the means are surely not at their floor.
    intercept = float(np.log(means[peak]) - logs[peak] - regression.offset[peak])
    covariance, inflation = _covariance(season, process, terms)
    size = np.inf if process.size is None else process.size
    information = means / (1 + means / size)
    level_error = float(np.sqrt(inflation / information[process.ordinary].sum()))
    levels, level_errors = [intercept], [level_error]
    if regression.slope:
        levels.append(regression.slope)
        level_errors.append(level_error * 12**0.5 / max(years[-1], 1))  # For evenly spread times.
        level_error *= 2  # In the coming year, which is at the end of a fitted line.
    likelihood = glm.log_probabilities(regression.ordinary[None], means[None], np.array([size]))
    fit = StreamFit(
        name=data.names[0],
        terms=dataclasses.replace(terms, trend=bool(regression.slope)),
        coefficients=(*levels, *coefficients.tolist()),
        errors=(*level_errors, *np.sqrt(np.diag(covariance)).tolist()),
        size=process.size,
        log_likelihood=float(np.nansum(likelihood)),
        dependence=process.dependence,
        usual=usual,
    )
    baseline = Baseline.of(data, (fit,))
    errors = _coming_errors(baseline, covariance, level_error, inflation)
    floored = bool(regression.suppressed[-const.YEARS_TO_RECOVER * year :].any())
    return ForecastFit(baseline, estimates, process, errors, _reported(baseline), floored)


def _cautious_fit(data: TrainingData) -> ForecastFit:
    """For a history with next to no cases: a steady Poisson rate, which is known only roughly."""
    history, pace = data.history, const.PACES[calendar.YEAR[data.frequency]]
    terms = dataclasses.replace(
        terms_for(data), harmonics=0, weekdays=False, holidays=None, own_holidays=()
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
    means = baseline.coming_means[:, 0]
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
