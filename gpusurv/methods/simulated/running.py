"""One chart following real counts, which have gaps. It runs the chart's own step on arrays."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.adaptive import Adaptive
from gpusurv.charts.by_period import LimitsByPeriod
from gpusurv.charts.operations import FLOAT64, NUMPY, TINY, State, map_leaves
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import warn
from gpusurv.models import Model, Stream
from gpusurv.models.sources.jittered import centred_uniform
from gpusurv.numerics.autoregression import SHORT_GAP
from gpusurv.numerics.philox import SEED, philox
from gpusurv.runs.ties import in_doubt


class Moment(NamedTuple):
    """A chart as it stands between two periods."""

    state: State
    time: int  # The periods that its memory has taken in.
    gap: int = 0  # The latest periods in a row that had no count.
    age: Any = 0  # [lane]: the periods that it has judged since it was last restarted.


class Judgement(NamedTuple):
    """Each has a value for each lane. The statistic is NaN if the period has none."""

    statistic: Array
    signal: Array


_NOT_JUDGED = Judgement(np.array([np.nan]), np.array([False]))


class RunningChart:
    """`margins` give each stream's in-control distribution in every period that will be seen.
    `first` is the period among them in which the model's season and the chart's limits begin."""

    def __init__(self, chart: Chart, model: Model, margins: Sequence[Stream], first: int) -> None:
        self.name, self.margins, self.recursion = chart.name, margins, chart.bind(model)
        self.side = chart.direction
        self.limits, self.first = LimitsByPeriod.of(chart, model), first
        self.xp = NUMPY
        if twin := self.recursion.in_float64():
            self.recursion, self.xp = twin, FLOAT64
        self.counted = not margins[0].continuous
        self.sliding = isinstance(chart, Adaptive)
        self._last_periods: bytes | None = None
        self._last_margins: list[Stream] = []

    def limit(self, age: Any, period: Any) -> Array:
        return self.limits.at(period - self.first if self.limits.follow_the_calendar else age)

    def _threshold(self, limit: Array) -> Array:
        exact = self.xp is FLOAT64
        return self.recursion.exact_threshold(limit) if exact else self.recursion.threshold(limit)

    def _margins_at(self, periods: Array) -> list[Stream]:
        """The search for a threshold asks for the same periods many times over."""
        if self._last_periods != periods.tobytes():
            self._last_periods = periods.tobytes()
            self._last_margins = [margin.at(periods) for margin in self.margins]
        return self._last_margins

    def channels(self, counts: Floats, periods: Array) -> Array:
        """[channel, ..., period] for `counts` of [..., period, stream]. Missing ones stay NaN."""
        found, margins = [], self._margins_at(periods)
        for c, score in enumerate(self.recursion.scores):
            stream = c % len(self.margins)
            x, margin = counts[..., stream], margins[stream]
            known = ~np.isnan(x)
            values = np.broadcast_to(score(np.where(known, x, margin.means), margin), x.shape)
            if self.recursion.jitter:
                # Fixed by the period, so that a rerun on more counts repeats the earlier alarms.
                word = philox(np, (periods, stream, 0, 1), SEED)[0]
                values = values + self.recursion.jitter[c] * centred_uniform(np, word)
            values = np.where(np.abs(values) < TINY, 0, values)  # As in the kernels' tables.
            found.append(np.where(known, values, np.nan))
        return np.array(found, dtype=self.xp.dtype)

    def first_moment(self) -> Moment:
        return Moment(self.recursion.start(self.xp), time=0)

    def restarted(self, moment: Moment, lanes: Array = True) -> Moment:
        """With the statistic reset in those lanes, and the memory kept."""
        if np.all(lanes):
            return moment._replace(state=self.recursion.restart(self.xp, moment.state), age=0)
        state = self.recursion.restart_where(self.xp, moment.state, lanes)
        return moment._replace(state=state, age=np.where(lanes, 0, moment.age))

    def ready(self, moment: Moment) -> bool:
        """Whether its memory is full."""
        return moment.time >= self.recursion.lead

    def forecast(self, moment: Moment) -> Array | None:
        """[channel, lane], if the chart makes one."""
        return self.recursion.forecast(moment.state) if self.ready(moment) else None

    def expected(self, moment: Moment, period: int) -> Floats | None:
        """The first lane's forecast as counts, if the chart makes one."""
        forecast = self.forecast(moment)
        if forecast is None:
            return None
        margins = [margin.at(np.array([period])) for margin in self.margins]
        found = self.recursion.expected(forecast[:, 0], margins)
        return np.maximum(found, 0) if self.counted and found is not None else found

    def _as_judged(self, x: Array, periods: Array, forecast: Array | None) -> Array:
        """`x` is [channel, lane, period]. A missing stream is as forecast, or else at its mean. And
        a count is never compared with a forecast below 0: its error is the one from 0."""
        if forecast is None:
            if not np.isnan(x).any():
                return x
            means = [np.resize(m.at(periods).means, len(periods)) for m in self.margins]
            return np.where(np.isnan(x), self.channels(np.transpose(means)[None], periods), x)
        forecast = forecast[..., None]
        if self.counted and self.sliding:
            of_zeros = self.channels(np.zeros((1, 1, len(self.margins))), periods)
            x = x + np.minimum(forecast - of_zeros, 0)
        return np.where(np.isnan(x), forecast, x)

    def asking(self, moments: Sequence[Moment], periods: Array) -> Callable[[Floats], Array]:
        """Says which counts of [variant, period, stream] would have signalled in those periods.
        Several periods go together only for a timeless recursion."""
        first = moments[0]
        forecast, state = self.forecast(first), first.state
        threshold = self._threshold(self.limit(np.hstack([m.age for m in moments]), periods))
        if len(moments) > 1:
            state = map_leaves(lambda *each: np.hstack(each), *(m.state for m in moments))

        def signals(counts: Floats) -> Array:
            lanes = state
            if len(moments) > 1:
                lanes = map_leaves(lambda leaf: np.tile(leaf, len(counts)), state)
            x = self._as_judged(self.channels(counts, periods), periods, forecast)
            _, (statistic,) = self.recursion.step(self.xp, lanes, x.reshape(len(x), -1), first.time)
            return (np.resize(statistic, counts.shape[:2]) > threshold) & self.ready(first)

        return signals

    def advance(
        self, moment: Moment, x: Array, period: int, *, learn: bool
    ) -> tuple[Moment, Judgement]:
        """`x` is [channel, lane]. Without `learn`, the period is judged but not remembered."""
        missing, forecast = np.isnan(x), self.forecast(moment)
        if missing.all():
            return self._across_a_gap(moment, forecast), _NOT_JUDGED
        seen = self._as_judged(x[..., None], np.array([period]), forecast)[..., 0]
        state, statistics = self.recursion.step(self.xp, moment.state, seen, moment.time)
        stepped = Moment(state, moment.time + 1, age=moment.age + 1)
        remembers = learn or not self.recursion.lead
        if not self.ready(moment):
            return self.restarted(stepped) if remembers else moment._replace(gap=0), _NOT_JUDGED
        judgement = self._judgement(state, statistics, self.limit(moment.age, period))
        if learn and forecast is not None and (seen < x).any():
            # The count was lowered to be judged against 0. The memory takes it as it was.
            memory = self._remember(moment, np.where(missing, forecast, x))
        elif remembers:
            return stepped, judgement
        else:
            memory = self._remember(moment, forecast)
        return Moment(
            self._with_statistics(memory.state, state), memory.time, age=stepped.age
        ), judgement

    def _judgement(self, state: State, statistics: tuple[Array, ...], limit: Array) -> Judgement:
        shown = self.recursion.outward(self.recursion.shown(state, statistics)[0].astype(float))
        if self.xp is NUMPY and shown.size == 1 and in_doubt(shown.item(), limit.item()):
            warn(
                f"a statistic of {self.name} equals its limit, {limit.item():.10g}, to within "
                "rounding: it is shown as no alarm, and would be one at a limit a hair lower"
            )
        return Judgement(shown, statistics[0] > self._threshold(limit))

    def _across_a_gap(self, moment: Moment, forecast: Array | None) -> Moment:
        """The statistic waits, and the memory takes the forecast in place of the count."""
        gap = moment.gap + 1
        if forecast is None:
            return moment._replace(gap=gap)
        if gap > max(self.recursion.lead, SHORT_GAP):
            return self.first_moment()  # A forecast carried this far means nothing.
        memory = self._remember(moment, forecast)
        return Moment(
            self._with_statistics(memory.state, moment.state), memory.time, gap, moment.age
        )

    def _remember(self, moment: Moment, x: Array | None) -> Moment:
        if x is None:
            return moment
        state, _ = self.recursion.step(self.xp, moment.state, x, moment.time)
        return Moment(state, moment.time + 1)

    def _with_statistics(self, memory: State, statistics: State) -> State:
        """What a restart would leave of `memory`, and the rest from `statistics`."""
        restarted = self.recursion.restart(self.xp, memory)
        return map_leaves(
            lambda own, new, other: own if own is new else other, memory, restarted, statistics
        )
