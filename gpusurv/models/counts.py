"""What all count distributions share: they are drawn from tables."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Stream
from gpusurv.models.sources.alias import alias_table
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.table import TableSource, score_table, table_width

TAIL = 2.0**-33  # The most probability that a table leaves out on each side.
TAIL_DEVIANCE = -2 * np.log(TAIL)  # Beyond a count of this deviance lies no more than that.


@dataclasses.dataclass(frozen=True)
class Counts(Stream):
    @property
    def mechanism(self) -> Hashable:
        return "counts"

    @abstractmethod
    def support(self) -> tuple[Floats, Floats]:
        """For each period, the lowest and highest count that a table has to cover."""

    @abstractmethod
    def weights(self, x: Floats) -> Floats:
        """Probabilities up to a factor in each period. `x` rises by one along its first axis."""

    def grid(self, width: int) -> Floats:
        """`width` consecutive counts for each period, with the periods last."""
        return (_support(self)[0][:, None] + np.arange(width, dtype=float)).T

    def outcomes(self) -> tuple[Floats, Floats]:
        width = widest([self])
        table_width(width, self.period)
        x = self.grid(width)
        weights = self.weights(x)
        return x.T, (weights / weights.sum(axis=0)).T

    def deviance(self, x: Floats) -> Floats:
        """For a family that has none of its own: Poisson's, over the index of dispersion."""
        mean, counts = self.means, np.maximum(x, 0)
        if mean.min() <= 0 or self.variances.min() <= 0:
            raise InputError(f"the deviance score needs a {self.kind} of counts that vary")
        return 2 * (special.xlogy(counts, counts / mean) - (counts - mean)) * mean / self.variances

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        return independent_source([[phase] for phase in phases], period, channels)


@functools.lru_cache(maxsize=256)
def _support(stream: Counts) -> tuple[Floats, Floats]:
    return stream.support()


def widest(streams: Sequence[Counts]) -> int:
    return int(max((high - low).max() for low, high in map(_support, streams))) + 1


def _alias(stream: Counts, width: int) -> NDArray[np.uint32]:
    return alias_table(stream.weights(stream.grid(width)).T)


_small_alias = functools.lru_cache(maxsize=64)(_alias)


def over_season(table: NDArray[Any], period: int) -> NDArray[Any]:
    return table if len(table) == period else np.tile(table, (period // len(table), 1))


def channel_tables(
    streams: Sequence[Sequence[Counts]], period: int, width: int, channels: Sequence[Channel]
) -> list[NDArray[np.float32]]:
    """Each channel's value at every entry. `streams` is indexed by stream and phase."""
    return [
        np.concatenate(
            [
                score_table(channel(over_season(phase.grid(width).T, period).T).T)
                for phase in streams[c % len(streams)]
            ]
        )
        for c, channel in enumerate(channels)
    ]


def independent_source(
    phases: Sequence[Sequence[Counts]], period: int, channels: Sequence[Channel]
) -> TableSource:
    """`phases` is indexed by phase and stream."""
    streams = list(zip(*phases, strict=True))
    distinct = dict.fromkeys(streams)
    width = table_width(
        widest([s for phase in phases for s in phase]), period * len(phases) * len(distinct)
    )
    alias = _small_alias if width * period <= 1 << 20 else _alias
    tables = {
        stream: np.concatenate([over_season(alias(phase, width), period) for phase in stream])
        for stream in distinct
    }
    return TableSource(
        [tables[s] for s in streams], channel_tables(streams, period, width, channels)
    )


def chernoff_support(deviance: Callable[[Floats], Floats], means: Floats) -> tuple[Floats, Floats]:
    """In an exponential family the tail beyond x holds at most exp(-deviance(x) / 2)."""
    reach = np.ones_like(means)
    while (short := deviance(means + reach) < TAIL_DEVIANCE).any():
        reach[short] *= 4
    inner = np.stack([means, means])
    outer = np.stack([np.zeros_like(means), means + reach])
    while np.abs(outer - inner).max() > 0.25 + 1e-9 * outer.max():
        middle = (inner + outer) / 2
        beyond = deviance(middle) >= TAIL_DEVIANCE
        inner, outer = np.where(beyond, inner, middle), np.where(beyond, middle, outer)
    return np.floor(outer[0]), np.ceil(outer[1])


def from_ratios(ratios: Floats) -> Floats:
    """Weights from p(x + 1) / p(x). This keeps its precision where log-gamma functions cancel."""
    logs = np.zeros_like(ratios)
    with np.errstate(divide="ignore"):
        np.cumsum(np.log(ratios[:-1]), axis=0, out=logs[1:])
    return np.exp(logs - logs.max(axis=0))


def observed_counts(counts: Any) -> Floats:
    """One stream's counts, for a fit."""
    x = np.array(checks.reals("counts", counts, least=0))
    if (x % 1).any():
        raise InputError("this fit needs whole counts")
    if not np.ptp(x):
        raise InputError(f"every count is {x[0]:g}, so no distribution can be fitted")
    return x
