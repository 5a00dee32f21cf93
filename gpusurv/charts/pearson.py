"""Qiu's CUSUM of Pearson's chi-square over cells. The twin of kernels/charts/pearson.h.

The paper keeps the sums of observed and of expected counts. With fixed probabilities f the second
is always a multiple of f, so the state here is their difference and that multiple.
"""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv import checks
from gpusurv.charts.base import Recursion
from gpusurv.charts.joint import JointChart
from gpusurv.errors import InputError
from gpusurv.models.sources.table import score_table
from gpusurv.models.tabulated import probabilities_of
from gpusurv.parts import Array, Floats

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


def shrunk(xp: Any, chi_square: Array, k: np.float32) -> tuple[Array, Array]:
    """The statistic, and the factor by which the sums shrink: both 0 at a reset."""
    at_least = xp.maximum(chi_square, k)
    return at_least - k, (at_least - k) / at_least


class PearsonRecursion(Recursion):
    headers = ("charts/pearson.h",)

    def __init__(self, cells: str, k: float, probabilities: Floats) -> None:
        self.k, self.states = np.float32(k), len(probabilities) + 1
        self.f, self.inverse = score_table(probabilities), score_table(1 / probabilities)
        self.cpp = f"Pearson<{cells}>"
        self.arguments = [self.k, self.f, self.inverse]

    @abstractmethod
    def shares(self, xp: Any, x: Sequence[Array]) -> Array:
        """[cell, lane]: where this period's observation falls."""

    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        gaps, weight = state[:-1], state[-1]
        gaps += self.shares(xp, x) - self.f[:, None]
        weight += 1
        total = in_order(gaps * gaps * self.inverse[:, None])
        statistic, factor = shrunk(xp, total / weight, self.k)
        state *= factor
        return [statistic]

    def fullest(self, state: Array) -> int:
        """The cell whose surplus adds most to the statistic."""
        return int(np.argmax(state[:-1, 0] * np.sqrt(self.inverse)))


def in_order(rows: Array) -> Array:
    """The sum of the rows, added one at a time as the kernels do."""
    total = rows[0].copy()
    for row in rows[1:]:
        total += row
    return total
