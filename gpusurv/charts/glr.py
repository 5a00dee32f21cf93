"""The generalised likelihood ratio chart (Höhle and Paul). The twin of kernels/charts/glr.h."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv import checks
from gpusurv.charts import scores
from gpusurv.charts.base import Recursion, SingleChart
from gpusurv.charts.logarithm import log1p
from gpusurv.charts.univariate import only_stream
from gpusurv.models import Model, Normal, Stream
from gpusurv.parts import Array, Floats


@dataclasses.dataclass(frozen=True, kw_only=True)
class Glr(SingleChart, kind="glr"):
    """The log likelihood ratio of a rise, at its most likely size and start.

    The likelihood is the model's if that is negative binomial or normal, and otherwise Poisson's.

    Parameters
    ----------
    window : int
        The rise is sought in so many of the last periods, and not before the last alarm.
    limit : float

    Examples
    --------
    >>> round(gs.calibrate(gs.Glr(), gs.Poisson(mean=4), arl0=100, precision=0.01).limits[0])
    3
    """

    window: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(window=checks.whole("window", self.window, least=1, most=1000))

    def bind(self, model: Model) -> Recursion:
        return GlrRecursion(only_stream(self, model), self.window)


def _mean(x: Floats, model: Stream) -> Floats:
    return np.zeros_like(x) + model.means


def _one(x: Floats, model: Stream) -> Floats:
    return np.ones_like(x)


class GlrRecursion(Recursion):
    """The state is the age, then a ring of (excess, mean) pairs. Sums run back from the present."""

    headers = ("charts/glr.h",)

    def __init__(self, model: Stream, window: int) -> None:
        self.window, self.size = window, np.float32(getattr(model, "size", 0))
        self.family = (
            "Normal" if isinstance(model, Normal) else "Negbin" if self.size else "Poisson"
        )
        self.scores = (
            [scores.pearson, _one] if self.family == "Normal" else [scores.deviation, _mean]
        )
        self.store, self.states = 2 * window, 1 + 2 * window
        self.cpp = f"Glr<Likelihood::k{self.family}>"
        self.arguments = [window, self.size]

    def restart(self, xp: Any, state: Array, lanes: Array) -> None:
        state[0, lanes] = 0

    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        state[0] = xp.minimum(state[0] + 1, self.window)
        ring = state[1:].reshape(self.window, 2, -1)
        ring[time % self.window] = xp.stack(x)
        past = [ring[(time - lag) % self.window] for lag in range(min(time + 1, self.window))]
        best = span = rise = excesses = means = sizes = xp.zeros_like(x[0])
        for periods, (excess, mean) in enumerate(past, 1):
            if self.family == "Negbin":
                weight = self.size / (mean + self.size)
                excess, mean, sizes = excess * weight, mean * weight, sizes + weight * self.size
            excesses, means = excesses + excess, means + mean
            gain = xp.maximum(excesses, 0)
            ratio = self._ratio(xp, gain, means, sizes, np.float32(periods))
            better = (ratio > best) & (state[0] >= periods)
            best = xp.where(better, ratio, best)
            if self.family == "Negbin":
                span = xp.where(better, np.float32(periods), span)
                rise = xp.where(better, gain / means, rise)
        return [self._exact(xp, past, span, rise) if self.family == "Negbin" else best]

    def _ratio(
        self, xp: Any, gain: Array, means: Array, sizes: Array, periods: np.float32
    ) -> Array:
        """Exact but for the negative binomial on a varying mean, where it only picks the start."""
        if self.family == "Normal":
            return gain * gain / (means + means)
        up = (means + gain) * log1p(xp, gain / means)
        if self.family == "Poisson":
            return up - gain
        both = means + sizes
        return (up - (both + gain) * log1p(xp, gain / both)) * (periods * self.size) / sizes

    def _exact(self, xp: Any, past: list[Array], span: Array, rise: Array) -> Array:
        """The ratio over the last `span` periods, after one more step of the score equation."""
        excesses = means = total = counts = xp.zeros_like(span)
        for periods, (excess, mean) in enumerate(past, 1):
            weight = (span >= periods) / (mean * (rise + 1) + self.size)
            excesses, means = excesses + excess * weight, means + mean * weight
        rise = xp.maximum(excesses, 0) / xp.maximum(means, np.float32(1e-30))
        for periods, (excess, mean) in enumerate(past, 1):
            count, inside = excess + mean, span >= periods
            down = (count + self.size) * log1p(xp, mean * rise / (mean + self.size))
            counts, total = counts + xp.where(inside, count, 0), total + xp.where(inside, down, 0)
        return xp.maximum(counts * log1p(xp, rise) - total, 0)
