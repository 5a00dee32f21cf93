"""Poisson and negative binomial regression with a log link, for many series at once.

A bootstrap refits thousands of series on one design matrix, so every step here is an array
operation over them. The tests compare it with R's glm.nb and with statsmodels.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from gpusurv.common.arrays import Floats
from gpusurv.numerics.rows import solved

LEAST_MEAN = 1e-6
# The 5% point of the likelihood-ratio test for overdispersion, whose null is on the boundary.
_OVERDISPERSED = 2.706
_LOG_SIZES = (np.log(1e-3), np.log(1e8))  # From wildly overdispersed to as good as Poisson.
_MOST_ITERATIONS, _SETTLED = 60, 1e-8  # A fit stops when no mean moves by this share.
_STEEPEST = 1e3  # Bounds a step where a count dwarfs a mean near 0, so that nothing overflows.


class Linearised(NamedTuple):
    """The weighted least-squares problem that approximates a log-link fit near its last means."""

    weights: Floats
    response: Floats


def linearised(
    y: Floats,
    weights: Floats,
    means: Floats,
    *,
    offset: Floats | float = 0,
    size: Floats | float = np.inf,
    steepest: float = np.inf,
) -> Linearised:
    """`steepest` bounds how far above its mean, as a multiple of it, a count is taken to be."""
    response = np.log(means) - offset + np.minimum((y - means) / means, steepest)
    return Linearised(weights * means / (1 + means / size), response)


class Solution(NamedTuple):
    coefficients: Floats
    information: Floats  # With the penalty. Its inverse is the coefficients' covariance.


class Equations(NamedTuple):
    """The normal equations of such a problem: X'WX, and X'W times the response."""

    gram: Floats
    moments: Floats

    def solve(self, penalty: Floats) -> Solution:
        information = self.gram + penalty
        return Solution(solved(information, self.moments), information)


class Regressors:
    """A design matrix `x`, [period, term]. With `linearised` and `Equations.solve` it makes one
    step of penalised, reweighted least squares."""

    def __init__(self, x: Floats) -> None:
        self.x = x
        # This matters only where a term's counts are all 0, and its estimate has no bound.
        self.least_penalty = 1e-9 * np.eye(x.shape[1])

    @functools.cached_property
    def _products(self) -> Floats:
        return (self.x[:, :, None] * self.x[:, None, :]).reshape(len(self.x), -1)

    def equations(self, problem: Linearised) -> Equations:
        """For many series: [series, period]."""
        x, (weights, response) = self.x, problem
        gram = (weights @ self._products).reshape(-1, x.shape[1], x.shape[1])
        return Equations(gram, (weights * response) @ x)


@dataclasses.dataclass(frozen=True)
class Regression:
    """Every array has the series on its first axis. An infinite size means Poisson."""

    coefficients: Floats
    covariance: Floats
    size: Floats
    means: Floats
    log_likelihood: Floats


def means_of(coefficients: Floats, x: Floats, offset: Floats) -> Floats:
    return np.exp(np.clip(coefficients @ x.T + offset, np.log(LEAST_MEAN), 30))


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


def _iterate(
    y: Floats, weights: Floats, x: Floats, offset: Floats, means: Floats, log_size: Floats | None
) -> Regression:
    """Iteratively reweighted least squares from `means`, with a step in the size after each."""
    count, terms, regressors = len(y), x.shape[1], Regressors(x)
    coefficients, information = np.zeros((count, terms)), np.zeros((count, terms, terms))
    means = means.copy()
    logs = np.full(count, np.inf) if log_size is None else log_size.copy()
    active = np.arange(count)  # The series that have not settled yet.
    for _ in range(_MOST_ITERATIONS):
        m, counts, size = means[active], y[active], np.exp(logs[active, None])
        problem = linearised(
            counts, weights[active], m, offset=offset[active], size=size, steepest=_STEEPEST
        )
        solution = regressors.equations(problem).solve(regressors.least_penalty)
        coefficients[active], information[active] = solution
        means[active] = means_of(solution.coefficients, x, offset[active])
        moved = (np.abs(means[active] - m) / (m + 1e-3) * (weights[active] > 0)).max(axis=1)
        if log_size is not None:
            step = size_step(counts, weights[active], means[active], logs[active])
            logs[active] += step
            moved = np.maximum(moved, np.abs(step) / (1 + np.exp(logs[active]) / 10))
        active = active[moved > _SETTLED]
        if not active.size:
            break
    size = np.exp(logs)
    fitted = (weights * log_probabilities(y, means, size)).sum(axis=1)
    return Regression(coefficients, np.linalg.inv(information), size, means, fitted)


def regress(
    y: Floats, weights: Floats, x: Floats, offset: Floats, family: str = "auto"
) -> Regression:
    """`y` is [series, period]. A period with weight 0 is left out, and its count may be NaN."""
    weights, offset = np.broadcast_to(weights, y.shape), np.broadcast_to(offset, y.shape)
    y = np.where(weights > 0, y, 0)
    level = (weights * y).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    fit = _iterate(y, weights, x, offset, np.maximum((y + level) / 2, LEAST_MEAN), None)
    excess = (weights * ((y - fit.means) ** 2 - y)).sum(axis=1)
    rows = np.flatnonzero(excess > 0)
    if family == "poisson" or not rows.size:
        return fit
    moment = np.clip(np.log((weights * fit.means**2).sum(axis=1)[rows] / excess[rows]), *_LOG_SIZES)
    wider = _iterate(y[rows], weights[rows], x, offset[rows], fit.means[rows], moment)
    gain = 2 * (wider.log_likelihood - fit.log_likelihood[rows])
    better = gain > (_OVERDISPERSED if family != "negbin" else 0)
    for field in dataclasses.fields(Regression):
        getattr(fit, field.name)[rows[better]] = getattr(wider, field.name)[better]
    return fit
