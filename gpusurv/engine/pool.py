"""Many independent streams under one kind of chart, as one loop. The twin of kernels/pool.h.

In a kernel the pool is the source: it draws each stream, steps that stream's chart, and gives the
pooled value as its one channel. On arrays it only draws, and the chart's own step does the rest.
"""

from collections.abc import Sequence
from typing import Any

from gpusurv.charts.pooled import Pool
from gpusurv.charts.scores import channels_of
from gpusurv.common.arrays import Argument, Array
from gpusurv.engine import tracing
from gpusurv.models import Independent, Model
from gpusurv.models.coarse import tractable
from gpusurv.models.sources.base import Source
from gpusurv.models.switching import source_for


class PoolSource(Source):
    def __init__(self, pool: Pool, sources: Sequence[Source]) -> None:
        self.sources, self.words = list(sources), len(sources)
        member, first = pool.members[0], sources[0]
        each = member.states + member.store
        self.store = pool.top + len(sources) * each
        self.code = tracing.source(member).replace("Traced", "Member")
        self.cpp = f"Pool<{first.as_a_stream()[0]}, Member, {min(pool.top, 2)}>"
        self.headers = (*first.headers, "pool.h")
        compiled = {source: source.as_a_stream()[1] for source in dict.fromkeys(sources)}
        blocks: list[Argument] = []
        for s, source in enumerate(sources):
            blocks += [*compiled[source], *tracing.arguments(pool.members[s])]
            blocks += [pool.weights[s], pool.offsets[s]]
        self.arguments = [len(sources), pool.top, each, len(blocks), *blocks]

    def draw(
        self, xp: Any, state: Array, words: Sequence[Array], time: int, row: Array
    ) -> list[Array]:
        pairs = zip(self.sources, words, strict=True)
        drawn = [source.draw(xp, state, [word], time, row) for source, word in pairs]
        return [channel for same in zip(*drawn, strict=True) for channel in same]


def pool_source(pool: Pool, model: Model, phases: Sequence[Model], period: int) -> Source | None:
    """None unless the streams are independent, and all take the same code."""
    if model.streams == 1 or not all(isinstance(phase, Independent) for phase in phases):
        return None
    members = list(dict.fromkeys(pool.members))
    alike = len(set(map(tracing.structure, members))) == 1
    if not alike or not members[0].traceable or tracing.is_wide(members[0]):
        return None
    streams = list(zip(pool.members, model.margins, *(p.margins for p in phases), strict=True))
    built = {}
    for stream in dict.fromkeys(streams):
        member, believed, *drawn = stream
        channels = channels_of(member.scores, believed, period)
        built[stream] = source_for(list(map(tractable, drawn)), period, channels)
    if len({source.cpp for source in built.values()}) > 1:
        return None
    return PoolSource(pool, [built[stream] for stream in streams])
