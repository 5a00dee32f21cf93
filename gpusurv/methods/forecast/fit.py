"""All that the default chart estimates from one stream's history.

Streams are fitted in cohorts, which differ only in their counts and populations. Arrays are then
[stream, period], over the years that are used.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import FEW_CASES, Baseline, StreamFit, regress
from gpusurv.baseline.stretches import Stretches, find_stretches, first_used
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.training import TrainingData
from gpusurv.baseline.usual import around_the_year, during, fit_usual, time_of_year
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.common.grouping import in_groups
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.counts import CountTable
from gpusurv.engine.tasks import Task, Together
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.dependence import Process, fit_processes
from gpusurv.methods.forecast.level import Estimates, StreamHistory, estimate
from gpusurv.methods.forecast.regression import cycles_of, ridges_of, robust_regression, terms_for
from gpusurv.numerics import glm, rows

_SLOWEST_CYCLE = 0.5  # A year. Swings of about this frequency blur the estimate of a level.
_AS_GOOD_AS_POISSON = 100  # A size of so many times the mean adds a hundredth to the variance.


@dataclasses.dataclass(frozen=True)
class Fitted:
    baseline: Baseline
    process: Process
    # [period, source of error]: turns standard normal numbers into errors of the coming year's log
    # means.
    errors: Floats
    history: StreamHistory


def followed_counts(baseline: Baseline) -> Floats:
    """The history as the chart follows it. Of the stretches that were left out, it has only one
    that is still under way, so that its episode stays open."""
    counts, last = baseline.counts[:, 0], np.flatnonzero(baseline.used[:, 0])[-1]
    return np.concatenate([counts[:last], baseline.data.counts[last:, 0]])


def reported_periods(baseline: Baseline) -> Array:
    """The coming year's, less the times of year and the weekdays that never have a count."""
    dates, seen = baseline.coming_year, baseline.history.dates[baseline.data.used[:, 0]]
    years = baseline.only.terms.years(seen) - baseline.only.terms.years(dates[:1])
    times = np.bincount(time_of_year(years, len(dates)), minlength=len(dates))
    reported = around_the_year(times, len(dates) // 52) > 0
    reported |= len(baseline.history.dates) < len(dates)
    if baseline.frequency == "daily":
        reported &= np.isin(calendar.weekday(dates), calendar.weekday(seen))
    return np.flatnonzero(reported)


def fit_forecast(data: TrainingData) -> Task[tuple[Fitted, Estimates]]:
    """Each `Together` is a step that many streams take at once."""
    first, year = first_used(data.used[:, 0], data.frequency), calendar.YEAR[data.frequency]
    counts, covariates = data.counts[first:][data.used[first:]], data.history.covariates
    if 0 < counts.min() == counts.max():
        raise InputError(
            f"the counts of {data.names[0]} never vary: every one in the history is "
            f"{counts[0]:g}, so there is no telling what is unusual"
        )
    known = None if covariates is None else covariates.tobytes()
    cohort = terms_for(data, first), first, known, data.family, tuple(data.asked.items())
    fit: Fitted = yield Together(_fit_cohort, cohort, data, len(data.used) - first)
    checks.real(f"the fitted mean of {data.names[0]}", fit.history.means.max(), most=bounds.MEAN)
    kind = year, round(len(fit.history.counts) / year)  # So a leap day does not split a batch.
    return fit, (yield Together(estimate, kind, fit.history))


class _Stream(NamedTuple):
    """Ready for its regression."""

    terms: Terms  # With its steps.
    counts: Floats  # With NaN for its stretches that are left out.
    offsets: Floats  # With its growth.


class _Regression(NamedTuple):
    """Of one stream."""

    coefficients: Floats
    covariance: Floats
    means: Floats
    size: float
    slow_terms: float
    converged: bool


def _earlier(terms: Terms, dates: Dates) -> Array:
    """The periods that have a level of their own."""
    before_a_change = [(terms.first, str(np.datetime64(date) - 1)) for date in terms.changes]
    return during((*terms.steps, *before_a_change), dates)


def _regressions(
    streams: Sequence[_Stream], recent: CountTable, data: TrainingData
) -> list[_Regression]:
    """For streams with the same terms. Today's level is fitted as if it had one case more, so that
    a history of zeros has a rate too."""
    terms, counts = streams[0].terms, np.array([own.counts for own in streams])
    x = terms.matrix(recent.dates, recent.covariates_of(0))
    earlier = np.isin(terms.names, terms.earlier_names)
    today = ~np.isnan(counts) & ~_earlier(terms, recent.dates)
    regressors = glm.Regressors(x, ridges_of(terms, smooth="harmonics" not in data.asked))
    fit = robust_regression(
        counts + today / np.maximum(rows.total(today), 1),
        regressors,
        np.array([own.offsets for own in streams]),
        poisson=data.family == "poisson",
    )
    poisson = fit.size > _AS_GOOD_AS_POISSON * fit.means.mean(axis=1)
    sizes = np.where(poisson & (data.family != "negbin"), np.inf, fit.size)
    shares = 1 - np.diagonal(fit.covariance, axis1=1, axis2=2) * regressors.ridges
    slow = terms.level_terms + rows.total(shares[:, earlier | (cycles_of(terms) > 0)])[:, 0]
    each = zip(fit.coefficients, fit.covariance, fit.means, sizes, slow, fit.converged, strict=True)
    return list(map(_Regression._make, each))


def _plain_offsets(data: TrainingData, first: int, terms: Terms) -> Floats:
    recent = data.history.periods(slice(first, None))
    (fit,) = regress(recent, data.used[first:, 0], 0, terms, data.family)
    return fit.offsets(recent)


def _fit_cohort(cohort: Sequence[TrainingData]) -> list[Fitted]:
    data, first = cohort[0], first_used(cohort[0].used[:, 0], cohort[0].frequency)
    terms, recent = terms_for(data, first), data.history.periods(slice(first, None))
    dates, years = recent.dates, terms.years(recent.dates)
    counts = np.array([own.counts[first:, 0] for own in cohort])
    offsets = np.array(
        [terms.offset(own.history.dates, own.history.population_of(0))[first:] for own in cohort]
    )
    explained = offsets
    if terms.covariates:  # What they explain is no stretch, and a plain regression tells that.
        explained = np.array([_plain_offsets(own, first, terms) for own in cohort])
    found = find_stretches(counts, explained, dates, data.frequency, terms.changes)
    if data.asked.get("trend") is False:
        found = [dataclasses.replace(own, growth=0.0) for own in found]
    growth = np.array([0 if terms.trend else own.growth for own in found])
    kept = np.where([own.left_out for own in found], np.nan, counts)

    steps = [tuple((str(dates[a]), str(dates[b - 1])) for a, b, _ in own.steps) for own in found]
    each_terms = [dataclasses.replace(terms, steps=own) for own in steps]
    regressions = in_groups(
        list(map(_Stream, each_terms, kept, offsets + np.outer(growth, years))),
        kind=lambda stream: stream.terms,
        function=lambda streams: _regressions(streams, recent, data),
    )
    means = np.array([own.means for own in regressions])
    sizes = np.array([[own.size] for own in regressions])
    slow_terms = np.array([own.slow_terms for own in regressions])
    processes = fit_processes(kept, means, sizes, slow_terms, data.frequency)
    slopes = [own.coefficients[1] for own in regressions] if terms.trend else growth
    level_means = means * np.exp(-np.outer(slopes, years))
    usual = fit_usual(terms, dates, counts, level_means, found)
    likelihoods = np.nansum(glm.log_probabilities(kept, means, sizes[:, 0]), axis=1).tolist()

    fitted = []
    for s, (own, regression) in enumerate(zip(cohort, regressions, strict=True)):
        covariance = _allowing_for(processes[s], regression.covariance, each_terms[s])
        fit = StreamFit(
            name=own.names[0],
            terms=each_terms[s],
            coefficients=tuple(regression.coefficients.tolist()),
            errors=tuple(np.sqrt(covariance.diagonal()).tolist()),
            size=None if np.isinf(regression.size) else float(regression.size),
            log_likelihood=likelihoods[s],
            dependence=processes[s].dependence,
            usual=usual[s],
            converged=bool(regression.converged),
        )
        used = np.append(np.zeros(first, dtype=bool), ~np.isnan(kept[s]))[:, None]
        baseline = Baseline.of(dataclasses.replace(own, used=used), [_growing(fit, growth[s])])
        history = StreamHistory(
            counts=followed_counts(baseline)[first:],
            fitted=used[first:, 0],
            like_today=used[first:, 0] & ~_earlier(fit.terms, dates),
            means=means[s],
            usual=usual[s].range(terms, dates, level_means[s]).level,
            years=years - terms.years(baseline.coming_year[:1]),
            year=calendar.YEAR[data.frequency],
            size=regression.size,
            floored=_is_floored(found[s], kept[s], calendar.YEAR[data.frequency]),
        )
        errors = _coming_errors(baseline, fit.terms, covariance)
        fitted.append(Fitted(baseline, processes[s], errors, history))
    return fitted


def _allowing_for(process: Process, covariance: Floats, terms: Terms) -> Floats:
    """Swings in the counts blur each harmonic and each level by their strength at its frequency."""
    cycles = cycles_of(terms)
    cycles[: terms.level_terms] = _SLOWEST_CYCLE
    cycles[np.isin(terms.names, terms.earlier_names)] = _SLOWEST_CYCLE
    spectrum = process.spectrum(cycles / calendar.YEAR[terms.frequency])
    widening = np.sqrt(np.where(cycles > 0, spectrum, 1))
    return covariance * np.outer(widening, widening)


def _coming_errors(baseline: Baseline, terms: Terms, covariance: Floats) -> Floats:
    covariates = baseline.coming_covariates
    x = terms.matrix(baseline.coming_year, None if covariates is None else covariates[:, 0])
    needed = x.any(axis=0)
    return x[:, needed] @ np.linalg.cholesky(covariance[needed][:, needed])


def _growing(fit: StreamFit, growth: float) -> StreamFit:
    """With the growth as a trend. It was not fitted, so it has no standard error."""
    if not growth:
        return fit
    (intercept, *others), (error, *errors) = fit.coefficients, fit.errors
    return dataclasses.replace(
        fit,
        terms=dataclasses.replace(fit.terms, trend=True),
        coefficients=(intercept, float(growth), *others),
        errors=(error, 0.0, *errors),
    )


def _is_floored(found: Stretches, kept: Floats, year: int) -> bool:
    """If the history ends in suppressed counts, their return to normal is no rise. If it has next
    to no cases, more zeros must not talk the forecast down to where one case is extraordinary."""
    suppressed = found.low[-round(const.YEARS_SUPPRESSED * year) :].all()
    return bool(suppressed or np.nansum(kept) < FEW_CASES)
