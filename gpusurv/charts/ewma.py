"""The exponentially weighted moving average."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.attainable import moments, scored
from gpusurv.charts.base import Linear, Recursion, Statistics
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.scores import Score
from gpusurv.charts.univariate import Univariate
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.models import Stream
from gpusurv.models.coarse import coarsened
from gpusurv.numerics.centring import origin_for

# Taken off every input. After a long run of zeros the average then settles here, and does not decay
# into the subnormal range, where CPUs are slow and GPUs round differently.
NUDGE = 1e-25


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ewma(Univariate, kind="ewma"):
    """Z <- (1 - weight) Z + weight score.

    Parameters
    ----------
    weight : float
        In (0, 1]. The smaller it is, the longer the memory.
    score : str or callable
        By default the count on a constant mean, and the Pearson score on a varying one.
    start : float
        By default the in-control centre: the mean for counts, and 0 for other scores.
    side : {"upper", "lower", "both"}
        The lower side is mirrored in the centre, so the limit is always above the centre.
    limit, warning, run
        As for `Cusum`, on the scale of the score.

    Examples
    --------
    >>> gs.Ewma(weight=0.1, start=0, limit=1.5).limits
    (1.5,)
    """

    weight: float = 0.2
    score: str | Score | None = None
    start: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weight=checks.real("weight", self.weight, above=0, most=1))
        if self.score is not None:
            self._set(score=scores.check(self.score, shifts=False))
        if self.start is not None:
            self._set(start=checks.real("start", self.start, least=-1e9, most=1e9))

    def bind_stream(self, model: Stream) -> Recursion:
        return EwmaRecursion(model, self.score, self.side, self.weight, self.start)

    @property
    def name(self) -> str:
        name = super().name
        if "weight=" in name:
            return name
        return f"{name}{',' if ':' in name else ':'}weight={self.weight:g}"


def _input(x: Floats, model: Stream, *, score: Score, slope: float, intercept: float) -> Floats:
    return slope * score(x, model) + intercept - NUDGE


def _origin(model: Stream, score: str | Score, weight: float) -> float:
    """Where the average of the score is measured from."""
    if score == "count":
        mean, sd = model.means.mean(), math.sqrt(model.variances.mean())
    elif callable(score):
        mean, sd = moments(scored(score, model, coarsened(model), model.period))
    else:
        return 0.0
    return origin_for(mean, sd * math.sqrt(weight / (2 - weight)), memory=1 / weight)


class EwmaRecursion(Recursion):
    """The channel is the score times the weight."""

    timeless = True

    def __init__(
        self,
        model: Stream,
        score: str | Score | None,
        side: str,
        weight: float,
        start: float | None,
    ) -> None:
        if score is None:
            score = "pearson" if np.ptp(model.means) else "count"
        centre = float(model.means.mean()) if score == "count" else 0.0
        start = centre if start is None else start
        sign, mirror = (-1, 2 * centre) if side == "lower" else (1, 0.0)
        origin = _origin(model, score, weight)
        self.origin = mirror + sign * origin if origin else 0.0
        self.revised = bool(origin)
        self.scores = [
            functools.partial(
                _input,
                score=scores.function(score),
                slope=sign * weight,
                intercept=(mirror - self.origin) * weight,
            )
        ]
        start, centre = mirror + sign * start - self.origin, centre - self.origin
        self.two_sided = side == "both"
        self.decay, self.first, self.centre = map(np.float32, (1 - weight, start, centre))
        self.precise = {"decay": 1 - weight, "first": start, "centre": centre}
        self.linear = Linear(1 - weight, start, centre=centre if self.two_sided else None)

    def start(self, xp: Operations) -> State:
        return xp.full(self.first)

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        average = state * self.decay + x[0]
        return average, (
            xp.abs(average - self.centre) + self.centre if self.two_sided else average,
        )

    def sides(self, state: State) -> Statistics:
        return (state - self.centre) + self.centre, (self.centre - state) + self.centre
