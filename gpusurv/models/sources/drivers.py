"""Hidden processes on the standard normal scale. The twin of kernels/sources/drivers.h."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpusurv.common.arrays import Array, Floats
from gpusurv.models.sources.base import Part
from gpusurv.models.sources.table import score_table
from gpusurv.numerics.autoregression import predictors


@functools.cache
def quantile_table() -> NDArray[np.float32]:
    """Upper quantiles at 64 evenly spaced tail areas in each octave from 2^-32 to 1/2."""
    knot = np.arange(31 * 64 + 2)
    area = 2.0 ** (knot // 64 - 32) * (1 + knot % 64 / 64)
    return (-special.ndtri(area)).astype(np.float32)


def standard_normal(xp: Any, quantiles: Array, word: Array) -> Array:
    tail = ((word & 0x7FFFFFFF) | 1).astype(xp.float32).view(xp.int32)
    knot = (tail >> 17) - (127 << 6)
    along = (tail & 0x1FFFF).astype(xp.float32) * np.float32(1 / 131072)
    left, right = quantiles.take(knot), quantiles.take(knot + 1)
    z = left + (right - left) * along
    return xp.where(word >> 31, -z, z)


class Driver(Part, ABC):
    headers = ("sources/drivers.h",)
    words: int

    @abstractmethod
    def draw(self, xp: Any, state: Array, words: Sequence[Array], time: int) -> list[Array]:
        """One float32 array a stream."""


class Normals(Driver):
    def __init__(self, correlation: Floats) -> None:
        self.words, self.independent = len(correlation), not np.tril(correlation, -1).any()
        self.quantiles, self.factor = quantile_table(), score_table(np.linalg.cholesky(correlation))
        self.cpp = f"Normals<{self.words}>"
        self.arguments = [self.quantiles, self.factor]

    def draw(self, xp: Any, state: Array, words: Sequence[Array], time: int) -> list[Array]:
        z = [standard_normal(xp, self.quantiles, word) for word in words]
        if self.independent:
            return z
        mixed = z[:1]
        for i in range(1, len(z)):
            total = z[0] * self.factor[i, 0]
            for j in range(1, i + 1):
                total = total + z[j] * self.factor[i, j]
            mixed.append(total)
        return mixed


def autoregression_weights(predicting: Floats, spread: Floats) -> NDArray[np.float32]:
    """[..., periods known, lag, stream], from each stream's spread and its `predictors`, which are
    [..., stream, periods known, lag]."""
    scaled = predicting.copy()
    scaled[..., 0] *= spread[..., None]
    return score_table(scaled.swapaxes(-3, -2).swapaxes(-2, -1))


class WeightedPast(Driver):
    """An autoregression, given by its `autoregression_weights`. The past is kept in a ring whose
    length is a power of two."""

    def __init__(self, innovations: Driver, weights: NDArray[np.float32]) -> None:
        self.innovations, self.weights = innovations, weights
        self.words = innovations.words
        self.order, self.streams = len(weights) - 1, weights.shape[-1]
        self.ring = 1 << (self.order - 1).bit_length()
        self.store = self.ring * self.streams
        self.states = self.store + innovations.states
        self.cpp = f"Autoregression<{innovations.cpp}>"
        self.arguments = [*innovations.arguments, self.order, self.ring - 1, self.weights]

    def draw(self, xp: Any, state: Array, words: Sequence[Array], time: int) -> list[Array]:
        known = min(time, self.order)
        past = state[: self.store].reshape(self.ring, self.streams, -1)
        weights = self.weights[known, :, :, None]
        z = xp.stack(self.innovations.draw(xp, state[self.store :], words, time)) * weights[0]
        for lag in range(known, 0, -1):
            z += past[(time - lag) % self.ring] * weights[lag]
        past[time % self.ring] = z
        return list(z)


class Autoregression(WeightedPast):
    def __init__(
        self, innovations: Driver, coefficients: Sequence[Sequence[float]], spread: Floats
    ) -> None:
        order = max(map(len, coefficients))
        predicting = np.array([predictors(own, order) for own in coefficients])
        super().__init__(innovations, autoregression_weights(predicting, spread))


class Blocks(Driver):
    """One word says whether to jump, and one where to. The rows form a circle."""

    words, states = 2, 1

    def __init__(self, residuals: Floats, block: float) -> None:
        self.residuals = score_table(residuals.T)
        self.rows, self.jump = len(residuals), min(round(2**32 / block), 2**32) - 1
        self.cpp = f"Blocks<{residuals.shape[1]}>"
        self.arguments = [self.rows, self.jump, self.residuals]

    def draw(self, xp: Any, state: Array, words: Sequence[Array], time: int) -> list[Array]:
        row = (words[1] * self.rows) >> 32
        if time:
            row = xp.where(words[0] <= self.jump, row, (state[0].astype(xp.int64) + 1) % self.rows)
        state[0] = row
        return [column.take(row) for column in self.residuals]
