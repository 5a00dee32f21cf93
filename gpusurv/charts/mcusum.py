"""Crosier's multivariate CUSUM, and its directional form."""

import dataclasses
from typing import Any

import numpy as np

from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.joint import Elliptical, mahalanobis, whitener
from gpusurv.charts.operations import Operations, State
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.models import Model


@dataclasses.dataclass(frozen=True, kw_only=True)
class Mcusum(Elliptical, kind="mcusum"):
    """Adds up the streams' deviations, and shrinks the sum towards 0 by a distance of k.

    Parameters
    ----------
    k : float
    directional : bool
        Look for rises only: no stream's sum goes below 0 (Fricker, Knitt and Hu).
    covariance : matrix, optional
        Of the observations. By default the chart runs on Pearson scores.
    correlation : float or matrix, optional
        Of those scores. By default it comes from the history, or else from the model.
    limit : float
        On the Mahalanobis length of the sum.

    Examples
    --------
    >>> model = gs.MultivariateNormal(mean=[0, 0, 0, 0])
    >>> round(gs.run_length(gs.Mcusum(k=0.74, limit=4.6), model, offset=0.6).arl, 1)
    6.3
    """

    k: float = 0.74

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.flag("directional", self.directional)
        self._set(k=checks.real("k", self.k, least=1e-6, most=1e6))

    def bind(self, model: Model) -> Recursion:
        return McusumRecursion(self, model)


class McusumRecursion(Recursion):
    timeless = True

    def __init__(self, chart: Mcusum, model: Model) -> None:
        self.scores, correlation = chart.geometry(model)
        self.k, self.directional = np.float32(chart.k), chart.directional
        self.triangle = whitener(correlation)

    def start(self, xp: Operations) -> State:
        return xp.full(0, len(self.scores))

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        sums = xp.keep(state + x)
        length = xp.maximum(mahalanobis(xp, sums, self.triangle.__getitem__), self.k)
        sums = sums * (1 - self.k / length)
        if not self.directional:
            return sums, (length - self.k,)
        sums = xp.keep(xp.maximum(sums, 0))
        return sums, (mahalanobis(xp, sums, self.triangle.__getitem__),)

    def drivers(self, state: State) -> Floats:
        return state[:, 0]
