"""One chart following real counts, which have gaps. It runs the chart's array recursion."""

from collections.abc import Sequence

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.base import threshold
from gpusurv.charts.operations import NUMPY, State, map_leaves
from gpusurv.common.arrays import Array, Floats
from gpusurv.models import Model, Stream
from gpusurv.models.sources.jittered import centred_uniform
from gpusurv.numerics.autoregression import SHORT_GAP
from gpusurv.numerics.philox import SEED, philox


class RunningChart:
    """`margins` give each stream's in-control distribution in every period that will be seen."""

    def __init__(self, chart: Chart, model: Model, margins: Sequence[Stream]) -> None:
        self.name, self.margins, self.recursion = chart.name, margins, chart.bind(model)
        self.side = chart.direction
        self.limit = float(chart.limits[0] or 0)
        self.threshold = threshold(self.limit, self.recursion.scales[0])
        self.forget()

    def channels(self, counts: Floats, periods: Array) -> Array:
        """[channel, ..., period] for `counts` of [..., period, stream]. Missing ones stay NaN."""
        found = []
        for c, score in enumerate(self.recursion.scores):
            stream = c % len(self.margins)
            x, margin = counts[..., stream], self.margins[stream].at(periods)
            known = ~np.isnan(x)
            values = np.broadcast_to(score(np.where(known, x, margin.means), margin), x.shape)
            if self.recursion.jitter:
                # Fixed by the period, so that a rerun on more counts repeats the earlier alarms.
                word = philox(np, (periods, stream, 0, 1), SEED)[0]
                values = values + self.recursion.jitter[c] * centred_uniform(np, word)
            found.append(np.where(known, np.where(np.abs(values) < 1e-30, 0, values), np.nan))
        return np.array(found, dtype=np.float32)

    def forget(self) -> None:
        """Start again with an empty memory."""
        self.state = self.recursion.start(NUMPY)
        self.time = self.gap = 0

    def restart(self) -> None:
        self.state = self.recursion.restart(NUMPY, self.state)

    @property
    def ready(self) -> bool:
        return self.time >= self.recursion.lead

    def forecast(self) -> Array | None:
        found = self.recursion.forecast(self.state) if self.ready else None
        return None if found is None else found[:, 0]

    def would_signal(self, x: Array) -> Array:
        """For each column of channels, whether it would raise an alarm next."""
        _, (statistic,) = self.recursion.step(NUMPY, self.state, x, self.time)
        return np.broadcast_to((statistic > self.threshold) & self.ready, x.shape[1])

    def advance(self, x: Array, typical: Array, *, learn: bool) -> tuple[float, bool]:
        """The statistic as shown, and whether it signals. NaN if there is none for this period.

        A stream that is missing while others are not is given the chart's forecast, or else its
        `typical` value. Without `learn`, the period is watched but kept out of the memory.
        """
        recursion, missing, forecast = self.recursion, np.isnan(x), self.forecast()
        self.gap = self.gap + 1 if missing.all() else 0
        if self.gap > max(recursion.lead, SHORT_GAP) and forecast is not None:
            self.forget()  # A forecast carried this far means nothing.
            return np.nan, False
        shown, signal, ready = np.nan, False, self.ready
        judged = self.state
        if not missing.all():
            filled: Array = np.where(missing, typical if forecast is None else forecast, x)
            judged, statistics = recursion.step(NUMPY, self.state, filled[:, None], self.time)
            if ready:
                shown = float(recursion.shown(judged, statistics)[0][0]) / recursion.scales[0]
                signal = bool(statistics[0][0] > self.threshold)
            if learn or not recursion.lead:
                self.state, self.time = judged, self.time + 1
                if not ready:
                    self.restart()
                return shown, signal
        if forecast is not None:
            self.state, _ = recursion.step(NUMPY, self.state, forecast[:, None], self.time)
            self.time += 1
        if ready:
            self.state = self._with_memory(judged)
        return shown, signal

    def _with_memory(self, other: State) -> State:
        """What a restart leaves of the present state, and the rest from `other`."""
        restarted = self.recursion.restart(NUMPY, self.state)
        return map_leaves(
            lambda own, new, rest: own if own is new else rest, self.state, restarted, other
        )
