"""What counts tell of the normal variables behind them, and of how those move together."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import special

from gpusurv.common.arrays import Floats
from gpusurv.common.errors import different_calendars
from gpusurv.models import NegativeBinomial, Poisson, Stream
from gpusurv.numerics import autoregression, matrices

LEAST_SHARED = 10  # Periods that two streams must have in common to be correlated.
_LEAST_SHARE = 0.05  # Counts that reveal less would have their noise multiplied twenty times.
_UNEVEN = 1.2  # Less than this is chance.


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
        (found,) = cls.behind_each(cumulative(counts, margin)[:, None])
        return found

    @classmethod
    def behind_each(cls, chances: Floats) -> list["LatentScores"]:
        """From what `cumulative` gives for each stream: [2, stream, period]."""
        below, upto = np.clip(chances, 1e-10, 1 - 1e-10)
        a, b = special.ndtri(below), special.ndtri(upto)
        narrow, mass = b - a < 1e-3, np.maximum(upto - below, 1e-300)
        left, right = (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) for z in (a, b))
        mean = np.where(narrow, (a + b) / 2, (left - right) / mass)
        variance = np.where(narrow, 0, 1 + (a * left - b * right) / mass - mean**2)
        shares = 1 - np.clip(variance, 0, 1)
        share = np.maximum(np.nanmean(shares, axis=1), _LEAST_SHARE)
        products = shares[:, 1:] * shares[:, :-1]
        pairs = np.maximum(np.sum(~np.isnan(products), axis=1), 1)
        unevenness = np.nansum(products, axis=1) / pairs / share**2
        unevenness = np.where(unevenness > _UNEVEN, unevenness, 1)
        return list(map(cls, below, upto, mean, share.tolist(), unevenness.tolist()))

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


def correlation(
    latent: Sequence[LatentScores], autoregressions: Sequence[Sequence[float]], names: Sequence[str]
) -> Floats:
    """Of the streams' innovations. Each pair of streams uses the periods that it shares."""
    pairs = zip(latent, autoregressions, strict=True)
    errors = np.array([autoregression.bridged(scores.mean, ar) for scores, ar in pairs])
    known = (~np.isnan(errors)).astype(float)
    shared = known @ known.T
    if shared.min() < LEAST_SHARED:
        pair = dict.fromkeys(names[s] for s in np.unravel_index(shared.argmin(), shared.shape))
        raise different_calendars(" and ".join(pair), int(shared.min()))
    centred = np.nan_to_num(errors - np.nanmean(errors, axis=1, keepdims=True))
    covariance = centred @ centred.T / shared
    scales = np.sqrt(np.maximum(np.diag(covariance), 1e-12) * [own.share for own in latent])
    found = np.clip(covariance / np.outer(scales, scales), -1, 1)
    np.fill_diagonal(found, 1)
    return matrices.nearest_usable(found)
