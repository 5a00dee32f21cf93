"""Covariance and correlation matrices, checked so that an error names the streams at fault."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError

Matrix = Sequence[Sequence[float]] | Floats
Rows = tuple[tuple[float, ...], ...]

_SINGULAR = 1e-6  # Below this eigenvalue, a float32 quadratic form is mostly rounding error.


def rows(name: str, value: Any, **limits: float) -> Rows:
    """A rectangular table of numbers, as tuples."""
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.size:
        checks.reals(name, value.ravel(), **limits)
        return tuple(map(tuple, value.astype(float).tolist()))
    listed = list(value) if checks.is_sequence(value) else []
    found = tuple(checks.reals(name, row, **limits) for row in listed)
    if len({len(row) for row in found}) != 1:
        raise InputError(f"{name} must be a list of rows of equal length, such as [[1,0],[0,1]]")
    return found


def square(name: str, value: Any) -> Rows:
    found = rows(name, value, least=-1e100, most=1e100)
    if len(found) != len(found[0]):
        raise InputError(f"{name} must be square, and it is {len(found)} by {len(found[0])}")
    checks.whole(f"the size of {name}", len(found), most=bounds.STREAMS)
    return found


def sized(name: str, matrix: Matrix, streams: int) -> Floats:
    if len(matrix) != streams:
        raise InputError(f"{name} is for {len(matrix)} stream(s), and there are {streams}")
    return np.array(matrix, dtype=float)


def numbered(streams: int) -> tuple[str, ...]:
    return tuple(f"stream {index + 1}" for index in range(streams))


def correlation_of(covariance: Floats, names: Sequence[str] | None = None) -> Floats:
    """Refuses a covariance that cannot be inverted."""
    labels = np.array(names or numbered(len(covariance)), dtype=object)
    variances = np.diag(covariance)
    if (flat := ~(variances > 1e-12)).any():
        raise InputError(
            f"the covariance is singular: there is no variation in {', '.join(labels[flat])}; "
            "leave out what is constant"
        )
    correlation = covariance / np.sqrt(np.outer(variances, variances))
    if not np.allclose(correlation, correlation.T, atol=1e-6):
        raise InputError("a covariance or correlation matrix must be symmetric")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < _SINGULAR:
        involved = labels[np.abs(vectors[:, values < _SINGULAR]).max(axis=1) > 0.01]
        if values[0] < -_SINGULAR:
            raise InputError(
                f"the covariance is not positive definite: no data can have these correlations "
                f"between {', '.join(involved)}"
            )
        relation = "duplicate each other" if len(involved) == 2 else "are sums of each other"
        raise InputError(
            f"the covariance is singular: {', '.join(involved)} {relation}; leave one of them out"
        )
    return correlation


def covariance(name: str, value: Any) -> Rows:
    found = square(name, value)
    correlation_of(np.array(found))
    return found


def correlation(value: Any) -> float | Rows:
    """One number for every pair, or a matrix."""
    if not checks.is_sequence(value):
        return checks.real("correlation", value, above=-1, below=1)
    found = covariance("correlation", value)
    if not np.allclose(np.diag(found), 1):
        raise InputError("a correlation matrix must have ones on its diagonal")
    return found


def expanded(given: float | Matrix, streams: int) -> Floats:
    """A result of `correlation`, as a matrix."""
    if isinstance(given, float | int):
        return correlation_of(np.where(np.eye(streams), 1.0, given))
    return sized("the correlation", given, streams)


def nearest_usable(matrix: Floats) -> Floats:
    """An estimate of a correlation matrix, with its eigenvalues raised to 0.001."""
    values, vectors = np.linalg.eigh(matrix)
    return correlation_of((vectors * np.maximum(values, 1e-3)) @ vectors.T)
