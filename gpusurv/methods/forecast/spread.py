"""How widely counts scatter around their forecasts, by the forecast's size and the time of year."""

import numpy as np

from gpusurv.baseline.usual import root_error
from gpusurv.common.arrays import Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.step import Dispersion, least_variance, small_count_correction
from gpusurv.numerics import rows

_ITERATIONS = 6  # By then the fit has stopped moving.
_POISSON = np.array([1.0, 0.0])  # The two coefficients, for Poisson counts.
_PRIOR_PERIODS = 1.0  # The weight with which the first is shrunk to that, for the rarest cases.


def yearly_waves(years: Floats) -> Floats:
    """The terms of the spread's season: two cosines, then two sines."""
    angles = 2 * np.pi * years[..., None] * [1, 2]
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


def with_typical(flat: float, linear: float, mean: float) -> Dispersion:
    at_the_mean = flat + linear * mean + least_variance(mean)
    return Dispersion(float(flat), 0.0, float(linear), float(at_the_mean / mean))


def _not_negative(x: Floats, y: Floats) -> Floats:
    """Least squares on two terms, [stream, term, period]. If one's coefficient would be below 0,
    the other is fitted alone."""
    gram = x @ x.mT + np.diag([_PRIOR_PERIODS, _PRIOR_PERIODS * 1e-9])
    moments = rows.times(x, y) + _PRIOR_PERIODS * _POISSON
    both, alone = rows.solved(gram, moments), moments / np.diagonal(gram, axis1=1, axis2=2)
    return np.where(both < 0, 0, np.where(both[:, ::-1] < 0, alone, both))


def fit_spreads(counts: Floats, forecasts: Floats, waves: Floats) -> tuple[Floats, Floats]:
    """For each stream, the dispersion's flat and linear coefficients and those of the `waves`, by a
    gamma regression of the squared root errors. The two sets are improved in turn.

    `counts` and `forecasts` are [stream, period], with NaN for a count that is not to be judged.
    `waves` is [stream, period, term].
    """
    judged = ~np.isnan(counts)
    squares = np.where(judged, root_error(counts, forecasts) ** 2, 0)
    powers = np.stack([1 - small_count_correction(forecasts), forecasts], axis=1)
    floor, ridge, by_term = (
        least_variance(forecasts),
        const.SPREAD_RIDGE,
        waves.mT * judged[:, None],
    )
    information = by_term @ waves + ridge * np.eye(waves.shape[2])
    fitted = rows.total(squares) / rows.total(judged) + floor
    seasonal, factors = np.zeros(by_term.shape[:2]), np.ones_like(fitted)
    for _ in range(_ITERATIONS):
        capped = np.minimum(squares, const.WILD**2 * fitted)
        weighted = powers * (judged * factors / fitted)[:, None]
        coefficients = _not_negative(weighted, capped / fitted)
        by_size = rows.times(powers.mT, coefficients) + floor
        ratios = (capped / factors + floor) / by_size
        seasonal += rows.solved(information, rows.times(by_term, ratios - 1) - ridge * seasonal)
        factors = np.exp(rows.times(waves, seasonal))
        fitted = by_size * factors
    return coefficients, seasonal
