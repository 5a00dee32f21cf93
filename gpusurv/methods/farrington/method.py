"""Farrington Flexible as a `Method`. It has no state to carry, so all weeks are judged at once."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.common.text import rough
from gpusurv.common.wording import option
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import Aim
from gpusurv.methods.base import FAR_ABOVE, Findings, Method, Request, Signal, Trial
from gpusurv.methods.farrington import regression
from gpusurv.methods.farrington.chart import Farrington
from gpusurv.methods.farrington.limit import farrington_design
from gpusurv.methods.timeline import Timeline


def _chart(design: Calibration) -> Farrington:
    assert isinstance(design.chart, Farrington)
    return design.chart


class FarringtonMethod(Method):
    shows_dependence = True

    def design(self, request: Request) -> Task[Calibration]:
        yield from ()  # It asks nothing of the engine.
        return farrington_design(request)

    def warnings(self, designs: Sequence[Calibration], aim: Aim) -> Iterator[str]:
        if any(design.baseline and design.baseline.only.terms.changes for design in designs):
            yield f"Farrington's weekly regressions take no account of {option('changed')}"

    def lead(self, design: Calibration) -> int:
        return _chart(design).weeks

    def follow(self, designs: Sequence[Calibration], lines: Sequence[Timeline]) -> list[Findings]:
        return [_follow(design, line) for design, line in zip(designs, lines, strict=True)]

    def alarms_in(self, trials: Sequence[Trial]) -> list[Array]:
        return [self._alarms_in(trial.design, trial.line, trial.variants) for trial in trials]

    def _alarms_in(self, design: Calibration, line: Timeline, variants: Floats) -> Array:
        """The fits are those of the real counts. They leave out the latest half year, so an added
        outbreak cannot reach them while it lasts."""
        fits = _Fits.of(design, line)
        alarms = np.array([own >= fits.thresholds(own)[:-1] for own in variants[..., 0]])
        alarms[:, : line.start] = False
        return alarms

    def describe(self, design: Calibration) -> Iterator[str]:
        chart = _chart(design)
        yield (
            f"Its alpha of {chart.alpha:g} is nominal, and would mean one in "
            f"{rough(chart.own_arl0)} weeks. The figure above is simulated on the history's model, "
            f"to within {design.arl0_se / design.arl0:.1%}, and counts every week with an alarm."
        )

    def describe_many(self) -> Iterator[str]:
        yield "Each alpha is nominal; that figure is simulated."


def _earlier_counts(design: Calibration, line: Timeline, counts: Floats, before: Array) -> Floats:
    """The counts at the periods `before`, [judged week, earlier week], that a fit may use."""
    usable = np.where(line.schedule.left_out, np.nan, counts)
    if design.baseline is not None:  # What the history's fit was told to leave out stays out.
        history = design.baseline.history
        excluded = history.dates[~design.baseline.used[:, 0] & ~np.isnan(history.values[:, 0])]
        usable[np.isin(line.dates, excluded)] = np.nan
    restarts = np.where(line.schedule.restarts, np.arange(len(counts)), 0)
    last_restart = np.maximum.accumulate(restarts)[line.start :, None]
    return np.where(before >= last_restart, usable[before], np.nan)


@dataclasses.dataclass(frozen=True)
class _Fits:
    """Of the watched `weeks` that have enough counts before them, and of the next week."""

    chart: Farrington
    line: Timeline
    weeks: Array
    fitted: regression.WeeklyFit

    @classmethod
    def of(cls, design: Calibration, line: Timeline) -> "_Fits":
        chart, counts = _chart(design), np.append(line.counts[:, 0], np.nan)
        weeks = np.arange(line.start, len(counts))
        past = _earlier_counts(design, line, counts, _before(weeks, chart))
        mean, dispersion = chart.fit(past)
        known = ~np.isnan(mean)
        return cls(chart, line, weeks[known], regression.WeeklyFit(mean[known], dispersion[known]))

    @functools.cached_property
    def _quantiles(self) -> Floats:
        return self.chart.quantiles(*self.fitted)

    def thresholds(self, counts: Floats) -> Floats:
        """A week without a fit still alarms on a count that dwarfs the history."""
        found = np.full(len(self.line.dates), self.line.ceiling[0] + 1)
        past = counts[_before(self.weeks, self.chart)]
        found[self.weeks] = self.chart.thresholds(self._quantiles, past)
        return found


def _before(weeks: Array, chart: Farrington) -> Array:
    return weeks[:, None] - np.arange(chart.weeks, 0, -1)


def _follow(design: Calibration, line: Timeline) -> Findings:
    fits, counts = _Fits.of(design, line), np.append(line.counts[:, 0], np.nan)
    weeks, fitted, thresholds = fits.weeks, fits.fitted, fits.thresholds(counts)
    judged = np.isin(np.arange(len(counts)), weeks)
    expected, variances = line.means.copy(), line.variances.copy()
    expected[weeks, 0], variances[weeks, 0] = fitted.mean, fitted.mean * fitted.dispersion
    # The statistic is 1 at the highest count that raises no alarm.
    statistics = np.full(len(counts), np.nan)
    room = np.maximum(thresholds[weeks] - 1 - fitted.mean, 0.5)
    statistics[weeks] = (counts[weeks] - fitted.mean) / room

    alarms = line.start + np.flatnonzero((counts >= thresholds)[line.start :])
    return Findings(
        expected=expected[None],
        variances=variances,
        statistics=statistics[None, :-1],
        judged=judged[:-1],
        signals=[Signal(t, reason=None if judged[t] else FAR_ABOVE) for t in alarms.tolist()],
        find_thresholds=lambda: thresholds[:, None],
    )
