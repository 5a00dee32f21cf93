"""Simulating run lengths at given limits."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common import bounds, checks
from gpusurv.common.errors import InputError, warn
from gpusurv.common.wording import argument, option
from gpusurv.engine import Job, Tally
from gpusurv.engine.shards import Pass, Totals
from gpusurv.engine.tally import bin_lengths
from gpusurv.runs.options import Simulation
from gpusurv.runs.resolution import warn_of_rounding
from gpusurv.runs.run_lengths import RunLengths
from gpusurv.runs.scenario import Change, Scenario, require_limits
from gpusurv.runs.ties import BLUR, is_round, listable

# A pilot this large sees about 20 signals at the largest ARL that is accepted.
_PILOT, _PILOT_HORIZON = 1024, 20_000

Case = tuple[Chart, Change]


def measure(
    sim: Simulation,
    scenario: Scenario,
    cases: Sequence[Case],
    horizon: int | None = None,
    *,
    paired: bool = False,
    given_limits: bool = False,
) -> tuple[list[RunLengths], Totals]:
    """All the cases in one pass, on common random numbers.

    With `given_limits`, it also warns where rounding decides the answer.
    """
    for chart, _ in cases:
        require_limits(chart)
    if horizon is not None:
        horizon = checks.whole(argument("horizon"), horizon, least=1, most=bounds.HORIZON)
    jobs = [scenario.job(chart, sim.seed, change, given_limits=True) for chart, change in cases]
    short = min(horizon or _PILOT_HORIZON, _PILOT_HORIZON)
    pilots = sim.engine.run([dataclasses.replace(j, horizon=short) for j in jobs], _PILOT, "pilot")
    for case, pilot in zip(cases, pilots, strict=True):
        _check_pilot(case, pilot, scenario, refuse_long=horizon is None)

    far = max(10_000, int(200 * max(map(rough_arl, pilots))))
    jobs = [
        dataclasses.replace(
            job, horizon=horizon or min(far, bounds.HORIZON), typical=rough_arl(pilot)
        )
        for job, pilot in zip(jobs, pilots, strict=True)
    ]
    work = Pass(jobs, paired=paired)
    sums = sim.engine.run_pass(work, sim.size(max(map(_spread, pilots))), "run lengths")
    results = [
        summarise(sim, job, tally, change)
        for job, tally, (_, change) in zip(jobs, work.tallies(sums), cases, strict=True)
    ]
    for result in results:
        if result.censored:
            warn(
                f"{result.censored:,} of {result.replications:,} runs had not signalled at the "
                f"horizon of {jobs[0].horizon:,} periods, "
                f"so the ARL of {result.arl:,.1f} is a lower bound"
            )
    if given_limits:
        for chart in dict.fromkeys(chart for chart, _ in cases):
            warn_of_rounding(scenario.settle(chart), scenario.model, scenario.truth)
    if given_limits and not scenario.truth.margins[0].continuous:
        for (chart, _), job, result in zip(cases, jobs, results, strict=True):
            _warn_of_ties(sim, chart, job, result)
    return results, sums


def _warn_of_ties(sim: Simulation, chart: Chart, job: Job, found: RunLengths) -> None:
    """For a chart whose values cannot be listed: do many runs hang on how a tie falls?"""
    doubtful = [
        not (listable(member) or is_round(limit))
        for member, limit in zip(chart.members, job.limits[0].tolist(), strict=True)
    ]
    if not any(doubtful) or found.censored:
        return
    engine = sim.engine.aside()
    sides = [
        dataclasses.replace(
            job,
            limits=job.limits + side * BLUR * (job.limits - job.recursion.origins) * doubtful,
            horizon=int(200 * found.arl),
        )
        for side in (-1, 1)
    ]
    low, high = map(rough_arl, engine.run(sides, min(found.replications, 2000), "pilot"))
    if abs(high / low - 1) > 0.005:
        low, high = map(rough_arl, engine.run(sides, found.replications, "run lengths"))
        warn(
            f"the limit of {chart.name} is within rounding of a value that its statistic takes: "
            f"the ARL is {low:,.1f} if that value signals, and {high:,.1f} if it does not; "
            "move the limit by a ten-thousandth to choose"
        )


def rough_arl(tally: Tally) -> float:
    return float(tally.total[0] / max(tally.counted - tally.censored[0], 1))


def _spread(tally: Tally) -> float:
    return float(min((tally.sd[0] / tally.mean[0]) ** 2, 25) * tally.replications / tally.counted)


def _all_discarded(change_at: int) -> InputError:
    return InputError(
        f"nearly every run has a false alarm before the change at period {change_at:,}; "
        "make the change earlier, or restart the chart after false alarms "
        f"with {option('resets', True)}"
    )


def _check_pilot(case: Case, pilot: Tally, scenario: Scenario, *, refuse_long: bool) -> None:
    chart, change = case
    if pilot.counted < 10:
        raise _all_discarded(scenario.change_at)
    signals = pilot.counted - pilot.censored[0]
    if refuse_long and (signals == 0 or rough_arl(pilot) > 4 * bounds.ARL0):
        raise InputError(
            f"{chart.name} {'almost ' if signals else ''}never signals ({change.label}): "
            f"{signals} of {pilot.counted:,} runs did within {_PILOT_HORIZON:,} periods; "
            f"lower the limit{chart.or_lower_k}, or set a horizon to count censored runs"
        )


def summarise(sim: Simulation, job: Job, tally: Tally, change: Change) -> RunLengths:
    if tally.counted < 2:
        raise _all_discarded(job.warmup + 1)
    used = len(np.trim_zeros(tally.histogram, "b")) or 1
    return RunLengths(
        shift=change.shift,
        offset=change.offset,
        odds=change.odds,
        after=change.after,
        arl=float(tally.mean[0]),
        se=float(tally.se[0]),
        sdrl=float(tally.sd[0]),
        censored=int(tally.censored[0]),
        discarded=tally.replications - tally.counted,
        replications=tally.replications,
        seed=sim.seed,
        backend=sim.engine.name,
        first=tuple((tally.signals / tally.counted).tolist()),
        lengths=bin_lengths(used),
        cdf=np.cumsum(tally.histogram[:used]) / tally.counted,
    )
