"""The ARL of a chain that does not vary, in far fewer steps than it takes to settle."""

from collections.abc import Callable

import numpy as np

from gpusurv.common.arrays import Floats

OnMass = Callable[[Floats], Floats]

_MOST_STEPS, _STEPS_BETWEEN_CHECKS = 200, 4
_RESIDUAL = 1e-8  # Of mass. Each unit of it lasts about one ARL, so this is the relative error.
# A guide says how long the residual lasts, to about a hundredth, so more of it may be left.
_GUIDED_RESIDUAL = 100 * _RESIDUAL
LONGEST_SOLVED = 1e9  # A longer ARL makes the equations too near singular.


def guide_from(coarse: Floats) -> OnMass | None:
    """Roughly, the mass that a finer grid's mass adds up to over all periods. `coarse` has the
    moves on a grid whose nodes each stand for equally many of the finer one's."""
    cells = len(coarse)
    try:
        later = np.linalg.solve(np.eye(cells) - coarse, coarse)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(later).max() * cells < LONGEST_SOLVED:
        return None

    def guide(mass: Floats) -> Floats:
        by_cell = mass.reshape(cells, -1)
        added = by_cell.sum(axis=1) @ later / by_cell.shape[1]
        return (by_cell + added[:, None]).ravel()

    return guide


def summed_mass(step: OnMass, start: Floats, guide: OnMass | None = None) -> float | None:
    """The mass that survives 0, 1, 2, ... linear steps, added up; None if that does not converge.

    It solves (I - step) m = start by Arnoldi's method. SciPy's GMRES spends longer on each
    iteration than the step itself takes. A `guide` is a preconditioner, and halves the steps.
    """
    allowed = _GUIDED_RESIDUAL if guide else _RESIDUAL
    guide = guide or np.asarray
    basis, small = np.empty((_MOST_STEPS + 1, len(start))), np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
    size = float(np.linalg.norm(start))
    basis[0] = start / size
    for n in range(1, _MOST_STEPS + 1):
        guided = guide(basis[n - 1])
        moved = step(guided) + (basis[n - 1] - guided)
        small[:n, n - 1] = basis[:n] @ moved
        moved -= small[:n, n - 1] @ basis[:n]
        small[n, n - 1] = left = np.sqrt(moved @ moved)
        if n % _STEPS_BETWEEN_CHECKS == 0 or left < 1e-14:
            try:
                weights = np.linalg.solve(np.eye(n) - small[:n, :n], size * (np.arange(n) == 0))
            except np.linalg.LinAlgError:
                return None
            residual = weights[-1] * moved
            if np.abs(residual).sum() < allowed:
                return float(guide(weights @ basis[:n] + residual).sum())
            if left < 1e-14:
                return None
        basis[n] = moved / left
    return None
