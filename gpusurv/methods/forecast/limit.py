"""The default chart's limit for a history, and what is promised of it."""

import dataclasses
import math

import numpy as np
from scipy import special

from gpusurv.baseline.training import TrainingData
from gpusurv.baseline.usual import NORMAL_RANGE, during
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError, warn
from gpusurv.data import calendar
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration, OperatingPoint
from gpusurv.limits.target import EARLY, Aim
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.chart import Forecast
from gpusurv.methods.forecast.fit import ForecastFit, fit_forecast
from gpusurv.methods.forecast.history_check import checked_limit
from gpusurv.methods.forecast.processes import (
    AT_THE_MARGIN,
    LADDER,
    FalseAlarms,
    PlausibleProcesses,
)
from gpusurv.runs.options import Simulation

_ROUGHEST = 0.1  # The precision for one of very many streams, whose errors average out.
_RUNS_FOR_A_GUARANTEE = 4  # Times as many, since it rests on single processes and not their mean.
JUMP = 1.25  # A step of the ladder that changes the rate by more than this is worth a mention.
_MIDDLE = [0.1, 0.9]  # The ends of the plausible range: 4 in 5 histories lie between them.


def _first_rung_that_reaches(rates: Floats, aim: Aim) -> int:
    """`rates` is [process, rung]."""
    target, mean = aim.target, rates.mean(axis=0)
    if aim.guarantee is not None:
        reached = np.maximum(np.quantile(rates, aim.guarantee, axis=0), mean) <= 1 / target.level
    elif target.within is None:
        reached = mean <= 1 / target.level
    else:
        reached = -np.expm1(-target.within * rates).mean(axis=0) <= target.probability
    if not reached.any():
        raise InputError(f"the default chart cannot reach {target} on counts that vary this much")
    return int(np.argmax(reached))


def _plausible_arl0s(rates: Floats, noise: Floats, episodes: float) -> tuple[float, float]:
    """Log-normal over the processes, without the simulation's own noise. A limit that rests on the
    history's `episodes` is also as uncertain as a count of so many."""
    mean = rates.mean()
    sd = math.sqrt(math.log1p(max(rates.var() - noise.mean(), 0) / mean**2))
    low, high = np.exp(sd**2 / 2 + sd * special.ndtri(_MIDDLE)) / mean
    if episodes:
        longest, shortest = episodes / special.gammaincinv(episodes, _MIDDLE) / mean
        low, high = min(low, shortest), max(high, longest)
    return float(low), float(high)


def _margins(fit: ForecastFit, aim: Aim) -> tuple[float, float]:
    """The margin to try first, and the widest that the simulation may ask for.

    The simulation's negative binomial overrates the tail of real epidemic waves. But whatever their
    distribution, the largest of n errors is passed once in n + 1 periods. So a history that is long
    for the target bounds the margin.
    """
    baseline, errors = fit.baseline, fit.from_usual
    (usual,), arl0 = baseline.usual, aim.target.level
    first = usual.spread * -special.ndtri(const.USUAL_SHARE / arl0)
    periods, widest = np.count_nonzero(~np.isnan(errors)), math.inf
    if periods >= arl0 and not aim.guarantee:
        widest = np.nanmax(errors) + const.ABOVE_THE_LARGEST_ERROR * usual.spread
        if periods >= arl0 / const.MOST_USUAL_SHARE:
            ordinary = errors[~during(usual.epidemics, baseline.history.dates)]
            widest = min(widest, max(np.nanmax(ordinary), first))
    least = NORMAL_RANGE * usual.spread
    return max(min(first, widest), least), max(widest, least)


def _with_a_margin(
    sim: Simulation, fit: ForecastFit, chart: Forecast, aim: Aim
) -> Task[tuple[Forecast, FalseAlarms]]:
    """The chart with its margin above the usual level, and its false alarms at every limit."""
    arl0 = aim.target.level
    in_the_tail = aim.guarantee or arl0 > const.TAIL_HISTORIES * len(fit.baseline.used)
    margin, widest = _margins(fit, aim)
    count = const.PROCESSES_FOR_A_TAIL if in_the_tail else const.PROCESSES
    processes = PlausibleProcesses(fit, count, sim.seed)
    runs = sim.size() * (_RUNS_FOR_A_GUARANTEE if aim.guarantee else 1)
    while True:
        margin = min(margin, widest)
        chart = dataclasses.replace(chart, margin=float(f"{margin:.4g}"))
        simulated = yield from processes.false_alarms(chart, runs=runs, arl0=arl0)
        at_each_margin = simulated.rates[:, AT_THE_MARGIN:] / const.MOST_USUAL_SHARE
        wider = _first_rung_that_reaches(at_each_margin, aim)
        if not wider:
            return chart, simulated
        if margin == widest:
            return chart, simulated.with_margin_rate(const.MOST_USUAL_SHARE / arl0)
        # One rung more, so that the simulation's noise seldom calls for a third round.
        margin *= LADDER[min(AT_THE_MARGIN + wider + 1, len(LADDER) - 1)] / const.AT_THE_MARGIN


def _ordinary_statistics(fit: ForecastFit, chart: Forecast) -> Floats:
    """The history's statistics, without those near a count that is far above the usual level. Such
    a count would have alarmed at any limit, and may well have been an epidemic."""
    far_above = fit.from_usual > (chart.margin or np.inf)
    reach = round(const.YEARS_AROUND_AN_EPIDEMIC * calendar.YEAR[fit.baseline.frequency])
    near = np.convolve(far_above, np.ones(2 * reach + 1))[reach:][: len(far_above)] > 0
    return np.where(near, np.nan, fit.estimates.statistics)


def forecast_design(
    sim: Simulation, chart: Forecast, data: TrainingData, aim: Aim
) -> Task[Calibration]:
    if len(data.names) > 1:
        raise InputError(
            f"the default chart watches one stream, and there are {len(data.names)}; "
            "choose one, use calibrate_each, or name a chart for several"
        )
    precision = max(const.PRECISION * math.sqrt(aim.streams), sim.precision)
    sim = sim.by_default(min(precision, _ROUGHEST))
    fit = yield from fit_forecast(data)
    year, target = calendar.YEAR[data.frequency], aim.target
    chart = chart.filled(year, {**fit.estimates.parameters, "floored": fit.floored})
    if len(data.used) < const.YEARS_TO_COMPARE * year:
        warn(
            f"{data.names[0]} has under two years of history, which cannot show how its "
            "seasons vary; expect more false alarms than promised if it has any"
        )
    chart, simulated = yield from _with_a_margin(sim, fit, chart, aim)
    rung = _first_rung_that_reaches(simulated.rates[:, : AT_THE_MARGIN + 1], aim)
    mean_rates = simulated.rates.mean(axis=0)
    statistics = _ordinary_statistics(fit, chart)
    limit, episodes = checked_limit(statistics, year, mean_rates, rung)
    limit = round(limit, 2)

    rates, periods = simulated.rates[:, rung], simulated.periods[:, rung]
    rate = max(mean_rates[rung], 1 / periods.sum())
    noise = np.maximum(simulated.signals[:, rung], 1 / len(rates)) / periods**2
    relative_error = math.sqrt(noise.sum() + rates.var() * len(rates)) / len(rates) / rate
    below = None
    if rung and mean_rates[rung - 1] > rate * JUMP and not episodes:
        arl0_below = 1 / mean_rates[rung - 1]
        below = OperatingPoint((float(LADDER[rung - 1]),), arl0_below, arl0_below * relative_error)
    probability = float(-np.expm1(-(target.within or EARLY) * rates).mean())
    return Calibration(
        chart=dataclasses.replace(chart, limit=limit),
        arl0=1 / rate,
        arl0_se=relative_error / rate,
        replications=sim.size(),
        seed=sim.seed,
        backend=sim.engine.name,
        model=fit.baseline.model,
        target=target,
        probability=probability,
        probability_se=probability * (1 - probability) * relative_error,
        below=below,
        season_start=aim.season_start,
        precision=sim.precision if sim.replications is None else None,
        baseline=fit.baseline,
        arl0_range=_plausible_arl0s(np.maximum(rates, 1e-3 * rate), noise, episodes),
        guarantee=aim.guarantee,
        simulated_limit=None if limit == LADDER[rung] else float(LADDER[rung]),
    )
