"""Whether a chart for each stream would have kept one promise for them all, in their history.

Each chart is then held to a rate far beyond what its own history can show, and streams that rise
together alarm together. A chart hardly alarms on the counts that it was fitted to, so a sample of
the streams is calibrated again without the history's last years, and run over those.
"""

import dataclasses
import math
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import special

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.fit import Fitting
from gpusurv.baseline.training import TrainingData
from gpusurv.charts import Chart
from gpusurv.common.errors import GpusurvWarning
from gpusurv.common.text import plural, rough
from gpusurv.common.wording import on_the_command_line
from gpusurv.data import calendar
from gpusurv.designs.design import design_chart
from gpusurv.engine.tasks import Task, run_each
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import Aim
from gpusurv.methods.base import Findings, Method
from gpusurv.methods.choice import method_of
from gpusurv.methods.loop import Schedule
from gpusurv.methods.scan.step import is_plain_outbreak
from gpusurv.methods.timeline import Timeline
from gpusurv.runs.options import Simulation

# Streams are tried so many at a time, until the answer is clear. Trying all of many would cost as
# much as the calibration.
_SAMPLE, _MOST_SAMPLES = 64, 4
_PRECISION = 0.1  # The errors of their limits average out.
_YEARS_FITTED, _YEARS_WATCHED = 2, 2  # The least, and the most.
# The promise is broken if there are so many times the alarms, and so small a chance of that.
_TOO_MANY, _CHANCE = 2, 0.01


def _refit(
    sim: Simulation, chart: Chart | None, stream: TrainingData, aim: Aim, split: int
) -> Task[Calibration]:
    early = dataclasses.replace(stream.history, values=stream.counts).periods(slice(split))
    data = Fitting.like(stream).prepare(early)
    return (yield from design_chart(sim, chart, data, aim, assess=False))


def _timeline(design: Calibration, stream: TrainingData, split: int) -> Timeline:
    history = stream.history
    known = history.periods(np.minimum(np.arange(len(history.dates) + 1), len(history.dates) - 1))
    dates = calendar.advance(history.dates[0], np.arange(len(known.dates)), history.frequency)
    means = design.baseline.means(dates, known.population, known.covariates)
    usual = design.baseline.usual_range(dates, means)
    return Timeline(
        dates=dates,
        frequency=history.frequency,
        names=history.names,
        counts=stream.counts,
        margins=design.baseline.margins(means),
        schedule=Schedule.plain(len(dates), split),
        shown=split,
        ceiling=np.full(1, np.inf),
        usual=usual.level,
        usual_high=usual.high,
    )


def _false_alarms(line: Timeline, findings: Findings) -> int:
    """The signals of an open episode count once, and plain outbreaks not at all."""
    plain = is_plain_outbreak(line.counts[:, 0], findings.expected[0, :-1, 0])
    periods = {signal.period for signal in findings.signals if signal.period >= line.start}
    if findings.open is not None:
        periods = {period for period in periods if not findings.open[period - 1]}
    return sum(not plain[period] for period in periods)


def _tried(
    sim: Simulation, chart: Chart | None, streams: list[TrainingData], aim: Aim, split: int
) -> list[tuple[int, float]]:
    """For each stream that can be fitted: its false alarms, and how many were promised."""
    with warnings.catch_warnings(action="ignore", category=GpusurvWarning):
        tasks = (_refit(sim, chart, stream, aim, split) for stream in streams)
        designs = run_each(sim.engine, tasks, ("checking", len(streams)))
    groups: dict[Method, list[tuple[Calibration, Timeline]]] = {}
    for design, stream in zip(designs, streams, strict=True):
        if isinstance(design, Calibration):
            line = _timeline(design, stream, split)
            groups.setdefault(method_of(design.chart), []).append((design, line))
    tried = []
    for method, group in groups.items():
        made, lines = zip(*group, strict=True)
        for line, found in zip(lines, method.follow(made, lines), strict=True):
            promised = np.count_nonzero(found.judged[split:]) / aim.target.level
            tried.append((_false_alarms(line, found), float(promised)))
    return tried


def broken_promise(
    sim: Simulation, chart: Chart | None, source: Baseline | TrainingData, aim: Aim
) -> Iterator[str]:
    """A warning, if there were too many alarms. `aim` is that of each stream."""
    data = source.data if isinstance(source, Baseline) else source
    year, periods, count = calendar.YEAR[data.frequency], len(data.used), len(data.names)
    split = max(periods - _YEARS_WATCHED * year, _YEARS_FITTED * year)
    if count < 2 or split >= periods:
        return
    sim = dataclasses.replace(sim, replications=None, precision=_PRECISION, chosen=True)
    samples, tried = math.ceil(count / _SAMPLE), []
    for sample in range(min(samples, _MOST_SAMPLES)):
        streams = [data[name] for name in data.names[sample::samples]]
        tried += _tried(sim, chart, streams, aim, split)
        alarms, promised = sum(own for own, _ in tried), sum(own for _, own in tried)
        if alarms <= _TOO_MANY * promised:
            return
        if special.gammainc(alarms, promised) < _CHANCE:
            scan = "--chart scan --places FILE" if on_the_command_line() else "gs.Scan(places=...)"
            yield (
                "these charts would have broken their promise in their own history: fitted up to "
                f"{data.history.dates[split - 1]}, {len(tried):,} of them raise "
                f"{plural(alarms, 'alarm')} after that, apart from plain outbreaks, where "
                f"{rough(promised)} were promised. If the streams are areas, the scan watches them "
                f"as one map: {scan}"
            )
            return
