"""Choosing a chart's parameter so that it finds a change soonest at a fixed false-alarm rate."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpusurv.charts import Chart
from gpusurv.charts.univariate import Univariate
from gpusurv.choosing.axes import Axis, axis_for, rogerson_start
from gpusurv.choosing.criteria import Criteria, CriteriaOptions
from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.common.text import Result, limits, with_error
from gpusurv.common.wording import argument, option
from gpusurv.engine.tasks import run_each, run_one
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.find import find_limit
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.numerics.centring import rounded_near
from gpusurv.runs.measure import measure
from gpusurv.runs.options import Simulation, simulation
from gpusurv.runs.outbreak import detections
from gpusurv.runs.paired import Paired

Values = tuple[float, ...]


@dataclasses.dataclass(frozen=True, repr=False)
class Tuning(Result):
    """
    Attributes
    ----------
    calibration : Calibration
        Of the best chart, which is also `chart`.
    values : tuple of float
        The best value of `parameter` for each member that has it.
    objective : str
    value, se : float
        The objective at the best chart. It and the limit come from fresh random numbers, so having
        been chosen does not flatter it.
    trials : pandas frame
        The search, at a sixteenth of the replications.
    """

    parameter: str
    values: Values
    objective: str
    value: float
    se: float
    calibration: Calibration
    trials: pd.DataFrame = dataclasses.field(repr=False, compare=False)

    @property
    def chart(self) -> Chart:
        return self.calibration.chart

    def _facts(self) -> tuple[str, dict[str, Any]]:
        return f"Tuning of {self.parameter}, in {len(self.trials)} trials", {
            "best chart": self.chart.name,
            "limit": limits(self.calibration.limits),
            self.objective: with_error(self.value, self.se),
        }

    def to_dict(self) -> dict[str, Any]:
        own = {
            name: getattr(self, name)
            for name in ("parameter", "values", "objective", "value", "se")
        }
        return {**self.calibration.to_dict(), **own, "trials": self.trials.to_dict("records")}


def _objectives(
    sim: Simulation, criteria: Criteria, objective: str, charts: Sequence[Chart]
) -> list[tuple[float, float]]:
    """Each chart's value and its standard error."""
    weights = criteria.weights(equal=objective == "etde")
    if criteria.outbreaks:
        found, sums = detections(
            sim, criteria.scenario, list(itertools.product(charts, criteria.outbreaks)), paired=True
        )
        values = np.array([getattr(one, objective) for one in found])
    else:
        grid, weights = list(itertools.compress(criteria.changes, weights)), weights[weights > 0]
        runs, sums = measure(
            sim, criteria.scenario, list(itertools.product(charts, grid)), paired=True
        )
        values = np.array([one.arl for one in runs])
    paired = Paired(sums)
    error = paired.signal_error if objective == "missed" else paired.length_error
    means = np.nan_to_num(values.reshape(len(charts), -1) @ weights, nan=np.inf, posinf=np.inf)
    return [
        (float(mean), error(np.kron(row, weights)))
        for mean, row in zip(means, np.eye(len(charts)), strict=True)
    ]


@dataclasses.dataclass
class _Search:
    sim: Simulation
    criteria: Criteria
    objective: str
    chart: Chart
    parameter: str
    tried: dict[Values, dict[str, Any]] = dataclasses.field(default_factory=dict)
    failures: dict[Values, InputError] = dataclasses.field(default_factory=dict)

    def score(self, values: Values) -> float:
        return self.tried[values][self.objective] if values in self.tried else math.inf

    def best_of(self, candidates: Sequence[Values]) -> Values:
        """Tries those that are new, in one batch."""
        criteria = self.criteria
        assert criteria.target is not None
        new = [
            v for v in dict.fromkeys(candidates) if v not in self.tried and v not in self.failures
        ]
        target = criteria.target

        def search(values: Values) -> Any:
            chart = self.chart.with_parameter(self.parameter, values)
            return (yield from find_limit(self.sim, criteria.calibration, chart, target))

        results: dict[Values, Any] = dict(
            zip(new, run_each(self.sim.engine, map(search, new)), strict=True)
        )
        self.failures |= {v: found for v, found in results.items() if isinstance(found, InputError)}
        if ready := {v: found for v, found in results.items() if v not in self.failures}:
            scores = _objectives(
                self.sim, criteria, self.objective, [found.chart for found in ready.values()]
            )
            for (values, found), (value, error) in zip(ready.items(), scores, strict=True):
                shown = values[0] if len(values) == 1 else list(values)
                self.tried[values] = {
                    self.parameter: shown,
                    "limits": list(found.limits),
                    "arl0": found.arl0,
                    self.objective: value,
                    "se": error,
                }
        return min(candidates, key=self.score)

    def descend(self, start: Values, axes: Sequence[Axis]) -> Values:
        """Along each axis in turn, on a grid that follows the best point and then narrows."""
        best, reach = start, 3 if len(axes) == 1 else 2
        for narrowing in (1, 1 / 3, 1 / 9)[:reach]:
            for index, axis in enumerate(axes):
                for _ in range(6):
                    grid = [
                        axis.moved(best[index], step * narrowing)
                        for step in sorted(range(-reach, reach + 1), key=abs)
                    ]
                    before = best
                    best = self.best_of([(*best[:index], v, *best[index + 1 :]) for v in grid])
                    if best == before or best[index] not in grid[-2:]:
                        break
        return best

    def run_rule(self) -> Values:
        """Warning limits are shares of the way to the limit that the chart needs without one. The
        last rule is all but none."""
        scenario, target = self.criteria.calibration, self.criteria.target
        assert target is not None
        plain = dataclasses.replace(self.chart, warning=None, run=None)  # type: ignore[call-arg]
        (limit,) = run_one(self.sim.engine, find_limit(self.sim, scenario, plain, target)).limits
        recursion = plain.bind(scenario.model)
        linear = recursion.linear
        origin = 0 if not linear or linear.floor is not None else recursion.outward(linear.start)

        def rules(shares: Any, runs: Any) -> list[Values]:
            warnings = [
                rounded_near(origin + share * (limit - origin), recursion.origin, 4)
                for share in shares
            ]
            return list(itertools.product(warnings, runs))

        best = self.best_of(
            [*rules(np.arange(0.15, 1, 0.1), (2, 3, 4, 6, 9)), *rules([0.99], [30])]
        )
        share, run = (best[0] - origin) / (limit - origin), best[1]
        shares = np.minimum(share + np.array([-0.06, -0.03, 0, 0.03, 0.06]), 0.99)
        return self.best_of([best, *rules(shares, range(max(int(run) - 1, 2), int(run) + 2))])


def tune(
    chart: Chart,
    model: Model | Fitted,
    arl0: float | None = None,
    *,
    parameter: str | None = None,
    objective: str | None = None,
    values: Sequence[float | Sequence[float]] | None = None,
    **keywords: Unpack[CriteriaOptions],
) -> Tuning:
    """The value of a parameter at which the chart does best, each value calibrated to the target.

    Parameters
    ----------
    parameter : {"k", "weight", "shift", "odds", "warning"}
        By default an EWMA's weight, the shifts of a multi-chart of CUSUMs that have them, and
        otherwise k, which may turn out negative. Every member that has it is tuned. `warning`
        chooses a warning limit together with its run, and its values are such pairs.
    objective : {"arl1", "etd", "etde", "missed", "atfos"}
        By default ARL1 for one change, ETD for several, and the fraction missed for outbreaks.
    values : list, optional
        Try just these, and do not search.
    arl0, shifts, offsets, odds, after, outbreaks, **keywords
        As for `compare`.

    Examples
    --------
    >>> best = gs.tune(gs.Cusum(), gs.Normal(), 200, offsets=1, precision=0.01)
    >>> 0.3 < best.values[0] < 0.7
    True
    """
    criteria, options = Criteria.checked(model, arl0, keywords)
    checks.instance("chart", chart, Chart, "gs.Cusum()")
    if criteria.target is None:
        raise InputError(f"give the target at which to tune, such as {option('arl0', 500)}")
    if criteria.target.hazard is not None and parameter == "warning":
        raise InputError(
            f"a warning limit is tuned at one limit, and not with {argument('hazard')}"
        )
    known = [name for name in ("k", "weight", "shift", "odds") if chart.parameter(name)]
    if isinstance(chart, Univariate):
        known.append("warning")
    if not known:
        raise InputError(f"{chart.name} has no k, weight or shift to tune")
    usual = "shift" if len(chart.parameter("shift")) > 1 else known[0]
    parameter = checks.choice(f"parameter of {chart.name}", parameter or usual, known)
    objectives = ["missed", "atfos"] if criteria.outbreaks else ["etd", "etde"]
    if np.count_nonzero(criteria.weights(equal=True)) == 1 and not criteria.outbreaks:
        objectives.insert(0, "arl1")
    objective = checks.choice("objective", objective or objectives[0], objectives)
    chart = criteria.calibration.settle(chart.with_limits([None] * len(chart.members)))

    with simulation(options) as sim:
        search = _Search(sim.cheaper(16, 4000), criteria, objective, chart, parameter)
        if values is not None:
            listed = [
                checks.reals("values", one)
                for one in (values if checks.is_sequence(values) else [values])
            ]
            size = 2 if parameter == "warning" else len(chart.parameter(parameter))
            if {len(one) for one in listed} != {size}:
                each = (
                    "the warning limit and its run"
                    if parameter == "warning"
                    else "one for each member"
                )
                raise InputError(f"each of values must have {size} number(s), {each}")
            best = search.best_of(listed)
        elif parameter == "warning":
            best = search.run_rule()
        else:
            axes = [
                axis_for(m, parameter, criteria) for m in chart.members if m.parameter(parameter)
            ]
            best = search.best_of([tuple(axis.start for axis in axes)])
            if objective == "arl1" and len(axes) == 1:
                best = search.best_of(
                    [best, (rogerson_start(axes[0], criteria.target.level, search.score(best)),)]
                )
            best = search.descend(best, axes)
        if best not in search.tried:
            raise search.failures[best]
        fresh = sim.fresh()
        chart = chart.with_parameter(parameter, best)
        found = run_one(sim.engine, find_limit(fresh, criteria.calibration, chart, criteria.target))
        ((value, error),) = _objectives(fresh, criteria, objective, [found.chart])
    trials = pd.DataFrame([search.tried[key] for key in sorted(search.tried)])
    return Tuning(parameter, best, objective, value, error, found, trials)
