"""A chart whose input is normal: its run length by Gauss-Legendre quadrature (Nyström's method).

The density of a move is smooth, so a few dozen nodes do what takes an even grid thousands.
"""

import dataclasses
import functools
import math

import numpy as np
from scipy import special
from scipy.linalg import lapack

from gpusurv.charts.base import Linear
from gpusurv.common.arrays import Floats

_NODES_PER_SD, _MORE_NODES = 2.0, 12  # They give the ARL to about eight digits.
_MOST_NODES = 400  # Beyond this the grid is quicker.


@functools.cache
def _rule(nodes: int) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / 2


@dataclasses.dataclass(frozen=True)
class Moves:
    """The chances of moving, without a signal, from the start and from each node to each node."""

    first: Floats
    among: Floats

    def arl(self) -> float:
        # For so few nodes, NumPy's `solve` spends as long on its checks as LAPACK on the work.
        equations = (np.eye(len(self.first)) - self.among).T
        _, _, visits, singular = lapack.dgesv(equations, self.first, overwrite_a=True)
        found = 1 + float(visits.sum())
        return found if found >= 1 and not singular else math.inf

    def chance_within(self, periods: int) -> float:
        mass = self.first
        for _ in range(periods - 1):
            mass = mass @ self.among
        return max(1 - float(mass.sum()), 0.0)


def normal_moves(
    linear: Linear, mean: float, sd: float, lowest: float, top: float, finer: int = 0
) -> Moves | None:
    """What falls below `lowest` signals if the chart is two-sided, and otherwise stays there.
    None if it would take too many nodes."""
    nodes = 4 * math.ceil((_NODES_PER_SD * (top - lowest) / sd + _MORE_NODES) / 4) + finer
    if nodes > _MOST_NODES or top <= lowest:
        return None
    points, weights = _rule(nodes)
    points = lowest + (top - lowest) * points
    centres = linear.decay * np.concatenate([[linear.start, lowest], points])[:, None] + mean
    weights = weights * ((top - lowest) / (sd * math.sqrt(2 * math.pi)))
    moves = np.exp((points - centres) ** 2 * (-0.5 / sd**2)) * weights
    held = special.ndtr((lowest - centres) / sd) if linear.centre is None else 0 * centres
    moves = np.concatenate([held, moves], axis=1)
    return Moves(moves[0], moves[1:])
