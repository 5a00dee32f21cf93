"""The generalised likelihood ratio chart (Höhle and Paul)."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import PlainChart, Recursion, Statistics
from gpusurv.charts.functions import finite_log1p
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.univariate import only_stream
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.models import Model, Stream


@dataclasses.dataclass(frozen=True, kw_only=True)
class Glr(PlainChart, kind="glr"):
    """The log likelihood ratio of a rise, at its most likely size and start.

    The likelihood is the model's if that is negative binomial. Otherwise it is Poisson's for
    counts, and the normal's for continuous observations.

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


def _one(x: Floats, model: Stream) -> Floats:
    return np.ones_like(x)


class _Search(NamedTuple):
    """Sums back from the present, and the best start so far."""

    excesses: Array
    means: Array
    sizes: Array
    best: Array
    span: Array
    rise: Array


class GlrRecursion(Recursion):
    """The state is the periods since the last alarm, and a window of (excess, mean) pairs."""

    def __init__(self, model: Stream, window: int) -> None:
        self.window, self.size = np.int64(window), np.float32(getattr(model, "size", 0))
        self.family = "Normal" if model.continuous else "Negbin" if self.size else "Poisson"
        self.scores = (
            [scores.pearson, _one] if self.family == "Normal" else [scores.deviation, scores.mean]
        )

    def start(self, xp: Operations) -> State:
        return xp.full(0), xp.window(self.window, 2)

    def restart(self, xp: Operations, state: State) -> State:
        return xp.full(0), state[1]

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        age, past = xp.minimum(state[0] + 1, xp.real(self.window)), state[1].push(x)
        known, negbin = xp.minimum(time + 1, self.window), self.family == "Negbin"

        def look_back(lag: Any, found: _Search) -> _Search:
            (excess, mean), sizes, periods = past[lag], found.sizes, xp.real(lag + 1)
            if negbin:
                weight = self.size / (mean + self.size)
                excess, mean, sizes = excess * weight, mean * weight, sizes + weight * self.size
            excesses, means = found.excesses + excess, found.means + mean
            gain = xp.maximum(excesses, 0)
            ratio = self._ratio(xp, gain, means, sizes, periods)
            better = (ratio > found.best) & (age >= periods)
            best, span, rise = xp.where(better, ratio, found.best), found.span, found.rise
            if negbin:
                span, rise = xp.where(better, periods, span), xp.where(better, gain / means, rise)
            return _Search(excesses, means, sizes, best, span, rise)

        found = xp.loop(known, look_back, _Search(*[xp.full(0)] * 6))
        return (age, past), (self._exact(xp, past, known, found) if negbin else found.best,)

    def _ratio(
        self, xp: Operations, gain: Array, means: Array, sizes: Array, periods: Any
    ) -> Array:
        """Exact but for the negative binomial on a varying mean, where it only picks the start."""
        if self.family == "Normal":
            return gain * gain / (means + means)
        up = (means + gain) * finite_log1p(xp, gain / means)
        if self.family == "Poisson":
            return up - gain
        both = means + sizes
        return (up - (both + gain) * finite_log1p(xp, gain / both)) * (periods * self.size) / sizes

    def _exact(self, xp: Operations, past: Any, known: Any, found: _Search) -> Array:
        """The ratio from the best start, after one more step of the score equation."""

        def score(lag: Any, sums: State) -> State:
            (excess, mean), inside = past[lag], found.span >= xp.real(lag + 1)
            weight = xp.real(inside) / (mean * (found.rise + 1) + self.size)
            return sums[0] + excess * weight, sums[1] + mean * weight

        excesses, means = xp.loop(known, score, (xp.full(0), xp.full(0)))
        rise = xp.maximum(excesses, 0) / xp.maximum(means, 1e-30)

        def ratio(lag: Any, sums: State) -> State:
            (excess, mean), inside = past[lag], found.span >= xp.real(lag + 1)
            down = (excess + mean + self.size) * finite_log1p(xp, mean * rise / (mean + self.size))
            return sums[0] + xp.where(inside, excess + mean, 0), sums[1] + xp.where(inside, down, 0)

        counts, total = xp.loop(known, ratio, (xp.full(0), xp.full(0)))
        return xp.maximum(counts * finite_log1p(xp, rise) - total, 0)
