"""The Early Aberration Reporting System's three methods."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import PlainChart, Recursion, Statistics
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.univariate import only_stream
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.models import Model, Stream

CUSTOMARY = {"C1": 3.0, "C2": 3.0, "C3": 2.0, "C3-R": 1.96}
# Stands in for a standard deviation of 0: any rise over a flat window is then above any limit.
_FLAT = 1e-15


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ears(PlainChart, kind="ears"):
    """A count against the mean and standard deviation of a few recent ones. Alarms reset nothing.

    Parameters
    ----------
    method : {"C1", "C2", "C3", "C3-R"}
        C1 uses the last `window` periods, and C2 leaves a gap of two. C3 adds up C2's excess over 1
        in this period and the two before. C3-R leaves this period out, as R's surveillance 1.20
        does.
    window : int
    min_sd : float
        A floor for the standard deviation, without which sparse counts alarm at any limit.
    limit : float
        By default the customary one: 3, 3, 2 and 1.96.

    Examples
    --------
    >>> round(gs.run_length(gs.Ears(method="C2"), gs.Poisson(mean=20)).arl, -1)
    50.0
    """

    method: str = "C1"
    window: int = 7
    min_sd: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        method = self.method.upper() if isinstance(self.method, str) else self.method
        self._set(
            method=checks.choice("method", method, CUSTOMARY),
            window=checks.whole("window", self.window, least=3, most=400),
            min_sd=checks.real("min_sd", self.min_sd, least=0, most=1e9),
            limit=CUSTOMARY[method] if self.limit is None else self.limit,
        )

    def bind(self, model: Model) -> Recursion:
        return EarsRecursion(self, only_stream(self, model).origin)


class EarsRecursion(Recursion):
    """The state is the window of counts, and the last two excesses."""

    def __init__(self, chart: Ears, origin: float) -> None:
        self.scores, self.revised = [scores.count_from(origin)], bool(origin)
        self.no_cases = np.float32(-origin) if origin else 0  # A count of 0, as the step sees it.
        self._counted_from = origin
        self.method, self.window = chart.method, np.int64(chart.window)
        self.span = self.window + (0 if chart.method == "C1" else 2)
        self.lead = int(self.span) + (2 if chart.method.startswith("C3") else 0)
        self.least_sd = np.float32(max(chart.min_sd, _FLAT))

    def start(self, xp: Operations) -> State:
        return xp.window(self.span, 1), (xp.full(0), xp.full(0))

    def restart(self, xp: Operations, state: State) -> State:
        return state

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        past, (earlier, last) = state

        def judge() -> State:
            score = self._standardised(xp, past, x[0])
            excess, carried = xp.maximum(score - 1, 0), earlier + last
            statistics = {"C3": excess + carried, "C3-R": carried * xp.real(x[0] > self.no_cases)}
            return (last, excess), statistics.get(self.method, score)

        excesses, statistic = xp.when(time >= self.span, judge, lambda: (state[1], xp.full(0)))
        return (past.push(x), excesses), (statistic,)

    def _standardised(self, xp: Operations, past: Any, count: Array) -> Array:
        """Measured from the oldest count, the sums of ordinary counts are exact."""
        origin, n = past[self.span - 1][0], xp.real(self.window)

        def add(position: Any, sums: State) -> State:
            step = past[self.span - 2 - position][0] - origin
            return sums[0] + step, sums[1] + step * step

        total, squares = xp.loop(self.window - 1, add, (xp.full(0), xp.full(0)))
        sd = xp.sqrt(xp.maximum(squares * n - total * total, 0) / (n * (n - 1)))
        return ((count - origin) * n - total) / (xp.maximum(sd, self.least_sd) * n)

    def forecast(self, state: State) -> Array:
        return np.mean(state[0].periods[::-1][: self.window], axis=0)

    def expected(self, forecast: Floats, margins: Sequence[Stream]) -> Floats:
        return forecast + self._counted_from
