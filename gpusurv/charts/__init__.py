"""Charts, one family a file: parameters, scores and the array recursion."""

from gpusurv.charts.base import Chart, Recursion
from gpusurv.charts.cusum import Cusum
from gpusurv.charts.ewma import Ewma
from gpusurv.charts.multi import MultiChart
from gpusurv.charts.shewhart import Shewhart

__all__ = ["Chart", "Cusum", "Ewma", "MultiChart", "Recursion", "Shewhart"]
