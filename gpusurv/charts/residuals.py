"""A chart on forecast errors."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from gpusurv.charts.base import Chart, Recursion, Statistics
from gpusurv.charts.filters import Filter
from gpusurv.charts.operations import NUMPY, Operations, State
from gpusurv.charts.sample import InControl, Sample
from gpusurv.charts.scores import Score
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Independent, Model, Normal, Stream
from gpusurv.models.sources.margins import straight_line
from gpusurv.models.sources.table import score_table
from gpusurv.numerics import autoregression

AsCounts = Callable[[Floats, Sequence[Stream]], Floats]


def _standard(streams: int) -> Model:
    return Normal() if streams == 1 else Independent([Normal()] * streams)


@dataclasses.dataclass(frozen=True)
class OnResiduals(Chart):
    """`chart` sees each stream's forecast error over its `scale`, and takes it for standard normal.
    The simulation draws real counts, so the limit does not rest on that."""

    chart: Chart
    scale: float | Sequence[float] | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checks.instance(f"the chart of {self.kind}", self.chart, Chart, "gs.Cusum()")
        if self.scale is not None:
            self._set(scale=checks.reals("scale", self.scale, above=0))

    @property
    def direction(self) -> str:
        return self.chart.direction

    @property
    def title(self) -> str:
        return f"{self.chart.title} of forecast errors"

    @property
    def joint(self) -> bool:
        return self.chart.joint

    @property
    def members(self) -> tuple[Chart, ...]:
        return tuple(dataclasses.replace(self, chart=member) for member in self.chart.members)

    @property
    def limits(self) -> tuple[float | None, ...]:
        return self.chart.limits

    @property
    def schedules(self) -> tuple[tuple[float, ...] | None, ...]:
        return self.chart.schedules

    @property
    def limit_may_vary(self) -> bool:
        return self.chart.limit_may_vary

    def with_limits(self, limits: Sequence[float | None]) -> Self:
        return dataclasses.replace(self, chart=self.chart.with_limits(limits))

    def parameter(self, name: str) -> tuple[float, ...]:
        return self.chart.parameter(name)

    def with_parameter(self, name: str, values: Sequence[float]) -> Self:
        return dataclasses.replace(self, chart=self.chart.with_parameter(name, values))

    def keeping_form(self, settled: Chart) -> Self:
        return dataclasses.replace(
            self, chart=self.chart.keeping_form(getattr(settled, "chart", settled))
        )

    @abstractmethod
    def inputs(self, model: Model) -> list[Score]:
        """What is forecast, for each stream."""

    @abstractmethod
    def weights(self, streams: int) -> Floats:
        """The forecast as weights on the inputs: [stream, lag], from lag 1."""

    def errors(self, known: InControl) -> Sample:
        weights = self.weights(known.model.streams)
        window = weights.shape[1]
        sample = known.series(window).scored(self.inputs(known.model))
        values = np.array(list(map(autoregression.bridged, sample.values, weights)))
        usable = (~np.isnan(values)).sum(axis=(1, 2))
        if short := [name for name, n in zip(sample.names, usable, strict=True) if n < 10]:
            raise InputError(
                f"the window of {window} periods is longer than the history of {', '.join(short)} "
                "allows: it needs 10 forecasts; shorten it"
            )
        return dataclasses.replace(sample, values=values, margins=[Normal()] * len(values))

    def settled(self, known: InControl) -> Self:
        standard = _standard(known.model.streams)
        if self.scale is not None and not self.chart.unsettled:
            return self
        errors = self.errors(known)
        scale = np.sqrt(np.nanmean(errors.values**2, axis=(1, 2)))
        if flat := [name for name, own in zip(errors.names, scale, strict=True) if own < 1e-6]:
            raise InputError(f"{', '.join(flat)} is constant, so its forecast errors have no scale")
        scale = scale if self.scale is None else self._scales(len(scale))
        errors = dataclasses.replace(errors, values=errors.values / scale[:, None, None])
        chart = self.chart.settled(InControl(standard, errors))
        return dataclasses.replace(self, scale=scale.tolist(), chart=chart)

    @property
    def unsettled(self) -> bool:
        return super().unsettled or self.chart.unsettled

    def _scales(self, streams: int) -> Floats:
        scale = np.atleast_1d(np.asarray(self.scale, dtype=float))
        if len(scale) not in (1, streams):
            raise InputError(f"scale has {len(scale)} values, and there are {streams} stream(s)")
        return np.broadcast_to(scale, streams)

    def behind(self, front: Filter, model: Model, as_counts: AsCounts) -> Recursion:
        inner, scales = self.chart.bind(_standard(model.streams)), self._scales(model.streams)
        return ResidualRecursion(front, self.inputs(model), scales, inner, as_counts)


def _line_on_errors(score: Score, scale: Floats) -> Floats:
    line = straight_line(lambda errors: score(errors, Normal()), np.zeros(1), 1 / scale)
    if line is None:
        raise InputError(
            "on forecast errors a score must be a straight line; use count, pearson, deviance, lr "
            "or rogerson, or put the function in a custom chart's step"
        )
    return line[0]


class ResidualRecursion(Recursion):
    """The state is the filter's, which outlasts an alarm, and the chart's."""

    def __init__(
        self,
        front: Filter,
        inputs: list[Score],
        scales: Floats,
        inner: Recursion,
        as_counts: AsCounts,
    ) -> None:
        self.front, self.inner, self.scores, self.scales = front, inner, inputs, inner.scales
        self.origin, self.revised = inner.origin, inner.revised
        self.lead, self.traceable = int(front.window) + inner.lead, inner.traceable
        lines = [
            _line_on_errors(score, scale)
            for score, scale in zip(
                inner.scores, np.resize(scales, (len(inner.scores), 1)), strict=True
            )
        ]
        self.lines = score_table(np.ravel(lines))  # [channel, (slope, intercept)]
        self._as_counts = as_counts

    @property
    def origins(self) -> tuple[float, ...]:
        return self.inner.origins

    def start(self, xp: Operations) -> State:
        return self.front.start(xp), self.inner.start(xp)

    def restart(self, xp: Operations, state: State) -> State:
        memory, charted = state
        return memory, self.inner.restart(xp, charted)

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        memory, charted = state

        def judge() -> State:
            errors = x - self.front.forecast(xp, memory)
            channels = xp.each(
                len(self.inner.scores),
                lambda c: errors[c % len(x)] * self.lines[2 * c] + self.lines[2 * c + 1],
            )
            return self.inner.step(xp, charted, channels, time - self.front.window)

        waiting = charted, (xp.full(0),) * len(self.scales)
        charted, statistics = xp.when(time >= self.front.window, judge, lambda: waiting)
        return (self.front.learn(xp, memory, x, time), charted), statistics

    def shown(self, state: State, statistics: Statistics) -> Statistics:
        return self.inner.shown(state[1], statistics)

    def forecast(self, state: State) -> Array:
        return self.front.forecast(NUMPY, state[0])

    def judges(self, time: int) -> bool:
        return self.inner.judges(time - int(self.front.window))

    def expected(self, forecast: Floats, margins: Sequence[Stream]) -> Floats:
        return self._as_counts(forecast, margins)

    def drivers(self, state: State) -> Floats | None:
        return self.inner.drivers(state[1])
