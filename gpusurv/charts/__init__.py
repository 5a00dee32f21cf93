"""Charts, one family a file: parameters, scores and the array recursion."""

from gpusurv.charts.adaptive import Adaptive
from gpusurv.charts.arcusum import Arcusum
from gpusurv.charts.base import Chart, Recursion
from gpusurv.charts.custom import Custom
from gpusurv.charts.cusum import Cusum
from gpusurv.charts.dcusum import Dcusum
from gpusurv.charts.ears import Ears
from gpusurv.charts.ewma import Ewma
from gpusurv.charts.glr import Glr
from gpusurv.charts.mcusum import Mcusum
from gpusurv.charts.mewma import Mewma
from gpusurv.charts.multi import MultiChart
from gpusurv.charts.one_step import OneStep
from gpusurv.charts.pcusum import Pcusum
from gpusurv.charts.shewhart import Shewhart
from gpusurv.charts.sncusum import Sncusum

__all__ = [
    "Adaptive",
    "Arcusum",
    "Chart",
    "Custom",
    "Cusum",
    "Dcusum",
    "Ears",
    "Ewma",
    "Glr",
    "Mcusum",
    "Mewma",
    "MultiChart",
    "OneStep",
    "Pcusum",
    "Recursion",
    "Shewhart",
    "Sncusum",
]
