"""Several charts at one false-alarm rate, on common random numbers."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpusurv.charts import Chart
from gpusurv.choosing.criteria import Criteria, CriteriaOptions
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.wording import option
from gpusurv.engine.tasks import run_all
from gpusurv.limits.find import find_limit
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.runs.measure import measure
from gpusurv.runs.options import Simulation, simulation
from gpusurv.runs.outbreak import detections
from gpusurv.runs.paired import Paired
from gpusurv.runs.scenario import Change

Rows = list[dict[str, Any]]
_MOST_CASES = 600


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """
    Attributes
    ----------
    charts : dict
        Each name's chart, with its limits.
    table : pandas frame
        A row for each chart and change: arl, se, sdrl, median, and for a multi-chart the average
        ARL of its members, each calibrated alone. For outbreaks: missed and atfos, with errors.
    summary : pandas frame
        A row for each chart: limits, arl0, and etd and etde (for outbreaks, the mean missed).
    differences : pandas frame
        `chart` less `other` in each measure, with the paired standard error. It leaves out the
        error of the limits, which the summary's arl0_se shows.
    """

    charts: dict[str, Chart]
    table: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    replications: int
    seed: int
    backend: str

    def to_dict(self) -> dict[str, Any]:
        frames = {"results": self.table, "charts": self.summary, "differences": self.differences}
        return {
            **{name: frame.to_dict("records") for name, frame in frames.items()},
            **{name: getattr(self, name) for name in ("replications", "seed", "backend")},
        }

    def __repr__(self) -> str:
        return f"{self.summary.to_string(index=False)}\n\n{self.table.to_string(index=False)}"

    def _repr_html_(self) -> str:
        return self.summary.to_html(index=False) + self.table.to_html(index=False)


def compare(
    charts: Sequence[Chart] | Mapping[str, Chart],
    model: Model | Fitted,
    arl0: float | None = None,
    **keywords: Unpack[CriteriaOptions],
) -> Comparison:
    """Calibrate each chart to the same target, and measure how soon each finds the changes.

    Parameters
    ----------
    charts : list of Chart, or a dict of them by name
    arl0, atfs, median, quantile, false_alarm, hazard
        The target, as for `calibrate`. With none, the charts keep their own limits.
    shifts, offsets : list
        Lasting changes. Each entry is a number, or one for each stream.
    odds : list of float
        Lasting changes in the odds of a binomial model or a patient mix.
    after : Model, or a list of them
        Lasting changes into another model.
    outbreaks : list of Outbreak
        Instead, changes that pass.
    truth : Model, optional
        Draw from this model, in the calibration too.
    change_at, resets, warmup, season_start, **options
        As for `run_length` and `detect`.

    Examples
    --------
    >>> charts = {"cusum": gs.Cusum(), "shewhart": gs.Shewhart()}
    >>> found = gs.compare(charts, gs.Poisson(mean=20), 200, shifts=[1.2, 1.5], precision=0.02)
    >>> found.summary.set_index("chart").etd.idxmin()
    'cusum'
    """
    criteria, options = Criteria.checked(model, arl0, keywords)
    named = _named(charts)
    cases = len(named) * len(criteria.changes or criteria.outbreaks)
    if cases > _MOST_CASES:
        raise InputError(
            f"{cases:,} pairs of chart and change are more than the {_MOST_CASES} that one "
            "comparison takes"
        )
    with simulation(options) as sim:
        ready, alone, summary = _calibrated(sim, criteria, named)
        compared = _outbreaks if criteria.outbreaks else _changes
        table, totals, differences, replications = compared(sim, criteria, ready, alone)
        summary = [{**row, **more} for row, more in zip(summary, totals, strict=True)]
        columns = ["chart", "other", "measure", "change", "difference", "se"]
        frames = (
            pd.DataFrame(table),
            pd.DataFrame(summary),
            pd.DataFrame(differences, columns=columns),
        )
        return Comparison(ready, *frames, replications, sim.seed, sim.engine.name)


def _named(charts: Sequence[Chart] | Mapping[str, Chart]) -> dict[str, Chart]:
    if not isinstance(charts, Mapping) and not checks.is_sequence(charts):
        raise InputError("compare takes a list of charts")
    listed = list(charts.values() if isinstance(charts, Mapping) else charts)
    if not listed:
        raise InputError("there is no chart to compare")
    for chart in listed:
        checks.instance("each chart", chart, Chart, "gs.Cusum()")
    names = (
        [str(name) for name in charts]
        if isinstance(charts, Mapping)
        else [chart.name for chart in listed]
    )
    return {
        name if names.count(name) == 1 else f"{name} ({index + 1})": chart
        for index, (name, chart) in enumerate(zip(names, listed, strict=True))
    }


def _calibrated(
    sim: Simulation, criteria: Criteria, named: dict[str, Chart]
) -> tuple[dict[str, Chart], dict[str, list[Chart]], Rows]:
    """The charts with limits; each multi-chart's members, calibrated alone; and the ARL0s."""
    scenario, target = criteria.calibration, criteria.target
    charts = {name: scenario.settle(chart) for name, chart in named.items()}
    alone: dict[str, list[Chart]] = {}
    if target is None:
        if any(None in chart.limits for chart in charts.values()):
            raise InputError(
                f"give a target such as {option('arl0', 500)}, or else a limit for every chart"
            )
        runs, _ = measure(
            sim, scenario, [(chart, Change()) for chart in charts.values()], given_limits=True
        )
        rates = [(found.arl, found.se) for found in runs]
    else:
        members = {
            n: c.members for n, c in charts.items() if len(c.members) > 1 and criteria.changes
        }
        wanted = list(dict.fromkeys([*charts.values(), *itertools.chain(*members.values())]))
        found = dict(
            zip(
                wanted,
                run_all(sim.engine, (find_limit(sim, scenario, c, target) for c in wanted)),
                strict=True,
            )
        )
        alone = {name: [found[member].chart for member in group] for name, group in members.items()}
        rates = [(found[chart].arl0, found[chart].arl0_se) for chart in charts.values()]
        charts = {name: found[chart].chart for name, chart in charts.items()}
    rows = [
        {"chart": name, "limits": list(chart.limits), "arl0": arl0, "arl0_se": error}
        for (name, chart), (arl0, error) in zip(charts.items(), rates, strict=True)
    ]
    return charts, alone, rows


def _placed(weights: Floats, charts: int, plus: Sequence[int], minus: int | None = None) -> Floats:
    """Weights over all the jobs: on the average of some charts, less one other."""
    placed = np.zeros((charts, len(weights)))
    for chart in plus:
        placed[chart] += weights / len(plus)
    if minus is not None:
        placed[minus] -= weights
    return placed.ravel()


def _differences(
    charts: dict[str, Chart], index: Sequence[int], count: int, measures: Sequence[Any]
) -> list[Any]:
    """A measure is its name, its change's label, its weights, the jobs' values and the error."""
    rows = []
    for (a, first), (b, second) in itertools.combinations(zip(index, charts, strict=True), 2):
        for name, label, weights, values, error in measures:
            placed = _placed(weights, count, [a], b)
            rows.append(
                (
                    first,
                    second,
                    name,
                    label,
                    float(placed[placed != 0] @ values[placed != 0]),
                    error(placed),
                )
            )
    return rows


def _changes(
    sim: Simulation, criteria: Criteria, charts: dict[str, Chart], alone: dict[str, list[Chart]]
) -> tuple[Rows, Rows, list[Any], int]:
    distinct = list(dict.fromkeys([*charts.values(), *itertools.chain(*alone.values())]))
    grid, count = criteria.changes, len(distinct)
    runs, sums = measure(
        sim, criteria.scenario, list(itertools.product(distinct, grid)), paired=True
    )
    paired, arls, each = Paired(sums), np.array([found.arl for found in runs]), np.eye(len(grid))
    indices = {"etd": criteria.weights(equal=False), "etde": criteria.weights(equal=True)}

    def average(name: str, weights: Floats, over: Sequence[Chart]) -> dict[str, float]:
        placed = _placed(weights, count, [distinct.index(chart) for chart in over])
        return (
            {name: float(placed @ arls), f"{name}_se": paired.length_error(placed)} if over else {}
        )

    table, totals = [], []
    for name, chart in charts.items():
        members = alone.get(name, [])
        for c, found in enumerate(runs[distinct.index(chart) * len(grid) :][: len(grid)]):
            row = {
                key: getattr(found, key)
                for key in ("shift", "offset", "arl", "se", "sdrl", "median", "censored")
            }
            if any(change.odds != 1 or change.after is not None for change in grid):
                row = {"change": found.label, **row}
            table.append({"chart": name, **row, **average("members_average", each[c], members)})
        total: dict[str, float] = {}
        for index, weights in indices.items():
            total |= average(index, weights, [chart]) | average(
                f"members_{index}", weights, members
            )
        totals.append(total)
    measures = [("arl", change.label, weights) for change, weights in zip(grid, each, strict=True)]
    measures += [(index, "all", weights) for index, weights in indices.items()]
    positions = [distinct.index(chart) for chart in charts.values()]
    differences = _differences(
        charts, positions, count, [(*m, arls, paired.length_error) for m in measures]
    )
    return table, totals, differences, sums.replications


def _outbreaks(
    sim: Simulation, criteria: Criteria, charts: dict[str, Chart], _: object
) -> tuple[Rows, Rows, list[Any], int]:
    grid, count = criteria.outbreaks, len(charts)
    found, sums = detections(
        sim, criteria.scenario, list(itertools.product(charts.values(), grid)), paired=True
    )
    paired, equal = Paired(sums), criteria.weights(equal=True)
    missed, atfos = np.array([(one.missed, one.atfos) for one in found]).T
    names = [name for name in charts for _ in grid]
    table = [{"chart": name, **one.to_dict()} for name, one in zip(names, found, strict=True)]
    totals = [
        {"missed": float(placed @ missed), "missed_se": paired.signal_error(placed)}
        for placed in (_placed(equal, count, [chart]) for chart in range(count))
    ]
    measures = [
        (name, outbreak.label, weights, values, error)
        for outbreak, weights in zip(grid, np.eye(len(grid)), strict=True)
        for name, values, error in (
            ("missed", missed, paired.signal_error),
            ("atfos", atfos, paired.length_error),
        )
    ]
    measures.append(("missed", "all", equal, missed, paired.signal_error))
    return table, totals, _differences(charts, range(count), count, measures), sums.replications
