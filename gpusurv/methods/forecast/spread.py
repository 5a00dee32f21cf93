"""How widely counts scatter around their forecasts, by the forecast's size and the time of year."""

import itertools

import numpy as np

from gpusurv.baseline.usual import root_error
from gpusurv.common.arrays import Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.step import (
    Dispersion,
    least_variance,
    small_count_correction,
)
from gpusurv.numerics import rows

_ITERATIONS = 7  # By then the fit has stopped moving.
# Where the counts' own variance is below this, their errors are lumpy, and a large one is not wild.
_LUMPY = 4
_SQUARE_CAP = 16  # Even so, none counts as more than four standard deviations.
# Each choice of the three coefficients that may be above 0, the fullest first.
_SUBSETS = np.array(sorted(itertools.product([True, False], repeat=3), key=sum, reverse=True)[:-1])


def yearly_waves(years: Floats) -> Floats:
    """The terms of the spread's season: two cosines, then two sines."""
    angles = 2 * np.pi * years[..., None] * [1, 2]
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


def with_typical(flat: float, root: float, linear: float, mean: float) -> Dispersion:
    at_the_mean = flat + root * mean**0.5 + linear * mean + least_variance(mean)
    return Dispersion(float(flat), float(root), float(linear), float(at_the_mean / mean))


def _not_negative(x: Floats, y: Floats) -> Floats:
    """Least squares on three terms, with no coefficient below 0: every subset is tried. `x` is
    [stream, term, period]."""
    gram, moments = x @ x.mT, rows.times(x, y)
    diagonals = np.where(_SUBSETS, 1e-9 * np.diagonal(gram, axis1=1, axis2=2)[:, None], 1)
    grams = np.where(_SUBSETS[:, None] & _SUBSETS[..., None], gram[:, None], 0)
    trials = rows.solved(grams + np.eye(3) * diagonals[..., None], moments[:, None] * _SUBSETS)
    gains = np.where((trials >= 0).all(axis=2), rows.times(trials, moments), 0)
    most = gains.max(axis=1, keepdims=True)
    best = np.argmax(gains * (1 + 1e-9) >= most, axis=1)
    return np.where(most > 0, trials[np.arange(len(x)), best], 0)


def fit_spreads(counts: Floats, forecasts: Floats, waves: Floats) -> tuple[Floats, Floats]:
    """For each stream, the dispersion's three coefficients and those of the `waves`, by a gamma
    regression of the squared root errors. The two sets are improved in turn.

    `counts` and `forecasts` are [stream, period], with NaN for a count that is not to be judged.
    `waves` is [stream, period, term].
    """
    judged = ~np.isnan(counts)
    squares = np.where(judged, root_error(counts, forecasts) ** 2, 0)
    powers = np.stack([1 - small_count_correction(forecasts), forecasts**0.5, forecasts], axis=1)
    floor, ridge, by_term = least_variance(forecasts), const.SPREAD_RIDGE, waves.mT.copy()
    fitted = rows.total(squares) / rows.total(judged) + floor
    seasonal, factors = np.zeros(by_term.shape[:2]), np.ones_like(fitted)
    for _ in range(_ITERATIONS):
        kept = judged & ((squares < const.WILD_ERROR**2 * fitted) | (forecasts * fitted < _LUMPY))
        capped = np.minimum(squares, _SQUARE_CAP * fitted)
        coefficients = _not_negative(powers * (kept * factors / fitted)[:, None], capped / fitted)
        by_size = rows.times(powers.mT, coefficients) + floor
        ratios = (capped / factors + floor) / by_size
        kept_waves = by_term * kept[:, None]
        information = kept_waves @ waves + ridge * np.eye(waves.shape[2])
        seasonal += rows.solved(information, rows.times(kept_waves, ratios - 1) - ridge * seasonal)
        factors = np.exp(rows.times(waves, seasonal))
        fitted = by_size * factors
    return coefficients, seasonal
