"""The C++ that a chart becomes."""

from gpusurv.charts import Chart
from gpusurv.common.errors import InputError
from gpusurv.engine import tracing
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.runs.scenario import Scenario


def kernel_source(chart: Chart, model: Model | Fitted) -> str:
    """The C++ that is traced from the chart's step, for both the CPU and the GPU.

    Examples
    --------
    >>> "larger(" in gs.kernel_source(gs.Cusum(), gs.Poisson(mean=4))
    True
    """
    scenario = Scenario.checked(model)
    recursion = scenario.settle(chart).bind(scenario.model)
    if not recursion.traceable:
        raise InputError(f"{chart.name} cannot be traced, so it has no kernel")
    return scenario.job(chart, seed=0).code if recursion.pooling() else tracing.source(recursion)
