"""Poisson and negative binomial regression with a log link, for many series at once.

`iterate` is the one fitting loop, of the plain baseline, the default and Farrington Flexible. Each
series gets the digits that it would get alone. The tests compare it with R's glm.nb and with
statsmodels.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpusurv.common.arrays import Floats
from gpusurv.numerics import rows

LEAST_MEAN = 1e-6
_LOG_MEANS = (np.log(LEAST_MEAN), 30)  # Keeps a mean finite, and above 0 where all counts are 0.
# The 5% point of the likelihood-ratio test for overdispersion, whose null is on the boundary.
_OVERDISPERSED = 2.706
_LOG_SIZES = (np.log(1e-3), np.log(1e8))  # From wildly overdispersed to as good as Poisson.
_MOST_ITERATIONS, _SETTLED = 100, 1e-8  # A fit stops when no mean moves by this share.
_MOST_HALVINGS = 30  # A step is then a billionth of what it was.
_ROUNDING = 1e-12  # A step is not halved for a loss of this share of the log-likelihood.
FAINT_RIDGE = 1e-9  # It matters only where a term's counts are all 0, and has no finite estimate.


class Weighting(NamedTuple):
    """How much each count tells."""

    weights: Floats  # [series, period], with 0 for a count that is left out.
    size: Floats  # [series, 1]: the negative binomial's. It is infinite for Poisson counts.

    def of(self, series: NDArray[np.intp]) -> "Weighting":
        return Weighting(self.weights[series], self.size[series])

    def information(self, means: Floats) -> Floats:
        """Fisher's, about each log mean."""
        return self.weights * means / (1 + means / self.size)


# From some series' counts, means and weighting: a better weighting, and by what share each moved.
Update = Callable[[Floats, Floats, Weighting], tuple[Weighting, Floats]]


@dataclasses.dataclass(frozen=True)
class Fit:
    """Every array has the series on its first axis."""

    coefficients: Floats
    covariance: Floats
    means: Floats
    weights: Floats
    size: Floats  # Infinite for Poisson counts.
    converged: NDArray[np.bool_]

    def log_likelihood(self, y: Floats) -> Floats:
        each = log_probabilities(np.where(self.weights > 0, y, 0), self.means, self.size)
        return (self.weights * each).sum(axis=1)


def means_of(coefficients: Floats, x: Floats, offset: Floats) -> Floats:
    return np.exp(np.clip(coefficients @ x.T + offset, *_LOG_MEANS))


def log_probabilities(y: Floats, means: Floats, size: Floats) -> Floats:
    poisson = np.isinf(size)[:, None]
    plain = special.xlogy(y, means) - special.gammaln(y + 1)
    if poisson.all():
        return plain - means
    r = np.where(poisson, 1, size[:, None])
    rising = special.gammaln(y + r) - special.gammaln(r) - y * np.log(r)
    return plain + np.where(poisson, -means, rising - (y + r) * np.log1p(means / r))


def size_step(y: Floats, weights: Floats, means: Floats, log_size: Floats) -> Floats:
    """Newton's step in the log of the size."""

    def slope(at: Floats) -> Floats:
        r = np.exp(at)[:, None]
        terms = (
            special.psi(y + r) - special.psi(r) - np.log1p(means / r) + (means - y) / (means + r)
        )
        return (weights * terms * r).sum(axis=1)

    here = slope(log_size)
    curvature = (slope(log_size + 0.01) - here) / 0.01
    step = np.where(curvature < 0, -here / np.minimum(curvature, -1e-300), np.sign(here))
    return np.clip(log_size + np.clip(step, -1, 1), *_LOG_SIZES) - log_size


def _loss(y: Floats, means: Floats, weighting: Weighting) -> Floats:
    """Minus the part of the log-likelihood that depends on the means."""
    size = np.minimum(weighting.size, np.exp(_LOG_MEANS[1] * 2))  # Poisson's is the limit.
    each = (y + size) * np.log1p(means / size) - y * np.log(means)
    return rows.total(weighting.weights * each)[:, 0]


class Regressors:
    """A design matrix `x`, [period, term], and a ridge penalty for each term."""

    def __init__(self, x: Floats, ridges: Floats | float = FAINT_RIDGE) -> None:
        self.x, self._by_term = x, x.T.copy()
        self.ridges = np.broadcast_to(ridges, x.shape[1])

    def means(self, coefficients: Floats, offset: Floats) -> Floats:
        return np.exp(np.clip(rows.times(self.x, coefficients) + offset, *_LOG_MEANS))

    def information(self, weights: Floats) -> Floats:
        return (self._by_term * weights[:, None]) @ self.x + np.diag(self.ridges)

    def penalty(self, coefficients: Floats) -> Floats:
        return rows.total(self.ridges * coefficients**2)[:, 0] / 2

    def newton(self, y: Floats, offset: Floats, means: Floats, weighting: Weighting) -> Floats:
        """The coefficients after one of Newton's steps from these means. Fisher's scoring is the
        same for Poisson counts, but swings to and fro on wildly overdispersed ones."""
        weights, size = weighting
        slope = weights * (y - means) / (1 + means / size)
        curvature = weighting.information(means) * (1 + y / size) / (1 + means / size)
        working = curvature * (np.log(means) - offset) + slope
        return rows.solved(self.information(curvature), rows.times(self._by_term, working))


def _halved_step(
    terms: Regressors, y: Floats, offset: Floats, start: Floats, means: Floats, weighting: Weighting
) -> tuple[Floats, Floats]:
    """The coefficients and means after a step from `start`, which is halved until it is no loss."""
    before = _loss(y, means, weighting) + terms.penalty(start)
    found = terms.newton(y, offset, means, weighting)
    found_means, worse = np.empty_like(means), np.arange(len(y))
    for _ in range(_MOST_HALVINGS):
        found_means[worse] = terms.means(found[worse], offset[worse])
        after = _loss(y[worse], found_means[worse], weighting.of(worse))
        lost = after + terms.penalty(found[worse]) - before[worse]
        worse = worse[lost > _ROUNDING * np.abs(before[worse])]
        if not worse.size:
            return found, found_means
        found[worse] = (found[worse] + start[worse]) / 2
    found[worse], found_means[worse] = start[worse], means[worse]
    return found, found_means


def iterate(
    terms: Regressors,
    y: Floats,
    weighting: Weighting,
    *,
    offset: Floats | float = 0,
    start: Floats | None = None,
    update: Update | None = None,
    tolerance: float = _SETTLED,
) -> Fit:
    """Penalised maximum likelihood, from the coefficients `start` or else from the counts. `y` is
    [series, period], and may be NaN where its weight is 0. `update` is called after each step."""
    weighting = Weighting(weighting.weights.astype(float), weighting.size.copy())
    y, offset = np.where(weighting.weights > 0, y, 0), np.broadcast_to(offset, y.shape)
    if start is None:
        level = rows.total(weighting.weights * y) / rows.total(weighting.weights)
        start = terms.newton(y, offset, np.maximum((y + level) / 2, LEAST_MEAN), weighting)
    coefficients, means = start.copy(), terms.means(start, offset)
    moving = np.arange(len(y))
    for _ in range(_MOST_ITERATIONS):
        counts, before, own = y[moving], means[moving], weighting.of(moving)
        step = _halved_step(terms, counts, offset[moving], coefficients[moving], before, own)
        coefficients[moving], means[moving] = step
        changes = np.abs(means[moving] - before) / (before + 1e-3) * (own.weights > 0)
        moved = changes.max(axis=1, initial=0)
        if update is not None:
            own, also = update(counts, means[moving], own)
            weighting.weights[moving], weighting.size[moving] = own
            moved = np.maximum(moved, also)
        moving = moving[moved > tolerance]
        if not moving.size:
            break
    return Fit(
        coefficients=coefficients,
        covariance=np.linalg.inv(terms.information(weighting.information(means))),
        means=means,
        weights=weighting.weights,
        size=weighting.size[:, 0],
        converged=~np.isin(np.arange(len(y)), moving),
    )


def poisson(weights: Floats) -> Weighting:
    return Weighting(weights, np.full((len(weights), 1), np.inf))


def _likelier_size(y: Floats, means: Floats, weighting: Weighting) -> tuple[Weighting, Floats]:
    step = size_step(y, weighting.weights, means, np.log(weighting.size[:, 0]))
    size = weighting.size * np.exp(step)[:, None]
    return Weighting(weighting.weights, size), np.abs(step) / (1 + size[:, 0] / 10)


def regress(y: Floats, weights: Floats, x: Floats, offset: Floats, family: str = "auto") -> Fit:
    """`y` is [series, period]. A period with weight 0 is left out, and its count may be NaN."""
    weights, offset = np.broadcast_to(weights, y.shape), np.broadcast_to(offset, y.shape)
    y, terms = np.where(weights > 0, y, 0), Regressors(x)
    fit = iterate(terms, y, poisson(weights), offset=offset)
    excess = (weights * ((y - fit.means) ** 2 - y)).sum(axis=1)
    wide = np.flatnonzero(excess > 0)
    if family == "poisson" or not wide.size:
        return fit
    moment = (weights * fit.means**2).sum(axis=1)[wide] / excess[wide]
    wider = iterate(
        terms,
        y[wide],
        Weighting(weights[wide], np.clip(moment, *np.exp(_LOG_SIZES))[:, None]),
        offset=offset[wide],
        start=fit.coefficients[wide],
        update=_likelier_size,
    )
    gain = 2 * (wider.log_likelihood(y[wide]) - fit.log_likelihood(y)[wide])
    better = gain > (_OVERDISPERSED if family != "negbin" else 0)
    for field in dataclasses.fields(Fit):
        getattr(fit, field.name)[wide[better]] = getattr(wider, field.name)[better]
    return fit
