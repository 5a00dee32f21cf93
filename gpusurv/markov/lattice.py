"""A CUSUM of whole steps on a constant model: the ARL at every limit, from one factorisation.

With Q the moves among the states 0 to n - 1, the ARLs solve (I - Q) a = 1. The matrix for a lower
limit is a leading block of this one, and so are its LU factors.
"""

import numpy as np
from scipy.linalg import lapack

from gpusurv.common.arrays import Floats

MOST_STATES = 1500


def toeplitz(jumps: Floats, *, held: bool) -> Floats:
    """The moves among n states, from the chances of a jump by -n to n. If the statistic is `held`
    at the first state, that one takes all that falls below it."""
    states = len(jumps) // 2
    found = np.lib.stride_tricks.sliding_window_view(jumps[1:-1], states)[::-1].copy()
    if held:
        found[:, 0] = np.cumsum(jumps)[states:0:-1]
    return found


def moves(steps: Floats, chances: Floats, states: int) -> Floats:
    """Q."""
    places = np.clip(steps + states, 0, 2 * states).astype(int)
    return toeplitz(np.bincount(places, chances, 2 * states + 1), held=True)


def arls(q: Floats, start: int) -> Floats:
    """From `start`, when the highest state without a signal is 0, 1, ..."""
    # I - Q is diagonally dominant by rows, so its transpose is factorised without pivoting.
    factors, pivots, singular = lapack.dgetrf((np.eye(len(q)) - q).T, overwrite_a=True)
    if singular or (pivots != np.arange(len(q))).any():
        return np.zeros(0)
    left, _ = lapack.dtrtrs(factors, 1.0 * (np.arange(len(q)) == start), lower=1, unitdiag=1)
    right, _ = lapack.dtrtrs(factors, np.ones(len(q)), trans=1)
    return np.cumsum(left * right)


def chance_within(q: Floats, start: int, periods: int) -> float:
    alive = np.ones(len(q))
    for _ in range(periods):
        alive = q @ alive
    return 1 - float(alive[start])
