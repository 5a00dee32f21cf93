"""How widely counts scatter around their forecasts, by the forecast's size and the time of year."""

import itertools

import numpy as np

from gpusurv.charts.operations import NUMPY
from gpusurv.common.arrays import Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.step import (
    Dispersion,
    least_variance,
    root_error,
    small_count_correction,
)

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
    """Least squares on three columns, with no coefficient below 0: every subset is tried."""
    gram, moments = x.T @ x, x.T @ y
    diagonals = np.where(_SUBSETS, 1e-9 * np.diag(gram), 1)
    grams = np.where(_SUBSETS[:, None] & _SUBSETS[..., None], gram, 0)
    grams = grams + np.eye(3) * diagonals[:, None]
    trials = np.linalg.solve(grams, (moments * _SUBSETS)[..., None])[..., 0]
    gains = np.where((trials >= 0).all(axis=1), trials @ moments, 0)
    if gains.max() <= 0:
        return np.zeros(3)
    return trials[np.argmax(gains * (1 + 1e-9) >= gains.max())]


def fit_spread(counts: Floats, forecasts: Floats, waves: Floats) -> tuple[Floats, Floats]:
    """The dispersion's three coefficients, and those of the `waves`, by a gamma regression of the
    squared root errors. The two sets are improved in turn."""
    squares = root_error(NUMPY, counts, forecasts) ** 2
    powers = np.transpose([1 - small_count_correction(forecasts), forecasts**0.5, forecasts])
    floor, ridge = least_variance(forecasts), const.SPREAD_RIDGE
    fitted, seasonal = squares.mean() + floor, np.zeros(waves.shape[1])
    for _ in range(_ITERATIONS):
        kept = (squares < const.WILD_ERROR**2 * fitted) | (forecasts * fitted < _LUMPY)
        capped, factors = np.minimum(squares, _SQUARE_CAP * fitted), np.exp(waves @ seasonal)
        weighted = powers * (factors / fitted)[:, None]
        coefficients = _not_negative(weighted[kept], (capped / fitted)[kept])
        by_size = powers @ coefficients + floor
        ratios = (capped / factors + floor) / by_size
        information = waves[kept].T @ waves[kept] + ridge * np.eye(len(seasonal))
        slope = (ratios - 1)[kept] @ waves[kept] - ridge * seasonal
        seasonal += np.linalg.solve(information, slope)
        fitted = by_size * np.exp(waves @ seasonal)
    return coefficients, seasonal
