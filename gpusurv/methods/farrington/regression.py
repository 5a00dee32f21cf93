"""The regression behind each week's threshold. The constants are those of Noufaily and others
(2013), and the tests compare the results with R's `farringtonFlexible`."""

from typing import NamedTuple

import numpy as np
from scipy import special

from gpusurv.common.arrays import Floats
from gpusurv.numerics import glm

YEAR = 52
HALF_WINDOW = 3  # Weeks on each side of the judged week's date that share its seasonal level.
_LEVELS = 10  # Seasonal levels: that one, and nine for the rest of the year.
_LEFT_OUT = 26  # The latest weeks, so that an outbreak under way does not raise its own threshold.
_OUTLYING = 2.58  # A week with a higher Anscombe residual is a past outbreak, and loses weight.
_YEARS_FOR_A_TREND = 3
_WEEKS_OF_MIN_CASES = 4
# A fit needs half of its weeks, and this many at the judged week's time of year.
_LEAST_IN_SEASON = 3
_SETTLED = 1e-4  # A relative change in the means that moves no threshold.


class WeeklyFit(NamedTuple):
    """For each judged week. The variance is `dispersion` times the mean."""

    mean: Floats
    dispersion: Floats


def weeks_needed(years: int) -> int:
    return YEAR * years + HALF_WINDOW


def _terms(years: int) -> Floats:
    """[week, term] for the weeks that are fitted: the intercept, nine levels and the trend. The
    judged week has only the intercept."""
    window, weeks = 2 * HALF_WINDOW + 1, weeks_needed(years)
    parts = np.array_split(np.arange(YEAR - window), _LEVELS - 1)
    of_a_year = np.repeat(np.arange(_LEVELS), [window, *map(len, parts)])
    levels = np.resize(of_a_year, weeks - _LEFT_OUT)
    times = (np.arange(len(levels)) - weeks) / YEAR
    return np.column_stack([np.ones(len(levels)), np.eye(_LEVELS)[levels, 1:], times])


def fit(past: Floats, years: int) -> WeeklyFit:
    """For each row of earlier counts. It is NaN where too few of them are known, or where the fit
    does not converge. Such a week is shown as not judged."""
    with_trend = _terms(years)
    without_trend = with_trend[:, :-1]
    past = past[:, : len(with_trend)]
    known = ~np.isnan(past)
    in_season = ~without_trend[:, 1:].any(axis=1)
    enough = (known.mean(axis=1) >= 0.5) & (known[:, in_season].sum(axis=1) >= _LEAST_IN_SEASON)
    y, known, rows = np.nan_to_num(past[enough]), known[enough], np.flatnonzero(enough)
    mean, dispersion = np.full((2, len(past)), np.nan)
    level = np.ones(len(y), dtype=bool)
    if years >= _YEARS_FOR_A_TREND:
        mean[rows], dispersion[rows] = _reweighted(with_trend, y, known)
        level = mean[rows] > y.max(axis=1)  # A trend stays unless it leads above every past count.
    mean[rows[level]], dispersion[rows[level]] = _reweighted(without_trend, y[level], known[level])
    return WeeklyFit(mean, dispersion)


def thresholds(quantile: Floats, past: Floats, min_cases: int) -> Floats:
    """The lowest count that is above the quantile, and makes up `min_cases` with the last weeks."""
    so_far = np.nansum(past[:, 1 - _WEEKS_OF_MIN_CASES :], axis=1)
    return np.maximum(quantile + 1, min_cases - so_far)


def quantiles(mean: Floats, dispersion: Floats, alpha: float) -> Floats:
    """Of the negative binomial with that mean and dispersion, by bisection."""
    excess = np.maximum(dispersion - 1, 1e-7)  # Next to none is Poisson.
    low = -np.ones_like(mean)
    high = np.ceil(mean + 60 * np.sqrt(mean * dispersion) + 30 * dispersion)  # Beyond any alpha.
    while (high - low > 1).any():
        middle = np.floor((low + high + 1) / 2)
        too_low = special.betainc(middle + 1, mean / excess, excess / (1 + excess)) > alpha
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return high


def _reweighted(x: Floats, y: Floats, known: Floats) -> WeeklyFit:
    """A quasi-Poisson fit, and a second in which the first one's outliers have less weight."""

    def dispersion(weights: Floats, means: Floats) -> Floats:
        pearson = (weights * (y - means) ** 2 / means).sum(axis=1)
        return np.maximum(pearson / np.maximum(known.sum(axis=1) - x.shape[1], 1), 1)

    terms = glm.Regressors(x)
    first = glm.iterate(terms, y, glm.poisson(known), tolerance=_SETTLED)
    means = first.means
    leverage = known * means * ((x @ first.covariance) * x).sum(axis=2)
    anscombe = 1.5 * (y ** (2 / 3) * means ** (-1 / 6) - np.sqrt(means))
    anscombe /= np.sqrt(dispersion(known, means)[:, None] * (1 - np.minimum(leverage, 1 - 1e-9)))
    weights = known / np.where(anscombe > _OUTLYING, anscombe, 1) ** 2
    weights *= (known.sum(axis=1) / weights.sum(axis=1))[:, None]
    start = first.coefficients
    second = glm.iterate(terms, y, glm.poisson(weights), start=start, tolerance=_SETTLED)
    mean = glm.means_of(second.coefficients[:, :1], np.ones((1, 1)), np.zeros(1))[:, 0]
    found = np.where(second.converged, [mean, dispersion(weights, second.means)], np.nan)
    return WeeklyFit(*found)
