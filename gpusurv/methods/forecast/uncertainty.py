"""How far fitted means may lie from the true ones. Arrays have a cohort's streams on their first
axis."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.usual import around_the_year, time_of_year
from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.methods.forecast.plausible import Process
from gpusurv.methods.forecast.regression import Regression
from gpusurv.numerics import rows


def times_seen(baselines: Sequence[Baseline]) -> Floats:
    """For each period of the coming year, the counts that a history has at that time of year."""
    first = baselines[0]
    terms, dates = first.only.terms, first.coming_year
    years = terms.years(first.history.dates) - terms.years(dates[:1])
    used = np.array([own.used[:, 0] for own in baselines])
    return rows.totals_by(time_of_year(years, len(dates)), used, len(dates))


def _information(means: Floats, sizes: Sequence[float | None]) -> Floats:
    """What each count tells of its log mean."""
    return means / (1 + means / np.array([[size or np.inf] for size in sizes]))


@dataclasses.dataclass(frozen=True)
class Errors:
    """Of the regressions' coefficients, with the counts' dependence allowed for."""

    level: Floats
    slope: Floats  # 0 without a trend.
    covariance: Floats  # Of the other terms.
    inflation: Floats  # The factor that the dependence puts on the level's variance.

    def standard(self, stream: int) -> tuple[float, ...]:
        """Its standard errors, in the coefficients' order."""
        level, slope = self.level[stream].item(), self.slope[stream].item()
        others = np.sqrt(self.covariance[stream].diagonal()).tolist()
        return (level, slope, *others) if slope else (level, *others)

    def in_the_coming_year(self, baselines: Sequence[Baseline], seen: Floats) -> Floats:
        """[stream, period, source of error], for the log means. `seen` is from `times_seen`."""
        first = baselines[0]
        terms, dates, covariates = first.only.terms, first.coming_year, first.coming_covariates
        x = terms.matrix(dates, None if covariates is None else covariates[:, 0])
        errors = x[:, terms.level_terms :].copy() @ np.linalg.cholesky(self.covariance)
        means = np.array([own.coming_means[:, 0] for own in baselines])
        information = _information(means, [own.size for own in baselines])
        shares = information / rows.total(information)
        errors -= shares[:, None] @ errors  # The level's error is counted apart.
        # With hardly any cases, the normal approximation allows means that the zeros do not. So the
        # season's error is at most that of the counts within three weeks of that time of year.
        nearby = around_the_year(seen * information, len(dates) // 16)
        most = np.sqrt(np.maximum(self.inflation, 1) / (1 + nearby))
        yearly = np.linalg.norm(errors[..., : 2 * terms.harmonics], axis=2)
        errors *= np.minimum(most / (yearly + 1e-12), 1)[..., None]
        # At its end, a fitted line is twice as uncertain as in its middle.
        level = np.where(self.slope, 2, 1) * self.level
        return np.dstack([np.broadcast_to(level, means.shape), errors])


def fitted_errors(
    regressions: Sequence[Regression], processes: Sequence[Process], means: Floats, years: float
) -> Errors:
    """For histories of so many `years`. Swings in the counts blur each harmonic by their strength
    at its own frequency, and the level by that at half a cycle a year."""
    terms, each = regressions[0].terms, [process.dependence for process in processes]
    cycles = np.append(0.5, np.repeat(np.arange(1, terms.harmonics + 1), 2))
    spectra = np.array([own.spectrum(cycles / calendar.YEAR[terms.frequency]) for own in each])
    inflation, covariance = spectra[:, :1], np.array([own.season.covariance for own in regressions])
    widening = np.outer([own.spread for own in each], np.ones(covariance.shape[1]))
    widening[:, : 2 * terms.harmonics] = np.sqrt(spectra[:, 1:])

    information = _information(means, [process.size for process in processes])
    ordinary = np.array([process.ordinary for process in processes])
    level = np.sqrt(inflation / rows.total(information * ordinary))
    has_a_trend = np.array([[own.slope != 0] for own in regressions])
    return Errors(
        level=level,
        slope=has_a_trend * level * 12**0.5 / max(years, 1),  # For evenly spread times.
        covariance=covariance * widening[:, None] * widening[..., None],
        inflation=inflation,
    )
