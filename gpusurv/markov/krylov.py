"""The ARL of a chain that does not vary, in far fewer steps than it takes to settle."""

from collections.abc import Callable

import numpy as np

from gpusurv.common.arrays import Floats

_MOST_STEPS, _STEPS_BETWEEN_CHECKS = 200, 4
_RESIDUAL = 1e-8  # Of mass. Each unit of it lasts about one ARL, so this is the relative error.


def summed_mass(step: Callable[[Floats], Floats], start: Floats) -> float | None:
    """The mass that survives 0, 1, 2, ... linear steps, added up; None if that does not converge.

    It solves (I - step) m = start by Arnoldi's method. SciPy's GMRES spends longer on each
    iteration than the step itself takes.
    """
    basis, small = np.empty((_MOST_STEPS + 1, len(start))), np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
    size = float(np.linalg.norm(start))
    basis[0] = start / size
    for n in range(1, _MOST_STEPS + 1):
        moved = step(basis[n - 1])
        small[:n, n - 1] = basis[:n] @ moved
        moved = moved - small[:n, n - 1] @ basis[:n]
        small[n, n - 1] = left = np.sqrt(moved @ moved)
        if n % _STEPS_BETWEEN_CHECKS == 0 or left < 1e-14:
            try:
                weights = np.linalg.solve(np.eye(n) - small[:n, :n], size * (np.arange(n) == 0))
            except np.linalg.LinAlgError:
                return None
            if abs(weights[-1]) * np.abs(moved).sum() < _RESIDUAL:
                return float((weights @ basis[:n]).sum())
            if left < 1e-14:
                return None
        basis[n] = moved / left
    return None
