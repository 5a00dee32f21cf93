"""Where `tune` starts on a parameter, and how it steps."""

import dataclasses
import functools
import math

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.attainable import moments, scored
from gpusurv.charts.cusum import Cusum
from gpusurv.choosing.criteria import Criteria
from gpusurv.choosing.rogerson import rogerson
from gpusurv.models import Model
from gpusurv.models.coarse import coarsened


@dataclasses.dataclass(frozen=True)
class Axis:
    """Steps add `unit`. With no unit they multiply the distance from `origin`, up to `most`.
    For a CUSUM's k, `origin` and `sd` are the score's mean and spread in control."""

    start: float
    origin: float = 0.0
    unit: float | None = None
    most: float = math.inf
    sd: float | None = None

    def moved(self, value: float, steps: float) -> float:
        if self.unit is not None:
            return round(value + steps * self.unit, 2 - math.floor(math.log10(self.unit))) + 0.0
        distance = float(f"{(value - self.origin) * 1.6**steps:.3g}")
        return min(round(self.origin + distance, 9), self.most)


def _moments(chart: Cusum, believed: Model, drawn: Model) -> tuple[float, float]:
    """The mean and standard deviation of the score, over the season."""
    increment = functools.partial(chart.increment, sign=-1 if chart.side == "lower" else 1)
    period = math.lcm(believed.period, drawn.period)
    mean, sd = moments(scored(increment, believed, coarsened(drawn), period))
    return mean + (chart.k or 0), sd


def axis_for(member: Chart, parameter: str, criteria: Criteria) -> Axis:
    (value,) = member.parameter(parameter)
    if parameter == "weight":
        return Axis(value, most=1)
    if parameter in ("shift", "odds"):
        return Axis(value, origin=1)
    scenario = criteria.calibration
    if not isinstance(member, Cusum) or (member.score == "count" and member.side == "lower"):
        return Axis(value or 0.5)
    # Half way from the score's mean in control to its mean after the change, whatever its scale.
    changes = [change for change in criteria.changes if not change.in_control] or criteria.outbreaks
    phases = changes[len(changes) // 2].phases(scenario.truth)
    mean, sd = _moments(member, scenario.model, scenario.truth)
    after, _ = _moments(member, scenario.model, phases[(len(phases) - 1) // 2])
    half = float(np.clip(abs(after - mean) / 2, 0.1 * sd, 1.5 * sd))
    axis = Axis(mean + half, mean, unit=half / 3.5, sd=sd)
    return dataclasses.replace(axis, start=axis.moved(axis.start, 0))


def rogerson_start(axis: Axis, arl0: float, arl1: float) -> float:
    """The k that Rogerson's formula gives for a first trial's ARL1, on the score's scale."""
    if axis.sd is None or not 1 <= arl1 <= 0.15 * arl0:
        return axis.start
    return axis.moved(axis.origin + axis.sd * rogerson(arl0, arl1).k, 0)
