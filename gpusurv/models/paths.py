"""The observations themselves: what the engine's replications see, as an array."""

import functools
from collections.abc import Sequence

import numpy as np

from gpusurv.common.arrays import Floats
from gpusurv.models.base import Model
from gpusurv.numerics.philox import random_words


def _less(origin: float, x: Floats, given: Model | None = None) -> Floats:
    return x - origin


def paths(
    schedule: Sequence[Model],
    periods: int,
    replications: int,
    seed: int,
    *,
    scattered: bool = False,
) -> Floats:
    """[replication, period, stream]. Period t is drawn from `schedule[t]`, or from its last entry.

    The paths start at the beginning of the season or, if `scattered`, evenly over it.
    """
    first, distinct = schedule[0], list({id(model): model for model in schedule}.values())
    phases = {id(model): index for index, model in enumerate(distinct)}
    period = max(model.period for model in distinct)
    # Whole counts are exact in float32 as they are.
    origins = [margin.origin if margin.continuous else 0.0 for margin in first.margins]
    source = first.source(distinct, period, [functools.partial(_less, one) for one in origins])
    lanes = np.arange(replications)
    start = lanes * period // replications if scattered else 0
    state = np.zeros((source.states, replications), dtype=np.float32)
    drawn = np.empty((periods, first.streams, replications))
    ticks = max(1, min(256, (1 << 14) // replications))
    phase = np.array([phases[id(model)] for model in schedule[:periods]])
    for begin in range(0, periods, 4 * ticks):
        times = np.arange(begin, min(begin + 4 * ticks, periods))
        burst = random_words(np, lanes, begin, -(-len(times) // 4), source.words, seed)[
            : len(times)
        ]
        rows = (phase.take(times, mode="clip") * period)[:, None] + (
            start + times[:, None]
        ) % period
        if source.states:
            for time, words, row in zip(times.tolist(), burst, rows, strict=True):
                drawn[time] = source.draw(np, state, words, time, row if scattered else row[0])
        else:  # With no state, all the periods can be drawn at once.
            drawn[times] = np.stack(
                source.draw(np, state, list(np.stack(burst, axis=1)), 0, rows), axis=1
            )
    return drawn.transpose(2, 0, 1) + origins
