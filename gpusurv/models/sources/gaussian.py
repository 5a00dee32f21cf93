"""Normal observations whose scores are straight lines. The twin of kernels/sources/gaussian.h."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpusurv.errors import InputError
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.table import score_table
from gpusurv.parts import Array, Floats


@functools.cache
def quantile_table() -> NDArray[np.float32]:
    """Upper quantiles at 64 evenly spaced tail areas in each octave from 2^-32 to 1/2."""
    knot = np.arange(31 * 64 + 2)
    area = 2.0 ** (knot // 64 - 32) * (1 + knot % 64 / 64)
    return (-special.ndtri(area)).astype(np.float32)


def standard_normal(xp: Any, word: Array) -> Array:
    table = xp.asarray(quantile_table())
    tail = ((word & 0x7FFFFFFF) | 1).astype(xp.float32).view(xp.int32)
    knot = (tail >> 17) - (127 << 6)
    along = (tail & 0x1FFFF).astype(xp.float32) * np.float32(1 / 131072)
    left, right = table.take(knot), table.take(knot + 1)
    z = left + (right - left) * along
    return xp.where(word >> 31, -z, z)


def correlated_normals(xp: Any, factor: Array, words: Sequence[Array]) -> list[Array]:
    z = [standard_normal(xp, word) for word in words]
    if len(z) == 1:
        return z
    mixed = []
    for i in range(len(z)):
        total = z[0] * factor[i, 0]
        for j in range(1, i + 1):
            total = total + z[j] * factor[i, j]
        mixed.append(total)
    return mixed


def straight_line(channel: Channel, mean: Floats, sd: Floats) -> Floats:
    """The channel's slope and intercept in the standard score, a row for each period."""
    with np.errstate(invalid="ignore", divide="ignore"):
        low, middle, high = channel(mean + sd * np.array([[-4.0], [0.0], [4.0]]))
    if not np.allclose(high - middle, middle - low, rtol=1e-6, atol=0):
        raise InputError(
            "this score needs counts; on a normal model use count, pearson, deviance, lr or rogerson"
        )
    return np.stack([(high - low) / 8, middle], axis=-1)


class GaussianSource(Source):
    """`means` and `sds` are indexed by phase, stream and period."""

    headers = ("sources/gaussian.h",)

    def __init__(
        self, means: Floats, sds: Floats, correlation: Floats, channels: Sequence[Channel]
    ) -> None:
        self.words = streams = means.shape[1]
        lines = [
            np.stack(
                [straight_line(f, m[c % streams], s[c % streams]) for c, f in enumerate(channels)],
                1,
            )
            for m, s in zip(means, sds, strict=True)
        ]
        self.lines = score_table(np.concatenate(lines))
        self.factor = score_table(np.linalg.cholesky(correlation))
        self.cpp = f"Gaussian<{streams}, {len(channels)}>"
        self.arguments = [quantile_table(), self.factor, self.lines]

    def draw(
        self, xp: Any, state: Array, words: Sequence[Array], time: int, row: Array
    ) -> list[Array]:
        z = correlated_normals(xp, self.factor, words)
        return [
            z[c % self.words] * self.lines[row, c, 0] + self.lines[row, c, 1]
            for c in range(self.lines.shape[1])
        ]
