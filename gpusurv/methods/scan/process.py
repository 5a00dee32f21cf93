"""The model of a map on which nothing is wrong: how it is fitted, and how it is drawn from.

An area's mean is its share of a level that all areas have in common, times the exponential of an
autoregression of its own. Its count is negative binomial about that mean.
"""

import dataclasses
import math
from typing import Self

import numpy as np
from scipy import ndimage, optimize, stats

from gpusurv.common.arrays import Array, Floats
from gpusurv.methods.scan.step import HALF_WEIGHT, is_plain_outbreak
from gpusurv.models.sources.alias import alias_draw, alias_table
from gpusurv.models.sources.drivers import quantile_table, standard_normal
from gpusurv.numerics.philox import philox

_F = np.float32

_LEVEL_CASES = 30  # A smaller total is mostly chance, so the level is smoothed over that many.
_LARGEST_SQUARE = 30  # Of a residual in the fit. The model gives hardly any larger one.
_LAGS = 5  # Of the covariances from which the autoregression is fitted.
_EVIDENT = 2  # Standard errors of the first covariance, below which periods count as independent.
_MOST_CORRELATION, _MOST_SPREAD = 0.97, 1.0
_ROUNDS = 3  # Of the fits that alternate. They settle at once.


def shares_and_levels(counts: Floats) -> tuple[Floats, Floats]:
    """Each area's share of the cases, and each period's total had every area reported. The level
    of a period without any count is NaN. Plain outbreaks are left out."""
    known = ~np.isnan(counts)
    shares = np.full(counts.shape[1], 1 / counts.shape[1])
    for fit in range(2 * _ROUNDS):
        cases, covered = np.where(known, counts, 0), known @ shares
        levels = cases.sum(axis=1) / np.where(covered > 0, covered, 1)
        shares = (cases.sum(axis=0) + 0.5) / (levels @ known + 0.5 * len(shares))
        shares /= shares.sum()
        if fit == _ROUNDS:
            known &= ~is_plain_outbreak(cases, np.outer(levels, shares))
    return shares, np.where(covered > 0, levels, np.nan)


@dataclasses.dataclass(frozen=True, eq=False)
class Process:
    shares: Floats  # [area]
    levels: Floats  # [period]: the history's own, which the simulation replays.
    # Given its mean, a count's variance is `linear` times that, plus `quadratic` times its square.
    linear: float = 1.0
    quadratic: float = 0.0
    spread: float = 0.0  # The standard deviation of the autoregression.
    correlation: float = 0.0  # Between two of its periods in a row.

    @property
    def whole_quadratic(self) -> float:
        """With what the autoregression adds."""
        return (1 + self.quadratic) * math.exp(self.spread**2) - 1

    @classmethod
    def fit(cls, counts: Floats) -> Self:
        """By the moments of the residuals. `counts` is [period, area], with NaN where missing."""
        shares, levels = shares_and_levels(counts)
        means = np.outer(np.nan_to_num(levels), shares)
        usable = ~np.isnan(counts) & (means > 0) & ~is_plain_outbreak(counts, means)
        means = np.where(usable, means, 1)
        # An area is part of the total that it is compared with, which shrinks its residual.
        errors = np.where(usable, counts - means, 0) / np.sqrt(1 - shares)
        linear, quadratic = _variance(errors[usable], means[usable])
        variances = means * (linear + quadratic * means)
        largest = np.sqrt(_LARGEST_SQUARE * variances / np.minimum(means, 1))
        shared, correlation = _autoregression(
            np.clip(errors, -largest, largest) / means, usable * means**2 / variances
        )
        # Where counts are sparse, a fit can hardly tell the linear term from the quadratic one.
        typical = float(np.average(means[usable], weights=means[usable]))
        shared = min(shared, quadratic + (linear - 1) / typical, math.expm1(_MOST_SPREAD**2))
        linear -= max(shared - quadratic, 0) * typical
        levels = levels[~np.isnan(levels)]
        width = min(math.ceil(_LEVEL_CASES / levels.mean()), len(levels))
        return cls(
            shares=shares,
            levels=np.maximum(ndimage.uniform_filter1d(levels, width), 0),
            linear=max(linear, 1),
            quadratic=max(quadratic - shared, 0) / (1 + shared),
            spread=math.sqrt(math.log1p(shared)),
            correlation=correlation,
        )


def _variance(errors: Floats, means: Floats) -> tuple[float, float]:
    """The linear term, which is at least 1, and the quadratic one, by weighted least squares."""
    terms = np.column_stack([np.ones(len(means)), means])
    beyond_poisson = np.zeros(2)
    for _ in range(_ROUNDS):
        dispersions = 1 + terms @ beyond_poisson
        largest = _LARGEST_SQUARE * dispersions / np.minimum(means, 1)
        squares = np.minimum(errors**2 / means, largest)
        roots = np.sqrt(means / (means + HALF_WEIGHT)) / dispersions
        beyond_poisson, _ = optimize.nnls(terms * roots[:, None], (squares - 1) * roots)
    return 1 + float(beyond_poisson[0]), float(beyond_poisson[1])


def _autoregression(relative_errors: Floats, weights: Floats) -> tuple[float, float]:
    """The variance of the part of the errors that lasts, and its correlation over one period."""
    weighted = relative_errors * weights
    lags = range(1, _LAGS + 1)
    products = [weighted[lag:] * weighted[:-lag] for lag in lags]
    if products[0].sum() <= _EVIDENT * math.sqrt((products[0] ** 2).sum()):
        return 0.0, 0.0
    covariances = np.array(
        [
            own.sum() / max((weights[lag:] * weights[:-lag]).sum(), 1e-12)
            for lag, own in zip(lags, products, strict=True)
        ]
    )
    # Each covariance is the last one times the correlation.
    ratio = covariances[1:] @ covariances[:-1] / (covariances[:-1] @ covariances[:-1])
    correlation = float(np.clip(ratio, 1 - _MOST_CORRELATION, _MOST_CORRELATION))
    return float(covariances[0] / correlation), correlation


_TAIL = 2.0**-33  # What a table of 32-bit chances cannot hold.
_LEAST_LOG_MEAN = -16.0
_REACH = 5  # Standard deviations of the autoregression that the table covers.
_ROWS_FOR_A_FACTOR_OF_E = (32, 128)  # The least, and the most.
_WIDTHS = (64, 128)  # A narrow table stays in the cache, so it is used if every count fits.


class Source:
    """A process as tables. Means lie on a fine logarithmic grid, with a row of an alias table for
    each, and `area_rows`, `level_rows` and the autoregression are all measured in those rows."""

    def __init__(self, process: Process) -> None:
        of_areas = np.log(process.shares) - process.spread**2 / 2
        of_levels = np.log(np.maximum(process.levels, math.exp(_LEAST_LOG_MEAN)))
        reach = _REACH * process.spread
        high = of_areas.max() + of_levels.max() + reach
        low = min(max(of_areas.min() + of_levels.min() - reach, _LEAST_LOG_MEAN), high)
        # Rounding a mean to the grid must add little to the variance of the steadiest count.
        variation = math.sqrt(process.linear / math.exp(high) + process.whole_quadratic)
        density = float(np.clip(3 / variation, *_ROWS_FOR_A_FACTOR_OF_E))
        means = np.exp(low + np.arange(math.ceil((high - low) * density) + 1) / density)
        self.values, chances = _distributions(means, process.linear + process.quadratic * means)
        self.alias = alias_table(chances)
        self.area_rows = ((of_areas - low) * density + 0.5).astype(_F)  # Truncation then rounds.
        self.level_rows = (of_levels * density).astype(_F)
        self.last_row = _F(len(means) - 1)
        self.spread = _F(process.spread * density)
        self.correlation = _F(process.correlation)
        self.innovation = _F(self.spread * math.sqrt(1 - process.correlation**2))
        self.quantiles = quantile_table()

    def draw(
        self, hidden: Array, runs: Array, time: int, stream: int, seed: int
    ) -> tuple[Array, Array]:
        """The autoregressions after this period, and its counts. Both are [area, lane]. One call
        of Philox serves two areas."""
        areas = len(self.area_rows)
        pairs = np.arange((areas + 1) // 2)[:, None]
        words = np.stack(philox(np, (runs, time, pairs, stream), seed), axis=1)
        words = words.reshape(-1, 2, len(runs))[:areas]
        if self.spread > 0:
            shocks = standard_normal(np, self.quantiles, words[:, 1])
            hidden = hidden * self.correlation + shocks * (self.innovation if time else self.spread)
        position = (self.area_rows[:, None] + self.level_rows[time]) + hidden
        rows = np.clip(position, 0, self.last_row).astype(np.int64)
        return hidden, self.values.take(alias_draw(np, self.alias, words[:, 0], rows))


def _distributions(means: Floats, dispersions: Floats) -> tuple[Array, Floats]:
    """Values and their chances, [mean, entry]. Where the counts are too many for a row, one entry
    stands for several. Small counts keep entries of their own."""
    means, dispersions = means[:, None], np.maximum(dispersions, 1 + 1e-6)[:, None]
    counts = stats.nbinom(means / (dispersions - 1), 1 / dispersions)
    first, last = counts.ppf(_TAIL), counts.isf(_TAIL)
    width = _WIDTHS[0] if (last - first).max() < _WIDTHS[0] else _WIDTHS[1]
    entries = np.arange(width)
    spare = np.maximum(last - first - entries[-1], 0)
    tops = first + entries + np.floor(spare * (entries / entries[-1]) ** np.where(first > 0, 1, 2))
    bottoms = np.hstack([first, tops[:, :-1] + 1])
    chances = np.diff(counts.cdf(tops), axis=1, prepend=0)
    return np.rint((bottoms + tops) / 2).astype(_F), np.maximum(chances, 0)
