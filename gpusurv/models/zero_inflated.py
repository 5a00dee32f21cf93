"""Poisson counts with extra zeros."""

import dataclasses
import math
from typing import Any, Self

import numpy as np
from scipy import special

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.models.counts import Counts, observed_counts
from gpusurv.models.poisson import Poisson


@dataclasses.dataclass(frozen=True)
class ZeroInflatedPoisson(Counts, kind="zip"):
    """0 with probability `zero`, and otherwise Poisson with mean `rate`. A shift moves the rate.

    Examples
    --------
    >>> gs.ZeroInflatedPoisson(rate=5, zero=0.2).means
    array([4.])
    """

    rate: float
    zero: float

    def __post_init__(self) -> None:
        self._set(
            rate=checks.real("rate", self.rate, above=0, most=bounds.MEAN),
            zero=checks.real("zero", self.zero, least=0, below=1),
        )

    @classmethod
    def fit(cls, counts: Any) -> Self:
        """By maximum likelihood: the counts above 0 give the rate, and the mean gives the rest."""
        x = observed_counts(counts)
        positive = x[x > 0].mean()  # This is rate / (1 - exp(-rate)).
        rate = positive + special.lambertw(-positive * math.exp(-positive) * (1 - 1e-15)).real
        return cls(rate, 1 - x.mean() / rate) if rate > x.mean() else cls(x.mean(), 0)

    @property
    def means(self) -> Floats:
        return np.array([self.rate * (1 - self.zero)])

    @property
    def variances(self) -> Floats:
        return self.means * (1 + self.rate * self.zero)

    def with_means(self, means: Floats) -> Self:
        return dataclasses.replace(self, rate=means[0] / (1 - self.zero))

    def support(self) -> tuple[Floats, Floats]:
        return np.zeros(1), Poisson(self.rate).support()[1]

    def weights(self, x: Floats) -> Floats:
        plain = Poisson(self.rate).weights(x)
        return (1 - self.zero) * plain / plain.sum(axis=0) + self.zero * (x == 0)

    def log_ratio(self, x: Floats, shift: float) -> Floats:
        plain = Poisson(self.rate).log_ratio(x, shift)
        if not self.zero:
            return plain
        after, before = self.zero + (1 - self.zero) * np.exp(-self.rate * np.array([shift, 1]))
        return np.where(x == 0, np.log(after / before), plain)
