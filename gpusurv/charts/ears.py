"""The Early Aberration Reporting System's three methods. The twin of kernels/charts/ears.h."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv import checks
from gpusurv.charts import scores
from gpusurv.charts.base import Recursion, SingleChart
from gpusurv.charts.univariate import only_stream
from gpusurv.models import Model
from gpusurv.parts import Array, Floats

CUSTOMARY = {"C1": 3.0, "C2": 3.0, "C3": 2.0, "C3-R": 1.96}
# Stands in for a standard deviation of 0: any rise over a flat window is then above any limit.
_FLAT = 1e-15


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ears(SingleChart, kind="ears"):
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
        only_stream(self, model)
        return EarsRecursion(self)


class EarsRecursion(Recursion):
    """The state is the ring of counts, then the last two excesses."""

    headers = ("charts/ears.h",)
    scores = (scores.count,)

    def __init__(self, chart: Ears) -> None:
        self.window, self.method = chart.window, chart.method
        self.store = chart.window + (0 if chart.method == "C1" else 2)
        self.lead = self.store + (2 if chart.method.startswith("C3") else 0)
        self.memory = self.states = self.store + 2
        self.floor = np.float32(max(chart.min_sd, _FLAT))
        self.cpp = f"Ears<{int(chart.method.startswith('C3')) + (chart.method == 'C3-R')}>"
        self.arguments = [self.window, self.store, self.floor]

    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        statistic = xp.zeros_like(x[0])
        if time >= self.store:
            statistic = self._standardised(xp, state, x[0], time)
            excess, carried = xp.maximum(statistic - 1, 0), state[-2] + state[-1]
            state[-2] = state[-1]
            state[-1] = excess
            if self.method.startswith("C3"):
                statistic = excess + carried if self.method == "C3" else carried * (x[0] > 0)
        state[time % self.store] = x[0]
        return [statistic]

    def _standardised(self, xp: Any, state: Array, x: Array, time: int) -> Array:
        """Measured from the oldest count, the sums of ordinary counts are exact."""
        origin, n = state[time % self.store], np.float32(self.window)
        total = squares = xp.zeros_like(x)
        for position in range(1, self.window):
            step = state[(time + position) % self.store] - origin
            total, squares = total + step, squares + step * step
        sd = xp.sqrt(xp.maximum(squares * n - total * total, 0) / (n * (n - 1)))
        return ((x - origin) * n - total) / (xp.maximum(sd, self.floor) * n)

    def forecast(self, state: Array, time: int) -> list[Array]:
        return [state[(time + np.arange(self.window)) % self.store].mean(axis=0)]

    def expected(self, forecast: Floats) -> Floats:
        return forecast
