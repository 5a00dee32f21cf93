"""Widely spread counts in classes, which keeps their tables small."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Floats
from gpusurv.models.base import Model, Stream
from gpusurv.models.counts import TAIL_DEVIANCE, Counts, widest
from gpusurv.models.independent import Streams
from gpusurv.models.negative_binomial import NegativeBinomial
from gpusurv.models.poisson import Poisson
from gpusurv.models.serial import Serial
from gpusurv.models.sources.margins import Margins, Quantiles, SmallCounts, inverse_tables
from gpusurv.models.sources.table import score_table, table_width

_FEW, _MANY = 256, 8192
_LARGE_TABLE, _LARGEST_COUNT = 1 << 22, 1e9
_SMALL_WIDTHS = np.array([32, 64, 128, 256])  # Of tables that may as well begin at 0.


@dataclasses.dataclass(frozen=True)
class Coarse(Counts):
    """Each class stands at its middle. They are even in the root of the count, so small counts,
    where scores change fastest, keep a class each."""

    exact: Poisson | NegativeBinomial
    classes: int

    @property
    def means(self) -> Floats:
        return self.exact.means

    @property
    def variances(self) -> Floats:
        return self.exact.variances

    def at(self, periods: NDArray[np.integer]) -> Stream:
        return Coarse(self.exact.at(periods), self.classes)

    @functools.cached_property
    def _ends(self) -> Floats:
        """[class + 1, period]: the count below the first class, and the last count of each."""
        low, high = self.exact.support()
        return (
            np.ceil(np.linspace(np.sqrt(low), np.sqrt(high + 1), self.classes + 1) ** 2 - 1e-6) - 1
        )

    def support(self) -> tuple[Floats, Floats]:
        return np.zeros(self.period), np.full(self.period, self.classes - 1.0)

    def grid(self, width: int) -> Floats:
        middles = (self._ends[:-1] + 1 + self._ends[1:]) / 2
        return middles.take(np.arange(width), axis=0, mode="clip")

    def weights(self, x: Floats) -> Floats:
        chances = np.maximum(np.diff(self.exact.cdf(self._ends), axis=0), 0)
        return np.pad(chances, ((0, len(x) - self.classes), (0, 0)))


def _each_stream(model: Model, change: Callable[[Poisson | NegativeBinomial], Stream]) -> Model:
    if isinstance(model, Serial):
        return dataclasses.replace(model, model=_each_stream(model.model, change))
    if isinstance(model, Streams):
        streams: list[Any] = [_each_stream(stream, change) for stream in model.models]
        return dataclasses.replace(model, models=streams)
    return change(model) if isinstance(model, Poisson | NegativeBinomial) else model


def coarsened(model: Model) -> Model:
    """For questions that need many tables and little precision."""
    return _each_stream(
        model, lambda s: Coarse(s, _FEW) if 12 * np.sqrt(s.variances.max()) > _FEW else s
    )


def rough_quantiles(stream: Counts) -> Margins:
    """The counts themselves, of a Poisson or negative binomial stream, for a question that needs
    many tables. Small counts are tabled from 0, which saves searching for each period's support."""
    last = _SMALL_WIDTHS[:, None] - 1.0
    holds = ((last > stream.means) & (stream.deviance(last) >= TAIL_DEVIANCE)).all(axis=1)
    if holds.any():
        counts = np.arange(_SMALL_WIDTHS[holds.argmax()], dtype=float)[:, None]
        return SmallCounts(stream.weights(counts).T)
    stream = cast(Counts, coarsened(stream))
    counts = stream.grid(table_width(widest([stream]), stream.period))
    return Quantiles([inverse_tables(stream.weights(counts).T)], [score_table(counts.T)])


def tractable(model: Model) -> Model:
    """Exact, unless its table would be very large. The classes are then far finer than its
    spread."""

    def fitting(stream: Poisson | NegativeBinomial) -> Stream:
        width = widest([stream])
        large = 2 * _MANY < width < _LARGEST_COUNT and width * stream.period > _LARGE_TABLE
        return Coarse(stream, _MANY) if large else stream

    return _each_stream(model, fitting)
