"""Negative binomial counts."""

import dataclasses

import numpy as np
from scipy import special

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.models.base import Seasonal
from gpusurv.models.counts import Counts, chernoff_support, from_ratios


def negative_binomial_cdf(x: Floats, means: Floats, size: Floats | float) -> Floats:
    return np.where(x < 0, 0, special.betainc(size, np.maximum(x, 0) + 1, size / (size + means)))


@dataclasses.dataclass(frozen=True)
class NegativeBinomial(Seasonal, Counts, kind="negbin"):
    """Overdispersed counts, with variance mean + mean² / size.

    Parameters
    ----------
    mean : float or sequence of float
        The in-control mean. A sequence repeats.
    size : float
        The smaller it is, the more the counts vary. A shift in the mean leaves it as it is.

    Examples
    --------
    >>> gs.NegativeBinomial(mean=10, size=5).variances
    array([30.])
    """

    size: float

    def __post_init__(self) -> None:
        self._check_mean(above=0, most=bounds.MEAN)
        checks.real("size", self.size, above=0)
        self._set(size=checks.real("size", self.size, least=1e-6, most=1e12))

    @property
    def variances(self) -> Floats:
        return self.means + self.means**2 / self.size

    def support(self) -> tuple[Floats, Floats]:
        return chernoff_support(self.deviance, self.means)

    def weights(self, x: Floats) -> Floats:
        mean = self.means
        return from_ratios((x + self.size) / (x + 1) * (mean / (mean + self.size)))

    def cdf(self, x: Floats) -> Floats:
        return negative_binomial_cdf(x, self.means, self.size)

    def deviance(self, x: Floats) -> Floats:
        mean, size = self.means, self.size
        return 2 * (special.xlogy(x, x / mean) - (x + size) * np.log1p((x - mean) / (mean + size)))

    def log_ratio(self, x: Floats, shift: float) -> Floats:
        mean, size = self.means, self.size
        return x * np.log(shift) - (x + size) * np.log1p((shift - 1) * mean / (mean + size))
