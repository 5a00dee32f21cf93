"""Whether a history's residuals hang together in time, and a model for it if they do."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import special

from gpusurv.baseline.residuals import ljung_box
from gpusurv.baseline.terms import Terms
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError, different_calendars
from gpusurv.data import calendar
from gpusurv.models import (
    Autoregressive,
    BlockBootstrap,
    Correlated,
    Independent,
    Model,
    NegativeBinomial,
    Poisson,
    Stream,
)
from gpusurv.numerics import autoregression, matrices

CHOICES = ("auto", "none", "ar", "block")
MOST_LAGS = {"daily": 28, "weekly": 8, "monthly": 3}
_LEVEL = 0.05
_UNEVEN = 1.2  # Less than this is chance.
_LEAST_SHARED = 10
LEAST_RESAMPLED = 700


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
        waves = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, len(self.ar) + 1)))
        gain = np.abs((1 - sum(self.ar)) / (1 - waves @ np.array(self.ar))) ** 2
        return self.inflation * gain * self.spread**2

    def describe(self) -> str:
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
        return f"The residuals {found}, {link} the limit is calibrated on {taken[self.kind]}"


def cumulative(counts: Floats, margin: Stream) -> Floats:
    """P(X < count) and P(X <= count), stacked."""
    if isinstance(margin, Poisson | NegativeBinomial):
        return margin.cdf(np.stack([counts - 1, counts]))
    (values,), (chances,) = margin.outcomes()
    ends = np.stack([np.searchsorted(values, counts, side) for side in ("left", "right")])  # type: ignore[call-overload]
    return np.where(np.isnan(counts), np.nan, np.concatenate([[0], np.cumsum(chances)])[ends])


@dataclasses.dataclass(frozen=True)
class LatentScores:
    """What counts tell of the normal variable behind them: it lies between `low` and `high`.

    Small counts tell little, so `mean`, its expectation there, correlates less than the variable
    itself: by the factor `share` of the variance that the counts reveal. Where cases come in one
    season only, neighbouring periods reveal much or little together, which is the `unevenness`.
    """

    low: Floats
    high: Floats
    mean: Floats
    share: float
    unevenness: float

    @classmethod
    def behind(cls, counts: Floats, margin: Stream) -> "LatentScores":
        below, upto = np.clip(cumulative(counts, margin), 1e-10, 1 - 1e-10)
        a, b = special.ndtri(below), special.ndtri(upto)
        narrow, mass = b - a < 1e-3, np.maximum(upto - below, 1e-300)
        left, right = (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) for z in (a, b))
        mean = np.where(narrow, (a + b) / 2, (left - right) / mass)
        variance = np.where(narrow, 0, 1 + (a * left - b * right) / mass - mean**2)
        shares = 1 - np.clip(variance, 0, 1)
        share = max(float(np.nanmean(shares)), 0.05)
        pairs = (shares[1:] * shares[:-1])[~np.isnan(shares[1:] + shares[:-1])]
        unevenness = float(pairs.mean()) / share**2 if pairs.size else 1.0
        return cls(below, upto, mean, share, unevenness if unevenness > _UNEVEN else 1.0)

    def randomised(self, seed: int) -> Floats:
        """Dunn and Smyth's residuals, which are standard normal if the margin is right."""
        place = np.random.default_rng(seed).random(self.low.shape)
        return special.ndtri(self.low + place * (self.high - self.low))

    def innovations(self, order: int, seed: int) -> Floats:
        """Those residuals' errors from their own autoregression, standardised."""
        residuals = self.randomised(seed)
        ar = autoregression.fitted(autoregression.autocorrelations(residuals, order), order)
        errors = autoregression.bridged(residuals, ar)
        if np.isnan(errors).all():
            return errors
        return (errors - np.nanmean(errors)) / max(np.nanstd(errors), 1e-9)

    def autocorrelations(self, lags: int) -> Floats:
        return autoregression.autocorrelations(self.mean, lags) / (self.share * self.unevenness)


def independence_p(latent: LatentScores) -> float:
    """Bonferroni's bound on two tests: one-sided at lag 1, which has the power against the usual
    kind of dependence, and Ljung and Box's for the others."""
    count = int((~np.isnan(latent.mean)).sum()) / latent.unevenness
    first = autoregression.autocorrelations(latent.mean, 1)[0] * np.sqrt(count)
    statistic, lags, _ = ljung_box(latent.mean)
    others = float(special.chdtrc(lags, statistic / latent.unevenness))
    return min(1.0, 1.25 * float(special.ndtr(-first)), 5 * others)


def long_run_variance(correlations: Floats, order: int) -> float:
    """n times the variance of the mean of n values, by the autoregression of this order."""
    fits, variances = autoregression.yule_walker(correlations[:order])
    return float(variances[-1] / (1 - fits[-1].sum()) ** 2)


def _slow_terms(terms: Terms, count: int) -> float:
    """How much slow variation a history's residuals lack, in long-run variances over `count`.

    Each slow term (the mean, the trend, a sine or a cosine) takes one unit out of the residuals.
    Its estimate then adds its leverage to next year's: one unit again, or more for the trend.
    """
    years = count / calendar.YEAR[terms.frequency]
    return 2 * (1 + 2 * terms.harmonics) + terms.trend * (1 + 3 * (1 + 1 / years) ** 2)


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
    count = int((~np.isnan(latent.mean)).sum())
    correlations = latent.autocorrelations(max(1, min(MOST_LAGS[terms.frequency], count // 20)))
    found = Dependence(lag1=float(np.clip(correlations[0], -1, 1)), p=independence_p(latent))
    if choice == "none" or (choice == "auto" and not found.evident):
        return found
    order = order or autoregression.best_order(correlations, count)
    if choice == "auto" and long_run_variance(correlations, order) <= 1:
        return found
    lacking = min(_slow_terms(terms, count) / count * long_run_variance(correlations, order), 0.5)
    ar = autoregression.fitted((correlations + lacking) / (1 + lacking), order)
    # Politis and White's length for the stationary bootstrap, as for an AR(1) with the same sum.
    memory = min(max(sum(ar), 0), 0.99)
    block = (2 * memory / (1 - memory**2)) ** (2 / 3) * count ** (1 / 3)
    wild = choice == "auto" and _far_from_normal(latent.innovations(order, 0))
    kind = "block" if choice == "block" or wild else "ar"
    block, spread = min(max(block, 2), count / 4), (1 + lacking) ** 0.5
    return dataclasses.replace(
        found, kind=kind, ar=ar, spread=spread, block=block, chosen=choice == "auto"
    )


def _correlation(
    latent: Sequence[LatentScores], each: Sequence[Dependence], names: Sequence[str]
) -> Floats:
    """Of the innovations. Each pair of streams uses the periods that it shares."""
    errors = np.array(
        [autoregression.bridged(h.mean, d.ar) for h, d in zip(latent, each, strict=True)]
    )
    known = (~np.isnan(errors)).astype(float)
    shared = known @ known.T
    if shared.min() < _LEAST_SHARED:
        pair = dict.fromkeys(names[s] for s in np.unravel_index(shared.argmin(), shared.shape))
        raise different_calendars(" and ".join(pair), int(shared.min()))
    centred = np.nan_to_num(errors - np.nanmean(errors, axis=1, keepdims=True))
    covariance = centred @ centred.T / shared
    scales = np.sqrt(np.maximum(np.diag(covariance), 1e-12) * [h.share for h in latent])
    correlation = np.clip(covariance / np.outer(scales, scales), -1, 1)
    np.fill_diagonal(correlation, 1)
    return matrices.nearest_usable(correlation)


def dependent_model(
    margins: Sequence[Stream],
    latent: Sequence[LatentScores],
    each: Sequence[Dependence],
    names: Sequence[str],
) -> Model:
    """The streams together, and over time."""
    model: Model = margins[0] if len(margins) == 1 else Independent(margins)
    ar, spread = [own.ar or (0.0,) for own in each], [own.spread for own in each]
    if any(own.kind == "block" for own in each):
        rows = np.transpose(
            [h.innovations(len(own), s) for s, (h, own) in enumerate(zip(latent, ar, strict=True))]
        )
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) < 2 * _LEAST_SHARED:
            raise InputError(
                f"the history of {', '.join(names)} has too few periods for a block bootstrap; "
                "use dependence ar"
            )
        return BlockBootstrap(model, rows, max(own.block for own in each), ar, spread=spread)
    if len(margins) > 1:
        model = Correlated(margins, _correlation(latent, each, names))
    if any(own.kind == "ar" for own in each):
        return Autoregressive(model, ar, spread=spread)
    return model
