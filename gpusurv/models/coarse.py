"""Widely spread counts in a few classes, for questions that need many tables and little precision."""

import dataclasses
import functools

import numpy as np
from numpy.typing import NDArray

from gpusurv.models.base import Model, Stream
from gpusurv.models.counts import Counts
from gpusurv.models.independent import Streams
from gpusurv.models.negative_binomial import NegativeBinomial
from gpusurv.models.poisson import Poisson
from gpusurv.models.serial import Serial
from gpusurv.parts import Floats

CLASSES = 256


@dataclasses.dataclass(frozen=True)
class Coarse(Counts):
    """Each class stands at its middle. They are even in the root of the count, so small counts, where
    scores change fastest, keep a class each."""

    exact: Poisson | NegativeBinomial

    @property
    def means(self) -> Floats:
        return self.exact.means

    @property
    def variances(self) -> Floats:
        return self.exact.variances

    def at(self, periods: NDArray[np.integer]) -> Stream:
        return Coarse(self.exact.at(periods))

    @functools.cached_property
    def _ends(self) -> Floats:
        """[class + 1, period]: the count below the first class, and the last count of each."""
        low, high = self.exact.support()
        return np.ceil(np.linspace(np.sqrt(low), np.sqrt(high + 1), CLASSES + 1) ** 2 - 1e-6) - 1

    def support(self) -> tuple[Floats, Floats]:
        return np.zeros(self.period), np.full(self.period, CLASSES - 1.0)

    def grid(self, width: int) -> Floats:
        middles = (self._ends[:-1] + 1 + self._ends[1:]) / 2
        return middles.take(np.arange(width), axis=0, mode="clip")

    def weights(self, x: Floats) -> Floats:
        chances = np.maximum(np.diff(self.exact.cdf(self._ends), axis=0), 0)
        return np.pad(chances, ((0, len(x) - CLASSES), (0, 0)))


def _stream(stream: Stream) -> Stream:
    wide = 12 * np.sqrt(stream.variances.max()) > CLASSES
    return Coarse(stream) if wide and isinstance(stream, Poisson | NegativeBinomial) else stream


def coarsened(model: Model) -> Model:
    if isinstance(model, Serial):
        return dataclasses.replace(model, model=coarsened(model.model))
    if isinstance(model, Streams):
        return dataclasses.replace(model, models=list(map(_stream, model.models)))
    return _stream(model) if isinstance(model, Stream) else model
