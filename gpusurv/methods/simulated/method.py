"""A named chart as a `Method`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.common.text import rough
from gpusurv.data import calendar
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import FAR_ABOVE, Findings, Method, Request, Signal, Trial
from gpusurv.methods.simulated.follower import MembersFollower, Moments, Outcome, lead_of
from gpusurv.methods.simulated.limit import simulated_design
from gpusurv.methods.thresholds import lowest
from gpusurv.methods.timeline import Timeline

# Periods times streams squared whose thresholds are sought at once. It bounds the memory used.
_SOUGHT_AT_ONCE = 20_000


class SimulatedMethod(Method):
    shows_dependence = True

    def design(self, request: Request) -> Task[Calibration]:
        return simulated_design(request)

    def lead(self, design: Calibration) -> int:
        lead = lead_of([member.bind(design.model).lead for member in design.chart.members])
        if design.baseline is None:
            return lead
        return max(lead, calendar.YEAR[design.baseline.frequency])  # A plot shows the year before.

    def follow(self, designs: Sequence[Calibration], lines: Sequence[Timeline]) -> list[Findings]:
        return [_follow(design, line) for design, line in zip(designs, lines, strict=True)]

    def alarms_in(self, trials: Sequence[Trial]) -> list[Array]:
        return [self._alarms_in(trial.design, trial.line, trial.variants) for trial in trials]

    def _alarms_in(self, design: Calibration, line: Timeline, variants: Floats) -> Array:
        follower = MembersFollower(design, line, variants)
        alarms = np.zeros(variants.shape[:2], dtype=bool)
        for t, outcome in zip(follower.periods, follower.run().outcomes, strict=True):
            alarms[:, t] = outcome.alarm
        return alarms

    def describe(self, design: Calibration) -> Iterator[str]:
        if design.target.hazard is not None:
            yield (
                "Each period has its own limit, at which the chance of a first false alarm is at "
                f"most {design.target.hazard:g}."
            )
        if design.baseline is not None:
            yield _dependence(design)


def _follow(design: Calibration, line: Timeline) -> Findings:
    follower = MembersFollower(design, line, line.counts[None])
    charts, run, end = follower.charts, follower.run(), len(line.counts)
    before = dict(enumerate(run.states, follower.periods.start))  # The members before each period.
    expected = np.tile(line.means, (len(charts), 1, 1))
    for t, moments in before.items():
        for member, (chart, moment) in enumerate(zip(charts, moments, strict=True)):
            if (own := chart.expected(moment, t)) is not None:
                expected[member, t] = own

    statistics, judged = np.full((len(charts), end), np.nan), np.zeros(end, dtype=bool)
    signals: list[Signal] = []
    limits = np.full((len(charts), end), np.nan)
    for t, outcome in zip(follower.periods, run.outcomes, strict=True):
        statistics[:, t] = [judgement.statistic.item() for judgement in outcome.judgements]
        limits[:, t] = [c.limit(m.age, t).item() for c, m in zip(charts, before[t], strict=True)]
        judged[t] = any(
            chart.ready(moment) and chart.recursion.judges(moment.time)
            for chart, moment in zip(charts, before[t], strict=True)
        )
        if outcome.alarm.item():
            signals += _signals(follower, t, outcome, statistics)

    # While one stream's count is tried for the next period, the others are as expected.
    counts = np.vstack([line.counts, np.maximum(expected[0, -1], 0)])
    shown = {t: moments for t, moments in before.items() if t >= line.shown}
    return Findings(
        expected=expected,
        variances=line.variances,
        statistics=statistics,
        judged=judged,
        limits=limits if any(design.chart.schedules) else None,
        signals=signals,
        find_thresholds=lambda: _thresholds(follower, shown, counts),
        find_next=lambda: _thresholds(follower, {end: before[end]}, counts, lasting=True)[-1],
    )


def _signals(
    follower: MembersFollower, t: int, outcome: Outcome, statistics: Floats
) -> Iterator[Signal]:
    if outcome.far_above.item():
        yield Signal(t, reason=FAR_ABOVE)
    for member, chart in enumerate(follower.charts):
        if outcome.judgements[member].signal.item():
            at_rest = (statistics[member, :t] == 0) & (chart.side == "upper")
            yield Signal(
                t,
                member,
                side=chart.side,
                heights=chart.recursion.drivers(outcome.signalling[member].state),
                last_at_rest=int(np.flatnonzero(at_rest).max(initial=-1)),
            )


def _thresholds(
    follower: MembersFollower, before: dict[int, Moments], counts: Floats, *, lasting: bool = False
) -> Floats:
    """[period, stream] for the periods in `before`, with the other streams at `counts`."""
    found, times = np.full(counts.shape, np.nan), list(before)
    size = 1
    if all(chart.recursion.timeless for chart in follower.charts):
        size = max(_SOUGHT_AT_ONCE // counts.shape[1] ** 2, 1)
    for at in range(0, len(times), size):
        group = {t: before[t] for t in times[at : at + size]}
        periods = np.array(list(group))
        signals = _each_stream_tried(follower, group, counts[periods])
        found[periods] = lowest(signals, counts[periods], lasting=lasting)
    return found


def _each_stream_tried(
    follower: MembersFollower, before: dict[int, Moments], counts: Floats
) -> Any:
    """Says which candidates of [candidate, period, stream] would have raised an alarm, each
    stream's tried with the other streams as they were."""
    periods, streams = np.array(list(before)), counts.shape[1]
    members = [
        chart.asking([moments[member] for moments in before.values()], periods)
        for member, chart in enumerate(follower.charts)
    ]
    ready = np.array([follower.any_ready(moments) for moments in before.values()])
    ceiling = np.where(ready[:, None], np.inf, follower.line.ceiling)
    alone = np.eye(streams, dtype=bool)[:, None]

    def signals(candidates: Floats) -> Array:
        tried = np.where(alone, candidates[:, None], counts).reshape(-1, *counts.shape)
        alarms = np.any([ask(tried) for ask in members], axis=0) | (tried > ceiling).any(axis=2)
        return alarms.reshape(len(candidates), streams, -1).swapaxes(1, 2)

    return signals


def _dependence(design: Calibration) -> str:
    """Of the stream whose periods hang together most."""
    fits = design.baseline.fits
    fit = max(fits, key=lambda fit: (fit.dependence.kind != "none", fit.dependence.lag1))
    text = fit.dependence.describe(f" of {fit.name}" if len(fits) > 1 else "")
    if design.textbook and design.textbook.arl0:
        textbook = ", ".join(f"{limit:.3g}" for limit in design.textbook.limits)
        return (
            f"{text}; the textbook limit, {textbook}, "
            f"would have delivered an ARL0 of {rough(design.textbook.arl0)}."
        )
    if fit.dependence.kind == "none" and fit.dependence.evident and fit.dependence.lag1 > 0:
        return f"{text}, and false alarms will come more often than promised."
    return f"{text}."
