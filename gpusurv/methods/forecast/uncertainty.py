"""How far a stream's fitted means may lie from the true ones."""

import dataclasses

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.usual import around_the_year
from gpusurv.common.arrays import Array, Floats
from gpusurv.data import calendar
from gpusurv.methods.forecast.plausible import Process
from gpusurv.methods.forecast.regression import Regression


def times_seen(baseline: Baseline) -> Array:
    """For each period of the coming year, the counts that the history has at that time of year."""
    terms, dates = baseline.only.terms, baseline.coming_year
    years = terms.years(baseline.history.dates[baseline.used[:, 0]]) - terms.years(dates[:1])
    return np.bincount(np.rint(years * len(dates)).astype(int) % len(dates), minlength=len(dates))


@dataclasses.dataclass(frozen=True)
class Errors:
    """Of a regression's coefficients, with the counts' dependence allowed for."""

    level: float
    slope: float | None  # None without a trend.
    covariance: Floats  # Of the other terms.
    inflation: float  # The factor that the dependence puts on the level's variance.

    @property
    def standard(self) -> tuple[float, ...]:
        """The standard errors, in the coefficients' order."""
        levels = [self.level] if self.slope is None else [self.level, self.slope]
        return (*levels, *np.sqrt(np.diag(self.covariance)).tolist())

    def in_the_coming_year(self, baseline: Baseline, seen: Array) -> Floats:
        """[period, source of error], for the log means. `seen` is from `times_seen`."""
        terms, dates = baseline.only.terms, baseline.coming_year
        covariates, means = baseline.coming_covariates, baseline.coming_means[:, 0]
        x = terms.matrix(dates, None if covariates is None else covariates[:, 0])
        x = x[:, terms.level_terms :]
        information = means / (1 + means / (baseline.size or np.inf))
        errors = x @ np.linalg.cholesky(self.covariance) if len(self.covariance) else x
        errors -= information @ errors / information.sum()  # The level's error is counted apart.
        # With hardly any cases, the normal approximation allows means that the zeros do not. So the
        # season's error is at most that of the counts within three weeks of that time of year.
        nearby = around_the_year(seen * information, len(dates) // 16)
        most = np.sqrt(max(self.inflation, 1) / (1 + nearby))
        yearly = np.linalg.norm(errors[:, : 2 * terms.harmonics], axis=1)
        errors *= np.minimum(most / (yearly + 1e-12), 1)[:, None]
        # At its end, a fitted line is twice as uncertain as in its middle.
        level = self.level if self.slope is None else 2 * self.level
        return np.column_stack([np.full(len(dates), level), errors])


def fitted_errors(regression: Regression, process: Process, means: Floats, years: float) -> Errors:
    """For a history of so many `years`. Swings in the counts blur each harmonic by their strength
    at its own frequency, and the level by that at half a cycle a year."""
    terms, season, dependence = regression.terms, regression.season, process.dependence
    cycles = np.append(0.5, np.repeat(np.arange(1, terms.harmonics + 1), 2))
    inflation, *of_the_waves = dependence.spectrum(cycles / calendar.YEAR[terms.frequency]).tolist()
    factors = np.full(len(season.coefficients), dependence.spread**2)
    factors[regression.is_wave] = of_the_waves
    information = means / (1 + means / (process.size or np.inf))
    level = float(np.sqrt(inflation / information[process.ordinary].sum()))
    return Errors(
        level=level,
        slope=level * 12**0.5 / max(years, 1) if regression.slope else None,  # For even times.
        covariance=season.covariance * np.outer(np.sqrt(factors), np.sqrt(factors)),
        inflation=inflation,
    )
