"""Estimating the default chart's level and spread from a history's one-step errors."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from gpusurv.charts.forecasting import PACES, ForecastRecursion, least_variance, lost_at, root_error
from gpusurv.charts.operations import NUMPY, SCALARS
from gpusurv.common.arrays import Floats

_ANCHORS = (0.01, 0.1, 0.3, 1, 3, 30)
FIRST_YEARS = 0.3  # What the first level is worth.
_WILD = 3.3  # Errors beyond so many standard deviations say nothing of the usual spread.
_RIDGE = 60.0  # On the spread's harmonics.


@dataclasses.dataclass(frozen=True)
class Estimates:
    """`season` is the row of seasonal means that forecast best. `statistics` is the chart's own
    over the history, with NaN where there is no count or the level was still settling."""

    parameters: dict[str, Any]
    season: int
    statistics: Floats


def waves(years: Floats) -> Floats:
    angles = 2 * np.pi * years[..., None] * [1, 2]
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)


def first_level(counts: Floats, means: Floats, year: int) -> Floats:
    """For each column, the ratio of the first counts to their means: half a year of them, or more
    if ten cases take longer."""
    known = ~np.isnan(counts)
    totals = np.cumsum(np.where(known, means, 0), axis=0)
    early = known & ((np.cumsum(known, axis=0) <= year // 2) | (totals <= 10))
    return (np.sum(counts, axis=0, where=early) + 1) / (np.sum(means, axis=0, where=early) + 1)


def _forecasts(recursion: ForecastRecursion, counts: Floats, means: Floats) -> Floats:
    """[period, lane]."""
    level, found = recursion.start(NUMPY)[0], np.empty(means.shape, dtype=np.float32)
    for t, (count, mean) in enumerate(zip(counts.astype("f4"), means.astype("f4"), strict=True)):
        expected = recursion.expect(NUMPY, level, mean, 1)
        found[t], known = expected.count, count == count
        level = recursion.learn(NUMPY, level, (count if known else 0, mean), expected, int(known))
    return found


def _not_negative(x: Floats, y: Floats) -> Floats:
    """Least squares on three columns, with no coefficient below 0."""
    gram, moments, best = x.T @ x, x.T @ y, np.zeros(3)
    for chosen in ([0, 1, 2], [0, 1], [0, 2], [1, 2], [0], [1], [2]):
        own, trial = gram[np.ix_(chosen, chosen)], np.zeros(3)
        trial[chosen] = np.linalg.solve(own + 1e-9 * np.diag(np.diag(own)), moments[chosen])
        if (trial >= 0).all() and trial @ moments > best @ moments * (1 + 1e-9):
            best = trial
    return best


def _spread(squares: Floats, forecasts: Floats, season: Floats) -> tuple[Floats, Floats]:
    """A gamma regression of the squared errors on the forecast and the season."""
    powers, floor = (
        np.transpose([1 - lost_at(forecasts), forecasts**0.5, forecasts]),
        least_variance(forecasts),
    )
    fitted, seasonal = squares.mean() + floor, np.zeros(season.shape[1])
    for _ in range(7):
        kept = (squares < _WILD**2 * fitted) | (forecasts * fitted < 4)  # Small counts are lumpy.
        capped, factors = np.minimum(squares, 16 * fitted), np.exp(season @ seasonal)
        variance = _not_negative(
            (powers * (factors / fitted)[:, None])[kept], (capped / fitted)[kept]
        )
        level = powers @ variance + floor
        ratios = (capped / factors + floor) / level
        information = season[kept].T @ season[kept] + _RIDGE * np.eye(len(seasonal))
        seasonal += np.linalg.solve(
            information, (ratios - 1)[kept] @ season[kept] - _RIDGE * seasonal
        )
        fitted = level * np.exp(season @ seasonal)
    return variance, seasonal


def _with_weight(variance: Any, typical: float) -> tuple[float, ...]:
    """The three coefficients, and the weight that makes a period at the typical mean count as 1."""
    at = np.dot(variance, typical ** np.array([0, 0.5, 1])) + least_variance(typical)
    return *map(float, variance), float(at / typical)


def estimate(counts: Floats, seasons: Floats, year: int, years: Floats, size: float) -> Estimates:
    """`seasons` has rival rows of seasonal means for the counts, and `years` the periods' times
    from the first one after them. `size` is a first guess at the counts' dispersion."""
    pace, typical = PACES[year], float(np.mean(seasons[0]))
    judged = np.cumsum(~np.isnan(counts)) > min(year // 6, len(counts) // 4)
    judged &= ~np.isnan(counts)
    grid = np.array(list(itertools.product(range(len(seasons)), pace.discounts, _ANCHORS))).T
    means = seasons[grid[0].astype(int)].T
    levels = first_level(counts[:, None] + 0 * means, means, year)
    guess = _with_weight((1, 0, 1 / size), typical)
    forecasts = _forecasts(
        ForecastRecursion(year, grid[1], grid[2], guess, (0, 1), levels, FIRST_YEARS), counts, means
    )
    forecasts = forecasts[judged].astype(float)
    squares = root_error(NUMPY, counts[judged, None], forecasts) ** 2
    # Student's likelihood, with each period's variance the same for all rivals.
    scaled = squares / (1 + forecasts[:, [3]] / size) + 1e-12
    average = scaled.mean(axis=0)
    best = int(np.argmin(7 * np.log1p(scaled / average / 6).mean(axis=0) + np.log(average)))
    season = waves(years) * (len(counts) >= 1.5 * year)
    variance, spread = _spread(squares[:, best], forecasts[:, best], season[judged])
    found = {
        "discount": float(grid[1, best]),
        "anchor": float(grid[2, best]),
        "variance": _with_weight(variance, typical),
    }

    chart = ForecastRecursion(year, **found, slow=(0, 1), level=levels[best], known=FIRST_YEARS)
    state, sums, high = chart.start(SCALARS), np.zeros((len(counts), 3)), np.zeros(len(counts))
    channels = np.array([counts, means[:, best], np.exp(season @ spread)], np.float32).T
    for t, x in enumerate(map(tuple, channels)):
        if x[0] == x[0]:
            state, (statistic,) = chart.step(SCALARS, state, x, t)
            sums[t], high[t] = state[2], statistic > 0
    low, centre, upper, top = np.quantile(sums[judged, 1], [0.16, 0.5, 0.84, 0.975])
    least = (pace.slow / (2 - pace.slow)) ** 0.5  # For independent errors.
    slow = max(centre, 0.0), max(upper - centre, centre - low, least, (top - centre) / 2)
    statistics = np.maximum(sums[:, 0], (sums[:, 1] - slow[0]) / slow[1] * pace.gain)
    more = {"spread": tuple(spread.tolist()), "slow": tuple(map(float, slow))}
    return Estimates(
        {**found, **more}, int(grid[0, best]), np.where(judged, statistics * high, np.nan)
    )
