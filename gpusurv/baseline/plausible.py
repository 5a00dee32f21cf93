"""The processes that a history leaves plausible, around a fitted season.

Averaging a chart's false alarms over these is what makes its promise hold on average over
histories. Counts are Poisson or negative binomial, behind which lies a normal autoregression.
"""

import dataclasses

import numpy as np
from scipy import special

from gpusurv.baseline.dependence import (
    MOST_LAGS,
    Dependence,
    LatentScores,
    independence_p,
    long_run_variance,
)
from gpusurv.baseline.flaws import outbreak_periods
from gpusurv.baseline.residuals import count_model
from gpusurv.common.arrays import Floats
from gpusurv.numerics import autoregression, glm

_STRONGEST = 0.98
_SCORES = np.linspace(-4, 4, 161)
_DENSITY = 2.0  # As if half of all series had none, and the rest up to 0.5.


@dataclasses.dataclass(frozen=True)
class Estimate:
    """Of a quantity that is often exactly 0, such as overdispersion, and is seldom below it.
    `below` is the prior's density there, over that above 0."""

    value: float
    error: float
    below: float

    def quantiles(self, chances: Floats) -> Floats:
        """Of the posterior."""
        grid = self.value + self.error * _SCORES
        weights = np.exp(-(_SCORES**2) / 2) * self.error / 20
        weights *= _DENSITY * np.where(grid > 0, 1, self.below)
        at = np.searchsorted(grid, 0)
        none = np.exp(-((self.value / self.error) ** 2) / 2) + 1e-300
        grid = np.concatenate([grid[:at], [0], grid[at:]])
        running = np.cumsum(np.concatenate([weights[:at], [none], weights[at:]]))
        return grid[np.searchsorted(running, chances * running[-1])]

    @property
    def median(self) -> float:
        return float(self.quantiles(np.array(0.5)))


def _partial(value: float, periods: float) -> Estimate:
    return Estimate(value, periods**-0.5, 0.05)


@dataclasses.dataclass(frozen=True)
class Process:
    """`dispersion` is the log of the variance over the mean, which `size` gives as `of_size`."""

    ordinary: np.ndarray  # The periods that it was fitted to.
    level: float  # Times the seasonal means.
    size: float | None
    dependence: Dependence
    dispersion: Estimate
    of_size: float
    partials: Floats
    periods: float  # As many independent ones would tell as much.

    def draws(self, chances: Floats) -> tuple[Floats, Floats]:
        """The autoregression and its spread, for each row of uniform numbers."""
        errors = special.ndtri(chances[:, 1:]) / np.sqrt(self.periods * (1 - self.partials**2))
        partials = np.tanh(np.arctanh(self.partials) + errors)
        for lag in np.flatnonzero(np.abs(self.partials) < 0.5):
            partials[:, lag] = _partial(self.partials[lag], self.periods).quantiles(
                chances[:, 1 + lag]
            )
        partials = np.clip(partials, -_STRONGEST, _STRONGEST)
        # A history tells the size of the innovations well, and the process's variance less so.
        wider = np.prod((1 - self.partials**2) / (1 - partials**2), axis=1)
        variances = np.exp(self.dispersion.quantiles(chances[:, 0]) - self.of_size)
        spreads = np.sqrt(variances * np.clip(wider, 0.4, 2.5))
        return autoregression.from_partials(partials), spreads


def _size(counts: Floats, means: Floats, guess: float) -> float:
    log_size, weights = np.log([min(guess, 1e3 * means.max())]), np.ones((1, len(counts)))
    for _ in range(12):
        step = glm.size_step(counts[None], weights, means[None], log_size)
        log_size += step
        if abs(step[0]) < 1e-3:
            break
    return float(np.exp(log_size[0]))


def _ordinary(counts: Floats, means: Floats, size: float, frequency: str) -> np.ndarray:
    """Without outbreaks and wild values. A clean history loses a period about one time in 25."""
    known = ~np.isnan(counts)
    far, kept = -special.ndtri(0.015 / known.sum()), known
    for _ in range(3):
        latent = LatentScores.behind(counts, count_model(means, size))
        wild = (latent.low > special.ndtr(far)) | (latent.high < special.ndtr(-far))
        before, kept = kept, known & ~wild & ~outbreak_periods(latent.mean, frequency)
        if kept.sum() < 0.7 * known.sum() or counts[kept].sum() < 3:
            return known
        if (kept == before).all():
            break
        size = _size(counts[kept], means[kept] * counts[kept].sum() / means[kept].sum(), size)
    return kept


def fit_process(
    counts: Floats, means: Floats, guess: float, freedom: float, frequency: str, family: str
) -> Process:
    """`means` were fitted with so many degrees of `freedom`, and `guess` is near the size."""
    kept = _ordinary(counts, means, guess, frequency)
    level = counts[kept].sum() / means[kept].sum()
    means, count = means * level, int(kept.sum())
    y, m = counts[kept], means[kept]
    typical = m @ m / m.sum()
    excess = ((y - m) ** 2 - y).sum() / (m @ m)
    size = _size(y, m, guess) if excess > 0 else np.inf
    index = np.log(max(1 + typical * (1 / size if excess > 0 else excess), 1e-3))
    information = np.sum((m / (1 + m / size)) ** 2) * ((1 + typical / size) / typical) ** 2
    error = np.sqrt(2 / information)
    index -= np.log1p(-min(freedom / count, 0.5))
    dispersion = Estimate(float(index), float(error), 0.1 * (m.mean() >= 2))
    if family == "poisson":
        dispersion = Estimate(0.0, 1e-9, 0)
    wide = np.isfinite(size) and (dispersion.median > 0 or family == "negbin")
    of_size = float(np.log1p(typical / size)) if wide else 0.0

    latent = LatentScores.behind(
        np.where(kept, counts, np.nan), count_model(means, size if wide else None)
    )
    correlations = latent.autocorrelations(max(1, min(MOST_LAGS[frequency], count // 20)))
    found = Dependence(lag1=float(np.clip(correlations[0], -1, 1)), p=independence_p(latent))
    periods = max(count * latent.share**2 / latent.unevenness, 4)
    order = autoregression.best_order(correlations, int(periods)) if found.evident else 1
    # The fit took some of the slow swings out of the residuals.
    lacking = min(freedom / count * long_run_variance(correlations, order), 0.3)
    fits = autoregression.yule_walker(((correlations + lacking) / (1 + lacking))[:order])[0]
    partials = np.clip([own[-1] for own in fits[1:]], -_STRONGEST, _STRONGEST)
    dispersion = dataclasses.replace(
        dispersion, value=dispersion.value + max(lacking - freedom / count, 0)
    )
    spread = float(np.clip(np.exp((dispersion.median - of_size) / 2), 0.05, 2))
    if _partial(partials[0], periods).median or len(partials) > 1 or spread < 0.95:
        ar = tuple(autoregression.from_partials(partials).tolist())
        found = dataclasses.replace(found, kind="ar", ar=ar, spread=spread)
    return Process(
        kept,
        float(level),
        size if wide else None,
        found,
        dispersion,
        of_size,
        partials,
        periods,
    )
