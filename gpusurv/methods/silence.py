"""Telling a feed that has gone dead from a quiet spell."""

import math

import numpy as np

from gpusurv.common.arrays import Array, Floats

_RULED_OUT = math.log(1e5)  # A run of zeros is silence if its chance is below 1 in this.
_TINY = 1e-9
_POISSON_SPREAD = 1.0001  # A variance over its mean. At exactly 1 the formula below is 0 / 0.


def silent_zeros(
    counts: Floats, means: Floats, variances: Floats, inflation: Floats | float = 1
) -> Array:
    """[period, stream]: zeros that end a run too unlikely to be chance. A zero's surprise is minus
    the log of its chance, under a negative binomial with these moments. Dependent zeros need
    `inflation` times as much."""
    means = np.maximum(means, 0)
    spread = np.maximum(variances / np.maximum(means, _TINY), _POISSON_SPREAD)
    each = np.nan_to_num(means * np.log(spread) / (spread - 1))
    surprises = np.cumsum(np.where(counts == 0, each, 0), axis=0)
    before = np.maximum.accumulate(np.where(np.abs(counts) > 0, surprises, 0), axis=0)
    return (counts == 0) & (surprises - before > _RULED_OUT * inflation)
