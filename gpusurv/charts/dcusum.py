"""Two-sided charts on the total of the streams."""

import dataclasses
import math
from typing import Any, Self

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.joint import JointChart
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.pooled import AsItIs, Pool, PooledRecursion
from gpusurv.charts.sample import InControl
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Array
from gpusurv.models import Model


def _of_any_size(recursion: Recursion) -> Recursion:
    """Many streams are added up in a pool's loop, and the recursion sees their total."""
    if len(recursion.scores) <= bounds.STREAMS:
        return recursion
    pool = Pool([AsItIs(score) for score in recursion.scores], top=None)
    recursion.scores = [scores.count]
    return PooledRecursion(pool, recursion)


@dataclasses.dataclass(frozen=True, kw_only=True)
class OnTheTotal(JointChart):
    scale: float | str = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scale != "sd":
            scale = checks.real("scale, unless it is sd,", self.scale, least=1e-6, most=1e9)
            self._set(scale=scale)

    @property
    def most_streams(self) -> int:
        return bounds.INDEPENDENT_STREAMS

    @property
    def unsettled(self) -> bool:
        return self.scale == "sd"

    def settled(self, known: InControl) -> Self:
        if self.scale != "sd":
            return self
        if known.independent:
            variance = sum(margin.variances.mean() for margin in known.model.margins)
        else:
            variance = known.rows().scored(scores.deviation).covariance().sum()
        return dataclasses.replace(self, scale=math.sqrt(variance))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Dcusum(OnTheTotal, kind="dcusum"):
    """Upper and lower CUSUMs of (total - its mean) / scale, each less k.

    Parameters
    ----------
    k : float
    scale : float or "sd"
        1 is the paper's chart, in cases. "sd" is the total's standard deviation in control.

    Examples
    --------
    >>> model = gs.Independent([gs.Poisson(mean=3), gs.Poisson(mean=5), gs.Poisson(mean=8)])
    >>> gs.calibrate(gs.Dcusum(k=0.5), model, arl0=202).limits
    (40.2,)
    """

    k: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(k=checks.real("k", self.k, least=0, most=1e9))

    def bind(self, model: Model) -> Recursion:
        return _of_any_size(DcusumRecursion(model, float(self.scale), self.k))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Dshewhart(OnTheTotal, kind="dshewhart"):
    """Saghir and Lin's chart: signals when the total is over `limit` times `scale` from its mean.

    Parameters
    ----------
    scale : float or "sd"
        By default the total's standard deviation in control, with the streams' correlation.

    Examples
    --------
    >>> model = gs.Independent([gs.Poisson(mean=3), gs.Poisson(mean=5), gs.Poisson(mean=8)])
    >>> round(gs.run_length(gs.Dshewhart(limit=3), model).arl, -1)
    440.0
    """

    scale: float | str = "sd"

    def bind(self, model: Model) -> Recursion:
        return _of_any_size(DshewhartRecursion(model, float(self.scale), 0))


class DcusumRecursion(Recursion):
    timeless = True

    def __init__(self, model: Model, scale: float, k: float) -> None:
        # With constant means the counts are added first, which keeps a whole total whole.
        self.scores, centre = [scores.deviation] * model.streams, 0.0
        if model.period == 1:
            self.scores = [scores.count_from(margin.origin) for margin in model.margins]
            self.revised = any(margin.origin for margin in model.margins)
            centre = sum(margin.means[0] - margin.origin for margin in model.margins)
        self.precise = {"centre": centre, "slope": 1 / scale, "k": k}
        self.centre, self.slope, self.k = map(np.float32, self.precise.values())

    def start(self, xp: Operations) -> State:
        return xp.full(0), xp.full(0)

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        score = (xp.total(x) - self.centre) * self.slope
        upper = xp.maximum(state[0] + (score - self.k), 0)
        lower = xp.maximum(state[1] - (score + self.k), 0)
        return (upper, lower), (xp.maximum(upper, lower),)


class DshewhartRecursion(DcusumRecursion):
    def start(self, xp: Operations) -> State:
        return (xp.full(0),)

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        distance = xp.abs((xp.total(x) - self.centre) * self.slope)
        return (distance,), (distance,)
