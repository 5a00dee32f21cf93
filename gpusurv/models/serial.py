"""Streams whose observations depend on those before them."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Model, Stream, converted
from gpusurv.models.correlated import Correlated, MultivariateNormal
from gpusurv.models.independent import Independent
from gpusurv.models.latent import latent_source
from gpusurv.models.sinusoidal import Sinusoidal
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.drivers import Autoregression, Blocks, Driver, Normals
from gpusurv.numerics import autoregression, matrices

MARGINS = Stream | Independent | Sinusoidal | Correlated | MultivariateNormal  # What can be driven.
Coefficients = float | Sequence[float] | Sequence[Sequence[float]]


def _coefficients(given: Any, streams: int) -> matrices.Rows:
    if not (checks.is_sequence(given) and any(map(checks.is_sequence, given))):
        given = [given] * streams
    each = tuple(checks.reals("ar", own) for own in given)
    if len(each) != streams:
        raise InputError(f"ar is for {len(each)} stream(s), and the model has {streams}")
    for own in each:
        checks.whole("the order of ar", len(own), most=autoregression.LONGEST)
        autoregression.predictors(own, len(own))
    return each


@dataclasses.dataclass(frozen=True)
class Serial(Model):
    """`model` gives each period's distribution, and a hidden process where in it a count falls."""

    serial = True

    model: Model
    spread: float | Sequence[float] = dataclasses.field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        self._set(model=converted(self.model))
        checks.instance("model", self.model, Model, "gs.Poisson(mean=4)")
        if not isinstance(self.model, MARGINS):
            raise InputError(
                f"{self.kind} takes one stream, or independent or correlated ones, "
                f"and not {self.model.kind}"
            )
        checks.whole(f"the number of streams in {self.kind}", self.streams, most=bounds.STREAMS)
        spread = checks.reals("spread", self.spread, least=0.05, most=2)
        if len(spread) not in (1, self.streams):
            raise InputError(f"spread has {len(spread)} values for {self.streams} stream(s)")
        self._set(spread=spread if len(spread) > 1 else spread[0])

    def _driven(self, innovations: Driver, ar: Any) -> Driver:
        return Autoregression(innovations, ar, np.asarray(self.spread))

    @property
    def margins(self) -> tuple[Stream, ...]:
        return self.model.margins

    @property
    def period(self) -> int:
        return self.model.period

    def changed(self, shift: Floats, offset: Floats) -> Self:
        return dataclasses.replace(self, model=self.model.changed(shift, offset))

    def with_odds(self, odds: float) -> Self:
        return dataclasses.replace(self, model=self.model.with_odds(odds))

    @property
    def mechanism(self) -> Hashable:
        own = (field.name for field in dataclasses.fields(self) if field.name != "model")
        return self.model.mechanism, *(getattr(self, name) for name in own)


@dataclasses.dataclass(frozen=True)
class Autoregressive(Serial, kind="ar"):
    """Counts driven by a stationary normal autoregression. Each period keeps its distribution.

    Parameters
    ----------
    model : Model
        If its streams are correlated, that becomes the correlation of their innovations.
    ar : float, list of float, or a list of those for each stream
        The coefficients, from lag 1.
    spread : float, or one for each stream
        The hidden process's standard deviation. Above 1, counts vary more than `model` says.

    Examples
    --------
    >>> gs.Autoregressive(gs.Poisson(mean=30), ar=0.7).ar
    ((0.7,),)
    """

    ar: Coefficients

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(ar=_coefficients(self.ar, self.streams))

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        correlation = getattr(self.model, "latent_correlation", np.eye(self.streams))
        return latent_source(self._driven(Normals(correlation), self.ar), phases, period, channels)


@dataclasses.dataclass(frozen=True)
class BlockBootstrap(Serial, kind="blocks"):
    """Counts driven by stretches of past residuals (Politis and Romano's stationary bootstrap).

    Parameters
    ----------
    model : Model
    residuals : list of float, or of rows with one for each stream
        Normal scores: a residual z gives the count at the quantile Phi(z) of its period.
    block : float
        The mean length of a stretch.
    ar, spread : optional
        As for `Autoregressive`. The residuals are then its innovations, scaled to unit variance, so
        that dependence carries over from one stretch to the next.

    Examples
    --------
    >>> gs.BlockBootstrap(gs.Poisson(mean=30), residuals=[-1, 0, 1, 0], block=2).streams
    1
    """

    residuals: Sequence[float] | matrices.Matrix
    block: float
    ar: Coefficients = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        rows = matrices.rows("residuals", self.residuals, least=-100, most=100)
        checks.whole("the number of residuals", len(rows), least=2, most=bounds.PERIOD)
        if len(rows[0]) != self.streams:
            raise InputError(
                f"the residuals are for {len(rows[0])} stream(s), and the model has {self.streams}"
            )
        self._set(residuals=rows, block=checks.real("block", self.block, least=1, most=1e5))
        self._set(ar=_coefficients(self.ar, self.streams))

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        blocks = Blocks(np.array(self.residuals), self.block)
        return latent_source(self._driven(blocks, self.ar), phases, period, channels)
