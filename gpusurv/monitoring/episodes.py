"""The default chart on real counts: the signals of one rise are one alarm that stays open.

Until it first signals this is the step that was simulated. Each lane is a stream, or a variant of
one, and all the periods can be judged again at other counts at once.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusurv.charts.base import threshold
from gpusurv.charts.forecast import Forecast
from gpusurv.charts.forecast_fit import FIRST_YEARS
from gpusurv.charts.forecasting import Expected, ForecastRecursion, Level, Sums, root_error
from gpusurv.charts.operations import NUMPY, SCALARS, State, map_leaves
from gpusurv.common.arrays import Array, Floats
from gpusurv.monitoring.timeline import FAR_ABOVE

_HELD = 1.0  # The most that the CUSUM keeps after an alarm. The rise is over when that is spent.
_SHARP = 3.0  # Standard deviations above an episode's peak.
_HEED = 0.3  # The weight with which the level learns a high count while an episode is open.
REASONS = ("", "sudden rise", "slow rise", "further rise", FAR_ABOVE)


class Episode(NamedTuple):
    open: Array
    rising: Array  # Whether the rise that raised the last alarm is still under way.
    peak: Array  # The highest count since then, over its seasonal mean.


class Verdict(NamedTuple):
    """`reason` indexes REASONS, and is 0 for no alarm."""

    reason: Array
    statistic: Array


@dataclasses.dataclass(frozen=True, eq=False)
class Episodes:
    """Arrays are [period, lane]. `states` are those before each period."""

    chart: ForecastRecursion
    limit: Array
    ceiling: Array
    reset: bool
    x: Array  # [channel, period, lane]
    states: State = None
    episodes: Any = None

    @classmethod
    def of(
        cls, charts: Sequence[Forecast], x: Floats, levels: Floats, ceilings: Floats, *, reset: bool
    ) -> "Episodes":
        names = ("discount", "anchor", "variance", "slow")
        given: Any = {name: np.array([getattr(c, name) for c in charts]).T for name in names}
        given |= {"level": levels, "known": FIRST_YEARS}
        if len(charts) == 1:
            given = {name: np.squeeze(value)[()] for name, value in given.items()}
        limits = threshold(np.array([c.limit for c in charts]), 1)
        return cls(
            ForecastRecursion(charts[0].year or 0, **given), limits, ceilings, reset, np.float32(x)
        )

    def _verdict(self, episode: Episode, x: Array, expected: Expected, sums: Sums) -> Verdict:
        chart, count = self.chart, x[0]
        statistic = chart.statistic(NUMPY, sums, count, expected)
        peak = np.where(
            episode.rising, np.maximum(episode.peak * x[1], expected.count), expected.count
        )
        sharp = root_error(NUMPY, count, peak) > _SHARP * np.sqrt(
            x[2] * chart.variance_at(NUMPY, peak)
        )
        signal = statistic > self.limit
        tests = [
            signal & (sums.sudden > self.limit) & ~episode.rising,
            signal & ~episode.open,
            sharp & episode.open,
            (count > self.ceiling) & (count > 2 * peak),
        ]
        reason = np.where(tests[0], 1, np.where(tests[1], 2, np.where(tests[2], 3, 4 * tests[3])))
        return Verdict(reason, statistic)

    def run(self, start: int, unlearned: Array, restarts: Array) -> "Episodes":
        """Periods before `start` only teach the level. The others mark periods, for all lanes."""
        lanes, known = self.x.shape[2], ~np.isnan(self.x[0])
        x, zeros = np.nan_to_num(self.x).swapaxes(0, 1), np.zeros(lanes, np.float32)
        closed = episode = Episode(zeros > 0, zeros > 0, zeros)
        xp, lane = (SCALARS, 0) if lanes == 1 else (NUMPY, slice(None))
        state, kept = self.chart.start(xp), []
        if lanes > 1:
            state = map_leaves(lambda leaf: leaf + zeros, state)
        for t in range(len(x)):
            if t == start or restarts[t]:
                state, episode = self._restarted(state, forget=restarts[t]), closed
            kept.append((state, episode))
            now = tuple(x[t, :, lane])
            expected = self.chart.expect(xp, state[0], now[1], now[2])
            recent, sums = self.chart.judge(xp, state, now, expected)
            heed = xp.where(known[t, lane] & (not unlearned[t]), xp.full(1), 0)
            if t >= start:
                alarm = self._verdict(episode, now, expected, sums).reason > 0
                after, sudden = self._after(episode, alarm, now, sums)
                episode = map_leaves(functools.partial(np.where, known[t]), after, episode)
                sums = sums._replace(sudden=sudden[lane])
                heed = xp.where(episode.open[lane] & (now[0] > expected.count), heed * _HEED, heed)
            seen = known[t, lane] & ~self.chart.ruled_out(xp, now[0], expected)
            if not seen.all():
                recent, sums = map_leaves(
                    functools.partial(xp.where, seen), (recent, sums), state[1:]
                )
            level = self.chart.learn(xp, state[0], now, expected, heed)
            state = level, state[1] if unlearned[t] else recent, sums
        states, episodes = map_leaves(lambda *each: np.reshape(each, (-1, lanes)), *kept)
        return dataclasses.replace(self, states=states, episodes=episodes)

    def _restarted(self, state: State, *, forget: bool) -> State:
        """To `forget` makes what is known of the level worth one period."""
        level, recent, sums = state
        usual, zero = level.long_counts / level.long_means, 0 * sums.sudden
        if forget:
            return Level(usual, zero + 1, usual, zero + 1), recent, Sums(zero, zero, zero)
        return level, recent, sums._replace(sudden=zero)

    def _after(self, episode: Episode, alarm: Array, x: Array, sums: Sums) -> tuple[Episode, Array]:
        if not self.reset:
            return episode, np.atleast_1d(sums.sudden)
        rising = alarm | episode.rising
        peak = np.maximum(np.where(episode.rising, episode.peak, 0), x[0] / x[1])
        sudden = np.where(
            alarm, _HELD, np.where(rising, np.minimum(sums.sudden, _HELD), sums.sudden)
        )
        rising = rising & (sudden > 0)
        still = rising | (episode.open & (self.chart.slow(NUMPY, sums) > self.limit / 2))
        return Episode(still, rising, peak), sudden

    def during(self, periods: slice) -> "Episodes":
        states, episodes = map_leaves(lambda leaf: leaf[periods], (self.states, self.episodes))
        return dataclasses.replace(self, x=self.x[:, periods], states=states, episodes=episodes)

    @functools.cached_property
    def expected(self) -> Expected:
        return self.chart.expect(NUMPY, self.states[0], self.x[1], self.x[2])

    def verdicts(self, counts: Array) -> Verdict:
        """In each period, had its count been this one and all earlier counts as they were."""
        x = (np.float32(counts), self.x[1], self.x[2])
        _, sums = self.chart.judge(NUMPY, self.states, x, self.expected)
        return self._verdict(self.episodes, x, self.expected, sums)
