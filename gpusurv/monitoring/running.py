"""One chart following real counts, which have gaps. It runs the chart's array recursion."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.adaptive import Adaptive
from gpusurv.charts.base import exact_threshold, threshold
from gpusurv.charts.operations import FLOAT64, NUMPY, State, map_leaves
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import warn
from gpusurv.models import Model, Normal, Stream
from gpusurv.models.sources.jittered import centred_uniform
from gpusurv.numerics.autoregression import SHORT_GAP
from gpusurv.numerics.philox import SEED, philox
from gpusurv.runs.ties import in_doubt


class Moment(NamedTuple):
    """A chart as it stood before a period."""

    state: State
    time: int
    ready: bool
    forecast: Array | None


class RunningChart:
    """`margins` give each stream's in-control distribution in every period that will be seen."""

    def __init__(self, chart: Chart, model: Model, margins: Sequence[Stream]) -> None:
        self.name, self.margins, self.recursion = chart.name, margins, chart.bind(model)
        self.side = chart.direction
        self.limit = float(chart.limits[0] or 0)
        self.threshold = threshold(self.limit, self.recursion.scales[0])
        self.xp = NUMPY
        self._asked: tuple[bytes | None, list[Stream]] = None, []
        if twin := self.recursion.in_float64():
            self.recursion, self.xp = twin, FLOAT64
            self.threshold = exact_threshold(self.limit, twin.scales[0])
        self.counted = not isinstance(margins[0], Normal)
        self.sliding = isinstance(chart, Adaptive)
        self.forget()

    def _margins_at(self, periods: Array) -> list[Stream]:
        """The search for a threshold asks for the same periods many times over."""
        if self._asked[0] != (key := periods.tobytes()):
            self._asked = key, [margin.at(periods) for margin in self.margins]
        return self._asked[1]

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
            found.append(np.where(known, np.where(np.abs(values) < 1e-30, 0, values), np.nan))
        return np.array(found, dtype=self.xp.dtype)

    def forget(self) -> None:
        """Start again with an empty memory."""
        self.state = self.recursion.start(self.xp)
        self.time = self.gap = 0

    def restart(self) -> None:
        self.state = self.recursion.restart(self.xp, self.state)

    @property
    def ready(self) -> bool:
        return self.time >= self.recursion.lead

    def forecast(self) -> Array | None:
        found = self.recursion.forecast(self.state) if self.ready else None
        return None if found is None else found[:, 0]

    @property
    def moment(self) -> Moment:
        return Moment(self.state, self.time, self.ready, self.forecast())

    def expected(self, period: int) -> Floats | None:
        """The chart's own forecast as counts, if it makes one."""
        if (forecast := self.forecast()) is None:
            return None
        found = self.recursion.expected(forecast, [m.at(np.array([period])) for m in self.margins])
        return np.maximum(found, 0) if self.counted and found is not None else found

    def _as_judged(self, x: Array, periods: Array, forecast: Array | None) -> Array:
        """[channel, ..., period]. A missing stream is as forecast, or else at its mean. And a count
        is never compared with a forecast below 0: its error is the one from 0."""
        if forecast is None:
            if not np.isnan(x).any():
                return x
            means = np.transpose(
                [np.resize(m.at(periods).means, len(periods)) for m in self.margins]
            )
            return np.where(
                np.isnan(x),
                self.channels(means.reshape((1,) * (x.ndim - 2) + means.shape), periods),
                x,
            )
        forecast = forecast.reshape((-1,) + (1,) * (x.ndim - 1))
        if self.counted and self.sliding:
            none = self.channels(np.zeros((1,) * (x.ndim - 1) + (len(self.margins),)), periods)
            x = x + np.minimum(forecast - none, 0)
        return np.where(np.isnan(x), forecast, x)

    def asking(self, moments: Sequence[Moment], periods: Array) -> Callable[[Floats], Array]:
        """Says which counts of [variant, period, stream] would have signalled in those periods.
        Several periods go together only for a timeless recursion."""
        _, time, ready, forecast = moments[0]

        def signals(counts: Floats) -> Array:
            state = moments[0].state
            if len(moments) > 1:
                state = map_leaves(lambda leaf: np.tile(leaf, len(counts)), together)
            x = self._as_judged(self.channels(counts, periods), periods, forecast)
            _, (statistic,) = self.recursion.step(self.xp, state, x.reshape(len(x), -1), time)
            return np.resize((statistic > self.threshold) & ready, counts.shape[:2])

        if len(moments) > 1:
            together = map_leaves(lambda *each: np.hstack(each), *(m.state for m in moments))
        return signals

    def advance(self, x: Array, period: int, *, learn: bool) -> tuple[float, bool]:
        """The statistic as shown, and whether it signals. NaN if there is none for this period.

        Without `learn`, the period is watched but kept out of the memory.
        """
        recursion, missing, forecast = self.recursion, np.isnan(x), self.forecast()
        self.gap = self.gap + 1 if missing.all() else 0
        if self.gap > max(recursion.lead, SHORT_GAP) and forecast is not None:
            self.forget()  # A forecast carried this far means nothing.
            return np.nan, False
        shown, signal, ready = np.nan, False, self.ready
        judged, remembered = self.state, forecast
        if not missing.all():
            seen = self._as_judged(x[:, None], np.array([period]), forecast)
            judged, statistics = recursion.step(self.xp, self.state, seen, self.time)
            if ready:
                shown = float(recursion.shown(judged, statistics)[0][0]) / recursion.scales[0]
                signal = bool(statistics[0][0] > self.threshold)
                if self.xp is NUMPY and in_doubt(shown, self.limit):
                    warn(
                        f"a statistic of {self.name} equals its limit, {self.limit:.10g}, to "
                        "within rounding: it is shown as no alarm, and would be one at a limit "
                        "a hair lower"
                    )
            if learn and forecast is not None and (seen[:, 0] < x).any():
                remembered = np.where(missing, forecast, x)
            elif learn or not recursion.lead:
                self.state, self.time = judged, self.time + 1
                if not ready:
                    self.restart()
                return shown, signal
        if remembered is not None:
            self.state, _ = recursion.step(self.xp, self.state, remembered[:, None], self.time)
            self.time += 1
        if ready:
            self.state = self._with_memory(judged)
        return shown, signal

    def _with_memory(self, other: State) -> State:
        """What a restart leaves of the present state, and the rest from `other`."""
        restarted = self.recursion.restart(self.xp, self.state)
        return map_leaves(
            lambda own, new, rest: own if own is new else rest, self.state, restarted, other
        )
