"""Streams that move together."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Model, Stream
from gpusurv.models.independent import Independent, Streams, changed_margins
from gpusurv.models.latent import latent_source
from gpusurv.models.normal import Normal
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.drivers import Normals
from gpusurv.numerics import matrices


@dataclasses.dataclass(frozen=True)
class Correlated(Streams, kind="correlated"):
    """Streams joined by a Gaussian copula: each keeps its own distribution exactly.

    Parameters
    ----------
    models : list of Model
    correlation : float or matrix
        Of the normal variables behind the streams. Small counts correlate somewhat less.

    Examples
    --------
    >>> gs.Correlated([gs.Poisson(mean=3), gs.Poisson(mean=8)], correlation=0.5).streams
    2
    """

    correlation: float | matrices.Matrix

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(correlation=matrices.correlation(self.correlation))
        _ = self.latent_correlation

    @property
    def latent_correlation(self) -> Floats:
        return matrices.expanded(self.correlation, self.streams)

    @property
    def mechanism(self) -> Hashable:
        return self.latent_correlation.tobytes(), self.margins[0].mechanism

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        return latent_source(Normals(self.latent_correlation), phases, period, channels)


@dataclasses.dataclass(frozen=True)
class MultivariateNormal(Model, kind="mvnormal"):
    """Normal streams with any covariance, by default the identity.

    Examples
    --------
    >>> gs.MultivariateNormal(mean=[0, 0], covariance=[[4, 1], [1, 1]]).margins[0]
    Normal(mean=0.0, sd=2.0)
    """

    mean: Sequence[float] | Floats
    covariance: matrices.Matrix | None = None

    def __post_init__(self) -> None:
        self._set(mean=checks.reals("mean", self.mean))
        if self.covariance is not None:
            self._set(covariance=matrices.covariance("covariance", self.covariance))
            if len(self.covariance) != len(self.mean):
                raise InputError(
                    f"mean has {len(self.mean)} streams, and covariance {len(self.covariance)}"
                )
        checks.whole("the number of streams in one model", len(self.mean), most=bounds.STREAMS)
        Independent(self.margins)  # For its checks.

    @property
    def _covariance(self) -> Floats:
        return np.eye(len(self.mean)) if self.covariance is None else np.array(self.covariance)

    @property
    def latent_correlation(self) -> Floats:
        return matrices.correlation_of(self._covariance)

    @property
    def margins(self) -> tuple[Stream, ...]:
        return tuple(map(Normal, self.mean, np.sqrt(np.diag(self._covariance))))

    @property
    def period(self) -> int:
        return 1

    def changed(self, shift: Floats, offset: Floats) -> Model:
        return dataclasses.replace(
            self, mean=[m.mean for m in changed_margins(self, shift, offset)]
        )

    @property
    def mechanism(self) -> Hashable:
        return self.latent_correlation.tobytes(), self.margins[0].mechanism

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        return latent_source(Normals(self.latent_correlation), phases, period, channels)
