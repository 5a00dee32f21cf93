"""The default as a `Method`."""

import dataclasses
from collections.abc import Iterator, Sequence

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.flaws import Flaw, failed_fits, summarised, unusual_days
from gpusurv.baseline.stretches import YEARS_FOR_A_MEDIAN
from gpusurv.baseline.training import TrainingData
from gpusurv.common.arrays import Array
from gpusurv.common.errors import InputError, warn
from gpusurv.common.grouping import in_groups
from gpusurv.common.text import number, rough
from gpusurv.common.wording import option
from gpusurv.data import calendar
from gpusurv.engine import Engine
from gpusurv.engine.tasks import Task, run_each
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import Aim
from gpusurv.methods.base import Findings, InControlSource, Method, Request, Trial
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.chart import Forecast
from gpusurv.methods.forecast.fit import fit_forecast
from gpusurv.methods.forecast.follow import alarms_in_trials, chart_of, follow_together, kind_of_run
from gpusurv.methods.forecast.limit import JUMP, forecast_design, years_of_counts
from gpusurv.methods.simulated.method import SimulatedMethod
from gpusurv.methods.timeline import Timeline

# A target of more than so many histories is warned of, if the streams are autocorrelated.
# `python -m benchmarks.promise overall` measures that case.
_FAR_TAIL = 20
_EPISODES = "That counts episodes: the signals of one rise are one alarm, which stays open."
_SHORTFALL = 1.1  # A design that raises so many times the false alarms asked for is warned of.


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
                found.append(fit[0].baseline)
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
        flaws = [flaw for one in baselines for flaw in (*failed_fits(one), *unusual_days(one))]
        yield from summarised(flaws + [flaw for design in designs for flaw in _weaknesses(design)])
        if len(baselines) < 2 or aim.target.level <= _FAR_TAIL * baselines[0].used.sum():
            return
        if sum(one.dependence.evident for one in baselines) > len(baselines) / 2:
            yield (
                f"each stream is held to {aim.target}, far beyond its history, and most run high "
                "or low for periods on end; expect up to three times the promised false alarms"
            )

    def cautions(self, design: Calibration) -> Iterator[str]:
        if design.baseline is not None and design.truth is None and chart_of(design).record is None:
            yield (
                "this design was made by an earlier release, and keeps its alarms; calibrate "
                "again, so that past epidemics cannot blind it and a record always alarms"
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
        yield _EPISODES
        yield from (stretch.describe() for stretch in design.baseline.set_aside)
        yield from _qualifications(design)
        if not design.guarantee and design.arl0 > JUMP * design.target.level:
            yield (
                f"The counts are too sparse for {design.target}, "
                "so this is the nearest safer limit."
            )

    def describe_many(self) -> Iterator[str]:
        yield _EPISODES
        yield (
            "The smallest rise found is the extra cases in each of three periods that raise an "
            "alarm four times in five, on top of the median of recent counts."
        )

    def describe_run_lengths(self) -> Iterator[str]:
        yield (
            "These runs take the fitted model as true, and have no records. The design's promise "
            "also allows for those and for the fit's errors, so its ARL0 differs from this one."
        )


def _qualifications(design: Calibration) -> Iterator[str]:
    chart, rise = chart_of(design), design.smallest_rise
    if years_of_counts(design.baseline.data) < YEARS_FOR_A_MEDIAN:
        yield "With under three years of history, no count is called a record."
    if design.simulated_limit is not None and design.simulated_limit < design.limits[0]:
        yield (
            "The history's own rises reach higher than its model's, so the limit is raised from "
            f"the simulated {design.simulated_limit:g}."
        )
    if chart.record is not None and chart.record > 1:
        yield (
            f"So that false alarms stay this rare, a record must pass earlier years by "
            f"{rough(chart.record)} times the usual margin."
        )
    if rise is not None:
        yield f"Four times in five, it finds {_rise(design)}."


def _rise(design: Calibration) -> str:
    rise, unit = design.smallest_rise, calendar.UNIT[design.baseline.frequency]
    assert rise is not None
    return (
        f"{number(rise.cases)} extra cases in each of three {unit}, on top of recent counts of "
        f"about {rough(rise.level)}"
    )


def _weaknesses(design: Calibration) -> Iterator[Flaw]:
    name, rise = design.baseline.names[0], design.smallest_rise
    if rise is not None and rise.cases > const.BLIND * rise.noise_allows:
        yield Flaw(
            "sensitivity",
            name,
            f"the design for {name} is blind to small outbreaks: it needs {_rise(design)}, whose "
            f"own noise calls for {number(rise.noise_allows)}. If earlier years are not like "
            f"today, say so with {option('changed')} or {option('exclude')}",
        )
    if chart_of(design).floored and design.baseline.only.usual.suppressed:
        yield Flaw(
            "suppression",
            name,
            f"the history of {name} ends far below its normal level, so only a rise above normal "
            f"raises an alarm; if the low level is there to stay, say so with {option('changed')}",
        )
    if design.arl0 * _SHORTFALL < design.target.level and design.target.within is None:
        yield Flaw(
            "record",
            name,
            f"counts like those of {name} often break its records, and a record always alarms; so "
            f"its ARL0 is {rough(design.arl0)}, and not {number(design.target.level)}",
        )
