"""What Farrington's alpha delivers on a history's fitted model, and the alpha for a target."""

import dataclasses
import math

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.dependence import cumulative
from gpusurv.charts.farrington import Farrington
from gpusurv.common.errors import InputError, warn
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import EARLY, Aim, Target
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.models.coarse import coarsened
from gpusurv.models.paths import paths
from gpusurv.runs.options import Simulation

_FITS, _MOST_FITS = 2080, 52_000
_USUAL = 0.01


def design_farrington(
    sim: Simulation, chart: Farrington, baseline: Model | Fitted, aim: Aim
) -> Calibration:
    """Each replication is a history and the week after it, whose chance of an alarm is exact."""
    if not isinstance(baseline, Baseline) or baseline.frequency != "weekly":
        raise InputError(
            "farrington needs a history of weekly counts; add days up with --frequency weekly"
        )
    name, weeks = baseline.only.name, len(baseline.used)
    if (
        aim.guarantee is not None
        or baseline.only.terms.covariates
        or baseline.history.population is not None
    ):
        raise InputError("farrington takes no guarantee, covariate or population")
    if weeks < chart.weeks - 3:
        raise InputError(
            f"farrington looks back {chart.weeks} weeks, and the history of {name} has {weeks}; "
            f"use farrington:years={(weeks // 52) or 1} or a longer history"
        )
    size = (
        min(sim.size(), _MOST_FITS)
        if sim.chosen
        else max(round(_FITS / math.sqrt(aim.streams)), 208)
    )
    past = np.rint(
        paths([coarsened(baseline.model)], chart.weeks, size, sim.seed, scattered=True)[..., 0]
    )
    means, dispersions = np.hstack(
        [chart.fit(part) for part in np.array_split(past, 1 + size // 1000)]
    )
    margin = baseline.model.margins[0]
    margin = margin.at(np.arange(size) * margin.period // size + chart.weeks)

    def chances(alpha: float) -> np.ndarray:
        return (
            1
            - cumulative(
                chart.thresholds(chart.quantiles(means, dispersions, alpha), past), margin
            )[0]
        )

    alpha = chart.alpha or _USUAL
    if aim.asked and chart.alpha:
        warn(f"alpha={alpha:g} is kept, whatever the target; leave it out to have it chosen")
    elif aim.asked:
        low, high = math.log(1e-12), math.log(0.5)
        if chances(1e-12).mean() > 1 / aim.target.level:
            raise InputError(f"no alpha lets farrington reach {aim.target} on {name}")
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (
                (middle, high)
                if chances(math.exp(middle)).mean() <= 1 / aim.target.level
                else (low, middle)
            )
        digit = 10.0 ** (math.floor(low / math.log(10)) - 2)
        alpha = float(f"{math.floor(math.exp(low) / digit + 1e-9) * digit:.3g}")
    each = chances(alpha)
    rate = max(float(each.mean()), 1e-12)
    error, within = float(each.std()) / math.sqrt(size) / rate, aim.target.within or EARLY
    probability = -math.expm1(-within * rate)
    return Calibration(
        chart=dataclasses.replace(chart, alpha=alpha),
        arl0=1 / rate,
        arl0_se=error / rate,
        replications=size,
        seed=sim.seed,
        backend="numpy",
        model=baseline.model,
        target=aim.target if aim.asked and not chart.alpha else Target(min(1 / alpha, 1e6)),
        probability=probability,
        probability_se=probability * error,
        baseline=baseline,
    )
