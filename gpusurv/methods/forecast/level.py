"""How fast the forecast should follow the counts, and how widely they scatter around it.

Every rival setting of every stream is a lane of one run over the history. The one with the best
one-step forecasts wins, and its errors give the spread.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.baseline.usual import root_error
from gpusurv.charts.operations import NUMPY
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.grouping import in_groups
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.against_years import AgainstYears
from gpusurv.methods.forecast.episodes import AlarmRules, ForecastFollower
from gpusurv.methods.forecast.sensitivity import Trials, added_rises
from gpusurv.methods.forecast.spread import fit_spreads, with_typical, yearly_waves
from gpusurv.methods.forecast.step import ForecastRecursion, Level, Observation
from gpusurv.methods.loop import Follower, Period, Schedule, run_over
from gpusurv.numerics import rows

_SETTLING_YEARS = 1 / 6  # At a history's start, in which the level settles and nothing is judged.
_YEARS_FOR_A_SEASONAL_SPREAD = 1.5  # Each time of year must mostly have come twice.


@dataclasses.dataclass(frozen=True)
class StreamHistory:
    """Arrays have an entry for each period."""

    counts: Floats  # As `monitor` will follow them.
    fitted: Array  # Those that the estimates are to rest on.
    like_today: Array  # Those of them that are at today's level.
    means: Floats
    usual: Floats
    years: Floats  # The periods' times, from the first one after them.
    year: int
    size: float  # The counts' negative binomial size.
    floored: bool = False

    @functools.cached_property
    def judged(self) -> Array:
        settling = min(_SETTLING_YEARS * self.year, self.fitted.sum() // 4)
        return self.fitted & (np.cumsum(self.fitted) > settling)

    @functools.cached_property
    def waves(self) -> Floats:
        enough = len(self.counts) >= _YEARS_FOR_A_SEASONAL_SPREAD * self.year
        return yearly_waves(self.years) * enough

    @functools.cached_property
    def typical_mean(self) -> float:
        return float(np.mean(self.means))


@dataclasses.dataclass(frozen=True)
class Estimates:
    parameters: dict[str, Any]  # Keywords of `Forecast`.
    statistics: Floats  # The chart's own over the history, and NaN where it judged nothing.
    trials: Trials | None


def in_lanes(values: Any) -> Any:
    """One parameter of several charts, with the charts on its last axis. A lone chart has no such
    axis, since it runs on scalars."""
    lanes = np.array(values).T
    return lanes[..., 0][()] if lanes.shape[-1] == 1 else lanes


def _side_by_side(series: Sequence[Floats], filler: float) -> Floats:
    """[period, stream]. Shorter series get the filler at their end."""
    table = np.full((max(map(len, series)), len(series)), filler, dtype=float)
    for stream, own in enumerate(series):
        table[: len(own), stream] = own
    return table


class _LevelFollower(Follower[Level, Array]):
    """The forecast alone, for so many `rivals` of each stream. Arrays are [period, stream].

    The lanes lie in one flat array, since NumPy takes twice as long where it has to broadcast.
    """

    keeps_states = False

    def __init__(
        self, chart: ForecastRecursion, counts: Floats, means: Floats, rivals: int
    ) -> None:
        self.chart = chart
        channels = np.array([np.nan_to_num(counts), means, ~np.isnan(counts)], dtype=np.float32)
        self.counts, self.means, self.weights = np.repeat(channels, rivals, axis=2)

    def first_state(self) -> Level:
        return self.chart.start(NUMPY).level

    def advance(self, state: Level, period: Period) -> tuple[Level, Array]:
        t = period.index
        x = Observation(self.counts[t], self.means[t], variance_factor=1)
        expected = self.chart.expect(NUMPY, state, x)
        return self.chart.learn(NUMPY, state, x, expected, self.weights[t]), expected.forecast


def _best_rival(history: StreamHistory, forecasts: Floats) -> int:
    """By Student's likelihood, from [period, rival]."""
    judged, freedom = history.judged, const.RIVALS_FREEDOM
    errors = root_error(history.counts[judged], forecasts[: len(judged)][judged].T.copy())
    squares = errors**2 / (1 + history.means[judged] / history.size) + np.finfo(float).tiny
    scale = squares.mean(axis=1, keepdims=True)
    tails = np.log1p(squares / (freedom * scale)).mean(axis=1, keepdims=True)
    return int(np.argmin((freedom + 1) * tails + np.log(scale)))


def _best_rivals(
    histories: Sequence[StreamHistory], counts: Floats, means: Floats
) -> tuple[Floats, list[Floats]]:
    """Each stream's discount and anchor, and the forecasts that they give."""
    year, (periods, streams) = histories[0].year, counts.shape
    rivals = np.array(list(itertools.product(const.PACES[year].discounts, const.ANCHORS)))
    guesses = np.transpose([with_typical(1, 1 / one.size, one.typical_mean) for one in histories])
    every_rival = ForecastRecursion(
        year,
        discount=np.tile(rivals[:, 0], streams),
        anchor=np.tile(rivals[:, 1], streams),
        variance=list(guesses.repeat(len(rivals), axis=1)),
        level=np.ones(streams * len(rivals)),
        level_years=const.FIRST_LEVEL_YEARS,
    )
    follower = _LevelFollower(every_rival, counts, means, len(rivals))
    run = run_over(follower, range(periods), Schedule.plain(periods, start=periods))
    forecasts = np.reshape(run.outcomes, (periods, streams, len(rivals)))
    best = [_best_rival(one, forecasts[:, s]) for s, one in enumerate(histories)]
    own = [forecasts[: len(one.counts), s, best[s]] for s, one in enumerate(histories)]
    return rivals[best], own


def _spreads(pairs: list[tuple[StreamHistory, Floats]]) -> list[tuple[Floats, Floats]]:
    """`fit_spreads` for histories of one length, each with its forecasts."""
    found = fit_spreads(
        counts=np.array([np.where(one.judged, one.counts, np.nan) for one, _ in pairs]),
        forecasts=np.array([forecasts for _, forecasts in pairs], dtype=float),
        waves=np.array([one.waves for one, _ in pairs]),
    )
    return list(zip(*found, strict=True))


def _slow_scale(averages: Floats, year: int) -> float:
    """The slow average's root mean square. It is at least what independent errors would give."""
    rate = const.PACES[year].slow_rate
    return max(rows.mean(averages.astype(float) ** 2).item(), rate / (2 - rate)) ** 0.5


def estimate(histories: Sequence[StreamHistory]) -> list[Estimates]:
    """For streams of one frequency."""
    year = histories[0].year
    counts = _side_by_side([one.counts for one in histories], np.nan)
    means = _side_by_side([one.means for one in histories], 1)
    settings, forecasts = _best_rivals(histories, counts, means)
    pairs = list(zip(histories, forecasts, strict=True))
    fitted = in_groups(pairs, kind=lambda pair: len(pair[1]), function=_spreads)
    each = [
        {
            "discount": discount,
            "anchor": anchor,
            "variance": tuple(with_typical(flat, linear, one.typical_mean)),
            "spread": tuple(spread.tolist()),
        }
        for one, (discount, anchor), ((flat, linear), spread) in zip(
            histories, settings.tolist(), fitted, strict=True
        )
    ]

    def chart(*names: str) -> AgainstYears:
        lanes = {name: in_lanes([own[name] for own in each]) for name in names}
        floored = in_lanes([one.floored for one in histories])
        return AgainstYears(
            year, record=1, floored=floored, level_years=const.FIRST_LEVEL_YEARS, **lanes
        )

    factors = [np.exp(one.waves @ own) for one, (_, own) in zip(histories, fitted, strict=True)]
    usual = _side_by_side([one.usual for one in histories], 1)
    x = Observation(counts, means, _side_by_side(factors, 1), usual)
    rules = AlarmRules(chart("discount", "anchor", "variance"), year)
    followed = ForecastFollower(rules, x).run(Schedule.plain(len(counts), start=len(counts)))
    averages = followed.judged(followed.x).evidence.average
    for s, one in enumerate(histories):
        each[s]["slow"] = 0.0, _slow_scale(averages[: len(one.counts), s][one.judged], year)

    rules = AlarmRules(chart("discount", "anchor", "variance", "slow"), year)
    followed = dataclasses.replace(followed, rules=rules)
    statistics = followed.verdicts().statistic
    trials = added_rises(followed, [one.like_today for one in histories])
    return [
        Estimates(
            each[s], np.where(one.judged, statistics[: len(one.counts), s], np.nan), trials[s]
        )
        for s, one in enumerate(histories)
    ]
