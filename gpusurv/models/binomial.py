"""Binomial counts."""

import dataclasses
from typing import Any, Self

import numpy as np
from scipy import special

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.models.counts import Counts, chernoff_support, from_ratios, observed_counts


@dataclasses.dataclass(frozen=True)
class Binomial(Counts, kind="binomial"):
    """The successes among a fixed number of trials. They vary less than Poisson counts.

    Examples
    --------
    >>> gs.Binomial(trials=10, probability=0.25).means
    array([2.5])
    """

    trials: int
    probability: float

    def __post_init__(self) -> None:
        self._set(
            trials=checks.whole("trials", self.trials, least=1, most=int(bounds.MEAN)),
            probability=checks.real("probability", self.probability, above=0, below=1),
        )

    @classmethod
    def fit(cls, counts: Any, trials: int | None = None) -> Self:
        """By maximum likelihood. Unknown `trials` come from the mean and the variance."""
        x = observed_counts(counts)
        if trials is None:
            checks.real("a binomial's variance over its mean", x.var() / x.mean(), below=1)
            trials = max(round(x.mean() ** 2 / (x.mean() - x.var())), int(x.max()))
        return cls(checks.whole("trials", trials, least=int(x.max())), x.mean() / trials)

    @property
    def means(self) -> Floats:
        return np.array([self.trials * self.probability])

    @property
    def variances(self) -> Floats:
        return self.means * (1 - self.probability)

    def with_means(self, means: Floats) -> Self:
        return dataclasses.replace(self, probability=means[0] / self.trials)

    def support(self) -> tuple[Floats, Floats]:
        low, high = chernoff_support(
            lambda x: np.where(x > self.trials, np.inf, self.deviance(x)), self.means
        )
        return low, np.minimum(high, self.trials)

    def weights(self, x: Floats) -> Floats:
        odds = self.probability / (1 - self.probability)
        return from_ratios(np.maximum(self.trials - x, 0) / (x + 1) * odds)

    def deviance(self, x: Floats) -> Floats:
        mean, rest = self.means, np.maximum(self.trials - x, 0)
        return 2 * (special.xlogy(x, x / mean) + special.xlogy(rest, rest / (self.trials - mean)))

    def log_ratio(self, x: Floats, shift: float) -> Floats:
        after = checks.real("the shifted probability", shift * self.probability, below=1)
        return x * np.log(shift) + (self.trials - x) * np.log((1 - after) / (1 - self.probability))
