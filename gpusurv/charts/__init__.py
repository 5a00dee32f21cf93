"""Charts, one family a file. Importing them all here makes each known by its kind."""

from gpusurv.charts.adaptive import Adaptive as Adaptive
from gpusurv.charts.arcusum import Arcusum as Arcusum
from gpusurv.charts.base import Chart as Chart
from gpusurv.charts.base import Recursion as Recursion
from gpusurv.charts.custom import Custom as Custom
from gpusurv.charts.cusum import Cusum as Cusum
from gpusurv.charts.dcusum import Dcusum as Dcusum
from gpusurv.charts.ears import Ears as Ears
from gpusurv.charts.ewma import Ewma as Ewma
from gpusurv.charts.glr import Glr as Glr
from gpusurv.charts.mcusum import Mcusum as Mcusum
from gpusurv.charts.mewma import Mewma as Mewma
from gpusurv.charts.multi import MultiChart as MultiChart
from gpusurv.charts.one_step import OneStep as OneStep
from gpusurv.charts.pcusum import Pcusum as Pcusum
from gpusurv.charts.shewhart import Shewhart as Shewhart
from gpusurv.charts.sncusum import Sncusum as Sncusum
