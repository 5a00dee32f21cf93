"""Poisson counts."""

import dataclasses
from typing import Any, Self

import numpy as np
from scipy import special

from gpusurv.common import bounds
from gpusurv.common.arrays import Floats
from gpusurv.models.base import Seasonal
from gpusurv.models.counts import Counts, chernoff_support, from_ratios, observed_counts


def poisson_cdf(x: Floats, means: Floats) -> Floats:
    return np.where(x < 0, 0, special.pdtr(np.maximum(x, 0), means))


@dataclasses.dataclass(frozen=True)
class Poisson(Seasonal, Counts, kind="poisson"):
    """Counts whose variance equals their mean.

    Parameters
    ----------
    mean : float or sequence of float
        The in-control mean. A sequence repeats.

    Examples
    --------
    >>> gs.Poisson(mean=[4, 4, 4, 4, 4, 2, 1]).period
    7
    """

    def __post_init__(self) -> None:
        self._check_mean(above=0, most=bounds.MEAN)

    @classmethod
    def fit(cls, counts: Any) -> Self:
        return cls(observed_counts(counts).mean())

    @property
    def variances(self) -> Floats:
        return self.means

    def support(self) -> tuple[Floats, Floats]:
        return chernoff_support(self.deviance, self.means)

    def weights(self, x: Floats) -> Floats:
        return from_ratios(self.means / (x + 1))

    def cdf(self, x: Floats) -> Floats:
        return poisson_cdf(x, self.means)

    def deviance(self, x: Floats) -> Floats:
        mean = self.means
        return 2 * (special.xlogy(x, x / mean) - (x - mean))

    def log_ratio(self, x: Floats, shift: float) -> Floats:
        return x * np.log(shift) - (shift - 1) * self.means
