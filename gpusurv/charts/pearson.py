"""Qiu's CUSUM of Pearson's chi-square over cells.

The paper keeps the sums of observed and of expected counts. With fixed probabilities f the second
is always a multiple of f, so the state here is their difference and that multiple.
"""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.joint import JointChart
from gpusurv.charts.operations import Operations, State
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.models.sources.table import score_table
from gpusurv.models.tabulated import probabilities_of

RAREST = 1e-6  # The probability given to a cell that a model never visits.


@dataclasses.dataclass(frozen=True, kw_only=True)
class CellChart(JointChart):
    k: float = 0.5
    probabilities: Sequence[float] | Floats | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(k=checks.real("k", self.k, least=1e-6, most=1e9))
        if self.probabilities is not None:
            given = checks.reals("probabilities", self.probabilities, above=0)
            self._set(probabilities=probabilities_of(given, len(given)))

    @property
    def distribution_free(self) -> bool:
        return True

    def cell_probabilities(self, cells: int) -> Floats:
        f = np.array(probabilities_of(self.probabilities, cells))
        if self.k >= (most := 1 / f.min() - 1):
            raise InputError(
                f"{self.kind} cannot signal at k={self.k:g}: no single period adds more than "
                f"{most:.4g} (1/f - 1 for the rarest cell), so it always resets; lower k"
            )
        return f


def floored(probabilities: Floats) -> Floats:
    raised = np.maximum(probabilities, RAREST)
    return raised / raised.sum()


def shrunk(xp: Operations, chi_square: Array, k: Any) -> tuple[Array, Array]:
    """The statistic, and the factor by which the sums shrink: both 0 at a reset."""
    at_least = xp.maximum(chi_square, k)
    return at_least - k, (at_least - k) / at_least


class Cells(NamedTuple):
    gaps: Array
    weight: Array


class PearsonRecursion(Recursion):
    timeless = True

    def __init__(self, k: float, probabilities: Floats) -> None:
        self.k = np.float32(k)
        self.f = score_table(probabilities[:, None])
        self.inverse = score_table(1 / probabilities[:, None])
        self.precise = {"k": k, "f": probabilities[:, None], "inverse": 1 / probabilities[:, None]}

    @abstractmethod
    def shares(self, xp: Operations, x: Array) -> Array:
        """A row for each cell: where this period's observation falls."""

    def start(self, xp: Operations) -> State:
        return Cells(xp.full(0, len(self.f)), xp.full(0))

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        gaps, weight = state.gaps + (self.shares(xp, x) - self.f), state.weight + 1
        statistic, factor = shrunk(xp, xp.total(gaps * gaps * self.inverse) / weight, self.k)
        return Cells(gaps * factor, weight * factor), (statistic,)

    def fullest(self, state: State) -> int:
        """The cell whose surplus adds most to the statistic."""
        return int(np.argmax(state.gaps * np.sqrt(self.inverse)))
