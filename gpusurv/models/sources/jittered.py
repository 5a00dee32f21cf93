"""Uniform noise on a source's channels. The twin of kernels/sources/jittered.h."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.common.arrays import Array
from gpusurv.models.sources.base import Source


def centred_uniform(xp: Any, word: Array) -> Array:
    return (word >> 8).astype(xp.float32) * np.float32(2.0**-24) - np.float32(0.5)


class Jittered(Source):
    """Channel c gains `widths[c]` times the noise of stream c % streams."""

    def __init__(self, inner: Source, streams: int, widths: Sequence[float]) -> None:
        self.inner, self.widths = inner, np.array(widths, dtype=np.float32)
        self.words, self.states, self.store = inner.words + streams, inner.states, inner.store
        self.cpp = f"Jittered<{inner.cpp}, {streams}>"
        self.headers = (*inner.headers, "sources/jittered.h")
        self.derived = inner.derived
        self.arguments = [self.widths, *inner.arguments]

    def draw(
        self, xp: Any, state: Array, words: Sequence[Array], time: int, row: Array
    ) -> list[Array]:
        channels = self.inner.draw(xp, state, words[: self.inner.words], time, row)
        noise = [centred_uniform(xp, word) for word in words[self.inner.words :]]
        return [x + noise[c % len(noise)] * self.widths[c] for c, x in enumerate(channels)]
