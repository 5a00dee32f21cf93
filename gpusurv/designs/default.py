"""The chart for those who name none. docs/real-data.md has the evidence."""

from gpusurv.charts import Chart
from gpusurv.charts.cusum import Cusum
from gpusurv.charts.one_step import OneStep
from gpusurv.models import Model
from gpusurv.models.base import Fitted


def or_default(chart: Chart | None, model: Model | Fitted) -> tuple[Chart, Model | Fitted]:
    """The deviance CUSUM. Under strong dependence it runs on one-step-ahead residuals, and its
    limit comes from blocks of the history, whose short bursts it would otherwise take for
    outbreaks."""
    if chart is not None:
        return chart, model
    if isinstance(model, Model) or not getattr(model, "strongly_dependent", False):
        return Cusum(), model
    return OneStep(Cusum()), model.in_blocks()
