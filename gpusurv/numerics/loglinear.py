"""Hierarchical log-linear models for a table of binary variables.

A cell's number has a bit for each variable, the first variable highest. A term is such a set of
bits too. Fitting is Newton's method on the Walsh basis, in which a whole table is one small solve.
"""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np
from scipy import special

from gpusurv.common.arrays import Floats

EMPTY = (
    0.5  # The count that an empty cell is given, so that every fit exists and no cell has f = 0.
)
_CRITICAL = float(special.chdtri(1, 0.05))
_TRIED = (
    10  # With more candidates than this, only those with the weakest Wald statistics are refitted.
)

Terms = tuple[tuple[int, ...], ...]


@dataclasses.dataclass(frozen=True)
class Fit:
    masks: tuple[int, ...]
    expected: Floats
    deviance: float  # G squared against the saturated model.
    wald: Floats


@functools.cache
def _basis(cells: int) -> Floats:
    from scipy import linalg  # Slow to import.

    return linalg.hadamard(cells).astype(float)


def _fit(counts: Floats, masks: tuple[int, ...], start: Floats) -> Fit:
    basis, chosen = _basis(len(counts)), np.array(masks)
    x, expected = basis[:, chosen], start
    for _ in range(100):
        information = (basis @ expected)[chosen[:, None] ^ chosen]
        working = expected * np.log(expected) + np.minimum(counts - expected, 3 * expected)
        coefficients = np.linalg.solve(information, working @ x)
        before, expected = expected, np.exp(x @ coefficients)
        if np.abs(expected / before - 1).max() < 1e-6:
            break
    deviance = float(2 * (special.xlogy(counts, counts / expected) - counts + expected).sum())
    return Fit(masks, expected, deviance, coefficients**2 / np.diag(np.linalg.inv(information)))


def _highest(masks: Iterable[int], cells: int) -> list[int]:
    """The terms that no other contains. Only these may go, by the hierarchy principle."""
    present, bits = set(masks), [1 << n for n in range(cells.bit_length() - 1)]
    return sorted(m for m in present if not any(m | b in present for b in bits if not m & b))


def _filled(counts: Floats) -> Floats:
    return np.where(counts > 0, counts, EMPTY)


def fit(counts: Floats, terms: Terms) -> Fit:
    """The model whose highest terms are these sets of variables, numbered from 0."""
    tops = [sum(len(counts) >> (1 + variable) for variable in set(term)) for term in terms]
    masks = tuple(m for m in range(len(counts)) if any(m & top == m for top in tops))
    return _fit(_filled(counts), masks, _filled(counts))


def select(counts: Floats) -> Terms:
    """Backward elimination from the saturated model, one interaction at a time, at the 5% level."""
    counts, cells = _filled(counts), len(counts)
    best = _fit(counts, tuple(range(cells)), counts)
    while removable := [mask for mask in _highest(best.masks, cells) if mask.bit_count() > 1]:
        if len(removable) > _TRIED:
            removable = sorted(
                removable, key=dict(zip(best.masks, best.wald, strict=True)).__getitem__
            )[:2]
        smaller = [tuple(m for m in best.masks if m != mask) for mask in removable]
        closest = min((_fit(counts, m, best.expected) for m in smaller), key=lambda f: f.deviance)
        if closest.deviance - best.deviance > _CRITICAL:
            break
        best = closest
    variables = range(cells.bit_length() - 1)
    return tuple(
        sorted(
            tuple(v for v in variables if m & cells >> (1 + v)) for m in _highest(best.masks, cells)
        )
    )
