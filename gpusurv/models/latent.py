"""Models that turn hidden standard normal variables into each stream's own distribution."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.models.base import Model
from gpusurv.models.continuous import continuous_source
from gpusurv.models.counts import Counts, channel_tables, over_season, widest
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.drivers import Driver
from gpusurv.models.sources.latent import LatentSource
from gpusurv.models.sources.margins import Inverse, Quantiles, inverse_tables
from gpusurv.models.sources.table import table_width


def _inverse(stream: Counts, width: int) -> Inverse:
    return inverse_tables(stream.weights(stream.grid(width)).T)


_small_inverse = functools.lru_cache(maxsize=8)(_inverse)


def latent_source(
    driver: Driver, phases: Sequence[Model], period: int, channels: Sequence[Channel]
) -> Source:
    margins: list[Any] = [phase.margins for phase in phases]
    if margins[0][0].continuous:
        return continuous_source(margins, period, driver, channels)

    streams = list(zip(*margins, strict=True))
    rows = period * len(phases) * len(set(streams))
    width = table_width(widest([s for phase in margins for s in phase]), rows)
    inverse = _small_inverse if width * period <= 1 << 21 else _inverse

    def stacked(stream: Sequence[Counts]) -> Inverse:
        thresholds, guides, crowds = zip(*(inverse(phase, width) for phase in stream), strict=True)
        return Inverse(
            np.concatenate([over_season(table, period) for table in thresholds]),
            np.concatenate([over_season(table, period) for table in guides]),
            max(crowds),
        )

    inverses = {stream: stacked(stream) for stream in set(streams)}
    scores = channel_tables(streams, period, width, channels)
    return LatentSource(driver, Quantiles([inverses[stream] for stream in streams], scores))
