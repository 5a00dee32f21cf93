"""Philox4x32-10 on arrays. The twin of kernels/philox.h."""

from typing import Any

import numpy as np

from gpusurv.common.arrays import Array

SEED = 1  # The default.

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


def philox(xp: Any, counter: tuple[Array, Array, Array, Array], key: int) -> list[Array]:
    """Four arrays of 32-bit words, held in int64. The counter's parts are broadcast together."""
    shape = np.broadcast_shapes(*(np.shape(part) for part in counter))
    c0, c1, c2, c3 = (
        xp.broadcast_to(xp.asarray(part), shape).astype(xp.uint64, "C") for part in counter
    )
    high = xp.empty_like(c0)
    key0, key1 = key & 0xFFFFFFFF, key >> 32
    for _ in range(10):
        # In place, to stay in the cache. A product's high half is masked off when it is next used.
        c0 *= np.uint64(0xD2511F53)
        c2 *= np.uint64(0xCD9E8D57)
        for product, word, round_key in ((c2, c1, key0), (c0, c3, key1)):
            word ^= xp.right_shift(product, _HALF, out=high)
            word ^= np.uint64(round_key)
            word &= _LOW
        c0, c1, c2, c3 = c1, c2, c3, c0
        key0, key1 = (key0 + 0x9E3779B9) & 0xFFFFFFFF, (key1 + 0xBB67AE85) & 0xFFFFFFFF
    c1 &= _LOW
    c3 &= _LOW
    return [word.view(xp.int64) for word in (c0, c1, c2, c3)]


def random_words(
    xp: Any, replications: Array, time: int, ticks: int, width: int, key: int
) -> list[list[Array]]:
    """`width` words for each of 4 * `ticks` periods from `time`, a multiple of 4, on.

    One stream takes four periods from a call. Several take four streams from a call.
    """
    if width == 1:
        words = philox(xp, (replications, xp.arange(ticks)[:, None] + time // 4, 0, 0), key)
        return [[word[tick]] for tick in range(ticks) for word in words]
    times = xp.arange(4 * ticks)[:, None] + time
    calls = [
        philox(xp, (replications, times, 1 + call, 0), key) for call in range((width + 3) // 4)
    ]
    return [[calls[w // 4][w % 4][t] for w in range(width)] for t in range(4 * ticks)]
