"""Whether a history's residuals hang together in time, and a model for it if they do."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gpusurv.baseline.residuals import LJUNG_BOX_LAGS, ljung_box
from gpusurv.baseline.terms import Terms
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.wording import option
from gpusurv.data import calendar
from gpusurv.models import (
    Autoregressive,
    BlockBootstrap,
    Correlated,
    Independent,
    Model,
    Stream,
    copula,
)
from gpusurv.models.copula import LatentScores
from gpusurv.numerics import autoregression

CHOICES = ("auto", "none", "ar", "block")
MOST_LAGS = {"daily": 28, "weekly": 8, "monthly": 3}  # One to three months.
_LEVEL = 0.05  # Of the test of independence.
_PERIODS_FOR_A_LAG = 20  # An autoregression has at most one lag for so many periods.
_MOST_ABSORBED = 0.5  # The share of the variance that a regression is taken to have absorbed.
LEAST_RESAMPLED = 700  # Periods. A block bootstrap of fewer has too few extremes to draw on.


@dataclasses.dataclass(frozen=True)
class Dependence:
    """`kind` is none, ar or block. `p` tests independence, and `lag1` is the autocorrelation of the
    hidden process. `ar` and `spread` are that process's in the coming year, and `block` is the mean
    block length."""

    kind: str = "none"
    lag1: float = 0.0
    p: float = 1.0
    ar: tuple[float, ...] = ()
    spread: float = 1.0
    block: float = 1.0
    chosen: bool = False  # Whether `kind` was left to the test.

    @property
    def evident(self) -> bool:
        return self.p < _LEVEL

    @property
    def strong(self) -> bool:
        """As strong as an AR(1) of 0.6 in its effect on a long sum, or above 0.4 at lag 1."""
        return self.kind != "none" and (self.inflation > 4 or self.lag1 > 0.4)

    @property
    def inflation(self) -> float:
        """The long-run variance: how much more the mean of many periods varies than if they were
        independent."""
        if not self.ar:
            return 1.0
        unexplained = autoregression.predictors(self.ar, len(self.ar))[-1, 0] ** 2
        return float(unexplained / (1 - sum(self.ar)) ** 2)

    def spectrum(self, cycles: Floats) -> Floats:
        """The variance at each frequency, in cycles a period, over that of independent counts."""
        if not self.ar:
            return np.full(len(cycles), self.spread**2)
        waves = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, len(self.ar) + 1)))
        gain = np.abs((1 - sum(self.ar)) / (1 - waves @ np.array(self.ar))) ** 2
        return self.inflation * gain * self.spread**2

    def describe(self, whose: str = "") -> str:
        found = (
            f"are autocorrelated ({self.lag1:.2f} at lag 1, p = {max(self.p, 1e-16):.1g})"
            if self.evident
            else f"show no autocorrelation ({self.lag1:.2f} at lag 1, p = {self.p:.2f})"
        )
        taken = {
            "none": "independent periods",
            "ar": f"an autoregression of order {len(self.ar)}",
            "block": f"blocks of about {self.block:.0f} past residuals",
        }
        link = "so" if self.evident == (self.kind != "none") else "but"
        if self.evident and self.lag1 < 0 and self.kind == "none":
            found = found.replace("are ", "are negatively ")
            link = "which makes false alarms rarer, so"
        return f"The residuals{whose} {found}, {link} the limit is calibrated on {taken[self.kind]}"


def _independence_p(correlations: Floats, count: int, unevenness: float) -> float:
    """Bonferroni's bound on two tests: one-sided at lag 1, which has the power against the usual
    kind of dependence, and Ljung and Box's for the others."""
    first = correlations[0] * np.sqrt(count / unevenness)
    statistic, lags, _ = ljung_box(correlations, count)
    others = float(special.chdtrc(lags, statistic / unevenness))
    # The first test has four fifths of the level, and the second the rest.
    return min(1.0, float(special.ndtr(-first)) / 0.8, others / 0.2)


def long_run_variance(correlations: Floats, order: int) -> float:
    """n times the variance of the mean of n values, by the autoregression of this order."""
    fits, variances = autoregression.yule_walker(correlations[:order])
    return float(variances[-1] / (1 - sum(fits[-1])) ** 2)


class FittedAutoregression(NamedTuple):
    coefficients: tuple[float, ...]
    partials: Floats  # The partial autocorrelations.
    absorbed: float  # The variance that the regression took out of the residuals, over theirs.


@dataclasses.dataclass(frozen=True)
class Autocorrelation:
    """That of the hidden process behind a history's counts. Every method fits dependence by it."""

    values: Floats  # From lag 1.
    count: int  # The periods that they rest on.
    tested: Dependence  # What the test found, with no model yet.

    @classmethod
    def of_each(cls, latent: Sequence[LatentScores], frequency: str) -> list["Autocorrelation"]:
        """For streams of one length."""
        scores, most = np.array([own.mean for own in latent]), MOST_LAGS[frequency]
        correlations = autoregression.autocorrelations(scores, max(most, LJUNG_BOX_LAGS))
        counts, found = (~np.isnan(scores)).sum(axis=1).tolist(), []
        for own, of_scores, count in zip(latent, correlations, counts, strict=True):
            lags = max(1, min(most, count // _PERIODS_FOR_A_LAG))
            values = of_scores[:lags] / (own.share * own.unevenness)
            lag1 = min(max(float(values[0]), -1.0), 1.0)
            p = _independence_p(of_scores, count, own.unevenness)
            found.append(cls(values, count, Dependence(lag1=lag1, p=p)))
        return found

    def autoregression(self, order: int, slow_terms: float, most: float) -> FittedAutoregression:
        """A regression's slow terms absorb some of the slow swings, up to `most` of the variance.
        That part is put back, as variation that is the same at every lag."""
        absorbed = min(slow_terms / self.count * long_run_variance(self.values, order), most)
        restored = (self.values[:order] + absorbed) / (1 + absorbed)
        (_, *each_order), _ = autoregression.yule_walker(restored)
        partials = np.array([coefficients[-1] for coefficients in each_order])
        return FittedAutoregression(tuple(each_order[-1]), partials, absorbed)


def _slow_terms(terms: Terms, count: int) -> float:
    """How much slow variation a regression absorbs, in long-run variances over `count`.

    Each slow term (the mean, the trend, a sine or a cosine) takes one unit out of the residuals.
    Its estimate then adds its leverage to next year's: one unit again, or more for the trend.
    """
    years = count / calendar.YEAR[terms.frequency]
    of_the_trend = 1 + 3 * (1 + 1 / years) ** 2 if terms.trend else 0
    return 2 * (1 + 2 * terms.harmonics) + of_the_trend


def _far_from_normal(innovations: Floats) -> bool:
    """Jarque and Bera's test at the 0.1% level, on a history long enough to resample."""
    x = innovations[~np.isnan(innovations)]
    if len(x) < LEAST_RESAMPLED:
        return False
    statistic = len(x) * (np.mean(x**3) ** 2 / 6 + (np.mean(x**4) - 3) ** 2 / 24)
    return bool(special.chdtrc(2, statistic) < 0.001)


def fit_dependence(
    latent: LatentScores, terms: Terms, choice: str, order: int | None = None
) -> Dependence:
    (seen,) = Autocorrelation.of_each([latent], terms.frequency)
    found, count = seen.tested, seen.count
    if choice == "none" or (choice == "auto" and not found.evident):
        return found
    order = order or autoregression.best_order(seen.values, count)
    if choice == "auto" and long_run_variance(seen.values, order) <= 1:
        return found
    ar, _, absorbed = seen.autoregression(order, _slow_terms(terms, count), _MOST_ABSORBED)
    # Politis and White's length for the stationary bootstrap, as for an AR(1) with the same sum.
    memory = min(max(sum(ar), 0), 0.99)
    block = (2 * memory / (1 - memory**2)) ** (2 / 3) * count ** (1 / 3)
    wild = choice == "auto" and _far_from_normal(latent.innovations(order, 0))
    kind = "block" if choice == "block" or wild else "ar"
    block, spread = min(max(block, 2), count / 4), (1 + absorbed) ** 0.5
    return dataclasses.replace(
        found, kind=kind, ar=ar, spread=spread, block=block, chosen=choice == "auto"
    )


def dependent_model(
    margins: Sequence[Stream],
    latent: Callable[[], Sequence[LatentScores]],
    each: Sequence[Dependence],
    names: Sequence[str],
) -> Model:
    """The streams together, and over time. Most single streams need no `latent` scores."""
    model: Model = margins[0] if len(margins) == 1 else Independent(margins)
    ar, spread = [own.ar or (0.0,) for own in each], [own.spread for own in each]
    if any(own.kind == "block" for own in each):
        rows = np.transpose([own.innovations(len(ar[s]), s) for s, own in enumerate(latent())])
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) < 2 * copula.LEAST_SHARED:
            raise InputError(
                f"the history of {', '.join(names)} has too few periods for a block bootstrap; "
                f"use {option('dependence', 'ar')}"
            )
        return BlockBootstrap(model, rows, max(own.block for own in each), ar, spread=spread)
    if len(margins) > 1:
        correlation = copula.correlation(latent(), [own.ar for own in each], names)
        model = Correlated(margins, correlation)
    if any(own.kind == "ar" for own in each):
        return Autoregressive(model, ar, spread=spread)
    return model
