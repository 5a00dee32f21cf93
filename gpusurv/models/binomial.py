"""Binomial counts."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Mean
from gpusurv.models.counts import Counts, chernoff_support, from_ratios, observed_counts


@dataclasses.dataclass(frozen=True)
class Binomial(Counts, kind="binomial"):
    """The successes among a number of trials. They vary less than Poisson counts.

    Parameters
    ----------
    trials : int or sequence of int
    probability : float or sequence of float
        Sequences repeat. One trial at each patient's own probability is a known list of patients.

    Examples
    --------
    >>> gs.Binomial(trials=[10, 20], probability=0.25).means
    array([2.5, 5. ])
    """

    trials: int | Sequence[int]
    probability: Mean

    def __post_init__(self) -> None:
        given = checks.reals("trials", self.trials, least=1, most=bounds.MEAN)
        trials = tuple(checks.whole("trials", number) for number in given)
        chances = checks.reals("probability", self.probability, above=0, below=1)
        if len({len(trials), len(chances)} - {1}) > 1:
            raise InputError(
                f"trials has {len(trials):,} periods, and probability has {len(chances):,}"
            )
        checks.whole("the number of periods", max(len(trials), len(chances)), most=bounds.PERIOD)
        self._set(
            trials=trials if len(trials) > 1 else trials[0],
            probability=chances if len(chances) > 1 else chances[0],
        )

    @classmethod
    def fit(cls, counts: Any, trials: int | None = None) -> Self:
        """By maximum likelihood. Unknown `trials` come from the mean and the variance."""
        x = observed_counts(counts)
        if trials is None:
            checks.real("a binomial's variance over its mean", x.var() / x.mean(), below=1)
            trials = max(round(x.mean() ** 2 / (x.mean() - x.var())), int(x.max()))
        return cls(checks.whole("trials", trials, least=int(x.max())), x.mean() / trials)

    @functools.cached_property
    def _trials(self) -> Floats:
        return np.atleast_1d(np.array(self.trials, dtype=float))

    @functools.cached_property
    def _chances(self) -> Floats:
        return np.atleast_1d(np.array(self.probability))

    @property
    def means(self) -> Floats:
        return self._trials * self._chances

    @property
    def variances(self) -> Floats:
        return self.means * (1 - self._chances)

    def at(self, periods: NDArray[np.integer]) -> Self:
        if self.period == 1 or np.array_equal(periods, np.arange(self.period)):
            return self
        trials, chances = (own.take(periods, mode="wrap") for own in (self._trials, self._chances))
        return type(self)(trials.tolist(), chances)

    def with_means(self, means: Floats) -> Self:
        return dataclasses.replace(self, probability=means / self._trials)

    def with_odds(self, odds: float) -> Self:
        return dataclasses.replace(self, probability=at_odds(self._chances, odds))

    def support(self) -> tuple[Floats, Floats]:
        low, high = chernoff_support(
            lambda x: np.where(x > self._trials, np.inf, self.deviance(x)), self.means
        )
        return low, np.minimum(high, self._trials)

    def weights(self, x: Floats) -> Floats:
        odds = self._chances / (1 - self._chances)
        return from_ratios(np.maximum(self._trials - x, 0) / (x + 1) * odds)

    def deviance(self, x: Floats) -> Floats:
        mean, rest = self.means, np.maximum(self._trials - x, 0)
        return 2 * (special.xlogy(x, x / mean) + special.xlogy(rest, rest / (self._trials - mean)))

    def log_ratio(self, x: Floats, shift: float) -> Floats:
        checks.real("the shifted probability", shift * self._chances.max(), below=1)
        failures = (1 - shift * self._chances) / (1 - self._chances)
        return x * np.log(shift) + (self._trials - x) * np.log(failures)

    def log_ratio_for_odds(self, x: Floats, odds: float) -> Floats:
        return x * np.log(odds) - self._trials * np.log1p((odds - 1) * self._chances)


def at_odds(chances: Floats, odds: float) -> Floats:
    return odds * chances / (1 + (odds - 1) * chances)
