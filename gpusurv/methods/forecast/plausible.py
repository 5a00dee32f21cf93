"""The processes that a history leaves plausible, around a fitted season.

Averaging a chart's false alarms over these is what makes its promise hold on average over
histories. Counts are Poisson or negative binomial, behind which lies a normal autoregression.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from gpusurv.baseline.baseline import FEW_CASES
from gpusurv.baseline.dependence import Autocorrelation, Dependence
from gpusurv.baseline.flaws import outbreak_periods
from gpusurv.common.arrays import Array, Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.models.copula import LatentScores
from gpusurv.models.negative_binomial import negative_binomial_cdf
from gpusurv.models.poisson import poisson_cdf
from gpusurv.numerics import autoregression, glm, rows

_STRONGEST = 0.98  # Of a partial autocorrelation. A process nearer to 1 would never settle.
_PRIOR_REACH = 0.5  # Beyond this a partial autocorrelation is too far from 0 for the prior to tell.
_WIDENING = (0.4, 2.5)  # Bounds on a process's variance over the fitted one's.
_SCORES, _SCORE_STEP = np.linspace(-4, 4, 161, retstep=True)  # The grid of a posterior.
_NORMAL_WEIGHTS = np.exp(-(_SCORES**2) / 2) * _SCORE_STEP
_WILD_CHANCE = 0.015  # That a clean history has a count taken for wild, on each side.
_LEAST_ORDINARY = 0.7  # If less of a history than this is ordinary, nothing in it stands out.
_LOOKS = 3  # For unusual counts. A fourth seldom finds any.
_MOST_ABSORBED = 0.3  # The share of the variance that the fit is taken to have absorbed, at most.


@dataclasses.dataclass(frozen=True)
class Estimate:
    """Of a quantity that is often exactly 0, such as overdispersion, and is seldom below it."""

    value: float
    error: float
    below: float  # The prior's density below 0, over that above.

    @functools.cached_property
    def _posterior(self) -> tuple[Floats, Floats]:
        """A grid of values that includes 0, and the weight up to each."""
        grid = self.value + self.error * _SCORES
        place = np.searchsorted(grid, 0, side="right")
        weights = _NORMAL_WEIGHTS * (self.error * const.PRIOR_DENSITY)
        at_zero = math.exp(-((self.value / self.error) ** 2) / 2) + 1e-300
        weights = np.concatenate([weights[:place] * self.below, [at_zero], weights[place:]])
        return np.concatenate([grid[:place], [0], grid[place:]]), weights.cumsum()

    def quantiles(self, chances: Floats | float) -> Floats:
        """Of the posterior."""
        grid, running = self._posterior
        return grid[running.searchsorted(chances * running[-1])]

    @property
    def median(self) -> float:
        return float(self.quantiles(0.5))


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


# Below, arrays are [stream, period], or [stream, 1] for what a stream has one of.


def _sizes(counts: Floats, means: Floats, kept: Array, guesses: Floats) -> Floats:
    """The negative binomial's for the counts that are kept, by a few of Newton's steps."""
    as_good_as_poisson = 1e3 * np.max(means * kept, axis=1)
    log_sizes, y = np.log(np.minimum(guesses[:, 0], as_good_as_poisson)), np.nan_to_num(counts)
    moving = np.arange(len(y))
    for _ in range(12):
        steps = glm.size_step(y[moving], kept[moving], means[moving], log_sizes[moving])
        log_sizes[moving] += steps
        moving = moving[np.abs(steps) >= 1e-3]
        if not moving.size:
            break
    return np.exp(log_sizes)[:, None]


def _levels(counts: Floats, means: Floats, kept: Array) -> Floats:
    return rows.total(np.where(kept, counts, 0)) / rows.total(means * kept)


def _latent(counts: Floats, means: Floats, sizes: Floats) -> list[LatentScores]:
    """An infinite size stands for Poisson counts."""
    ends, wide = np.stack([counts - 1, counts]), np.isfinite(sizes[:, 0])
    chances = np.empty_like(ends)
    chances[:, wide] = negative_binomial_cdf(ends[:, wide], means[wide], sizes[wide])
    chances[:, ~wide] = poisson_cdf(ends[:, ~wide], means[~wide])
    return LatentScores.behind_each(chances)


def _unusual(counts: Floats, means: Floats, sizes: Floats, frequency: str) -> Array:
    """The wild values and the outbreaks."""
    latent = _latent(counts, means, sizes)
    low, high, mean = np.stack([(own.low, own.high, own.mean) for own in latent], axis=1)
    tail = _WILD_CHANCE / rows.total(~np.isnan(counts))
    return (low > 1 - tail) | (high < tail) | outbreak_periods(mean, frequency)


def _ordinary(counts: Floats, means: Floats, sizes: Floats, frequency: str) -> Array:
    """Without the unusual counts. A large one hides others, so a stream that has any is looked at
    again, with the size of the rest."""
    known, sizes = ~np.isnan(counts), sizes.copy()
    kept, streams = known.copy(), np.arange(len(counts))
    for look in range(_LOOKS):
        y, own_means, before = counts[streams], means[streams], kept[streams]
        if look:
            scaled = own_means * _levels(y, own_means, before)
            sizes[streams] = _sizes(y, scaled, before, sizes[streams])
        now = known[streams] & ~_unusual(y, own_means, sizes[streams], frequency)
        enough = rows.total(now) >= _LEAST_ORDINARY * rows.total(known[streams])
        enough &= rows.total(np.where(now, y, 0)) >= FEW_CASES
        kept[streams] = np.where(enough, now, known[streams])
        streams = streams[(enough & (now != before)).any(axis=1)]
        if not streams.size:
            break
    return kept


class _Dispersion(NamedTuple):
    estimate: Estimate  # The log of the variance over the mean.
    size: float | None
    of_size: float  # The part of the estimate that the size gives.


def _dispersions(
    counts: Floats, means: Floats, guesses: Floats, freedom: Floats, family: str
) -> list[_Dispersion]:
    kept = ~np.isnan(counts)
    y, kept_means, periods = np.nan_to_num(counts), means * kept, rows.total(kept)
    cases, squares = rows.total(kept_means), rows.total(kept_means**2)
    typical, excess = squares / cases, rows.total((y - kept_means) ** 2 - y) / squares
    sizes, wide = np.full(excess.shape, np.inf), excess[:, 0] > 0
    sizes[wide] = _sizes(y[wide], means[wide], kept[wide], guesses[wide])
    excess[wide] = 1 / sizes[wide]
    values = np.log(np.maximum(1 + typical * excess, 1e-3))
    values -= np.log1p(-np.minimum(freedom / periods, 0.5))  # The fit took its degrees of freedom.
    information = rows.total((kept_means / (1 + means / sizes)) ** 2)
    errors = np.sqrt(2 / information) * typical / (1 + typical / sizes)
    # Counts with a mean under 2 have no room to be underdispersed.
    below = np.where(cases / periods >= 2, const.PRIOR_UNDERDISPERSION, 0)

    found = []
    table = np.hstack([values, errors, below, sizes, np.log1p(typical / sizes)])
    for value, error, prior, size, of_size in table.tolist():
        estimate = _NO_DISPERSION if family == "poisson" else Estimate(value, error, prior)
        if size < np.inf and (estimate.median > 0 or family == "negbin"):
            found.append(_Dispersion(estimate, size, of_size))
        else:
            found.append(_Dispersion(estimate, None, 0.0))
    return found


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


def fit_processes(
    counts: Floats, means: Floats, *, guesses: Floats, freedom: Floats, frequency: str, family: str
) -> list[Process]:
    """`counts` has NaN for what is left out. `means` were fitted with so many degrees of `freedom`,
    and `guesses` are near the negative binomial's sizes."""
    kept = _ordinary(counts, means, guesses, frequency)
    levels = _levels(counts, means, kept)
    counts, means = np.where(kept, counts, np.nan), means * levels
    dispersions = _dispersions(counts, means, guesses, freedom, family)
    latent = _latent(counts, means, np.array([[own.size or np.inf] for own in dispersions]))
    seen = Autocorrelation.of_each(latent, frequency)
    return [
        _process(kept[s], levels[s].item(), freedom[s].item(), dispersions[s], latent[s], seen[s])
        for s in range(len(counts))
    ]


def _process(
    kept: Array,
    level: float,
    freedom: float,
    dispersion: _Dispersion,
    latent: LatentScores,
    seen: Autocorrelation,
) -> Process:
    """Of one stream."""
    dependence, estimate = seen.tested, dispersion.estimate
    periods = max(seen.count * latent.share**2 / latent.unevenness, 4)
    order = autoregression.best_order(seen.values, int(periods)) if dependence.evident else 1
    fitted = seen.autoregression(order, freedom, _MOST_ABSORBED)
    partials = np.clip(fitted.partials, -_STRONGEST, _STRONGEST)
    # `_dispersions` allowed for what the fit absorbs of independent counts. Of others it is more.
    if (more := fitted.absorbed - freedom / seen.count) > 0:
        estimate = dataclasses.replace(estimate, value=estimate.value + more)
    spread = min(max(math.exp((estimate.median - dispersion.of_size) / 2), 0.05), 2.0)
    underdispersed = spread < 0.95
    if len(partials) > 1 or underdispersed or _partial(partials[0], periods).median:
        ar = tuple(autoregression.from_partials(partials).tolist())
        dependence = dataclasses.replace(dependence, kind="ar", ar=ar, spread=spread)
    return Process(
        ordinary=kept,
        level=level,
        size=dispersion.size,
        dependence=dependence,
        dispersion=estimate,
        dispersion_of_size=dispersion.of_size,
        partials=partials,
        periods=periods,
    )
