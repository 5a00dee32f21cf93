"""How fast the forecast should follow the counts, and how widely they scatter around it.

Every rival setting of every stream is a lane of one run over the history. The rival with the best
one-step forecasts wins, and its errors give the spread.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusurv.baseline.usual import root_error
from gpusurv.charts.operations import NUMPY
from gpusurv.common.arrays import Array, Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.episodes import AlarmRules, ForecastFollower
from gpusurv.methods.forecast.spread import fit_spreads, with_typical, yearly_waves
from gpusurv.methods.forecast.step import (
    Dispersion,
    ForecastRecursion,
    Level,
    Observation,
    WithUsual,
)
from gpusurv.methods.loop import Follower, Period, Schedule, run_over
from gpusurv.numerics import rows

_CASES_FOR_A_LEVEL = 10  # A first level rests on half a year, or on as long as so many cases take.
_YEARS_FOR_A_SEASONAL_SPREAD = 1.5  # Each time of year must mostly have come twice.


@dataclasses.dataclass(frozen=True)
class StreamHistory:
    counts: Floats
    seasons: Floats  # [rival, period]: rival seasonal means for the counts.
    year: int
    years: Floats  # The periods' times, from the first one after them.
    size: float  # A first guess at the counts' negative binomial size.

    @functools.cached_property
    def judged(self) -> Array:
        """The periods with a count, less the first two months, in which the level settles."""
        known = ~np.isnan(self.counts)
        settled = np.cumsum(known) > min(self.year // 6, known.sum() // 4)
        return known & settled

    @functools.cached_property
    def waves(self) -> Floats:
        waves = yearly_waves(self.years)
        if len(self.counts) < _YEARS_FOR_A_SEASONAL_SPREAD * self.year:
            return np.zeros_like(waves)
        return waves

    def dispersion(self, flat: float, root: float, linear: float) -> Dispersion:
        return with_typical(flat, root, linear, float(np.mean(self.seasons[0])))


@dataclasses.dataclass(frozen=True)
class Estimates:
    parameters: dict[str, Any]  # Keywords of `Forecast`.
    season: int  # The row of seasonal means that forecast best.
    statistics: Floats  # The chart's own over the history, and NaN where it judged nothing.


class _Rival(NamedTuple):
    season: Any
    discount: Any
    anchor: Any


def first_level(counts: Floats, means: Floats, year: int) -> Floats:
    """For each column, the ratio of the first counts to their means."""
    known = ~np.isnan(counts)
    cases_so_far = np.cumsum(np.where(known, means, 0), axis=0)
    early = known & ((np.cumsum(known, axis=0) <= year // 2) | (cases_so_far <= _CASES_FOR_A_LEVEL))
    return (np.sum(counts, axis=0, where=early) + 1) / (np.sum(means, axis=0, where=early) + 1)


class _LevelFollower(Follower[Level, Array]):
    """The forecast alone, which is all that the rivals need."""

    def __init__(self, chart: ForecastRecursion, counts: Floats, means: Floats) -> None:
        self.chart, self.means = chart, means
        self.counts = np.nan_to_num(counts).astype(np.float32)
        self.weights = (~np.isnan(counts)).astype(np.float32)

    def first_state(self) -> Level:
        return self.chart.start(NUMPY).level

    def advance(self, state: Level, period: Period) -> tuple[Level, Array]:
        t = period.index
        x = Observation(self.counts[t], self.means[t], variance_factor=1)
        expected = self.chart.expect(NUMPY, state, x)
        return self.chart.learn(NUMPY, state, x, expected, self.weights[t]), expected.forecast


def _best_rival(history: StreamHistory, forecasts: Floats, middling: int) -> int:
    """By Student's likelihood. Each period's variance is the same for all rivals, and is taken from
    the forecasts of a `middling` one."""
    counts, forecasts = history.counts[history.judged], forecasts[history.judged]
    squares = root_error(np.float32(counts[:, None]), forecasts) ** 2
    variances = 1 + forecasts[:, [middling]] / np.float32(history.size)
    squares = squares / variances + np.float32(1e-12)
    scale, freedom = squares.mean(axis=0, dtype=float), const.RIVALS_FREEDOM
    tails = np.log(1 + squares / np.float32(freedom * scale)).mean(axis=0, dtype=float)
    return int(np.argmin((freedom + 1) * tails + np.log(scale)))


def independent_slow_scale(pace: const.Pace) -> float:
    """The slow average's standard deviation if the errors are independent."""
    return (pace.slow_rate / (2 - pace.slow_rate)) ** 0.5


def _slow_scales(averages: Floats, year: int) -> tuple[Floats, Floats]:
    """Each stream's slow average's centre and standard deviation, from its quantiles in the
    history. They are never below what independent errors would give."""
    below, centre, above, two_above = rows.quantiles(averages, 0.16, 0.5, 0.84, 0.975)
    scale = np.max([above - centre, centre - below, (two_above - centre) / 2], axis=0)
    return np.maximum(centre, 0), np.maximum(scale, independent_slow_scale(const.PACES[year]))


def _spreads(histories: Sequence[StreamHistory], forecasts: Floats) -> tuple[Floats, Floats]:
    """`fit_spreads` for the histories of each length, from their [stream, period] of forecasts."""
    lengths = np.array([len(one.counts) for one in histories])
    dispersions, spreads = np.empty((len(lengths), 3)), np.empty((len(lengths), 4))
    for length in set(lengths.tolist()):
        alike = lengths == length
        own = list(itertools.compress(histories, alike))
        counts = np.array([np.where(one.judged, one.counts, np.nan) for one in own])
        dispersions[alike], spreads[alike] = fit_spreads(
            counts, forecasts[alike, :length], np.array([one.waves for one in own])
        )
    return dispersions, spreads


def _side_by_side(series: Sequence[Floats], filler: float) -> Floats:
    """[period, stream, ...], from each stream's [period, ...]."""
    table = np.full((max(map(len, series)), len(series), *series[0].shape[1:]), filler, dtype=float)
    for stream, own in enumerate(series):
        table[: len(own), stream] = own
    return table


def _best_rivals(
    histories: Sequence[StreamHistory], counts: Floats, seasons: Floats
) -> tuple[_Rival, Floats, Floats]:
    """Each stream's, with its first level and its [stream, period] of forecasts. `counts` is
    [period, stream], and `seasons` [period, stream, rival season]."""
    year, (periods, streams, rival_seasons) = histories[0].year, seasons.shape
    pace = const.PACES[year]
    grid = list(itertools.product(range(rival_seasons), pace.discounts, const.ANCHORS))
    rivals = _Rival(*map(np.array, zip(*grid, strict=True)))
    each_count = np.broadcast_to(counts[..., None], seasons.shape)
    levels = first_level(each_count, seasons, year)[:, rivals.season]  # [stream, rival]
    guesses = np.transpose([one.dispersion(1, 0, 1 / one.size) for one in histories])
    every_rival = ForecastRecursion(
        year,
        discount=rivals.discount,
        anchor=rivals.anchor,
        variance=list(guesses[..., None] * np.ones_like(levels)),
        level=levels,
        level_years=const.FIRST_LEVEL_YEARS,
    )
    means = seasons.astype(np.float32)[..., rivals.season]
    follower = _LevelFollower(every_rival, counts[..., None], means)
    unwatched = Schedule.plain(periods, start=periods)
    forecasts = np.array(run_over(follower, range(periods), unwatched).outcomes)

    middling = grid.index((0, pace.discounts[0], 1))
    chosen = [
        _best_rival(one, forecasts[: len(one.counts), stream], middling)
        for stream, one in enumerate(histories)
    ]
    best, each = _Rival(*(field[chosen] for field in rivals)), np.arange(streams)
    return best, levels[each, chosen], forecasts[:, each, chosen].T.astype(float, order="C")


def estimate(histories: Sequence[StreamHistory]) -> list[Estimates]:
    """For streams with equally many rival seasons. Shorter ones get missing counts at their end."""
    year = histories[0].year
    counts = _side_by_side([one.counts for one in histories], np.nan)
    seasons = _side_by_side([one.seasons.T for one in histories], 1)
    best, levels, forecasts = _best_rivals(histories, counts, seasons)
    coefficients, spreads = _spreads(histories, forecasts)
    dispersions = [one.dispersion(*own) for one, own in zip(histories, coefficients, strict=True)]

    chart = WithUsual(
        year,
        margin=np.inf,
        floored=False,
        discount=in_lanes(best.discount),
        anchor=in_lanes(best.anchor),
        variance=in_lanes(dispersions),
        level=in_lanes(levels),
        level_years=const.FIRST_LEVEL_YEARS,
    )
    factors = [np.exp(one.waves @ own) for one, own in zip(histories, spreads, strict=True)]
    means = seasons[:, np.arange(len(histories)), best.season]
    x = Observation(counts, means, _side_by_side(factors, 1))
    unwatched = Schedule.plain(len(counts), start=len(counts))
    followed = ForecastFollower(AlarmRules(chart, year), x).run(unwatched)
    errors = followed.judged(followed.x)

    # From here on, arrays are [stream, period].
    judged = _side_by_side([one.judged for one in histories], False).T > 0
    averages = np.where(judged, errors.evidence.average.T.astype(float), np.nan)
    centres, scales = _slow_scales(averages, year)
    slow_scores = (averages - centres) / scales * const.PACES[year].slow_gain
    above_forecast = (counts > followed.expected.forecast).T
    statistics = np.maximum(chart.sudden_score(NUMPY, errors).T, slow_scores) * above_forecast
    return [
        Estimates(
            parameters={
                "discount": float(best.discount[stream]),
                "anchor": float(best.anchor[stream]),
                "variance": tuple(dispersions[stream]),
                "spread": tuple(spreads[stream].tolist()),
                "slow": (centres[stream].item(), scales[stream].item()),
            },
            season=int(best.season[stream]),
            statistics=statistics[stream, : len(one.counts)],
        )
        for stream, one in enumerate(histories)
    ]


def in_lanes(values: Any) -> Any:
    """One parameter of several charts, with the charts on its last axis. A lone chart has no such
    axis, since it runs on scalars."""
    lanes = np.array(values).T
    return lanes[..., 0][()] if lanes.shape[-1] == 1 else lanes
