"""Finding the limit that gives a chosen false-alarm rate."""

import dataclasses
import math
from typing import Any

from gpusurv.charts import Chart
from gpusurv.common.errors import InputError, warn
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration, OperatingPoint
from gpusurv.limits.hazard import limits_for_a_hazard
from gpusurv.limits.joint import Member, solve_jointly
from gpusurv.limits.search import Curve, Search
from gpusurv.limits.target import EARLY, Target, check_limit_may_vary
from gpusurv.runs.measure import measure
from gpusurv.runs.options import Simulation
from gpusurv.runs.resolution import warn_of_rounding
from gpusurv.runs.scenario import Change, Scenario


def with_found_limits(chart: Chart, limits: tuple[float, ...], target: Target) -> Chart:
    try:
        return chart.with_limits(limits)
    except InputError as error:
        raise InputError(f"{chart.name} cannot reach {target}: {error}") from None


def late(scenario: Scenario, target: Target) -> Scenario:
    """With run lengths counted as the target counts them."""
    return dataclasses.replace(scenario, change_at=target.change_at or 1)


def setting(scenario: Scenario) -> dict[str, Any]:
    """What a `Calibration` keeps of its scenario."""
    return {
        "model": scenario.model,
        "baseline": scenario.fitted,
        "truth": None if scenario.truth is scenario.model else scenario.truth,
        "season_start": "random" if scenario.season_start is None else scenario.season_start,
    }


def find_limit(
    sim: Simulation, scenario: Scenario, chart: Chart, target: Target
) -> Task[Calibration]:
    scenario, chart = dataclasses.replace(scenario, change_at=1), scenario.settle(chart)
    warn_of_rounding(chart, scenario.model, scenario.truth)
    if target.hazard is not None:
        return _for_a_hazard(sim, scenario, chart, target)
    search = Search(sim, scenario.job(chart, sim.seed), target, chart)
    if len(chart.members) > 1:
        curve, own = yield from solve_jointly(search, scenario, chart)
    else:
        curve, own = (yield from search.solve()), []
    rung = curve.reaching(target.level)
    tally = curve.at(rung)
    chart = with_found_limits(chart, curve.inside(rung), target)
    probability = float(tally.early[0] / tally.counted)
    found = Calibration(
        chart=chart,
        arl0=float(tally.mean[0]),
        arl0_se=float(tally.se[0]),
        replications=tally.replications,
        seed=sim.seed,
        backend=sim.engine.name,
        target=target,
        **setting(scenario),
        probability=probability,
        probability_se=math.sqrt(probability * (1 - probability) / tally.counted),
        censored=int(tally.censored[0]),
        precision=sim.precision if sim.replications is None else None,
    )
    found = dataclasses.replace(found, below=_step_below(curve, rung, found))
    if target.arl0 is not None and found.censored:
        warn(
            f"{found.censored:,} runs had not signalled at the horizon, "
            "so the ARL0 is a lower bound"
        )
    if target.arl0 is not None and not own:
        return found

    # One more pass, for what the curve does not hold.
    (runs,), _ = measure(sim.cheaper(8), late(scenario, target), [(chart, Change())])
    if own:
        members = map(Member.on, own, chart.members, runs.first)
        found = dataclasses.replace(found, members=tuple(members))
    if target.arl0 is None:
        found = dataclasses.replace(found, arl0=runs.arl, arl0_se=runs.se, censored=runs.censored)
    return found


def _for_a_hazard(sim: Simulation, scenario: Scenario, chart: Chart, target: Target) -> Calibration:
    """Its promise is measured on fresh runs."""
    assert target.hazard is not None
    check_limit_may_vary(chart)
    limits, replications = limits_for_a_hazard(sim, scenario, chart, target.hazard)
    chart = chart.with_limits([limits])
    (runs,), _ = measure(sim.fresh(), scenario, [(chart, Change())])
    early = runs.probability(EARLY)
    return Calibration(
        chart=chart,
        arl0=runs.arl,
        arl0_se=runs.se,
        replications=replications,
        seed=sim.seed,
        backend=sim.engine.name,
        target=target,
        **setting(scenario),
        probability=early,
        probability_se=math.sqrt(early * (1 - early) / runs.replications),
        censored=runs.censored,
    )


def _step_below(curve: Curve, rung: int, found: Calibration) -> OperatingPoint | None:
    if rung == 0 or curve.instant(rung - 1):
        return None
    tally, lower = curve.at(rung - 1), rung - 1
    if not tally.counted:
        return None
    probability = float(tally.early[0] / tally.counted)
    if found.target.arl0 is None:
        jumps = probability - found.probability > found.probability_se
        return OperatingPoint(curve.inside(lower), None, None, probability) if jumps else None
    if found.arl0 - tally.mean[0] <= found.arl0_se:
        return None
    return OperatingPoint(
        curve.inside(lower), float(tally.mean[0]), float(tally.se[0]), probability
    )
