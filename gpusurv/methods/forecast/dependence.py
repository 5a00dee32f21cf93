"""The processes that a history leaves plausible, around its fitted means.

Averaging a chart's false alarms over these is what makes its promise hold on average over
histories. Counts are Poisson or negative binomial, behind which lies a normal autoregression.
"""

import dataclasses
import math

import numpy as np
from scipy import special

from gpusurv.baseline.dependence import Autocorrelation, Dependence
from gpusurv.common.arrays import Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.regression import pearson_squares
from gpusurv.models.copula import LatentScores
from gpusurv.models.negative_binomial import negative_binomial_cdf
from gpusurv.models.poisson import poisson_cdf
from gpusurv.numerics import autoregression, rows

_STRONGEST = 0.98  # Of a partial autocorrelation. A process nearer to 1 would never settle.
_WIDENING = (0.4, 2.5)  # Bounds on a process's variance over the fitted one's.
_MOST_ABSORBED = 0.3  # The share of the variance that the fit is taken to have absorbed, at most.
# With a smaller effective sample size, as from a handful of cases, counts are taken as independent.
_FEWEST_PERIODS = 10
# Times the variance. A negative binomial's own tail adds less, so the rest is from outbreaks.
_MOST_FROM_WILD = 1.2
_ROOM_TO_VARY_LESS = 2  # Counts with a lower mean have no room to be underdispersed.
_LEAST_VARIANCE = 0.0025  # Over a Poisson count's, so that the process still varies.


@dataclasses.dataclass(frozen=True)
class Process:
    dependence: Dependence  # As a model of the baseline has it.
    partials: Floats  # The partial autocorrelations.
    spread: float  # The normal variable's standard deviation. It is below 1 if underdispersed.
    periods: float  # The effective sample size.
    # The counts' standard deviation over the fitted one, which gave wild counts less weight.
    with_wild_counts: float = 1.0

    def spectrum(self, cycles: Floats) -> Floats:
        """The variance at these cycles a period, over that of independent counts."""
        ar = tuple(autoregression.from_partials(self.partials).tolist())
        return Dependence(ar=ar, spread=self.spread).spectrum(cycles)

    def draws(self, for_spread: Floats, for_partials: Floats) -> tuple[Floats, Floats]:
        """The autoregression and its spread, for each row of standard normal numbers."""
        errors = for_partials / np.sqrt(self.periods * (1 - self.partials**2))
        partials = np.clip(np.tanh(np.arctanh(self.partials) + errors), -_STRONGEST, _STRONGEST)
        # A history tells the size of the innovations well, and the process's variance less so.
        wider = np.prod((1 - self.partials**2) / (1 - partials**2), axis=1)
        variances = np.exp(for_spread * math.sqrt(2 / self.periods)) * np.clip(wider, *_WIDENING)
        return autoregression.from_partials(partials), self.spread * np.sqrt(variances)


def _latent(counts: Floats, means: Floats, sizes: Floats) -> list[LatentScores]:
    """A wild count is taken to be no wilder than the regression took it."""
    ends, wide = np.stack([counts - 1, counts]), np.isfinite(sizes[:, 0])
    chances = np.empty_like(ends)
    chances[:, wide] = negative_binomial_cdf(ends[:, wide], means[wide], sizes[wide])
    chances[:, ~wide] = poisson_cdf(ends[:, ~wide], means[~wide])
    return LatentScores.behind_each(np.clip(chances, *special.ndtr([-const.WILD, const.WILD])))


def fit_processes(
    counts: Floats, means: Floats, sizes: Floats, slow_terms: Floats, frequency: str
) -> list[Process]:
    """Arrays are [stream, period], or [stream, 1]. `counts` has NaN for what is left out, and an
    infinite size stands for Poisson counts. `slow_terms` is the effective number of the terms
    that follow slow swings, and so hide some from the residuals."""
    latent, found = _latent(counts, means, sizes), []
    dispersions = rows.mean((counts - means) ** 2) / rows.mean(means + 0 * counts)
    may_vary_less = np.isinf(sizes) & (rows.mean(counts) >= _ROOM_TO_VARY_LESS)
    variances = np.where(may_vary_less, np.clip(dispersions, _LEAST_VARIANCE, 1), 1)[:, 0]
    squares = pearson_squares(counts, means, sizes)
    wider = np.where(np.isinf(sizes), 1, np.clip(rows.mean(squares), 1, _MOST_FROM_WILD)) ** 0.5
    for s, seen in enumerate(Autocorrelation.of_each(latent, frequency)):
        periods = seen.count * latent[s].share ** 2 / latent[s].unevenness
        if periods < _FEWEST_PERIODS:
            found.append(Process(Dependence(), np.zeros(1), math.sqrt(variances[s]), seen.count))
            continue
        order = autoregression.best_order(seen.values, int(periods)) if seen.tested.evident else 1
        fitted = seen.autoregression(order, slow_terms[s].item(), _MOST_ABSORBED)
        partials = np.clip(fitted.partials, -_STRONGEST, _STRONGEST)
        dependence, spread = seen.tested, math.sqrt(variances[s] * (1 + fitted.absorbed))
        if dependence.evident or spread < 1:
            ar = tuple(autoregression.from_partials(partials).tolist())
            dependence = dataclasses.replace(dependence, kind="ar", ar=ar, spread=spread)
        found.append(Process(dependence, partials, spread, periods, wider[s].item()))
    return found
