"""exp and log from + - * and / alone, so that every backend gets the same bits.

Each is within 3 parts in ten million of the true value. On float64 arrays they are NumPy's own.
"""

import math

import numpy as np

from gpusurv.charts.operations import Operations
from gpusurv.common.arrays import Array

_ROOT_HALF = 0x3F3504F3  # The bits of sqrt(1/2).
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_LN2 = 0.6931472
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.12194440e-4  # The first times an exponent is exact.
# Adding 1.5 * 2^23 rounds to a whole number, which the sum's low bits then hold.
_ROUNDER, _ROUNDER_BITS = 12582912.0, 0x4B400000
_LARGEST_POWER = 88.0  # Of e, in float32.


def _in_float64(x: Array) -> bool:
    return getattr(x, "dtype", None) == np.float64


def _split(xp: Operations, x: Array) -> tuple[Array, Array]:
    """e and f in x = 2^e (1 + f), with 1 + f between sqrt(1/2) and sqrt(2)."""
    bits = xp.bits(x)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    return exponent, xp.from_bits(bits - exponent * (1 << _MANTISSA_BITS)) - 1


def _logarithm(xp: Operations, exponent: Array, fraction: Array) -> Array:
    s = fraction / (fraction + 2)  # ln(1 + f) = 2 atanh(s)
    series = s * s * (2 / 9)
    for term in (2 / 7, 2 / 5, 2 / 3):
        series = (series + term) * (s * s)
    return (series + 2) * s + xp.real(exponent) * _LN2


def finite_log1p(xp: Operations, u: Array) -> Array:
    """ln(1 + u), for a finite u above -1."""
    exponent, fraction = _split(xp, u + 1)
    return _logarithm(xp, exponent, xp.where(exponent == 0, u, fraction))


def _log_at_the_edges(xp: Operations, x: Array) -> Array:
    """Below 0, at infinity and at NaN, the root is what the logarithm is."""
    return xp.where(x == 0, -np.inf, xp.sqrt(x))


def log(xp: Operations, x: Array) -> Array:
    if _in_float64(x):
        return xp.module.log(x)
    usual = (x > 0) & (x < np.inf)
    found = _logarithm(xp, *_split(xp, xp.where(usual, x, 1)))
    return xp.where(usual, found, _log_at_the_edges(xp, x))


def log1p(xp: Operations, u: Array) -> Array:
    if _in_float64(u):
        return xp.module.log1p(u)
    usual = (u > -1) & (u < np.inf)
    return xp.where(usual, finite_log1p(xp, xp.where(usual, u, 0)), _log_at_the_edges(xp, u + 1))


def exp(xp: Operations, x: Array) -> Array:
    """2^n e^r, with n whole and |r| at most ln(2) / 2. It is infinite above 88."""
    if _in_float64(x):
        return xp.module.exp(x)
    usual = xp.abs(x) <= _LARGEST_POWER
    power = xp.where(usual, x, 0)
    rounded = power * math.log2(math.e) + _ROUNDER
    n = rounded - _ROUNDER
    r = power - n * _LN2_HIGH - n * _LN2_LOW
    series = r * (1 / math.factorial(7))
    for order in range(6, 0, -1):
        series = (series + 1 / math.factorial(order)) * r
    exponent = xp.bits(rounded) - (_ROUNDER_BITS - _EXPONENT_BIAS)
    found = xp.flushed((series + 1) * xp.from_bits(exponent * (1 << _MANTISSA_BITS)))
    return xp.where(usual, found, xp.where(x < 0, 0, x + np.inf))
