"""A design for each of many streams."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, cast

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.training import TrainingData
from gpusurv.charts import Chart
from gpusurv.charts.cusum import Cusum
from gpusurv.common import bounds, checks
from gpusurv.common.errors import InputError, warn
from gpusurv.common.text import Result, limits, some, with_error
from gpusurv.common.wording import argument
from gpusurv.data.options import Reading
from gpusurv.designs.alarm_at import cases_for, with_alarm_at
from gpusurv.designs.design import design_chart, fitted, history_of, is_counts, warn_of
from gpusurv.designs.overall import broken_promise
from gpusurv.engine.processes import can_fork, in_processes
from gpusurv.engine.tasks import run_each
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import Aim, Target
from gpusurv.models import Model
from gpusurv.runs.options import Options, Simulation, simulation

# Above so many streams each gets a rougher precision by default, since their errors average out.
_MANY, _PRECISION_FOR_MANY = 100, 0.005
_STREAMS_IN_A_PART = 200  # At most, sent to a process at once: enough to share the cost of fitting.
_SHOWN = 8  # Streams, when the designs are printed.
# So many streams take as long as a process needs to start and to set up its fit.
_WORTH_A_FORK, _WORTH_A_PROCESS = 32, 128


@dataclasses.dataclass(frozen=True, repr=False)
class Designs(Result, Mapping[str, Calibration]):
    """A mapping from each stream's name to its calibration.

    Attributes
    ----------
    skipped : dict
        The streams that have no design, each with the reason.
    arl0 : float
        The average time between false alarms in any stream.
    """

    designs: dict[str, Calibration]
    skipped: dict[str, str]

    def __getitem__(self, name: str) -> Calibration:
        return self.designs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.designs)

    def __len__(self) -> int:
        return len(self.designs)

    @property
    def arl0(self) -> float:
        return 1 / sum(1 / design.arl0 for design in self.values())

    @property
    def arl0_se(self) -> float:
        """An upper bound, since the streams may share their random numbers."""
        return self.arl0**2 * sum(design.arl0_se / design.arl0**2 for design in self.values())

    def to_dict(self) -> dict[str, Any]:
        first = next(iter(self.values()))
        return {
            "streams": {name: design.to_dict() for name, design in self.items()},
            "skipped": self.skipped,
            **{name: getattr(self, name) for name in ("arl0", "arl0_se")},
            **{name: getattr(first, name) for name in ("replications", "seed", "backend")},
        }

    def _facts(self) -> tuple[str, dict[str, Any]]:
        facts: dict[str, Any] = {
            "ARL0 of the set": self.arl0,
            "skipped": some(self.skipped, 5) or None,
        }
        for name, one in list(self.items())[:_SHOWN]:
            facts[f"{name} "] = (
                f"limit {limits(one.limits)}, ARL0 {with_error(one.arl0, one.arl0_se)}"
            )
        if len(self) > _SHOWN:
            facts["..."] = f"{len(self) - _SHOWN:,} more"
        return f"Designs for {len(self):,} streams", facts


Design = Calibration | Designs


def calibrations(design: Design) -> list[Calibration]:
    if not isinstance(design, Designs):
        checks.instance("design", design, Calibration, "the result of gs.calibrate")
        return [design]
    return list(design.values())


def histories(design: Any) -> set[str | None]:
    """The files that a design in memory was fitted to."""
    designs = calibrations(design) if isinstance(design, Calibration | Designs) else []
    return {path for one in designs if one.baseline for path in one.baseline.history.paths}


def reading_of(design: Design) -> Reading | None:
    baseline = calibrations(design)[0].baseline
    return None if baseline is None else baseline.history.reading


def chart_first(
    chart: Any, model: Any, arl0: float | None
) -> tuple[Chart | None, Any, float | None]:
    """The arguments in their places, if the chart was left out."""
    sources = Model | Baseline | TrainingData
    if (isinstance(chart, sources) or is_counts(chart)) and not (
        isinstance(model, sources | Chart) or is_counts(model)
    ):
        return None, chart, arl0 if model is None else model
    return chart, model, arl0


def calibrate_each(
    chart: Chart | Baseline | Any = None,
    baseline: Any = None,
    arl0: float | None = None,
    *,
    overall: bool = False,
    atfs: float | None = None,
    median: int | None = None,
    quantile: tuple[float, int] | None = None,
    false_alarm: tuple[float, int] | None = None,
    hazard: float | None = None,
    guarantee: float | None = None,
    change_at: int | None = None,
    season_start: int | str | None = None,
    alarm_at: Any = None,
    **options: Any,
) -> Designs:
    """Calibrate one chart for each stream of a baseline, in one batch.

    A stream for which that fails is named in `skipped`, and does not stop the others.

    Parameters
    ----------
    overall : bool
        The target holds for the whole set, and each stream gets an equal share of the false alarms.
    chart, arl0, atfs, median, quantile, false_alarm, hazard, guarantee, season_start, alarm_at
    **options
        As for `calibrate`. By default many streams get less precision: their errors average out.

    Examples
    --------
    >>> counts = gs.simulate(gs.Independent([gs.Poisson(3), gs.Poisson(20)]), 200)
    >>> designs = gs.calibrate_each(gs.Cusum(), gs.fit_baseline(counts), arl0=100, precision=0.02)
    >>> list(designs)
    ['stream 1', 'stream 2']
    """
    own, baseline, arl0 = chart_first(chart, baseline, arl0)
    own = Cusum() if own is None and hazard is not None else own
    baseline = fitted(own, history_of(own, baseline, options))
    if not isinstance(baseline, TrainingData):
        checks.instance("baseline", baseline, Baseline, "the result of gs.fit_baseline")
    aim = Aim.checked(
        arl0, atfs, median, quantile, false_alarm, guarantee, season_start, own, change_at, hazard
    )
    if checks.flag("overall", overall):
        aim = dataclasses.replace(aim, target=_share(aim.target, len(baseline.names)))
    aim = dataclasses.replace(aim, streams=len(baseline.names))
    cases = cases_for(alarm_at, baseline.names)
    with simulation(cast(Options, options)) as sim:
        sim = sim.by_default(_PRECISION_FOR_MANY) if aim.streams > _MANY else sim
        results = dict(zip(baseline.names, _design_all(sim, own, baseline, aim), strict=True))
        if overall:
            for text in broken_promise(sim, own, baseline, aim):
                warn(text)
    designs = {
        name: with_alarm_at(found, cases.get(name))
        for name, found in results.items()
        if isinstance(found, Calibration)
    }
    failed = {name: str(found) for name, found in results.items() if name not in designs}
    if not designs:
        raise InputError(next(iter(failed.values())))
    for name, reason in failed.items():
        warn(f"{name} has no design: {reason}")
    warn_of(list(designs.values()), aim, baseline)
    return Designs(designs, {**baseline.skipped, **failed})


def _design_some(sim: Simulation, chart: Chart | None, aim: Aim, streams: Any) -> list[Any]:
    tasks = (design_chart(sim, chart, stream, aim) for stream in streams)
    return run_each(sim.engine, tasks, ("streams", aim.streams))


def _design_all(
    sim: Simulation, chart: Chart | None, baseline: Baseline | TrainingData, aim: Aim
) -> list[Any]:
    streams, count = [baseline[name] for name in baseline.names], len(baseline.names)
    processes = min(sim.engine.cores, count // (_WORTH_A_FORK if can_fork() else _WORTH_A_PROCESS))
    if processes < 2:
        return _design_some(sim, chart, aim, streams)
    size = math.ceil(count / processes / math.ceil(count / processes / _STREAMS_IN_A_PART))
    own = dataclasses.replace(sim, engine=sim.engine.for_one_core())
    parts, found = [streams[at : at + size] for at in range(0, count, size)], list[Any]()
    sim.engine.report("streams", 0, count)
    for part in in_processes(functools.partial(_design_some, own, chart, aim), parts, processes):
        found += part
        sim.engine.report("streams", len(found), count)
    return found


def _share(target: Target, streams: int) -> Target:
    if target.hazard is not None:
        return Target(hazard=-math.expm1(math.log1p(-target.hazard) / streams))
    if target.probability is None:
        name, total = f"{argument('arl0')} times the number of streams", target.level * streams
        return dataclasses.replace(target, arl0=checks.real(name, total, most=bounds.ARL0))
    each = -math.expm1(math.log1p(-target.probability) / streams)
    return dataclasses.replace(target, probability=each)
