"""The default chart on real counts: the signals of one rise are one alarm that stays open.

Until it first signals, this is the step that was simulated. Each lane is a stream, or a variant of
one.
"""

import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusurv.baseline.usual import root_error
from gpusurv.charts.operations import NUMPY, SCALARS, Operations, map_leaves
from gpusurv.common.arrays import Array
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.frozen import WithUsual
from gpusurv.methods.forecast.records import NO_RECORD
from gpusurv.methods.forecast.step import (
    Evidence,
    Expectation,
    ForecastRecursion,
    ForecastState,
    Judged,
    Level,
    Observation,
)
from gpusurv.methods.loop import Follower, Period, Schedule, run_over


class Reason(enum.IntEnum):
    """Why a count raised an alarm. The first that holds is given."""

    NONE = 0
    SUDDEN_RISE = 1
    SLOW_RISE = 2
    FURTHER_RISE = 3
    FAR_ABOVE_THE_HISTORY = 4
    FAR_ABOVE_THE_USUAL_LEVEL = 5  # In stored designs of format 3.
    RECORD_FOR_THE_TIME_OF_YEAR = 6

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


class Episode(NamedTuple):
    open: Array
    rising: Array  # Whether the rise that raised the last alarm is still under way.
    peak: Array  # The highest count since then, over its seasonal mean.
    highest: Array  # The highest count of the episode.
    since_alarm: Array  # Periods since its last alarm.
    held: Array  # Periods for which counts above the usual range still keep it open.


class Standing(NamedTuple):
    """All that is carried from one period to the next."""

    chart: ForecastState
    episode: Episode


class Verdict(NamedTuple):
    reason: Array
    statistic: Array


@dataclasses.dataclass(frozen=True, eq=False)
class AlarmRules:
    """When a count raises an alarm, and when an episode closes. A step that does not look at
    earlier years has none of the rules that do."""

    chart: ForecastRecursion
    year: int
    limit: Array = np.inf  # For each lane.
    ceiling: Array = np.inf  # For each lane.

    def may_alarm(
        self, xp: Operations, x: Observation, expected: Expectation, judged: Judged
    ) -> Array:
        """Outside an episode, `verdict` finds no reason unless this holds. It is far quicker."""
        chart = self.chart
        passes = (chart.statistic(xp, judged, x, expected) > self.limit) | (x.count > self.ceiling)
        return passes if judged.margins is None else passes | (judged.margins > 1)

    def verdict(
        self, episode: Episode, x: Observation, expected: Expectation, judged: Judged
    ) -> Verdict:
        chart = self.chart
        statistic = chart.statistic(NUMPY, judged, x, expected)
        signal, sudden = statistic > self.limit, chart.sudden_score(NUMPY, judged) > self.limit
        peak = np.maximum(episode.rising * episode.peak * x.seasonal_mean, expected.forecast)
        sd = np.sqrt(x.variance_factor * chart.variance_at(NUMPY, peak))
        above_the_peak = root_error(judged.count, peak) > const.FURTHER_RISE * sd
        tests = {
            Reason.SUDDEN_RISE: signal & sudden & ~episode.rising,
            Reason.SLOW_RISE: signal & ~episode.open,
            Reason.FURTHER_RISE: above_the_peak & episode.open,
            Reason.FAR_ABOVE_THE_HISTORY: (x.count > self.ceiling) & (x.count > 2 * peak),
        }
        quarter = const.YEARS_TO_ALARM_AGAIN * self.year
        if isinstance(chart, WithUsual):
            news = ~episode.open | ((episode.since_alarm >= quarter) & (x.count > episode.highest))
            tests[Reason.FAR_ABOVE_THE_USUAL_LEVEL] = (judged.margins > 1) & news
        elif judged.margins is not None:
            tests[Reason.FURTHER_RISE] &= x.count > episode.highest
            news = ~episode.open | (episode.since_alarm + 1 >= quarter)
            tests[Reason.RECORD_FOR_THE_TIME_OF_YEAR] = (judged.margins > 1) & news
        reason: Any = Reason.NONE.value
        for own, holds in reversed(tests.items()):
            reason = np.where(holds, own.value, reason)
        return Verdict(reason, statistic)

    def after(
        self, episode: Episode, alarm: Array, x: Observation, judged: Judged, high: Array
    ) -> tuple[Episode, Array]:
        """The episode and the CUSUM that a period leaves. `high` says whether its count was above
        the usual range."""
        cap, rising = const.CUSUM_CAP_IN_EPISODE, alarm | episode.rising
        evidence = judged.evidence
        capped = np.where(rising, np.minimum(evidence.cusum, cap), evidence.cusum)
        cusum: Array = np.where(alarm, cap, capped)
        rising = rising & (cusum > 0)
        share = const.SLOW_SHARE_WITHOUT_YEARS
        if judged.margins is not None:
            share = const.SLOW_SHARE_TO_STAY_OPEN
            high = high if isinstance(self.chart, WithUsual) else high | (judged.margins > 1)
        slow = self.chart.slow_score(evidence) > self.limit * share
        to_close = const.PACES[self.year].periods_to_close
        held = np.where(episode.open & high, to_close, np.maximum(episode.held - 1, 0))
        after = Episode(
            open=rising | (episode.open & (slow | (held > 0))),
            rising=rising,
            peak=np.maximum(episode.rising * episode.peak, x.count / x.seasonal_mean),
            highest=np.maximum(episode.open * episode.highest, x.count),
            since_alarm=np.where(alarm, 0, episode.since_alarm + 1),
            held=held,
        )
        return after, cusum


def _where(xp: Operations, condition: Array) -> Any:
    return functools.partial(xp.where, condition)


class ForecastFollower(Follower[Standing, None]):
    """Each channel of `x` is [period, lane], and a missing count is NaN. Counts above
    `usual_high` keep an episode open. A run may be `resumed` from another one's state."""

    def __init__(
        self,
        rules: AlarmRules,
        x: Observation,
        usual_high: Array = np.inf,
        resumed: Standing | None = None,
    ) -> None:
        self.rules, self.chart, self.high = rules, rules.chart, x.count > usual_high
        if x.record is None:
            ones = np.ones_like(x.count)
            x = x._replace(record=NO_RECORD * ones, record_margin=ones)
        self.x = Observation(*(np.asarray(channel, dtype=np.float32) for channel in x))
        self.known = ~np.isnan(self.x.count)
        self.lanes = self.known.shape[1]
        # A single lane runs on scalars, which give the same digits several times as fast.
        self._xp: Operations = SCALARS if self.lanes == 1 else NUMPY
        self._lane: Any = 0 if self.lanes == 1 else slice(None)
        self._any: Callable[[Any], Any] = bool if self.lanes == 1 else np.count_nonzero
        self._filled = Observation(*np.nan_to_num(self.x)[..., self._lane])
        self._zeros = np.zeros(self.lanes, np.float32)
        zero, no = self._zeros, self._zeros > 0
        self._closed = Episode(no, no, peak=zero, highest=zero, since_alarm=zero, held=zero)
        self._first = resumed or Standing(self.chart.start(self._xp), self._closed)

    def run(self, schedule: Schedule) -> "Followed":
        before = run_over(self, range(len(self.known)), schedule).states[:-1]
        stacked = map_leaves(lambda *each: np.reshape(each, (-1, self.lanes)), *before)
        return Followed(self.rules, self.x, stacked)

    def first_state(self) -> Standing:
        if self.lanes == 1:
            return self._first
        return map_leaves(lambda leaf: np.broadcast_to(leaf, self.lanes), self._first)

    def start_watching(self, state: Standing) -> Standing:
        evidence = state.chart.evidence._replace(cusum=self._zeros[self._lane])
        return Standing(state.chart._replace(evidence=evidence), self._closed)

    def forget(self, state: Standing) -> Standing:
        """What is known of the level becomes worth one period."""
        level, zero = state.chart.level, self._zeros[self._lane]
        long_run = level.long_counts / level.long_means
        chart = state.chart._replace(
            level=Level(long_run, zero + 1, long_run, zero + 1), evidence=Evidence(zero, zero, zero)
        )
        return Standing(chart, self._closed)

    def advance(self, state: Standing, period: Period) -> tuple[Standing, None]:
        xp, lane, t = self._xp, self._lane, period.index
        before, episode = state
        x, known = Observation(*(channel[t] for channel in self._filled)), self.known[t, lane]
        expected = self.chart.expect(xp, before.level, x)
        judged = self.chart.judge(xp, before, x, expected)
        spreads, evidence, last = judged.recent_spreads, judged.evidence, judged.last
        weight = xp.where(known, xp.full(1 if period.learned else 0), 0)
        # In most periods no episode is open and none begins, and the rules would change nothing.
        if (period.watched and period.reset) and (
            self._any(episode.open) or self._any(self.rules.may_alarm(xp, x, expected, judged))
        ):
            alarm = self.rules.verdict(episode, x, expected, judged).reason > 0
            after, cusum = self.rules.after(episode, alarm, x, judged, self.high[t])
            episode = after if known.all() else map_leaves(_where(NUMPY, known), after, episode)
            evidence = evidence._replace(cusum=cusum[lane])
            in_episode = episode.open[lane] & (x.count > expected.forecast)
            weight = xp.where(in_episode, weight * const.LEARNING_WEIGHT_IN_EPISODE, weight)
        if not period.learned:
            spreads, last = before.recent_spreads, self.chart.unlearned(last)
        reported = known & ~self.chart.ruled_out(x, expected)
        if self._any(~reported):
            evidence = map_leaves(_where(xp, reported), evidence, before.evidence)
            spreads = map_leaves(_where(xp, reported), spreads, before.recent_spreads)
            last = map_leaves(_where(xp, known), last, self.chart.unlearned(before.last))
        level = self.chart.learn(xp, before.level, x, expected, weight)
        chart = ForecastState(level, spreads, evidence, last)
        return Standing(chart, episode), None


@dataclasses.dataclass(frozen=True, eq=False)
class Followed:
    """A finished run, in which all the periods can be judged again at other counts at once.
    Arrays are [period, lane]."""

    rules: AlarmRules
    x: Observation
    before: Standing  # Before each period.

    def during(self, periods: slice) -> "Followed":
        x, before = map_leaves(lambda leaf: leaf[periods], (self.x, self.before))
        return Followed(self.rules, x, before)

    @functools.cached_property
    def expected(self) -> Expectation:
        return self.rules.chart.expect(NUMPY, self.before.chart.level, self.x)

    def judged(self, x: Observation) -> Judged:
        return self.rules.chart.judge(NUMPY, self.before.chart, x, self.expected)

    def verdicts(self, counts: Array = None) -> Verdict:
        """In each period, had its count been this one and all earlier counts as they were. By
        default the counts are the real ones, with 0 for a missing one."""
        counts = np.nan_to_num(self.x.count) if counts is None else np.float32(counts)
        x = self.x._replace(count=counts)
        return self.rules.verdict(self.before.episode, x, self.expected, self.judged(x))
