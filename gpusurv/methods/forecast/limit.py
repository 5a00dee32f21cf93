"""The default chart's limit for a history, and what is promised of it."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from gpusurv.baseline.training import TrainingData
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError, warn
from gpusurv.data import calendar
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration, OperatingPoint
from gpusurv.limits.target import EARLY, Aim
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.chart import Forecast
from gpusurv.methods.forecast.fit import Fitted, fit_forecast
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
_MOST_COVERED = 0.125  # Of the time between two episodes, on each side of one.
_NEVER = 1e9  # A share of the margin that no count passes.
_MIDDLE = [0.1, 0.9]  # The ends of the plausible range: 4 in 5 histories lie between them.


def _reached(rates: Floats, aim: Aim) -> Array:
    """For each rung of `rates`, which is [process, rung]."""
    target, mean = aim.target, rates.mean(axis=0)
    if aim.guarantee is not None:
        return np.maximum(np.quantile(rates, aim.guarantee, axis=0), mean) <= 1 / target.level
    if target.within is None:
        return mean <= 1 / target.level
    return -np.expm1(-target.within * rates).mean(axis=0) <= target.probability


def _first(reached: Array, aim: Aim) -> int:
    if not reached.any():
        raise InputError(
            f"the default chart cannot reach {aim.target} on counts that vary this much"
        )
    return int(np.argmax(reached))


def _plausible_arl0s(rates: Floats, noise: Floats, *, corrected: bool) -> tuple[float, float]:
    """Log-normal over the processes, without the simulation's own noise. A limit that was
    corrected is also as uncertain as the count of episodes that the correction rests on."""
    mean = rates.mean()
    sd = math.sqrt(math.log1p(max(rates.var() - noise.mean(), 0) / mean**2))
    low, high = np.exp(sd**2 / 2 + sd * special.ndtri(_MIDDLE)) / mean
    if corrected:
        episodes = const.FEWEST_EPISODES
        longest, shortest = episodes / special.gammaincinv(episodes, _MIDDLE) / mean
        low, high = min(low, shortest), max(high, longest)
    return float(low), float(high)


class _Simulated(NamedTuple):
    chart: Forecast  # With its share of a record's margin.
    alarms: FalseAlarms
    rung: int  # That of the lowest limit that will do.
    besides: float = 0  # Records a period, if they are not among those `alarms`.


def _simulated(sim: Simulation, fit: Fitted, chart: Forecast, aim: Aim) -> Task[_Simulated]:
    """A record's margin is widened until records leave room for other alarms. Where the guarantee
    forbids that, the others keep their part, and the design delivers less than was asked."""
    arl0, year = aim.target.level, fit.history.year
    in_the_tail = aim.guarantee or arl0 > const.TAIL_HISTORIES * fit.history.fitted.sum()
    count = const.PROCESSES
    if in_the_tail:  # So rare an alarm comes from the very counts that the fit gave less weight.
        count, process = const.PROCESSES_FOR_A_TAIL, fit.process
        process = dataclasses.replace(process, spread=process.spread * process.with_wild_counts)
        fit = dataclasses.replace(fit, process=process)
    processes = PlausibleProcesses(fit, count, sim.seed)
    runs = sim.size() * (_RUNS_FOR_A_GUARANTEE if aim.guarantee else 1)
    alarms = yield from processes.false_alarms(chart, runs=runs, arl0=arl0)

    records = alarms.rates[:, AT_THE_MARGIN:]
    shares = const.FIRST_RECORD * LADDER[AT_THE_MARGIN:] / const.AT_THE_MARGIN
    rare_enough = _reached(records / const.MOST_RECORD_ALARMS, aim)
    whole = int(np.searchsorted(shares, 1))
    if arl0 <= const.YEARS_OF_THE_GUARANTEE * year and not rare_enough[whole]:
        without = dataclasses.replace(chart, record=_NEVER)
        alarms = yield from processes.false_alarms(without, runs=runs, arl0=arl0)
        rung = _first(_reached(alarms.rates / (1 - const.MOST_RECORD_ALARMS), aim), aim)
        # A run ends at its first record, but those of one episode alarm only once a quarter.
        besides = min(records[:, whole].mean(), 1 / (const.YEARS_TO_ALARM_AGAIN * year))
        return _Simulated(dataclasses.replace(chart, record=1), alarms, rung, besides)
    if wider := _first(rare_enough, aim):
        share = 1 if wider == whole else round(float(shares[wider]), 3)
        chart = dataclasses.replace(chart, record=share)
        alarms = yield from processes.false_alarms(chart, runs=runs, arl0=arl0)
    rates = alarms.rates[:, : AT_THE_MARGIN + 1]
    # In a second simulation, chance may give the records a little more than their part.
    others = (rates - rates[:, -1:]) / (1 - const.MOST_RECORD_ALARMS)
    return _Simulated(chart, alarms, _first(_reached(rates, aim) | _reached(others, aim), aim))


def _peaks(statistics: Floats, count: int, apart: int) -> Floats:
    """The highest statistics that lie more than so many periods from any higher one."""
    left, peaks = np.nan_to_num(statistics), []
    for _ in range(count):
        top = int(left.argmax())
        peaks.append(left[top])
        left[max(top - apart, 0) : top + apart + 1] = 0
    return np.array(peaks)


def correction(statistics: Floats, year: int, rates: Floats, arl0: float) -> float:
    """The factor on the simulated limit, for swings in real counts that no model has: how much
    higher the history's episodes reach than as many simulated ones. `rates` are the simulated
    false alarms a period on the ladder, records aside."""
    periods = np.count_nonzero(~np.isnan(statistics))
    episodes = max(periods / arl0, const.FEWEST_EPISODES)
    # Episodes that are promised often must be told apart at a shorter distance.
    apart = round(min(const.YEARS_BETWEEN_EPISODES * year, _MOST_COVERED * periods / episodes))
    peaks = _peaks(statistics, math.ceil(episodes), apart)
    reached = np.interp(episodes, np.arange(1, len(peaks) + 1), peaks)
    simulated = LADDER[np.argmax(rates <= episodes / periods)]
    return float(np.clip(reached / simulated, 1, const.MOST_CORRECTION))


def years_of_counts(data: TrainingData) -> float:
    """From one stream's first count to its last."""
    known = np.flatnonzero(data.used[:, 0])
    return float(known[-1] - known[0] + 1) / calendar.YEAR[data.frequency]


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
    fit, estimates = yield from fit_forecast(data)
    year, target = calendar.YEAR[data.frequency], aim.target
    estimated = {**estimates.parameters, "floored": fit.history.floored}
    chart = chart.filled(year, estimated, record=const.FIRST_RECORD, margin=None)
    if years_of_counts(data) < const.YEARS_TO_COMPARE:
        warn(
            f"{data.names[0]} has under two years of history, which cannot show how its "
            "seasons vary; expect more false alarms than promised if it has any"
        )
    chart, simulated, rung, records = yield from _simulated(sim, fit, chart, aim)
    mean_rates = simulated.rates.mean(axis=0) + records
    besides_records = mean_rates - mean_rates[AT_THE_MARGIN]
    factor = correction(estimates.statistics, year, besides_records, target.level)
    limit = round(min(float(LADDER[rung]) * factor, const.AT_THE_MARGIN), 2)
    corrected = limit > LADDER[rung]

    rates, periods = simulated.rates[:, rung], simulated.periods[:, rung]
    rates, rate = rates + records, max(mean_rates[rung], 1 / periods.sum())
    noise = np.maximum(simulated.signals[:, rung], 1 / len(rates)) / periods**2
    relative_error = math.sqrt(noise.sum() + rates.var() * len(rates)) / len(rates) / rate
    below = None
    in_a_jump = rung > 0 and mean_rates[rung - 1] > rate * JUMP
    if in_a_jump and not corrected:
        arl0_below = 1 / mean_rates[rung - 1]
        below = OperatingPoint((float(LADDER[rung - 1]),), arl0_below, arl0_below * relative_error)
    probability = float(-np.expm1(-(target.within or EARLY) * rates).mean())
    trials = estimates.trials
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
        arl0_range=_plausible_arl0s(np.maximum(rates, 1e-3 * rate), noise, corrected=corrected),
        guarantee=aim.guarantee,
        simulated_limit=float(LADDER[rung]) if corrected else None,
        smallest_rise=trials.smallest_rise(limit, target.level) if trials else None,
    )
