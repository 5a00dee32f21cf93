"""What Farrington's alpha delivers on a history's fitted model, and the alpha for a target."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.common import bounds
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError, warn
from gpusurv.common.wording import option
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import EARLY, Target
from gpusurv.methods.base import Request
from gpusurv.methods.farrington import regression
from gpusurv.methods.farrington.chart import USUAL_ALPHA, Farrington
from gpusurv.models.coarse import coarsened
from gpusurv.models.copula import cumulative
from gpusurv.models.paths import paths

# Simulated histories. Each costs a regression, so these are whole years of them: 40 for one
# stream, fewer for many since their errors average out, and 1,000 at the most when asked.
_FEWEST_FITS, _FITS, _MOST_FITS = 4 * regression.YEAR, 40 * regression.YEAR, 1000 * regression.YEAR
_FITS_AT_ONCE = 1000  # Bounds the memory used.
_ALPHAS = (1e-12, 0.5)  # The range that the chart accepts.
_BISECTIONS = 14  # Of the log of that range. They fix alpha to about three digits.


def _history(request: Request, chart: Farrington) -> Baseline:
    baseline = request.source
    if request.truth is not None or request.by_chain:
        raise InputError("farrington takes no truth, and has no Markov chain")
    if not isinstance(baseline, Baseline) or baseline.frequency != "weekly":
        raise InputError(
            "farrington needs a history of weekly counts; "
            f"add days up with {option('frequency', 'weekly')}"
        )
    if (
        request.aim.guarantee is not None
        or baseline.only.terms.covariates
        or baseline.history.population is not None
    ):
        raise InputError("farrington takes no guarantee, covariate or population")
    weeks = len(baseline.used)
    if weeks < chart.weeks - regression.HALF_WINDOW:
        raise InputError(
            f"farrington looks back {chart.weeks} weeks, and the history of {baseline.only.name} "
            f"has {weeks}; use farrington:years={max(weeks // regression.YEAR, 1)} "
            "or a longer history"
        )
    return baseline


def _chances(
    chart: Farrington, baseline: Baseline, size: int, seed: int
) -> Callable[[float], Floats]:
    """For an alpha, the exact chance of an alarm in the week after each of `size` histories."""
    drawn = paths([coarsened(baseline.model)], chart.weeks, size, seed, scattered=True)
    past = np.rint(drawn[..., 0])
    parts = np.array_split(past, 1 + size // _FITS_AT_ONCE)
    means, dispersions = np.hstack([chart.fit(part) for part in parts])
    margin = baseline.model.margins[0]
    margin = margin.at(np.arange(size) * margin.period // size + chart.weeks)

    def chances(alpha: float) -> Floats:
        quantiles = chart.quantiles(means, dispersions, alpha)
        below, _ = cumulative(chart.thresholds(quantiles, past), margin)
        return 1 - below

    return chances


def _highest_alpha(chances: Callable[[float], Floats], rate: float) -> float:
    """That alarms no more often than `rate`, rounded down to three digits."""
    low, high = map(math.log, _ALPHAS)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if chances(math.exp(middle)).mean() <= rate:
            low = middle
        else:
            high = middle
    third_digit = 10.0 ** (math.floor(low / math.log(10)) - 2)
    return float(f"{math.floor(math.exp(low) / third_digit + 1e-9) * third_digit:.3g}")


def farrington_design(request: Request) -> Calibration:
    sim, chart, aim = request.sim, request.chart, request.aim
    assert isinstance(chart, Farrington)
    baseline = _history(request, chart)
    size = max(round(_FITS / math.sqrt(aim.streams)), _FEWEST_FITS)
    if sim.chosen:
        size = min(sim.size(), _MOST_FITS)
    chances = _chances(chart, baseline, size, sim.seed)

    alpha = chart.alpha or USUAL_ALPHA
    target = Target(min(1 / alpha, bounds.ARL0))
    if aim.asked and chart.alpha:
        warn(f"alpha={alpha:g} is kept, whatever the target; leave it out to have it chosen")
    elif aim.asked:
        target = aim.target
        if chances(min(_ALPHAS)).mean() > 1 / target.level:
            raise InputError(f"no alpha lets farrington reach {target} on {baseline.only.name}")
        alpha = _highest_alpha(chances, 1 / target.level)

    each = chances(alpha)
    rate = max(float(each.mean()), min(_ALPHAS))
    relative_error = float(each.std()) / math.sqrt(size) / rate
    probability = -math.expm1(-(aim.target.within or EARLY) * rate)
    return Calibration(
        chart=dataclasses.replace(chart, alpha=alpha),
        arl0=1 / rate,
        arl0_se=relative_error / rate,
        replications=size,
        seed=sim.seed,
        backend="numpy",
        model=baseline.model,
        target=target,
        probability=probability,
        probability_se=probability * relative_error,
        baseline=baseline,
    )
