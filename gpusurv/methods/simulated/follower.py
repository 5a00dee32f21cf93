"""The members of a chart following counts together. An alarm of one restarts them all."""

from typing import NamedTuple

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.loop import Follower, Period, Run, run_over
from gpusurv.methods.simulated.running import Judgement, Moment, RunningChart
from gpusurv.methods.timeline import Timeline

Moments = tuple[Moment, ...]  # One for each member.


class Outcome(NamedTuple):
    judgements: tuple[Judgement, ...]
    signalling: Moments  # As they stood before an alarm restarted them.
    far_above: Array  # [lane]: a huge count came while no member could judge it.
    alarm: Array  # [lane]


def lead_of(leads: list[int]) -> int:
    """Twice the longest memory, so that a few gaps still leave it full."""
    return 2 * max(leads)


def _first_period(design: Calibration, line: Timeline) -> int:
    """Where on the timeline the design's simulated runs begin: straight after its history."""
    if design.baseline is None:
        return line.start
    last = design.baseline.history.dates[-1]
    ahead = design.season_start if isinstance(design.season_start, int) else 0
    return int(calendar.position(last, line.dates[0], line.frequency)) + 1 + ahead


class MembersFollower(Follower[Moments, Outcome]):
    """`counts` is [lane, period, stream]."""

    def __init__(self, design: Calibration, line: Timeline, counts: Floats) -> None:
        if design.model.risk_adjusted:
            raise InputError(
                "a design on a patient mix needs each patient's own risk, which counts do not "
                "hold; calibrate on a binomial model of one trial at those risks, and monitor that"
            )
        self.line, self.counts = line, counts
        self.charts = [
            RunningChart(member, design.model, line.margins, _first_period(design, line))
            for member in design.chart.members
        ]
        every_period = np.arange(counts.shape[1])
        self.inputs = [chart.channels(counts, every_period) for chart in self.charts]
        first = line.start - lead_of([chart.recursion.lead for chart in self.charts])
        self.periods = range(first, counts.shape[1])

    def run(self) -> Run[Moments, Outcome]:
        return run_over(self, self.periods, self.line.schedule)

    def first_state(self) -> Moments:
        return tuple(chart.first_moment() for chart in self.charts)

    def any_ready(self, moments: Moments) -> bool:
        return any(chart.ready(own) for chart, own in zip(self.charts, moments, strict=True))

    def advance(self, state: Moments, period: Period) -> tuple[Moments, Outcome]:
        t = period.index
        advanced = [
            chart.advance(moment, x[..., t], t, learn=period.learned)
            for chart, moment, x in zip(self.charts, state, self.inputs, strict=True)
        ]
        moments, judgements = zip(*advanced, strict=True)
        far_above = (self.counts[:, t] > self.line.ceiling).any(axis=1) & (
            not self.any_ready(state)
        )
        alarm = far_above
        for judgement in judgements:
            alarm = alarm | judgement.signal
        outcome = Outcome(judgements, moments, far_above, alarm & period.watched)
        restart = (alarm & period.reset) | (not period.watched)
        if restart.any():
            pairs = zip(self.charts, moments, strict=True)
            moments = tuple(chart.restarted(moment, restart) for chart, moment in pairs)
        return moments, outcome
