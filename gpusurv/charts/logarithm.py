"""A logarithm from + - * and / alone, so that every backend gets the same bits. The twin of
kernels/charts/logarithm.h."""

from typing import Any

import numpy as np

from gpusurv.parts import Array

_ROOT_HALF = 0x3F3504F3  # The bits of sqrt(1/2).


def log1p(xp: Any, u: Array) -> Array:
    """ln(1 + u) for float32 u above -1, to a few units in the last place."""
    bits = (u + 1).view(xp.int32)
    exponent = (bits - _ROOT_HALF) >> 23
    fraction = xp.where(exponent == 0, u, (bits - (exponent << 23)).view(xp.float32) - 1)
    s = fraction / (fraction + 2)  # ln(1 + f) = 2 atanh(s)
    series = s * s * np.float32(2 / 9)
    for term in (2 / 7, 2 / 5, 2 / 3):
        series = (series + np.float32(term)) * (s * s)
    return (series + 2) * s + exponent.astype(xp.float32) * np.float32(0.6931472)
