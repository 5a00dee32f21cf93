"""Other histories that a fitted baseline might have given, drawn from its model."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.models import Model, Stream
from gpusurv.models.coarse import coarsened
from gpusurv.models.paths import paths


def _quantiles(margin: Stream, chances: Floats) -> Floats:
    """[history, period], a year's table at a time."""
    counts, periods = np.empty_like(chances), np.arange(chances.shape[1])
    coarse = coarsened(margin).margins[0]
    for part in np.array_split(periods, math.ceil(len(periods) / calendar.YEAR["daily"])):
        values, weights = coarse.at(part).outcomes()
        rows = part % len(values) if len(values) == 1 else np.arange(len(part))
        # Each row is lifted by 2, so that one search serves them all.
        running = np.cumsum(weights, axis=1) + 2 * np.arange(len(values))[:, None]
        counts[:, part] = values.take(np.searchsorted(running.ravel(), chances[:, part] + 2 * rows))
    return counts


def histories(
    model: Model, margins: Sequence[Stream], periods: int, count: int, seed: int
) -> Floats:
    """[history, period, stream]. With `margins`, the model is the normal process behind them."""
    if model.serial:
        drawn = paths([coarsened(model)], periods, count, seed)
    else:
        drawn = paths([coarsened(model)], 1, count * periods, seed).reshape(count, periods, -1)
    for stream, margin in enumerate(margins):
        chances = np.clip(special.ndtr(drawn[..., stream]), 1e-10, 1 - 1e-10)
        drawn[..., stream] = _quantiles(margin, chances)
    return np.rint(drawn)
