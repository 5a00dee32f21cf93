"""Conway and Maxwell's Poisson counts, which may vary more or less than Poisson's."""

import dataclasses
import functools
import math
from typing import Any, Self

import numpy as np
from scipy import special

from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.counts import TAIL, Counts, from_ratios, observed_counts

_WIDEST = 1 << 21
_DISPERSIONS = (0.02, 20.0)


def _log_terms(log_rate: float, dispersion: float) -> Floats:
    """ln(rate^x / x!^dispersion) from x = 0 to well past the last count that has mass."""
    width = 64
    while width <= _WIDEST:
        x = np.arange(width)
        logs = x * log_rate - dispersion * special.gammaln(x + 1)
        if logs[-1] < logs.max() - 45:
            return logs
        width *= 2
    raise InputError(f"this COM-Poisson model has counts above {_WIDEST:,}; lower the rate")


def _log_rate_for(mean: float, dispersion: float) -> float:
    """Newton's method: the mean's slope in the log rate is the variance."""
    log_rate = dispersion * math.log(mean) if mean > 1 else math.log(mean / (1 + mean))
    for _ in range(200):
        p = special.softmax(_log_terms(log_rate, dispersion))
        x = np.arange(len(p))
        step = (mean - x @ p) / max((x - x @ p) ** 2 @ p, 1e-12)
        log_rate += min(max(step, -1), min(1, 2 * dispersion))
        if abs(step) < 1e-11:
            break
    return log_rate


@dataclasses.dataclass(frozen=True)
class ComPoisson(Counts, kind="compoisson"):
    """P(x) is proportional to rate^x / x!^dispersion. A dispersion above 1 narrows the counts.

    Examples
    --------
    >>> gs.ComPoisson(rate=4, dispersion=1).means.round(6)
    array([4.])
    """

    rate: float
    dispersion: float

    def __post_init__(self) -> None:
        least, most = _DISPERSIONS
        self._set(
            rate=checks.real("rate", self.rate, above=0),
            dispersion=checks.real("dispersion", self.dispersion, least=least, most=most),
        )
        _ = self._logs

    @classmethod
    def fit(cls, counts: Any) -> Self:
        """By maximum likelihood. At each dispersion the best rate is the one that has the mean."""
        from scipy import optimize

        x = observed_counts(counts)
        mean, log_factorial = x.mean(), special.gammaln(x + 1).mean()

        def loss(log_dispersion: float) -> float:
            dispersion = math.exp(log_dispersion)
            log_rate = _log_rate_for(mean, dispersion)
            total = special.logsumexp(_log_terms(log_rate, dispersion))
            return total - mean * log_rate + dispersion * log_factorial

        best = optimize.minimize_scalar(loss, bounds=np.log(_DISPERSIONS), options={"xatol": 1e-8})
        return cls(math.exp(_log_rate_for(mean, math.exp(best.x))), math.exp(best.x))

    @functools.cached_property
    def _logs(self) -> Floats:
        return _log_terms(math.log(self.rate), self.dispersion)

    @functools.cached_property
    def means(self) -> Floats:
        return np.array([np.arange(len(self._logs)) @ special.softmax(self._logs)])

    @functools.cached_property
    def variances(self) -> Floats:
        squares = (np.arange(len(self._logs)) - self.means) ** 2
        return np.array([squares @ special.softmax(self._logs)])

    def with_means(self, means: Floats) -> Self:
        mean = checks.real("mean", means[0], above=0)
        return dataclasses.replace(self, rate=math.exp(_log_rate_for(mean, self.dispersion)))

    def support(self) -> tuple[Floats, Floats]:
        ends = np.searchsorted(np.cumsum(special.softmax(self._logs)), [TAIL, 1 - TAIL])
        return ends[:1].astype(float), ends[1:].astype(float)

    def weights(self, x: Floats) -> Floats:
        return from_ratios(self.rate / (x + 1) ** self.dispersion)

    def log_ratio(self, x: Floats, shift: float) -> Floats:
        after = self.with_means(self.means * shift)
        totals = special.logsumexp(after._logs) - special.logsumexp(self._logs)
        return x * math.log(after.rate / self.rate) - totals
