"""What continuous distributions share: each is a rising function of a standard normal variable."""

import dataclasses
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Stream, SummedMoments
from gpusurv.models.counts import over_season
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.drivers import Driver, Normals
from gpusurv.models.sources.latent import LatentSource
from gpusurv.models.sources.margins import REACH, Curves, Lines, straight_line
from gpusurv.models.sources.table import table_width

# Knots in a curve's table: many if the curves are few, and otherwise as many as keep them small.
_FINE, _COARSE, _FEW_CURVES = 8192, 2048, 64
_OUTCOMES = 1 << 17  # Points that stand for the distribution in a sum, such as the Markov chain's.


def knots(count: int) -> Floats:
    return np.linspace(-REACH, REACH, count)


@dataclasses.dataclass(frozen=True)
class Continuous(Stream):
    continuous = True

    @abstractmethod
    def at_knots(self, count: int) -> Floats:
        """[period, knot]: the quantiles at the normal scores `knots(count)`."""

    def line(self) -> tuple[Floats, float] | None:
        """The means and the standard deviation, if the distribution is normal."""
        return None

    @property
    def mechanism(self) -> Hashable:
        return "continuous"

    def outcomes(self) -> tuple[Floats, Floats]:
        count = _FINE if self.period <= _FEW_CURVES else _COARSE
        z = knots(max(_OUTCOMES // self.period, count))
        values = np.array([np.interp(z, knots(count), row) for row in self.at_knots(count)])
        weights = np.exp(-(z**2) / 2)
        return values, np.broadcast_to(weights / weights.sum(), values.shape)

    def deviance(self, x: Floats) -> Floats:
        """For a family that has none of its own: the normal's."""
        return self.standardised(x) ** 2

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        each = [[phase] for phase in phases]
        return continuous_source(each, period, Normals(np.eye(1)), channels)


def _lines(
    phases: Sequence[Sequence[Continuous]], period: int, channels: Sequence[Channel]
) -> Lines | None:
    """If every stream is normal, and every score is a straight line."""
    rows = []
    for streams in phases:
        lines = []
        for c, channel in enumerate(channels):
            normal = streams[c % len(streams)].line()
            if normal is None:
                return None
            means, sd = normal
            lines.append(straight_line(channel, np.resize(means, period), np.full(period, sd)))
            if lines[-1] is None:
                return None
        rows.append(np.stack(lines, axis=1))  # type: ignore[arg-type]
    return Lines(np.concatenate(rows), len(phases[0]))


def _curves(
    phases: Sequence[Sequence[Continuous]], period: int, channels: Sequence[Channel]
) -> Curves:
    rows, streams = period * len(phases), len(phases[0])
    count = table_width(_FINE if rows * streams <= _FEW_CURVES else _COARSE, rows * streams)
    tables = []
    for c, channel in enumerate(channels):
        values = (over_season(phase[c % streams].at_knots(count), period) for phase in phases)
        with np.errstate(all="ignore"):  # The table refuses what is not finite.
            tables.append(np.concatenate([channel(x.T).T for x in values]))
    return Curves(tables, streams)


def continuous_source(
    phases: Sequence[Sequence[Continuous]], period: int, driver: Driver, channels: Sequence[Channel]
) -> Source:
    """`phases` is indexed by phase and stream."""
    margins = _lines(phases, period, channels) or _curves(phases, period, channels)
    return LatentSource(driver, margins)


@dataclasses.dataclass(frozen=True)
class QuantileTable(SummedMoments, Continuous, kind="quantiles"):
    """A continuous distribution by its quantiles, at evenly spaced normal scores from -6.5 to 6.5.

    A SciPy distribution that has no name of its own becomes one. Shifts and offsets move the
    values.
    """

    values: Sequence[float] | Floats

    def __post_init__(self) -> None:
        self._set(values=checks.reals("values", self.values))
        if (np.diff(self.values) < 0).any() or not np.ptp(self.values):
            raise InputError("quantiles must rise from the first to the last")

    @property
    def period(self) -> int:
        return 1

    def at_knots(self, count: int) -> Floats:
        return np.interp(knots(count), knots(len(self.values)), self.values)[None]

    def changed(self, shift: Floats, offset: Floats) -> Self:
        return dataclasses.replace(self, values=np.asarray(self.values) * shift[0] + offset[0])
