"""A logarithm from + - * and / alone, so that every backend gets the same bits."""

from gpusurv.charts.operations import Operations
from gpusurv.common.arrays import Array

_ROOT_HALF = 0x3F3504F3  # The bits of sqrt(1/2).


def log1p(xp: Operations, u: Array) -> Array:
    """ln(1 + u) for u above -1, to a few units in the last place."""
    bits = xp.bits(u + 1)
    exponent = (bits - _ROOT_HALF) >> 23
    fraction = xp.where(exponent == 0, u, xp.from_bits(bits - exponent * (1 << 23)) - 1)
    s = fraction / (fraction + 2)  # ln(1 + f) = 2 atanh(s)
    series = s * s * (2 / 9)
    for term in (2 / 7, 2 / 5, 2 / 3):
        series = (series + term) * (s * s)
    return (series + 2) * s + xp.real(exponent) * 0.6931472
