"""Sums and quantiles for many series at once: [series, period].

Each series gets the digits that it would get alone, so a stream's design does not depend on the
streams that were fitted beside it.
"""

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Array, Floats


def times(matrix: Floats, vectors: Floats) -> Floats:
    """The matrix times each vector. One product of two matrices would round by their shapes."""
    return (matrix @ np.ascontiguousarray(vectors)[..., None])[..., 0]


def solved(matrices: Floats, vectors: Floats) -> Floats:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def total(values: Array) -> Floats:
    """Each series' sum, as a column that can be set against its periods."""
    return np.ascontiguousarray(values).sum(axis=-1, keepdims=True)


def totals_by(labels: NDArray[np.intp], values: Array, count: int) -> Floats:
    """[series, label]: the sum of the values that have each of `count` labels."""
    cells = labels + count * np.arange(len(values))[:, None]
    return np.bincount(cells.ravel(), values.ravel(), len(values) * count).reshape(-1, count)


def moving_sums(values: Array, span: int, *, padding: int = 0) -> Floats:
    """Of each `span` periods in a row, after so many zeros are put at each end."""
    zeros = np.zeros((*values.shape[:-1], padding))
    padded = np.concatenate([zeros, values, zeros], axis=-1)
    count = max(padded.shape[-1] - span + 1, 0)
    sums = padded[..., :count].copy()
    for lag in range(1, span):
        sums += padded[..., lag : lag + count]
    return sums


def quantiles(values: Floats, *shares: float) -> list[Floats]:
    """For each share, a column of what `np.nanquantile` gives, which takes far longer. It is NaN
    for a series that has no values."""
    ordered = np.sort(values, axis=-1)  # NaN comes last.
    last = np.maximum(total(~np.isnan(values)) - 1, 0)
    places = last * np.array(shares)
    below, above = (
        np.take_along_axis(ordered, rounded(places).astype(int), axis=-1)
        for rounded in (np.floor, np.ceil)
    )
    found = below + (above - below) * (places % 1)
    return [found[..., index, None] for index in range(len(shares))]


def mean(values: Floats) -> Floats:
    """Of the values that are not NaN, as a column. It is NaN for a series that has none."""
    known = total(~np.isnan(values))
    return total(np.nan_to_num(values)) / np.where(known, known, np.nan)


def median(values: Floats) -> Floats:
    return quantiles(values, 0.5)[0]


def moving_means(values: Floats, reach: int) -> Floats:
    """Of the values within `reach` of each. NaN is passed over, and stays."""
    known = ~np.isnan(values)
    sums, counts = (
        moving_sums(own, 2 * reach + 1, padding=reach) for own in (np.nan_to_num(values), known)
    )
    return sums / np.where(known, counts, np.nan)


def stretches(marked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Each run of marked periods of one series, as its first and the one after its last."""
    padded = np.concatenate([[False], marked, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
