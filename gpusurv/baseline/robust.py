"""All that the default chart estimates from one stream's history."""

import dataclasses

import numpy as np

from gpusurv.baseline.baseline import Baseline, StreamFit
from gpusurv.baseline.plausible import Process, fit_process
from gpusurv.baseline.season import fit_season, yearly_trend
from gpusurv.baseline.terms import Terms
from gpusurv.charts.forecast_fit import Estimates, StreamHistory, estimate
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.engine.tasks import Task, Together
from gpusurv.numerics import glm

_HARMONICS = {"daily": 8, "weekly": 4, "monthly": 3}
# Where epidemics come early or late, a flatter season and the moving level forecast better.
_FLATTER = np.array([1, 0.7, 0.4])


@dataclasses.dataclass(frozen=True)
class RobustFit:
    """`errors` turns standard normal numbers into errors of the coming year's log means."""

    baseline: Baseline
    estimates: Estimates
    process: Process
    errors: Floats
    reported: (
        np.ndarray
    )  # That year's periods, less the times and weekdays that never have a count.


def _terms(baseline: Baseline) -> Terms:
    terms, asked, history = baseline.only.terms, baseline.asked, baseline.history
    year, dates = calendar.YEAR[history.frequency], history.dates[baseline.used[:, 0]]
    spans_a_year = calendar.position(dates[-1], dates[0], history.frequency) + 1 >= year
    harmonics = min(_HARMONICS[history.frequency], len(dates) // 6) * spans_a_year
    return dataclasses.replace(
        terms,
        harmonics=int(asked.get("harmonics", harmonics)),
        weekdays=asked.get("weekdays", history.frequency == "daily"),
        trend=False,
        own_holidays=terms.recurring_holidays(),
    )


def fit_robustly(baseline: Baseline) -> Task[RobustFit]:
    history, frequency, name = baseline.history, baseline.frequency, baseline.only.name
    counts, year, terms = baseline.counts[:, 0], calendar.YEAR[frequency], _terms(baseline)
    if np.nanmin(counts) == np.nanmax(counts):
        raise InputError(
            f"the counts of {name} never vary: every one in the history is {np.nanmax(counts):g}, "
            "so there is no telling what is unusual"
        )
    x = terms.matrix(history.dates, history.covariates_of(0))[:, 1:]
    offset, years = (
        terms.offset(history.dates, history.population_of(0)),
        terms.years(history.dates),
    )
    season = fit_season(counts, x, offset, terms, as_asked="harmonics" in baseline.asked)

    def means(logs: Floats) -> Floats:
        found = np.exp(np.clip(logs + offset, -30, 30))
        scale = season.weights @ np.nan_to_num(counts) / (season.weights @ found)
        return np.maximum(found * scale, glm.LEAST_MEAN)

    slope, trend = 0.0, baseline.asked.get("trend")
    if trend or (trend is None and len(counts) >= 2.9 * year):
        slope = yearly_trend(
            counts, means(x @ season.coefficients), season.weights, year, shrunk=not trend
        )
    waves = np.arange(x.shape[1]) < 2 * terms.harmonics
    yearly = x[:, waves] @ season.coefficients[waves]
    flatter = _FLATTER if waves.any() and "harmonics" not in baseline.asked else _FLATTER[:1]
    rivals = np.array(
        [means(season.held_out + (own - 1) * yearly + slope * years) for own in flatter]
    )
    after = terms.years(baseline.coming_year[:1])
    own = StreamHistory(counts, rivals, year, years - after, season.size)
    estimates: Estimates = yield Together(estimate, (rivals.shape, year), own)

    coefficients = season.coefficients * np.where(waves, flatter[estimates.season], 1)
    logs = x @ coefficients + slope * years
    fitted, freedom = means(logs), season.freedom + 1 + bool(slope)
    process = fit_process(counts, fitted, season.size, freedom, frequency, baseline.family)
    fitted = fitted * process.level
    intercept = np.max(np.log(fitted)) - (logs + offset)[np.argmax(fitted)]

    # Swings in the counts blur each harmonic by their strength at its own frequency.
    cycles = np.append(np.repeat(np.arange(1, terms.harmonics + 1), 2), 0.5) / year
    *blurs, inflation = process.dependence.spectrum(cycles)
    blur = np.sqrt(np.append(blurs, np.full((~waves).sum(), process.dependence.spread**2)))
    covariance = season.covariance * np.outer(blur, blur)
    size = np.inf if process.size is None else process.size
    level = np.sqrt(inflation / np.sum((fitted / (1 + fitted / size))[process.ordinary]))
    slope_error = level * 12**0.5 / max(years[-1], 1)
    terms = dataclasses.replace(terms, trend=bool(slope))
    likelihood = glm.log_probabilities(counts[None], fitted[None], np.array([size]))
    fit = StreamFit(
        name,
        terms,
        (float(intercept), *[slope] * terms.trend, *coefficients.tolist()),
        (float(level), *[slope_error] * terms.trend, *np.sqrt(np.diag(covariance)).tolist()),
        process.size,
        float(np.nansum(likelihood)),
        process.dependence,
    )
    robust = dataclasses.replace(baseline, fits=(fit,))
    errors, reported = _coming_year(robust, covariance, level * (1 + terms.trend), inflation)
    return RobustFit(robust, estimates, process, errors, reported)


def _coming_year(
    baseline: Baseline, covariance: Floats, level: float, inflation: float
) -> tuple[Floats, np.ndarray]:
    terms, dates, frequency = baseline.only.terms, baseline.coming_year, baseline.frequency
    covariates, size = baseline.coming_covariates, baseline.size or np.inf
    x = terms.matrix(dates, None if covariates is None else covariates[:, 0])[:, 1 + terms.trend :]
    means = baseline.means(dates, covariates=covariates)[:, 0]
    information = means / (1 + means / size)
    errors = x @ np.linalg.cholesky(covariance) if len(covariance) else x
    errors -= information @ errors / information.sum()
    counted = baseline.history.dates[baseline.used[:, 0]]
    seen = np.bincount(
        np.rint((terms.years(counted) - terms.years(dates[:1])) * len(dates)).astype(int)
        % len(dates),
        minlength=len(dates),
    )

    def around(values: Floats, reach: int) -> Floats:
        return np.convolve(np.pad(values, reach, "wrap"), np.ones(2 * reach + 1), "valid")

    # With hardly any cases, the normal approximation allows means that the zeros do not.
    most = np.sqrt(max(inflation, 1) / (1 + around(seen * information, len(dates) // 16)))
    yearly = np.linalg.norm(errors[:, : 2 * terms.harmonics], axis=1)
    errors *= np.minimum(most / (yearly + 1e-12), 1)[:, None]
    reported = (around(seen, len(dates) // 52) > 0) | (len(baseline.used) < len(dates))
    if frequency == "daily":
        reported &= np.isin(calendar.weekday(dates), calendar.weekday(counted))
    return np.column_stack([np.full(len(dates), level), errors]), np.flatnonzero(reported)
