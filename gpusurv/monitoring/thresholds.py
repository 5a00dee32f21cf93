"""The lowest count that would raise an alarm, found by asking the chart itself."""

from collections.abc import Callable

import numpy as np

from gpusurv.common.arrays import Array, Floats

# Takes candidate counts, with one more axis in front than the result has, and says which alarm.
Signals = Callable[[Floats], Array]
_FIRST = np.unique(np.floor([0, *np.geomspace(1, 1e9, 28)]))
_SPLITS = np.linspace(0, 1, 9)


def lowest(signals: Signals, observed: Floats, *, lasting: bool = False) -> Floats:
    """Shaped like `observed`, with NaN where no count alarms. `lasting` asks for the lowest count
    from which all higher ones alarm, which differs for a chart that looks for falls too."""
    column = (-1,) + (1,) * observed.ndim
    tried = np.broadcast_to(_FIRST.reshape(column), (len(_FIRST), *observed.shape))
    seen = np.nan_to_num(np.maximum(np.floor(observed), 0))
    tried, some = np.sort(np.concatenate([tried, seen[None]]), axis=0), None
    while True:
        alarms = signals(tried)
        if lasting:
            alarms = np.logical_and.accumulate(alarms[::-1], axis=0)[::-1]
        some = alarms.any(axis=0) if some is None else some
        first = alarms.argmax(axis=0)[None]
        low, high = (np.take_along_axis(tried, i, 0)[0] for i in (np.maximum(first - 1, 0), first))
        if (high - low <= 1).all():
            return np.where(some, high, np.nan)
        tried = np.floor(low + (high - low) * _SPLITS.reshape(column))
