"""A chart on forecast errors. The twin of kernels/charts/residuals.h."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv import autoregression, checks
from gpusurv.charts.base import Chart, Recursion
from gpusurv.charts.filters import Filter
from gpusurv.charts.sample import InControl, Sample
from gpusurv.charts.scores import Score
from gpusurv.errors import InputError
from gpusurv.models import Independent, Model, Normal
from gpusurv.models.sources.margins import straight_line
from gpusurv.models.sources.table import score_table
from gpusurv.parts import Array, Floats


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
    def joint(self) -> bool:
        return self.chart.joint

    @property
    def members(self) -> tuple[Chart, ...]:
        return tuple(dataclasses.replace(self, chart=member) for member in self.chart.members)

    @property
    def limits(self) -> tuple[float | None, ...]:
        return self.chart.limits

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

    def behind(self, front: Filter, model: Model) -> "Filtered":
        inner = self.chart.bind(_standard(model.streams))
        return Filtered(front, self.inputs(model), self._scales(model.streams), inner)


def _on_errors(score: Score, errors: Floats) -> Floats:
    return score(errors, Normal())


class Filtered(Recursion):
    def __init__(
        self, front: Filter, inputs: list[Score], scales: Floats, inner: Recursion
    ) -> None:
        self.front, self.inner, self.scores, self.scales = front, inner, inputs, inner.scales
        self.lead, self.store = front.window + inner.lead, front.store + inner.store
        self.memory, self.states = front.states + inner.memory, front.states + inner.states
        lines = [
            straight_line(functools.partial(_on_errors, score), np.zeros(1), 1 / scale)[0]
            for score, scale in zip(
                inner.scores, np.resize(scales, (len(inner.scores), 1)), strict=True
            )
        ]
        self.lines = score_table(np.array(lines))  # [channel, (slope, intercept)]
        self.cpp = inner.cpp and f"Filtered<{front.cpp}, {inner.cpp}>"
        self.headers = (*front.headers, *inner.headers, "charts/residuals.h")
        self.arguments = [self.lines, *front.arguments, *inner.arguments]
        self.as_counts: Any = None

    def _split(self, state: Array) -> tuple[Array, Array]:
        rows = self.front.states
        return state[:rows].reshape(-1, len(self.scores), state.shape[1]), state[rows:]

    def restart(self, xp: Any, state: Array, lanes: Array) -> None:
        self.inner.restart(xp, state[self.front.states :], lanes)

    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        (past, charted), now = self._split(state), xp.stack(x)
        statistics = [xp.zeros_like(x[0])] * len(self.scales)
        if time >= self.front.window:
            errors = now - self.front.forecast(past, time)
            channels = [errors[c % len(x)] * line[0] + line[1] for c, line in enumerate(self.lines)]
            statistics = self.inner.step(xp, charted, channels, time - self.front.window)
        self.front.learn(xp, past, now, time)
        return statistics

    def shown(self, state: Array, statistics: list[Array]) -> list[Array]:
        return self.inner.shown(self._split(state)[1], statistics)

    def forecast(self, state: Array, time: int) -> list[Array]:
        return list(self.front.forecast(self._split(state)[0], time))

    def expected(self, forecast: Floats) -> Floats | None:
        return self.as_counts and self.as_counts(forecast)

    def drivers(self, state: Array) -> Floats | None:
        return self.inner.drivers(self._split(state)[1])
