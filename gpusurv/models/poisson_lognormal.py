"""Poisson counts whose rates are jointly log-normal."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
from scipy import special

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Model, Stream
from gpusurv.models.counts import from_ratios, observed_counts
from gpusurv.models.poisson import Poisson
from gpusurv.models.sources.alias import alias_table
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.drivers import Normals
from gpusurv.models.sources.latent import LatentSource
from gpusurv.models.sources.margins import REACH, Mixture
from gpusurv.models.sources.table import score_table, table_width
from gpusurv.models.tabulated import Tabulated
from gpusurv.numerics import matrices

_EDGES = np.linspace(-REACH, REACH, Mixture.CELLS + 1)


@dataclasses.dataclass(frozen=True)
class PoissonLognormal(Model, kind="lognormal"):
    """Each stream is Poisson at a rate drawn afresh in every period.

    Parameters
    ----------
    mean : sequence of float
        Each stream's mean count.
    covariance : matrix
        Of the log rates.

    Examples
    --------
    >>> model = gs.PoissonLognormal(mean=[3, 5], covariance=[[0.2, 0.1], [0.1, 0.2]])
    >>> model.margins[0].means.round(2)
    array([3.])
    """

    mean: Sequence[float] | Floats
    covariance: matrices.Matrix

    def __post_init__(self) -> None:
        self._set(
            mean=checks.reals("mean", self.mean, above=0, most=bounds.MEAN),
            covariance=matrices.covariance("covariance", self.covariance),
        )
        matrices.sized("covariance", self.covariance, len(self.mean))

    @classmethod
    def fit(cls, rows: Any, names: Sequence[str] | None = None) -> Self:
        """By moments. `rows` has a column for each stream."""
        x = np.array(matrices.rows("rows", rows))
        labels = names or list(map(str, getattr(rows, "columns", matrices.numbered(x.shape[1]))))
        mean = np.array([observed_counts(column).mean() for column in x.T])
        excess = np.atleast_2d(np.cov(x.T)) - np.diag(mean)
        if narrow := [name for name, own in zip(labels, np.diag(excess), strict=True) if own <= 0]:
            raise InputError(
                f"the counts of {', '.join(narrow)} are underdispersed (their variance "
                "is not above "
                "their mean), which a Poisson log-normal model cannot be; "
                "use compoisson or empirical"
            )
        logs = np.log(np.maximum(1 + excess / np.outer(mean, mean), 1e-3))
        scales = np.sqrt(np.outer(np.diag(logs), np.diag(logs)))
        return cls(mean, matrices.nearest_usable(logs / scales) * scales)

    @property
    def period(self) -> int:
        return 1

    @property
    def _rates(self) -> Floats:
        """[stream, cell]: the rate in the middle of each cell of the normal variable."""
        variance = np.diag(self.covariance)[:, None]
        middles = (_EDGES[1:] + _EDGES[:-1]) / 2
        return np.array(self.mean)[:, None] * np.exp(np.sqrt(variance) * middles - variance / 2)

    @property
    def _highest(self) -> float:
        return float(Poisson(min(self._rates.max(), bounds.MEAN)).support()[1][0])

    def _given_cell(self, width: int) -> list[Floats]:
        """For each stream, [cell, count]."""
        x = np.arange(1.0, width + 1)[:, None]
        weights = [from_ratios(rates / x) for rates in self._rates]
        return [(w / w.sum(axis=0)).T for w in weights]

    @functools.cached_property
    def margins(self) -> tuple[Stream, ...]:
        width = table_width(self._highest + 1, Mixture.CELLS * len(self.mean))
        shares = np.diff(special.ndtr(_EDGES))
        return tuple(Tabulated(shares @ table) for table in self._given_cell(width))

    def changed(self, shift: Floats, offset: Floats) -> Self:
        return dataclasses.replace(self, mean=np.array(self.mean) * shift + offset)

    @property
    def mechanism(self) -> Hashable:
        return self.kind, np.array(self.covariance).tobytes()

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        rows = max(Mixture.CELLS, period) * len(phases) * self.streams
        width = table_width(max(phase._highest for phase in phases) + 1, rows)
        streams = zip(*(phase._given_cell(width) for phase in phases), strict=True)
        counts = np.arange(float(width))[:, None].repeat(period, axis=1)
        mixture = Mixture(
            [alias_table(np.concatenate(tables)) for tables in streams],
            [score_table(channel(counts).T) for channel in channels],
        )
        return LatentSource(Normals(matrices.correlation_of(np.array(self.covariance))), mixture)
