"""A two-sided CUSUM on the total of the streams. The twin of kernels/charts/dcusum.h."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv import checks
from gpusurv.charts import scores
from gpusurv.charts.base import Recursion
from gpusurv.charts.joint import JointChart
from gpusurv.charts.pearson import in_order
from gpusurv.charts.sample import InControl
from gpusurv.models import Model
from gpusurv.parts import Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Dcusum(JointChart, kind="dcusum"):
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
    scale: float | str = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(k=checks.real("k", self.k, least=0, most=1e9))
        if self.scale != "sd":
            self._set(
                scale=checks.real("scale, unless it is sd,", self.scale, least=1e-6, most=1e9)
            )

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

    def bind(self, model: Model) -> Recursion:
        return TotalRecursion(self, model)


class TotalRecursion(Recursion):
    headers = ("charts/dcusum.h",)
    states = 2

    def __init__(self, chart: Dcusum, model: Model) -> None:
        # With constant means the counts are added first, which keeps a whole total whole.
        constant = model.period == 1
        self.scores = [scores.count if constant else scores.deviation] * model.streams
        self.centre = np.float32(sum(m.means[0] for m in model.margins) if constant else 0)
        self.slope, self.k = np.float32(1 / float(chart.scale)), np.float32(chart.k)
        self.cpp = f"Dcusum<{model.streams}>"
        self.arguments = [self.centre, self.slope, self.k]

    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        score = (in_order(x) - self.centre) * self.slope
        state[0] = xp.maximum(state[0] + (score - self.k), 0)
        state[1] = xp.maximum(state[1] - (score + self.k), 0)
        return [xp.maximum(state[0], state[1])]
