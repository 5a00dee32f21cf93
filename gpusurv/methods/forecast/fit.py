"""All that the default chart estimates from one stream's history."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import FEW_CASES, Baseline, StreamFit, regress
from gpusurv.baseline.training import TrainingData
from gpusurv.baseline.usual import Usual, around_the_year, fit_usual, root_error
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
from gpusurv.methods.forecast.spread import with_typical
from gpusurv.methods.forecast.uncertainty import fitted_errors, times_seen
from gpusurv.numerics import glm


@dataclasses.dataclass(frozen=True)
class ForecastFit:
    baseline: Baseline
    estimates: Estimates
    process: Process
    # [period, source of error]: turns standard normal numbers into errors of the coming year's log
    # means.
    errors: Floats
    from_usual: Floats  # The counts' root errors from the usual level. NaN for those left out.
    # The coming year's periods, less the times of year and the weekdays that never have a count.
    reported: Array
    floored: bool  # Whether the forecast is to stay at the seasonal mean or above.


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


def _rival_seasons(regression: Regression, amplitudes: Sequence[float], years: Floats) -> Floats:
    """[amplitude, period]: the seasonal means, each as fitted without its own year."""
    season = regression.season
    yearly = regression.x @ (season.coefficients * regression.is_wave)
    changes = np.outer(np.subtract(amplitudes, 1), yearly)
    return regression.means(season.held_out + changes + regression.slope * years)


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
    terms, season = regression.terms, regression.season

    years = terms.years(dates)
    amplitudes = const.AMPLITUDES if terms.harmonics and "harmonics" not in data.asked else (1,)
    seasons = _rival_seasons(regression, amplitudes, years)
    coming = terms.years(calendar.advance(dates[-1:], 1, data.frequency))
    history = StreamHistory(regression.ordinary, seasons, year, years - coming, season.size)
    kind = len(seasons), year, round(len(counts) / year)  # So a leap day does not split a batch.
    estimates: Estimates = yield Together(estimate, kind, history)

    amplitude = amplitudes[estimates.season]
    coefficients = season.coefficients * np.where(regression.is_wave, amplitude, 1)
    logs = regression.x @ coefficients + regression.slope * years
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
    level_means = means * np.exp(-regression.slope * years)
    usual: Usual = yield Together(_usual_of_each, cohort, _ForUsual(data, regression, level_means))

    peak = np.argmax(means)  # Where the means are surely not at their floor.
    levels = [float(np.log(means[peak]) - logs[peak] - regression.offset[peak])]
    if regression.slope:
        levels.append(regression.slope)
    errors = fitted_errors(regression, process, means, years[-1])
    size = np.array([process.size or np.inf])
    likelihood = glm.log_probabilities(regression.ordinary[None], means[None], size)
    fit = StreamFit(
        name=data.names[0],
        terms=dataclasses.replace(terms, trend=bool(regression.slope)),
        coefficients=(*levels, *coefficients.tolist()),
        errors=errors.standard,
        size=process.size,
        log_likelihood=float(np.nansum(likelihood)),
        dependence=process.dependence,
        usual=usual,
    )
    baseline = Baseline.of(data, (fit,))
    seen = times_seen(baseline)
    return ForecastFit(
        baseline=baseline,
        estimates=estimates,
        process=process,
        errors=errors.in_the_coming_year(baseline, seen),
        from_usual=root_error(counts, usual.range(terms, dates, level_means).level),
        reported=_reported(baseline, seen),
        floored=bool(regression.suppressed[-const.YEARS_TO_RECOVER * year :].any()),
    )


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
    usual_level = baseline.usual_range(history.dates, baseline.training.means).level
    return ForecastFit(
        baseline=baseline,
        estimates=estimates,
        process=poisson_process(len(history.dates)),
        errors=np.full((len(baseline.coming_year), 1), level_error),
        from_usual=root_error(data.counts, usual_level)[:, 0],
        reported=_reported(baseline, times_seen(baseline)),
        # More zeros must not talk the forecast down to where one case is extraordinary.
        floored=True,
    )


def _reported(baseline: Baseline, seen: Array) -> Array:
    dates = baseline.coming_year
    within_a_week = around_the_year(seen, len(dates) // 52) > 0
    reported = within_a_week | (len(baseline.used) < len(dates))
    if baseline.frequency == "daily":
        counted = baseline.history.dates[baseline.used[:, 0]]
        reported &= np.isin(calendar.weekday(dates), calendar.weekday(counted))
    return np.flatnonzero(reported)
