"""The one path from a chart, a model and a target to a design."""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from typing import Any

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.fit import Fitting
from gpusurv.baseline.training import TrainingData
from gpusurv.charts import Chart
from gpusurv.choosing.run_length import METHODS
from gpusurv.common import checks
from gpusurv.common.errors import InputError, warn
from gpusurv.common.wording import argument, option
from gpusurv.data.counts import CountTable
from gpusurv.data.options import ReadOptions
from gpusurv.data.read import load
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import Aim
from gpusurv.methods.base import InControlSource, Request
from gpusurv.methods.choice import default_chart, method_for, method_of, promising_method
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.runs.options import Options, Simulation

# The named keywords of `calibrate`, so that a slip in one of them is offered the right word.
_OF_CALIBRATE = (
    "arl0",
    "atfs",
    "median",
    "quantile",
    "false_alarm",
    "hazard",
    "guarantee",
    "alarm_at",
)


def is_counts(given: Any) -> bool:
    """Whether it is a path, a list of them or a frame, and so something to read."""
    return isinstance(given, str | os.PathLike | list | CountTable) or hasattr(given, "to_numpy")


def may_skip_streams(chart: Chart | None) -> bool:
    """Whether a stream that has too little history is left out, and is not an error."""
    return chart is None or not (chart.joint and method_of(chart).needs_every_stream)


def _taken(keywords: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: keywords.pop(name) for name in names if name in keywords}


def history_of(chart: Chart | None, given: Any, keywords: dict[str, Any]) -> Any:
    """Counts are read and made ready for a fit, by the `keywords` that `fit_baseline` would take.
    Those are taken out, and the simulation's remain. A model or a baseline is left as it is."""
    if chart is not None:
        checks.instance("chart", chart, Chart, "gs.Cusum()")
    of_fitting = [field.name for field in dataclasses.fields(Fitting)]
    known = [*Options.__annotations__, *of_fitting, *ReadOptions.__annotations__, *_OF_CALIBRATE]
    for name in keywords:
        checks.choice("keyword", name, known)
    fitting, reading = _taken(keywords, of_fitting), _taken(keywords, ReadOptions.__annotations__)
    if is_counts(given):
        return Fitting(**fitting).prepare(load(given, reading), skip=may_skip_streams(chart))
    for name in fitting | reading:
        raise InputError(f"{option(name)} goes with a file or a frame, or to fit_baseline")
    return given


def fitted(chart: Chart | None, given: Any, *, simulated: bool = True) -> InControlSource:
    """A bare history gets the fit that the chart's method needs."""
    if isinstance(given, TrainingData):
        return method_for(chart, given, simulated=simulated).fit(given)
    return given


def design_chart(
    sim: Simulation,
    chart: Chart | None,
    source: InControlSource,
    aim: Aim,
    truth: Model | Fitted | None = None,
    method: str = "simulation",
    *,
    assess: bool = True,
) -> Task[Calibration]:
    by_chain = checks.choice(argument("method"), method, METHODS) == "markov"
    simulated = truth is None and not by_chain
    source = fitted(chart, source, simulated=simulated)
    if chart is None:
        chart, source = default_chart(source, simulated=simulated)
    request = Request(sim, chart, source, aim, truth, by_chain=by_chain, assess=assess)
    return (yield from method_of(chart).design(request))


def baselines(data: TrainingData) -> list[Baseline]:
    """For each stream, the fit that `calibrate` would use if no chart were named."""
    return method_for(None, data).baselines(data)


def warn_of(designs: Sequence[Calibration], aim: Aim, source: InControlSource) -> None:
    """Of what their method finds in designs that were just made from that source."""
    if isinstance(source, Baseline) and not _rests_on(designs[0], source):
        warn(
            f"the {designs[0].chart.kind} chart makes a fit of its own, so it took the baseline's "
            "counts and options, and not its coefficients; give it the counts themselves, or name "
            "a chart such as gs.Cusum() to use the baseline as it is"
        )
    for text in promising_method(designs[0]).warnings(designs, aim):
        warn(text)


def _rests_on(design: Calibration, given: Baseline) -> bool:
    offered = {fit.name: fit.coefficients for fit in given.fits}
    fits = design.baseline.fits if design.baseline else ()
    return all(offered.get(fit.name) == fit.coefficients for fit in fits)
