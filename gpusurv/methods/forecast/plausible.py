"""The processes that a history leaves plausible, around a fitted season.

Averaging a chart's false alarms over these is what makes its promise hold on average over
histories. Counts are Poisson or negative binomial, behind which lies a normal autoregression.
"""

import dataclasses

import numpy as np
from scipy import special

from gpusurv.baseline.dependence import Autocorrelation, Dependence
from gpusurv.baseline.flaws import outbreak_periods
from gpusurv.baseline.residuals import count_model
from gpusurv.common.arrays import Array, Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.models.copula import LatentScores
from gpusurv.numerics import autoregression, glm

_STRONGEST = 0.98  # Of a partial autocorrelation. A process nearer to 1 would never settle.
_PRIOR_REACH = 0.5  # Beyond this a partial autocorrelation is too far from 0 for the prior to tell.
_WIDENING = (0.4, 2.5)  # Bounds on a process's variance over the fitted one's.
_SCORES, _SCORE_STEP = np.linspace(-4, 4, 161, retstep=True)  # The grid of a posterior.
_WILD_CHANCE = 0.015  # That a clean history has a count taken for wild, on each side.
_LEAST_ORDINARY = 0.7  # If less of a history than this is ordinary, nothing in it stands out.
_MOST_ABSORBED = 0.3  # The share of the variance that the fit is taken to have absorbed, at most.


@dataclasses.dataclass(frozen=True)
class Estimate:
    """Of a quantity that is often exactly 0, such as overdispersion, and is seldom below it."""

    value: float
    error: float
    below: float  # The prior's density below 0, over that above.

    def quantiles(self, chances: Floats) -> Floats:
        """Of the posterior."""
        grid = self.value + self.error * _SCORES
        weights = np.exp(-(_SCORES**2) / 2) * self.error * _SCORE_STEP
        weights *= const.PRIOR_DENSITY * np.where(grid > 0, 1, self.below)
        at_zero = np.exp(-((self.value / self.error) ** 2) / 2) + 1e-300
        place = np.searchsorted(grid, 0)
        grid = np.concatenate([grid[:place], [0], grid[place:]])
        running = np.cumsum(np.concatenate([weights[:place], [at_zero], weights[place:]]))
        return grid[np.searchsorted(running, chances * running[-1])]

    @property
    def median(self) -> float:
        return float(self.quantiles(np.array(0.5)))


_NO_DISPERSION = Estimate(value=0.0, error=1e-9, below=0)


def _partial(value: float, periods: float) -> Estimate:
    return Estimate(value, periods**-0.5, const.PRIOR_NEGATIVE_CORRELATION)


@dataclasses.dataclass(frozen=True)
class Process:
    ordinary: Array  # The periods that it was fitted to.
    level: float  # Times the seasonal means.
    size: float | None
    dependence: Dependence
    dispersion: Estimate  # The log of the variance over the mean.
    dispersion_of_size: float  # The part of that which `size` gives.
    partials: Floats  # The partial autocorrelations.
    periods: float  # As many independent ones would tell as much.

    def draws(self, for_dispersion: Floats, for_partials: Floats) -> tuple[Floats, Floats]:
        """The autoregression and its spread, for each row of uniform numbers."""
        errors = special.ndtri(for_partials) / np.sqrt(self.periods * (1 - self.partials**2))
        partials = np.tanh(np.arctanh(self.partials) + errors)
        for lag in np.flatnonzero(np.abs(self.partials) < _PRIOR_REACH):
            estimate = _partial(self.partials[lag], self.periods)
            partials[:, lag] = estimate.quantiles(for_partials[:, lag])
        partials = np.clip(partials, -_STRONGEST, _STRONGEST)
        # A history tells the size of the innovations well, and the process's variance less so.
        wider = np.prod((1 - self.partials**2) / (1 - partials**2), axis=1)
        variances = np.exp(self.dispersion.quantiles(for_dispersion) - self.dispersion_of_size)
        spreads = np.sqrt(variances * np.clip(wider, *_WIDENING))
        return autoregression.from_partials(partials), spreads


def _size(counts: Floats, means: Floats, guess: float) -> float:
    """The negative binomial's, by a few of Newton's steps."""
    as_good_as_poisson = 1e3 * means.max()
    log_size, weights = np.log([min(guess, as_good_as_poisson)]), np.ones((1, len(counts)))
    for _ in range(12):
        step = glm.size_step(counts[None], weights, means[None], log_size)
        log_size += step
        if abs(step.item()) < 1e-3:
            break
    return float(np.exp(log_size.item()))


def _ordinary(counts: Floats, means: Floats, size: float, frequency: str) -> Array:
    """Without outbreaks and wild values. A large one hides others, so it looks three times."""
    known = kept = ~np.isnan(counts)
    tail = _WILD_CHANCE / known.sum()
    for _ in range(3):
        latent = LatentScores.behind(counts, count_model(means, size))
        wild = (latent.low > 1 - tail) | (latent.high < tail)
        before, kept = kept, known & ~wild & ~outbreak_periods(latent.mean, frequency)
        if kept.sum() < _LEAST_ORDINARY * known.sum() or counts[kept].sum() < 3:
            return known
        if (kept == before).all():
            break
        size = _size(counts[kept], means[kept] * counts[kept].sum() / means[kept].sum(), size)
    return kept


def _dispersion(
    y: Floats, means: Floats, guess: float, freedom: float, family: str
) -> tuple[Estimate, float | None, float]:
    """The log of the variance over the mean, the size, and the part of the first that it gives."""
    typical = means @ means / means.sum()
    excess = ((y - means) ** 2 - y).sum() / (means @ means)
    size = np.inf
    if excess > 0:
        size = _size(y, means, guess)
        excess = 1 / size
    value = np.log(max(1 + typical * excess, 1e-3))
    value -= np.log1p(-min(freedom / len(y), 0.5))  # The fit took its degrees of freedom.
    information = np.sum((means / (1 + means / size)) ** 2) * ((1 + typical / size) / typical) ** 2
    # Counts with a mean under 2 have no room to be underdispersed.
    below = const.PRIOR_UNDERDISPERSION if means.mean() >= 2 else 0.0
    estimate = Estimate(float(value), float(np.sqrt(2 / information)), below)
    if family == "poisson":
        estimate = _NO_DISPERSION
    if np.isfinite(size) and (estimate.median > 0 or family == "negbin"):
        return estimate, size, float(np.log1p(typical / size))
    return estimate, None, 0.0


def poisson_process(periods: int) -> Process:
    """For a history with too few cases to say anything of their dispersion or dependence."""
    return Process(
        ordinary=np.ones(periods, dtype=bool),
        level=1.0,
        size=None,
        dependence=Dependence(),
        dispersion=_NO_DISPERSION,
        dispersion_of_size=0.0,
        partials=np.zeros(1),
        periods=periods,
    )


def fit_process(
    counts: Floats, means: Floats, guess: float, freedom: float, frequency: str, family: str
) -> Process:
    """`means` were fitted with so many degrees of `freedom`, and `guess` is near the size."""
    kept = _ordinary(counts, means, guess, frequency)
    level = counts[kept].sum() / means[kept].sum()
    means = means * level
    dispersion, size, of_size = _dispersion(counts[kept], means[kept], guess, freedom, family)

    latent = LatentScores.behind(np.where(kept, counts, np.nan), count_model(means, size))
    seen = Autocorrelation.of(latent, frequency)
    dependence = seen.tested
    periods = max(seen.count * latent.share**2 / latent.unevenness, 4)
    order = autoregression.best_order(seen.values, int(periods)) if dependence.evident else 1
    fitted = seen.autoregression(order, freedom, _MOST_ABSORBED)
    partials = np.clip(fitted.partials, -_STRONGEST, _STRONGEST)
    # `_dispersion` allowed for what the fit absorbs of independent counts. Of others it is more.
    more = max(fitted.absorbed - freedom / seen.count, 0)
    dispersion = dataclasses.replace(dispersion, value=dispersion.value + more)
    spread = float(np.clip(np.exp((dispersion.median - of_size) / 2), 0.05, 2))
    underdispersed = spread < 0.95
    if _partial(partials[0], periods).median or len(partials) > 1 or underdispersed:
        ar = tuple(autoregression.from_partials(partials).tolist())
        dependence = dataclasses.replace(dependence, kind="ar", ar=ar, spread=spread)
    return Process(
        ordinary=kept,
        level=float(level),
        size=size,
        dependence=dependence,
        dispersion=dispersion,
        dispersion_of_size=of_size,
        partials=partials,
        periods=periods,
    )
