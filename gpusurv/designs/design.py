"""The one path from a chart, a model and a target to a design."""

import dataclasses

from gpusurv.baseline.baseline import Baseline
from gpusurv.charts import Chart
from gpusurv.charts.farrington import Farrington
from gpusurv.charts.forecast import Forecast
from gpusurv.choosing.run_length import METHODS
from gpusurv.common import checks
from gpusurv.common.errors import InputError, warn
from gpusurv.designs.default import default_chart, design_forecast
from gpusurv.designs.farrington import design_farrington
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration, OperatingPoint
from gpusurv.limits.estimation import Bootstrap, operating_point
from gpusurv.limits.find import find_limit, late
from gpusurv.limits.target import Aim, Target
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.models.coarse import coarsened
from gpusurv.runs.options import Simulation
from gpusurv.runs.scenario import Scenario


def design_chart(
    sim: Simulation,
    chart: Chart | None,
    model: Model | Fitted,
    aim: Aim,
    truth: Model | Fitted | None = None,
    method: str = "simulation",
    *,
    assess: bool = True,
) -> Task[Calibration]:
    """The limit, then what follows from the model's being fitted."""
    chain = checks.choice("method", method, METHODS) == "markov"
    if chart is None:
        chart, model = default_chart(model, simulated=truth is None and not chain)
    checks.instance("chart", chart, Chart, "gs.Cusum()")
    if isinstance(chart, Farrington):
        if truth is not None or chain:
            raise InputError("farrington takes no truth, and has no Markov chain")
        return design_farrington(sim, chart, model, aim)
    if isinstance(chart, Forecast) and isinstance(model, Baseline) and truth is None and not chain:
        return (yield from design_forecast(sim, chart, model, aim))
    scenario = Scenario.checked(model, truth, season_start=aim.season_start)
    fitted = scenario.fitted is not None and truth is None
    if aim.guarantee is not None and chain:
        raise InputError("a guarantee needs the simulation, and not the Markov chain")
    if aim.guarantee is not None and not fitted:
        raise InputError(
            "a guarantee is against the error of a fit, so it needs a history and no truth"
        )
    if chain:
        from gpusurv.markov.limit import markov_calibration

        found = markov_calibration(scenario, chart, aim.target)
    else:
        found = yield from find_limit(sim, scenario, chart, aim.target)
    if aim.guarantee is not None:
        found = yield from Bootstrap(sim, scenario, chart, found).guaranteed(aim.guarantee)
    if not fitted or not assess:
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
    rough = dataclasses.replace(sim, replications=min(sim.size(), 4000))
    scenario, plain = (
        dataclasses.replace(scenario, truth=coarsened(truth))
        for truth in (scenario.model, scenario.fitted.without_dependence().model)
    )
    try:
        naive = yield from find_limit(rough, plain, chart, target)
    except InputError:
        return None
    return (yield from operating_point(rough, late(scenario, target), naive.chart, target.level))
