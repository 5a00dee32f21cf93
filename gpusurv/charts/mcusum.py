"""Crosier's multivariate CUSUM, and its directional form. The twin of kernels/charts/mcusum.h."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv import checks
from gpusurv.charts.base import Recursion
from gpusurv.charts.joint import Elliptical, squared_length, whitener
from gpusurv.models import Model
from gpusurv.parts import Array, Floats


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
    headers = ("charts/mcusum.h",)

    def __init__(self, chart: Mcusum, model: Model) -> None:
        self.scores, correlation = chart.geometry(model)
        self.k, self.directional = np.float32(chart.k), chart.directional
        self.triangle, self.states = whitener(correlation), model.streams
        self.cpp = f"Mcusum<{model.streams}, {str(chart.directional).lower()}>"
        self.arguments = [self.k, self.triangle]

    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        state += xp.stack(x)
        length = xp.maximum(xp.sqrt(squared_length(state, self.triangle)), self.k)
        state *= 1 - self.k / length
        if not self.directional:
            return [length - self.k]
        xp.maximum(state, 0, out=state)
        return [xp.sqrt(squared_length(state, self.triangle))]

    def drivers(self, state: Array) -> Floats:
        return state[:, 0]
