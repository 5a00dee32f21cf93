"""Which of the rival settings of the forecast suits a history best.

Every rival of every stream is a lane of one run over the history, and the one with the best
one-step forecasts wins.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusurv.baseline.usual import root_error
from gpusurv.charts.operations import NUMPY
from gpusurv.common.arrays import Array, Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.spread import with_typical, yearly_waves
from gpusurv.methods.forecast.step import Dispersion, ForecastRecursion, Level, Observation
from gpusurv.methods.loop import Follower, Period, Schedule, run_over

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


class Winners(NamedTuple):
    """Each has an entry for each stream."""

    season: Array  # The row of its seasonal means.
    discount: Floats
    anchor: Floats
    first_level: Floats
    forecasts: Floats  # [stream, period]


def first_level(counts: Floats, means: Floats, year: int) -> Floats:
    """For each column, the ratio of the first counts to their means."""
    known = ~np.isnan(counts)
    cases_so_far = np.cumsum(np.where(known, means, 0), axis=0)
    early = known & ((np.cumsum(known, axis=0) <= year // 2) | (cases_so_far <= _CASES_FOR_A_LEVEL))
    return (np.sum(counts, axis=0, where=early) + 1) / (np.sum(means, axis=0, where=early) + 1)


class _LevelFollower(Follower[Level, Array]):
    """The forecast alone, which is all that the rivals need. `counts` is [period, stream], `means`
    is [period, stream, season], and each season has so many `settings`.

    The lanes lie in one flat array, since NumPy takes twice as long where it has to broadcast.
    """

    keeps_states = False

    def __init__(
        self, chart: ForecastRecursion, counts: Floats, means: Floats, settings: int
    ) -> None:
        self.chart, self.means = chart, means.astype(np.float32)
        self.counts = np.nan_to_num(counts).astype(np.float32)
        self.weights = (~np.isnan(counts)).astype(np.float32)
        self.settings, self.rivals = settings, settings * means.shape[2]

    def first_state(self) -> Level:
        return self.chart.start(NUMPY).level

    def advance(self, state: Level, period: Period) -> tuple[Level, Array]:
        t = period.index
        count, weight = self.counts[t].repeat(self.rivals), self.weights[t].repeat(self.rivals)
        x = Observation(count, self.means[t].repeat(self.settings), variance_factor=1)
        expected = self.chart.expect(NUMPY, state, x)
        return self.chart.learn(NUMPY, state, x, expected, weight), expected.forecast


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


def best_rivals(histories: Sequence[StreamHistory], counts: Floats, seasons: Floats) -> Winners:
    """`counts` and `seasons` are those of the histories, side by side: [period, stream, ...]."""
    year, (periods, streams, rival_seasons) = histories[0].year, seasons.shape
    pace = const.PACES[year]
    rivals = list(itertools.product(range(rival_seasons), pace.discounts, const.ANCHORS))
    season, discount, anchor = map(np.array, zip(*rivals, strict=True))
    each_count = np.broadcast_to(counts[..., None], seasons.shape)
    levels = first_level(each_count, seasons, year)[:, season]  # [stream, rival]
    guesses = np.transpose([one.dispersion(1, 0, 1 / one.size) for one in histories])
    every_rival = ForecastRecursion(
        year,
        discount=np.tile(discount, streams),
        anchor=np.tile(anchor, streams),
        variance=list(guesses.repeat(len(rivals), axis=1)),
        level=levels.ravel(),
        level_years=const.FIRST_LEVEL_YEARS,
    )
    follower = _LevelFollower(every_rival, counts, seasons, len(rivals) // rival_seasons)
    run = run_over(follower, range(periods), Schedule.plain(periods, start=periods))
    forecasts = np.reshape(run.outcomes, (periods, streams, len(rivals)))

    middling = rivals.index((0, pace.discounts[0], 1))
    best = [
        _best_rival(one, forecasts[: len(one.counts), stream], middling)
        for stream, one in enumerate(histories)
    ]
    each = np.arange(streams)
    return Winners(
        season=season[best],
        discount=discount[best],
        anchor=anchor[best],
        first_level=levels[each, best],
        forecasts=forecasts[:, each, best].T.astype(float, order="C"),
    )
