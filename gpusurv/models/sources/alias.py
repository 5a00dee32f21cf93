"""Walker's alias tables, in exact integer arithmetic."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Array, Floats


def quantise(probabilities: Floats) -> NDArray[np.int64]:
    """Whole weights that sum to 2^32 in each row. Rounding the running sum, and not each entry,
    keeps the distribution function within 2^-33 everywhere."""
    running = np.cumsum(probabilities, axis=1)
    running *= 2.0**32 / running[:, -1:]
    return np.diff(np.rint(running), axis=1, prepend=0).astype(np.int64)


def alias_table(probabilities: Floats) -> NDArray[np.uint32]:
    """A word for each entry: its threshold in the high bits and its alias in the low ones.

    Rows must be a power of two long. This is the sweeping construction: lay the shortfalls of the
    light entries end to end, and the surpluses of the heavy ones beside them. A light entry takes
    the heavy one that lies beside its start. A heavy one that overpays takes the next heavy one.
    Shortfall and surplus balance in every row, so all rows are swept at once.
    """
    width = probabilities.shape[1]
    bits = width.bit_length() - 1
    full = 1 << (32 - bits)
    weights = quantise(probabilities).ravel()
    light, heavy = np.flatnonzero(weights < full), np.flatnonzero(weights > full)
    table = np.arange(weights.size) & (width - 1)  # A full bucket is its own alias.
    if light.size:
        shortfall = np.concatenate([[0], np.cumsum(full - weights[light])])
        surplus = np.cumsum(weights[heavy] - full)
        last_served = np.searchsorted(shortfall, surplus)
        donor = np.repeat(heavy, np.diff(last_served, prepend=0))
        table[light] = weights[light] << bits | donor & (width - 1)
        overpaid = shortfall[last_served] - surplus
        owed = np.flatnonzero(overpaid)
        table[heavy[owed]] = (full - overpaid[owed]) << bits | heavy[owed + 1] & (width - 1)
    return table.astype(np.uint32).reshape(probabilities.shape)


def alias_draw(xp: Any, table: Array, word: Array, row: Array) -> Array:
    """The position drawn in the flattened table."""
    low = table.shape[1] - 1
    first = row * (low + 1)
    bucket = word & low
    entry = table.take(bucket + first)
    return xp.where((word | low) < entry, bucket, entry & low) + first
