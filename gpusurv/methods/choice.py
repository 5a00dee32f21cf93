"""Which method a chart belongs to. This is the one place that knows them all."""

import functools

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.training import TrainingData
from gpusurv.charts.cusum import Cusum
from gpusurv.charts.one_step import OneStep
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import InControlSource, Method
from gpusurv.methods.charts import Chart, Farrington, Forecast, Scan
from gpusurv.methods.forecast.method import ForecastMethod
from gpusurv.methods.simulated.method import SimulatedMethod
from gpusurv.models.families import CONSTANT

_FOR_ANY_OTHER_CHART = SimulatedMethod()


@functools.cache
def _method_of_class(kind: type[Chart]) -> Method:
    """Other methods than the default are imported only when they are needed. The scan's parts of
    SciPy alone take half a second."""
    if kind is Forecast:
        return ForecastMethod()
    if kind is Farrington:
        from gpusurv.methods.farrington.method import FarringtonMethod

        return FarringtonMethod()
    if kind is Scan:
        from gpusurv.methods.scan.method import ScanMethod

        return ScanMethod()
    return _FOR_ANY_OTHER_CHART


def method_of(chart: Chart) -> Method:
    return _method_of_class(type(chart))


def promising_method(design: Calibration) -> Method:
    """The method that found a design's limit. A chart that was calibrated on a model, and not on a
    history, was simulated like any named one."""
    if design.baseline is None or design.truth is not None:
        return _FOR_ANY_OTHER_CHART
    return method_of(design.chart)


def method_for(chart: Chart | None, source: InControlSource, *, simulated: bool = True) -> Method:
    """The method of the chart that was named, or of the one that `default_chart` will choose."""
    if chart is not None:
        return method_of(chart)
    if simulated and _suits_the_forecast(source):
        return _method_of_class(Forecast)
    return _FOR_ANY_OTHER_CHART


def default_chart(
    source: InControlSource, *, simulated: bool = True
) -> tuple[Chart, InControlSource]:
    """The chart for those who name none, and what to calibrate it on.

    A history gets the forecast chart. A model, or a history for which a family or a dependence was
    asked for, gets the deviance CUSUM: on one-step errors if that dependence is strong.
    """
    if simulated and _suits_the_forecast(source):
        return Forecast(), source
    if isinstance(source, Baseline) and source.strongly_dependent:
        return OneStep(Cusum()), source.in_blocks()
    return Cusum(), source


def _suits_the_forecast(source: InControlSource) -> bool:
    if not isinstance(source, Baseline | TrainingData):
        return False
    return source.family not in CONSTANT and "dependence" not in source.asked
