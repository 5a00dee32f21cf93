"""Lowry's multivariate EWMA, and its directional form."""

import dataclasses
import math
from typing import Any

import numpy as np

from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.joint import Elliptical, mahalanobis, whitener
from gpusurv.charts.operations import Operations, State
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Model
from gpusurv.models.sources.table import score_table
from gpusurv.numerics import matrices

_OLDEST = 4096


@dataclasses.dataclass(frozen=True, kw_only=True)
class Mewma(Elliptical, kind="mewma"):
    """Z <- R x + (I - R) Z, with R the weight times the identity unless it is said otherwise.

    Parameters
    ----------
    weight : float
    off_diagonal : float
        c in Hawkins's smoothing matrix: weight / (1 + (p - 1) c) on the diagonal, c times that off
        it.
    smoothing : matrix, optional
        R itself, in place of those two. It acts on the standardised streams.
    exact : bool
        Measure Z by its covariance after so many periods, and not by the limiting one.
    directional, covariance, correlation
        As for `Mcusum`.
    limit : float
        On the Mahalanobis length of Z: the square root of the usual quadratic form.

    Examples
    --------
    >>> found = gs.calibrate(gs.Mewma(weight=0.2), gs.MultivariateNormal(mean=[0, 0, 0, 0]), 100)
    >>> round(found.limits[0], 2)
    3.25
    """

    weight: float = 0.2
    off_diagonal: float = 0.0
    smoothing: matrices.Matrix | None = None
    exact: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.flag("directional", self.directional)
        self._set(
            weight=checks.real("weight", self.weight, above=0, most=1),
            off_diagonal=checks.real("off_diagonal", self.off_diagonal, least=0, below=1),
            exact=checks.flag("exact", self.exact),
        )
        if self.smoothing is not None:
            self._set(smoothing=matrices.square("smoothing", self.smoothing))
            if _slowest(np.array(self.smoothing)) >= 1:
                raise InputError("this smoothing matrix never forgets: I - R must shrink Z")

    def smoothing_for(self, streams: int) -> Floats:
        if self.smoothing is not None:
            return matrices.sized("smoothing", self.smoothing, streams)
        diagonal = self.weight / (1 + (streams - 1) * self.off_diagonal)
        return diagonal * np.where(np.eye(streams), 1, self.off_diagonal)

    def bind(self, model: Model) -> Recursion:
        return MewmaRecursion(self, model)


def _slowest(smoothing: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(np.eye(len(smoothing)) - smoothing)).max())


def covariances(smoothing: Floats, correlation: Floats, *, exact: bool) -> Floats:
    """W_1, W_2 and so on until they stop changing, ending with the limit."""
    from scipy import linalg

    decay, fresh = np.eye(len(smoothing)) - smoothing, smoothing @ correlation @ smoothing.T
    ages = math.ceil(math.log(1e-7) / math.log(max(_slowest(smoothing), 1e-3) ** 2)) if exact else 0
    found = [np.zeros_like(fresh)]
    for _ in range(min(ages, _OLDEST)):
        found.append(fresh + decay @ found[-1] @ decay.T)
    return np.array([*found[1:], linalg.solve_discrete_lyapunov(decay, fresh)])


class MewmaRecursion(Recursion):
    """The state is Z and, for the exact covariance, its age."""

    timeless = True

    def __init__(self, chart: Mewma, model: Model) -> None:
        self.scores, correlation = chart.geometry(model)
        smoothing = chart.smoothing_for(model.streams)
        self.directional, self.exact = chart.directional, chart.exact
        self.full = bool(chart.off_diagonal) or chart.smoothing is not None
        by_age = covariances(smoothing, correlation, exact=chart.exact)
        matrices.correlation_of(by_age[0])
        self.columns, self.ages = score_table(smoothing.T[:, :, None]), np.int64(len(by_age))
        self.triangles = whitener(by_age).T.ravel()  # [entry, age]

    def start(self, xp: Operations) -> State:
        z = xp.full(0, len(self.scores))
        return (z, xp.full(0)) if self.exact else (z,)

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        z, *age = state
        gap = x - z
        if self.full:
            z = xp.loop(len(x), lambda j, z: z + self.columns[j] * gap[j], z)
        else:
            z = z + gap * self.columns[0][0]
        z = xp.keep(xp.maximum(z, 0) if self.directional else z)
        if not self.exact:
            return (z,), (mahalanobis(xp, z, self.triangles.__getitem__),)
        length = mahalanobis(xp, z, lambda i: xp.take(self.triangles, i * self.ages, age[0]))
        return (z, xp.minimum(age[0] + 1, xp.real(self.ages - 1))), (length,)

    def drivers(self, state: State) -> Floats:
        return state[0][:, 0]
