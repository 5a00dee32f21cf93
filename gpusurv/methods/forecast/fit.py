"""All that the default chart estimates from one stream's history."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import FEW_CASES, Baseline, StreamFit, regress
from gpusurv.baseline.training import TrainingData
from gpusurv.baseline.usual import around_the_year, fit_usual, root_error, usual_levels
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.engine.tasks import Task, Together
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.level import Estimates, estimate, independent_slow_scale
from gpusurv.methods.forecast.plausible import Process, fit_processes, poisson_process
from gpusurv.methods.forecast.regression import (
    Regression,
    cohort_of,
    fit_regressions,
    harmonic_terms,
    scaled_means,
    terms_for,
)
from gpusurv.methods.forecast.rivals import StreamHistory
from gpusurv.methods.forecast.spread import with_typical
from gpusurv.methods.forecast.uncertainty import fitted_errors, times_seen
from gpusurv.numerics import glm, rows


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
    largest_mean: float  # In the history.
    floored: bool  # Whether the forecast is to stay at the seasonal mean or above.


def fit_forecast(data: TrainingData) -> Task[ForecastFit]:
    """Each `Together` is a step that many streams take at once."""
    counts, year = data.counts[data.used], calendar.YEAR[data.frequency]
    if counts.sum() < FEW_CASES:
        return _cautious_fit(data)
    if counts.min() == counts.max():
        raise InputError(
            f"the counts of {data.names[0]} never vary: every one in the history is "
            f"{counts[0]:g}, so there is no telling what is unusual"
        )
    cohort, dates = cohort_of(data), data.history.dates
    regression: Regression = yield Together(fit_regressions, cohort, data, len(dates))
    if np.nansum(regression.ordinary) < FEW_CASES:
        used = data.used & ~regression.epidemic[:, None]
        return _cautious_fit(dataclasses.replace(data, used=used))

    terms, seasons = regression.terms, regression.rival_seasons
    years = terms.years(dates) - terms.years(calendar.advance(dates[-1:], 1, data.frequency))
    history = StreamHistory(regression.ordinary, seasons, year, years, regression.season.size)
    kind = len(seasons), year, round(len(dates) / year)  # So a leap day does not split a batch.
    estimates: Estimates = yield Together(estimate, kind, history)
    fit: ForecastFit = yield Together(_completed, cohort, _Stream(data, regression, estimates))
    checks.real(f"the fitted mean of {data.names[0]}", fit.largest_mean, most=bounds.MEAN)
    return fit


class _Stream(NamedTuple):
    data: TrainingData
    regression: Regression
    estimates: Estimates

    @property
    def coefficients(self) -> Floats:
        """The season's, at the amplitude that forecast best."""
        regression = self.regression
        is_wave = harmonic_terms(regression.terms, regression.x)
        amplitude = regression.amplitudes[self.estimates.season]
        return regression.season.coefficients * np.where(is_wave, amplitude, 1)


def _completed(streams: Sequence[_Stream]) -> list[ForecastFit]:
    """For one cohort. Arrays are [stream, period], or [stream, 1]."""
    first, regressions = streams[0], [own.regression for own in streams]
    terms, dates = first.regression.terms, first.data.history.dates
    years, year = terms.years(dates), calendar.YEAR[terms.frequency]
    counts = np.array([own.data.counts[:, 0] for own in streams])
    ordinary = np.array([own.ordinary for own in regressions])
    suppressed = np.array([own.suppressed for own in regressions])
    coefficients = np.array([own.coefficients for own in streams])
    slopes = np.array([[own.slope] for own in regressions])

    logs = rows.times(first.regression.x, coefficients) + slopes * years
    logs += [own.offset for own in regressions]
    means = scaled_means(logs, ordinary, np.array([own.season.weights for own in regressions]))
    processes = fit_processes(
        ordinary,
        means,
        guesses=np.array([[own.season.size] for own in regressions]),
        freedom=np.array([[own.season.freedom + (2 if own.slope else 1)] for own in regressions]),
        frequency=terms.frequency,
        family=first.data.family,
    )
    means *= [[process.level] for process in processes]
    level_means = means * np.exp(-slopes * years)
    epidemic = np.array([own.epidemic for own in regressions])
    usual = fit_usual(terms, dates, counts, level_means, suppressed=suppressed, epidemic=epidemic)

    peaks = np.argmax(means, axis=1, keepdims=True)  # Where the means are surely above their floor.
    intercepts = np.take_along_axis(np.log(means) - logs, peaks, axis=1)[:, 0].tolist()
    errors = fitted_errors(regressions, processes, means, years[-1])
    sizes = np.array([process.size or np.inf for process in processes])
    likelihoods = np.nansum(glm.log_probabilities(ordinary, means, sizes), axis=1).tolist()
    baselines = []
    for s, (data, regression, _) in enumerate(streams):
        slope = [regression.slope] if regression.slope else []
        fit = StreamFit(
            name=data.names[0],
            terms=dataclasses.replace(terms, trend=True) if slope else terms,
            coefficients=(intercepts[s], *slope, *coefficients[s].tolist()),
            errors=errors.standard(s),
            size=processes[s].size,
            log_likelihood=likelihoods[s],
            dependence=processes[s].dependence,
            usual=usual[s],
        )
        baselines.append(Baseline.of(data, (fit,)))

    seen = times_seen(baselines)
    coming_errors, reported = errors.in_the_coming_year(baselines, seen), _reported(baselines, seen)
    from_usual = root_error(counts, usual_levels(usual, terms, dates, level_means))
    recent = suppressed[:, -const.YEARS_TO_RECOVER * year :]
    return [
        ForecastFit(
            baseline=baselines[s],
            estimates=own.estimates,
            process=processes[s],
            errors=coming_errors[s],
            from_usual=from_usual[s],
            reported=reported[s],
            largest_mean=float(means[s].max()),
            floored=bool(recent[s].any()),
        )
        for s, own in enumerate(streams)
    ]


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
        reported=_reported([baseline], times_seen([baseline]))[0],
        largest_mean=float(baseline.training.means.max()),
        # More zeros must not talk the forecast down to where one case is extraordinary.
        floored=True,
    )


def _reported(baselines: Sequence[Baseline], seen: Floats) -> list[Array]:
    dates, history = baselines[0].coming_year, baselines[0].history
    within_a_week = around_the_year(seen, len(dates) // 52) > 0
    reported = within_a_week | (len(history.dates) < len(dates))
    if history.frequency == "daily":
        weekdays = calendar.weekday(history.dates)
        for own, baseline in zip(reported, baselines, strict=True):
            own &= np.isin(calendar.weekday(dates), weekdays[baseline.used[:, 0]])
    return list(map(np.flatnonzero, reported))
