"""The default as a `Method`."""

import dataclasses
from collections.abc import Iterator, Sequence

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.flaws import summarised, unusual_days
from gpusurv.baseline.training import TrainingData
from gpusurv.common.arrays import Array
from gpusurv.common.errors import InputError, warn
from gpusurv.common.grouping import in_groups
from gpusurv.engine import Engine
from gpusurv.engine.tasks import Task, run_each
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import Aim
from gpusurv.methods.base import Findings, InControlSource, Method, Request, Trial
from gpusurv.methods.forecast.chart import Forecast
from gpusurv.methods.forecast.fit import fit_forecast
from gpusurv.methods.forecast.follow import alarms_in_trials, chart_of, follow_together, kind_of_run
from gpusurv.methods.forecast.limit import JUMP, forecast_design
from gpusurv.methods.simulated.method import SimulatedMethod
from gpusurv.methods.timeline import Timeline

# A target of more than so many histories is warned of, if the streams are autocorrelated.
# `python -m benchmarks.promise overall` measures that case.
_FAR_TAIL = 20


class ForecastMethod(Method):
    def fit(self, data: TrainingData) -> InControlSource:
        return data  # Each stream's season is fitted with its design.

    def baselines(self, data: TrainingData) -> list[Baseline]:
        tasks = (fit_forecast(data[name]) for name in data.names)
        found = []
        for name, fit in zip(data.names, run_each(Engine("numpy"), tasks), strict=True):
            if isinstance(fit, InputError):  # The default would refuse it, so show the plain fit.
                warn(str(fit))
                found += super().baselines(data[name])
            else:
                found.append(fit.baseline)
        return found

    def design(self, request: Request) -> Task[Calibration]:
        source, chart = request.source, request.chart
        assert isinstance(chart, Forecast)
        if isinstance(source, Baseline | TrainingData) and not (request.truth or request.by_chain):
            data = source.data if isinstance(source, Baseline) else source
            return forecast_design(request.sim, chart, data, request.aim)
        # With a model to draw from, it is a chart like any other.
        like_any_other = SimulatedMethod()
        if isinstance(source, TrainingData):
            request = dataclasses.replace(request, source=like_any_other.fit(source))
        return like_any_other.design(request)

    def warnings(self, designs: Sequence[Calibration], aim: Aim) -> Iterator[str]:
        baselines = [design.baseline for design in designs if design.baseline]
        yield from summarised([flaw for one in baselines for flaw in unusual_days(one)])
        if len(baselines) < 2 or aim.target.level <= _FAR_TAIL * len(baselines[0].used):
            return
        if sum(one.dependence.evident for one in baselines) > len(baselines) / 2:
            yield (
                f"each stream is held to {aim.target}, far beyond its history, and most run high "
                "or low for periods on end; expect up to three times the promised false alarms"
            )

    def cautions(self, design: Calibration) -> Iterator[str]:
        if design.baseline is not None and chart_of(design).margin is None:
            yield (
                "this design was made by an earlier release, and keeps its alarms; calibrate again "
                "to also get alarms on counts far above the usual level and on one very high count"
            )

    def lead(self, design: Calibration) -> None:
        return None

    def follow(self, designs: Sequence[Calibration], lines: Sequence[Timeline]) -> list[Findings]:
        return in_groups(
            list(zip(designs, lines, strict=True)),
            kind=lambda pair: kind_of_run(*pair),
            function=lambda pairs: follow_together(*zip(*pairs, strict=True)),
        )

    def alarms_in(self, trials: Sequence[Trial]) -> list[Array]:
        return in_groups(
            trials,
            kind=lambda trial: kind_of_run(trial.design, trial.line),
            function=alarms_in_trials,
        )

    def describe(self, design: Calibration) -> Iterator[str]:
        yield from self.describe_many()
        if design.simulated_limit is not None and design.simulated_limit < design.limits[0]:
            yield (
                "Epidemics aside, the history holds more rises than its model would, so the limit "
                f"is raised from the simulated {design.simulated_limit:g} to fit them."
            )
        yield from _given_less_weight(design)
        if not design.guarantee and design.arl0 > JUMP * design.target.level:
            yield (
                f"The counts are too sparse for {design.target}, "
                "so this is the nearest safer limit."
            )

    def describe_many(self) -> Iterator[str]:
        yield "That counts episodes: the signals of one rise are one alarm, which stays open."

    def describe_run_lengths(self) -> Iterator[str]:
        yield (
            "These runs take the fitted model as true. The design's promise also allows for the "
            "fit's errors and the history's own rises, so its ARL0 differs from this one."
        )


def _given_less_weight(design: Calibration) -> Iterator[str]:
    if (usual := design.baseline.only.usual) is not None:
        yield from usual.describe()
    if chart_of(design).floored and usual is not None and usual.suppressed:
        yield "Counts may not be back to normal yet, so only a rise above normal raises an alarm."
