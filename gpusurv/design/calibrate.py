"""Finding the limit that gives a chosen false-alarm rate."""

import dataclasses
import math
from typing import Unpack

from gpusurv import checks
from gpusurv.charts import Chart, OneStep
from gpusurv.design.arl import METHODS, run_lengths
from gpusurv.design.calibration import Calibration, Step
from gpusurv.design.default import or_default
from gpusurv.design.estimation import Bootstrap, delivered_step
from gpusurv.design.joint import Member, solve_jointly
from gpusurv.design.options import Options, Simulation, simulation
from gpusurv.design.scenario import Change, Scenario
from gpusurv.design.search import Curve, Search
from gpusurv.design.target import Target
from gpusurv.design.together import Steps, alone
from gpusurv.errors import InputError, warn
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.models.coarse import coarsened


def calibrate(
    chart: Chart | None,
    model: Model | Fitted,
    arl0: float | None = None,
    *,
    atfs: float | None = None,
    median: int | None = None,
    quantile: tuple[float, int] | None = None,
    false_alarm: tuple[float, int] | None = None,
    guarantee: float | None = None,
    truth: Model | Fitted | None = None,
    season_start: int | str | None = None,
    method: str = "simulation",
    **options: Unpack[Options],
) -> Calibration:
    """The lowest limit that reaches a target, inside its step of the ARL(h) staircase.

    Parameters
    ----------
    chart : Chart or None
        Any limit that it has is replaced. A multi-chart's members get equal ARL0s. None is the
        deviance CUSUM, on one-step-ahead residuals if the history is strongly autocorrelated.
    model : Model or Baseline
    arl0 : float
        The average run length in control. Give this or one of the next four.
    atfs : float
        The average time to a false signal: the ARL0 from a random start in the season.
    median : int
        The median run length.
    quantile : (q, periods)
        The run length's q quantile.
    false_alarm : (probability, periods)
        The chance of a false alarm within so many periods.
    guarantee : float
        For a Baseline: raise the limit until the true rate meets the target for this share of
        training samples, such as 0.9.
    truth, season_start, method, **options
        As for `run_length`.

    Examples
    --------
    >>> found = gs.calibrate(gs.Cusum(score="count", k=5), gs.Poisson(mean=4), arl0=400)
    >>> found.limits, found.below.limits
    ((9.5,), (8.5,))
    """
    chart, model = or_default(chart, model)
    checks.instance("chart", chart, Chart, "gs.Cusum()")
    target = Target.chosen(arl0, median, quantile, false_alarm, atfs)
    if season_start is None:
        season_start = 0 if atfs is None else "random"
    scenario = Scenario.checked(model, truth, season_start=season_start)
    with simulation(options) as sim:
        if checks.choice("method", method, METHODS) == "markov":
            from gpusurv.design.markov_limit import markov_calibration

            if guarantee is not None:
                raise InputError("a guarantee needs the simulation, and not the Markov chain")
            found = markov_calibration(scenario, chart, target)
            found = dataclasses.replace(
                found,
                truth=None if truth is None else scenario.truth,
                season_start=season_start,
                baseline=scenario.fitted,
            )
            if scenario.fitted is None or truth is not None:
                return found
            return alone(sim.engine, Bootstrap(sim, scenario, chart, found).plausible_range())
        return alone(sim.engine, designing(sim, scenario, chart, target, guarantee))


def designing(
    sim: Simulation,
    scenario: Scenario,
    chart: Chart,
    target: Target,
    guarantee: float | None = None,
    *,
    assess: bool = True,
) -> Steps[Calibration]:
    """A calibration, and for a fitted model what follows from its being fitted."""
    fitted = scenario.fitted if scenario.truth is scenario.model else None
    if guarantee is not None:
        guarantee = checks.real("guarantee", guarantee, least=0.5, most=0.99)
        if fitted is None:
            raise InputError(
                "a guarantee is against the error of a fit, so it needs a history and no truth"
            )
    found = yield from calibrating(sim, scenario, chart, target)
    if guarantee is not None:
        found = yield from Bootstrap(sim, scenario, chart, found).guaranteed(guarantee)
    if fitted is None or not assess:
        return found
    if guarantee is None:
        try:
            found = yield from Bootstrap(sim, scenario, chart, found).plausible_range()
        except InputError as error:
            warn(f"the error of estimation could not be assessed: {error}")
    if scenario.model.serial:
        textbook = yield from _textbook(sim, scenario, chart, found)
        found = dataclasses.replace(found, textbook=textbook)
    return found


def _textbook(
    sim: Simulation, scenario: Scenario, asked: Chart, found: Calibration
) -> Steps[Step | None]:
    """With independent periods there is nothing to forecast, so a one-step chart is its plain
    self."""
    chart = asked.chart if isinstance(asked, OneStep) else found.chart
    assert scenario.fitted is not None
    rough = dataclasses.replace(sim, replications=min(sim.size(), 4000))
    scenario, plain = (
        dataclasses.replace(scenario, truth=coarsened(truth))
        for truth in (scenario.model, scenario.fitted.without_dependence().model)
    )
    try:
        naive = yield from calibrating(rough, plain, chart, found.target)
    except InputError:
        return None
    return (yield from delivered_step(rough, scenario, naive.chart, found.target.level))


def with_found_limits(chart: Chart, limits: tuple[float, ...], target: Target) -> Chart:
    try:
        return chart.with_limits(limits)
    except InputError as error:
        raise InputError(f"{chart.name} cannot reach {target}: {error}") from None


def calibrate_in(sim: Simulation, scenario: Scenario, chart: Chart, target: Target) -> Calibration:
    return alone(sim.engine, calibrating(sim, scenario, chart, target))


def calibrating(
    sim: Simulation, scenario: Scenario, chart: Chart, target: Target
) -> Steps[Calibration]:
    scenario, chart = dataclasses.replace(scenario, change_at=1), scenario.settle(chart)
    search = Search(sim, scenario.job(chart, sim.seed), target, chart.name)
    if len(chart.members) > 1:
        curve, own = yield from solve_jointly(search, scenario, chart)
    else:
        curve, own = (yield from search.solve()), []
    rung, tally = curve.reaching(target.level), curve.tally
    chart = with_found_limits(chart, curve.inside(rung), target)
    probability = float(tally.early[rung] / tally.counted)
    found = Calibration(
        chart=chart,
        arl0=float(tally.mean[rung]),
        arl0_se=float(tally.se[rung]),
        replications=tally.replications,
        seed=sim.seed,
        backend=sim.engine.name,
        model=scenario.model,
        target=target,
        baseline=scenario.fitted,
        truth=None if scenario.truth is scenario.model else scenario.truth,
        season_start="random" if scenario.season_start is None else scenario.season_start,
        probability=probability,
        probability_se=math.sqrt(probability * (1 - probability) / tally.counted),
        censored=int(tally.censored[rung]),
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
    (runs,) = run_lengths(sim.cheaper(8), scenario, [(chart, Change())])
    if own:
        members = map(Member.on, own, chart.members, runs.first)
        found = dataclasses.replace(found, members=tuple(members))
    if target.arl0 is None:
        found = dataclasses.replace(found, arl0=runs.arl, arl0_se=runs.se, censored=runs.censored)
    return found


def _step_below(curve: Curve, rung: int, found: Calibration) -> Step | None:
    if rung == 0 or curve.instant(rung - 1):
        return None
    tally, lower = curve.tally, rung - 1
    probability = float(tally.early[lower] / tally.counted)
    if found.target.arl0 is None:
        jumps = probability - found.probability > found.probability_se
        return Step(curve.inside(lower), None, None, probability) if jumps else None
    if found.arl0 - tally.mean[lower] <= found.arl0_se:
        return None
    return Step(curve.inside(lower), float(tally.mean[lower]), float(tally.se[lower]), probability)
