"""The lowest count that would raise an alarm, found by asking the chart itself."""

from collections.abc import Callable

import numpy as np

from gpusurv.common.arrays import Array, Floats

# Takes candidate counts, with one more axis in front than the result has, and says which alarm.
Signals = Callable[[Floats], Array]
# The first round tries counts that about double, up to more than any file may hold.
_FIRST_CANDIDATES = np.unique(np.floor([0, *np.geomspace(1, 1e9, 28)]))
# Each later round cuts the span that is left into eight.
_SPLITS = np.linspace(0, 1, 9)


def lowest(signals: Signals, observed: Floats, *, lasting: bool = False) -> Floats:
    """Shaped like `observed`, with NaN where no count alarms. `lasting` asks for the lowest count
    from which all higher ones alarm, which differs for a chart that looks for falls too."""
    column = (-1,) + (1,) * observed.ndim
    first_round = np.broadcast_to(
        _FIRST_CANDIDATES.reshape(column), (len(_FIRST_CANDIDATES), *observed.shape)
    )
    # The count itself is tried too, so that a count that alarmed is never below its threshold.
    seen = np.nan_to_num(np.maximum(np.floor(observed), 0))
    tried = np.sort(np.concatenate([first_round, seen[None]]), axis=0)
    any_alarms = None
    while True:
        alarms = signals(tried)
        if lasting:
            alarms = np.logical_and.accumulate(alarms[::-1], axis=0)[::-1]
        if any_alarms is None:
            any_alarms = alarms.any(axis=0)
        first = alarms.argmax(axis=0)[None]
        high = np.take_along_axis(tried, first, 0)[0]
        low = np.take_along_axis(tried, np.maximum(first - 1, 0), 0)[0]
        if (high - low <= 1).all():
            return np.where(any_alarms, high, np.nan)
        tried = np.floor(low + (high - low) * _SPLITS.reshape(column))
