"""The limit of a named chart, and what follows from its model's being fitted."""

import dataclasses

from gpusurv.baseline.training import TrainingData
from gpusurv.charts import Chart
from gpusurv.common.errors import InputError, warn
from gpusurv.common.wording import argument
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration, OperatingPoint
from gpusurv.limits.estimation import Bootstrap, operating_point
from gpusurv.limits.find import find_limit, late
from gpusurv.limits.target import Target
from gpusurv.methods.base import Request
from gpusurv.models.coarse import coarsened
from gpusurv.runs.options import Simulation
from gpusurv.runs.scenario import Scenario

_TEXTBOOK_RUNS = 4000  # Enough for the two digits to which that comparison is shown.


def simulated_design(request: Request) -> Task[Calibration]:
    sim, chart, aim, truth = request.sim, request.chart, request.aim, request.truth
    assert not isinstance(request.source, TrainingData), "Method.fit comes first"
    scenario = Scenario.checked(request.source, truth, season_start=aim.season_start)
    fitted = scenario.fitted is not None and truth is None
    if aim.guarantee is not None and request.by_chain:
        raise InputError("a guarantee needs the simulation, and not the Markov chain")
    if aim.guarantee is not None and not fitted:
        raise InputError(
            "a guarantee is against the error of a fit, so it needs a history and no truth"
        )
    if aim.target.hazard is not None and (request.by_chain or aim.guarantee is not None):
        raise InputError(f"{argument('hazard')} goes with neither a guarantee nor the Markov chain")
    if request.by_chain:
        from gpusurv.markov.limit import markov_calibration

        found = markov_calibration(scenario, chart, aim.target)
    else:
        found = yield from find_limit(sim, scenario, chart, aim.target)
    if aim.guarantee is not None:
        found = yield from Bootstrap(sim, scenario, chart, found).guaranteed(aim.guarantee)
    if not fitted or not request.assess or aim.target.hazard is not None:
        return found
    if aim.guarantee is None:
        try:
            found = yield from Bootstrap(sim, scenario, chart, found).plausible_range()
        except InputError as error:
            warn(f"the error of estimation could not be assessed: {error}")
    if scenario.model.serial:
        textbook = yield from _textbook(
            sim, scenario, chart.if_independent(found.chart), aim.target
        )
        found = dataclasses.replace(found, textbook=textbook)
    return found


def _textbook(
    sim: Simulation, scenario: Scenario, chart: Chart, target: Target
) -> Task[OperatingPoint | None]:
    """The limit for independent periods, and what it delivers."""
    assert scenario.fitted is not None
    rough = dataclasses.replace(sim, replications=min(sim.size(), _TEXTBOOK_RUNS))
    independent = scenario.fitted.without_dependence().model
    plain = dataclasses.replace(scenario, truth=coarsened(independent))
    scenario = dataclasses.replace(scenario, truth=coarsened(scenario.model))
    try:
        naive = yield from find_limit(rough, plain, chart, target)
    except InputError:
        return None
    return (yield from operating_point(rough, late(scenario, target), naive.chart, target.level))
