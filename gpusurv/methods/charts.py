"""`Chart`, with every kind known: the named charts, and those that belong to a method.

Importing a chart's class makes its kind known to `Chart.from_dict`. This module imports no more
than that, so that a command which only simulates starts quickly.
"""

from gpusurv.charts import Chart
from gpusurv.methods.farrington.chart import Farrington
from gpusurv.methods.forecast.chart import Forecast
from gpusurv.methods.scan.chart import Scan

__all__ = ["Chart", "Farrington", "Forecast", "Scan"]
