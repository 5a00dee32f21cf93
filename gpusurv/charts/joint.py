"""What the charts for several streams share."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpusurv.charts import scores
from gpusurv.charts.base import PlainChart
from gpusurv.charts.operations import Operations
from gpusurv.charts.sample import InControl
from gpusurv.charts.scores import Score
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Model, MultivariateNormal, Stream
from gpusurv.models.sources.table import score_table
from gpusurv.numerics import matrices


@dataclasses.dataclass(frozen=True, kw_only=True)
class JointChart(PlainChart):
    @property
    def joint(self) -> bool:
        return True

    @property
    def direction(self) -> str:
        return "upper" if getattr(self, "directional", False) else "both"

    def check_streams(self, streams: int, least: int, most: int) -> None:
        if not least <= streams <= most:
            raise InputError(
                f"{self.kind} takes {least} to {most} streams, and there are {streams}"
            )


def _standardised(x: Floats, model: Stream, *, sd: float) -> Floats:
    return (x - model.means) / sd


@dataclasses.dataclass(frozen=True, kw_only=True)
class Elliptical(JointChart):
    """Measures distance by the streams' covariance: a given one, or that of their Pearson
    scores."""

    estimated = ("correlation",)

    directional: bool = True
    covariance: matrices.Matrix | None = None
    correlation: float | matrices.Matrix | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariance is not None and self.correlation is not None:
            raise InputError("give a covariance or a correlation, not both")
        if self.covariance is not None:
            self._set(covariance=matrices.covariance("covariance", self.covariance))
        if self.correlation is not None:
            self._set(correlation=matrices.correlation(self.correlation))

    @property
    def unsettled(self) -> bool:
        return self.covariance is None and self.correlation is None

    def settled(self, known: InControl) -> Self:
        if not self.unsettled:
            return self
        if known.independent:
            return dataclasses.replace(self, correlation=0.0)
        if known.history is None and isinstance(known.model, MultivariateNormal):
            return dataclasses.replace(self, correlation=known.model.latent_correlation)
        return dataclasses.replace(
            self, correlation=known.rows().scored(scores.pearson).correlation()
        )

    def geometry(self, model: Model) -> tuple[list[Score], Floats]:
        """Each stream's standard score, and their correlation."""
        if self.covariance is None:
            correlation = matrices.expanded(self.correlation or 0.0, model.streams)
            return [scores.pearson] * model.streams, correlation
        covariance = matrices.sized("the covariance", self.covariance, model.streams)
        own: list[Score] = [
            functools.partial(_standardised, sd=sd) for sd in np.sqrt(np.diag(covariance))
        ]
        return own, matrices.correlation_of(covariance)


def whitener(covariance: Floats) -> NDArray[np.float32]:
    """The lower triangle, row by row, of the matrix W with |W x|² = x' covariance⁻¹ x."""
    inverse = np.linalg.inv(np.linalg.cholesky(covariance))
    return score_table(inverse[(..., *np.tril_indices(covariance.shape[-1]))])


def mahalanobis(xp: Operations, x: Array, entry: Callable[[Any], Array]) -> Array:
    """The length of x, given the entries of a `whitener`."""

    def square(i: Any) -> Array:
        white = xp.sum(i + 1, lambda j: x[j] * entry(i * (i + 1) // 2 + j))
        return white * white

    return xp.sqrt(xp.sum(len(x), square))
