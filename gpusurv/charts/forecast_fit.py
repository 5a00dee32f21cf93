"""Estimating the default chart's level and spread from a history's one-step errors."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.charts.forecasting import PACES, ForecastRecursion, least_variance, lost_at, root_error
from gpusurv.charts.operations import NUMPY, SCALARS, map_leaves
from gpusurv.common.arrays import Floats

_ANCHORS = (0.01, 0.1, 0.3, 1, 3, 30)
FIRST_YEARS = 0.3  # What the first level is worth.
_WILD = 3.3  # Errors beyond so many standard deviations say nothing of the usual spread.
_SUBSETS = (
    np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1]]) > 0
)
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
    """[period, stream, rival]."""
    level, found = recursion.start(NUMPY)[0], np.empty(means.shape, dtype=np.float32)
    known, counts = (~np.isnan(counts)).astype("f4"), np.nan_to_num(counts).astype("f4")
    for t, mean in enumerate(means.astype(np.float32)):
        expected = recursion.expect(NUMPY, level, mean, 1)
        found[t] = expected.count
        level = recursion.learn(NUMPY, level, (counts[t], mean), expected, known[t])
    return found


def _not_negative(x: Floats, y: Floats) -> Floats:
    """Least squares on three columns, with no coefficient below 0."""
    gram, moments = x.T @ x, x.T @ y
    own = (
        np.where(_SUBSETS[:, None] & _SUBSETS[..., None], gram, 0)
        + np.eye(3) * np.where(_SUBSETS, 1e-9 * np.diag(gram), 1)[:, None]
    )
    trials = np.linalg.solve(own, (moments * _SUBSETS)[..., None])[..., 0]
    gains = np.where((trials >= 0).all(axis=1), trials @ moments, 0)
    return trials[np.argmax(gains * (1 + 1e-9) >= gains.max())] * (gains.max() > 0)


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


@dataclasses.dataclass(frozen=True)
class StreamHistory:
    """`seasons` has rival rows of seasonal means for the counts, and `years` the periods' times
    from the first one after them. `size` is a first guess at the counts' dispersion."""

    counts: Floats
    seasons: Floats
    year: int
    years: Floats
    size: float

    @functools.cached_property
    def judged(self) -> Any:
        known = ~np.isnan(self.counts)
        return known & (np.cumsum(known) > min(self.year // 6, len(known) // 4))

    @functools.cached_property
    def waves(self) -> Floats:
        return waves(self.years) * (len(self.counts) >= 1.5 * self.year)

    def weighted(self, variance: Any) -> tuple[float, ...]:
        return _with_weight(variance, float(np.mean(self.seasons[0])))

    def best(self, forecasts: Floats) -> tuple[int, tuple[float, ...], Floats]:
        """The rival that forecast best, and the variance and spread of its errors."""
        forecasts = forecasts[self.judged]
        squares = root_error(NUMPY, np.float32(self.counts[self.judged, None]), forecasts) ** 2
        # Student's likelihood, with each period's variance the same for all rivals.
        scaled = squares / (1 + forecasts[:, [3]] / np.float32(self.size)) + np.float32(1e-12)
        average = scaled.mean(axis=0, dtype=float)
        losses = 7 * np.log(1 + scaled / np.float32(6 * average)).mean(axis=0, dtype=float)
        best = int(np.argmin(losses + np.log(average)))
        own = forecasts[:, best].astype(float)
        squares = root_error(NUMPY, self.counts[self.judged], own) ** 2
        variance, spread = _spread(squares, own, self.waves[self.judged])
        return best, self.weighted(variance), spread


def _sums(chart: ForecastRecursion, x: Floats) -> Floats:
    """The CUSUM, the slow average and the statistic: each [period, stream], as `x`'s channels."""
    xp, lane = (SCALARS, 0) if x.shape[2] == 1 else (NUMPY, slice(None))
    state, found, known = chart.start(xp), np.zeros(x.shape), ~np.isnan(x[0])
    for t, now in enumerate(np.nan_to_num(x).astype("f4").swapaxes(0, 1)[..., lane]):
        new, (found[2, t],) = chart.step(xp, state, tuple(now), t)
        found[0, t], found[1, t] = new[2][:2]
        keep = functools.partial(xp.where, known[t, lane])
        state = new if known[t].all() else map_leaves(keep, new, state)
    return found


def estimate(histories: Sequence[StreamHistory]) -> list[Estimates]:
    """All at once, a lane for each stream and rival. Their `seasons` are of one shape."""
    year, pace = histories[0].year, PACES[histories[0].year]
    grid = itertools.product(range(len(histories[0].seasons)), pace.discounts, _ANCHORS)
    rows, discounts, anchors = map(np.array, zip(*grid, strict=True))
    counts = np.transpose([one.counts for one in histories])
    seasons = np.transpose([one.seasons for one in histories], (2, 0, 1))
    levels = first_level(counts[..., None] + 0 * seasons, seasons, year)[:, rows]
    guess = np.transpose([one.weighted((1, 0, 1 / one.size)) for one in histories])[..., None]
    rivals = ForecastRecursion(
        year, discounts, anchors, guess + 0 * levels, (0, 1), levels, FIRST_YEARS
    )
    forecasts = _forecasts(rivals, counts[..., None], seasons.astype("f4")[..., rows])
    best, variances, spreads = map(
        np.array, zip(*(one.best(forecasts[:, s]) for s, one in enumerate(histories)), strict=True)
    )

    streams = np.arange(len(histories))
    lanes = discounts[best], anchors[best], variances.T, levels[streams, best]
    discount, anchor, variance, level = (np.squeeze(own)[()] for own in lanes)
    factors = np.transpose(
        [np.exp(one.waves @ own) for one, own in zip(histories, spreads, strict=True)]
    )
    x = np.array([counts, seasons[:, streams, rows[best]], factors])
    sudden, lately, statistic = _sums(
        ForecastRecursion(year, discount, anchor, variance, (0, 1), level, FIRST_YEARS), x
    )

    def estimates(s: int) -> Estimates:
        judged = histories[s].judged
        low, centre, upper, top = np.quantile(lately[judged, s], [0.16, 0.5, 0.84, 0.975])
        least = (pace.slow / (2 - pace.slow)) ** 0.5  # For independent errors.
        slow = max(centre, 0.0), max(upper - centre, centre - low, least, (top - centre) / 2)
        own = np.maximum(sudden[:, s], (lately[:, s] - slow[0]) / slow[1] * pace.gain)
        parameters = {
            "discount": float(discounts[best[s]]),
            "anchor": float(anchors[best[s]]),
            "variance": tuple(variances[s].tolist()),
            "spread": tuple(spreads[s].tolist()),
            "slow": tuple(map(float, slow)),
        }
        own = np.where(judged, own * (statistic[:, s] > 0), np.nan)
        return Estimates(parameters, int(rows[best[s]]), own)

    return list(map(estimates, range(len(histories))))
