"""Designs of the default chart run over their timelines, each in a lane of one run.

The timelines need not share their dates, so the years of a backtest are lanes too. They are lined
up at their first watched periods.
"""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusurv.baseline.usual import during
from gpusurv.charts.base import threshold
from gpusurv.charts.operations import map_leaves
from gpusurv.common.arrays import Array, Floats
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings, Signal, Trial
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.chart import Forecast, looks_at_earlier_years, recursion_of
from gpusurv.methods.forecast.episodes import (
    AlarmRules,
    Followed,
    ForecastFollower,
    Reason,
    Standing,
)
from gpusurv.methods.forecast.fit import followed_counts
from gpusurv.methods.forecast.level import in_lanes
from gpusurv.methods.forecast.records import NO_RECORD, records_on
from gpusurv.methods.forecast.step import Observation
from gpusurv.methods.loop import Period
from gpusurv.methods.thresholds import lowest
from gpusurv.methods.timeline import Timeline

_CASES_FOR_A_LEVEL = 10  # A first level rests on half a year, or on as long as so many cases take.


def chart_of(design: Calibration) -> Forecast:
    assert isinstance(design.chart, Forecast)
    return design.chart


def _learned_from(design: Calibration) -> Floats:
    """[period]: the history's counts, without those that were left out."""
    baseline = design.baseline
    counts, usual = followed_counts(baseline), baseline.only.usual
    if usual is None or usual.peaks:
        return counts
    return np.where(during(usual.suppressed, baseline.history.dates), np.nan, counts)  # Format 3.


def _first_level(counts: Floats, means: Floats, year: int) -> float:
    """The ratio of the first counts to their means."""
    known = ~np.isnan(counts)
    cases_so_far = np.cumsum(np.where(known, means, 0))
    early = known & ((np.cumsum(known) <= year // 2) | (cases_so_far <= _CASES_FOR_A_LEVEL))
    return float((counts[early].sum() + 1) / (means[early].sum() + 1))


def _without_left_out(counts: Floats, learned: Floats, first: int, start: int) -> Floats:
    """What the fit left out of the history does not teach the level either. The history begins in
    the period `first`, and watching in `start`."""
    left_out = np.isnan(learned)[: max(start - first, 0)]
    counts = counts.copy()
    counts[first + np.flatnonzero(left_out)] = np.nan
    return counts


class _Inputs(NamedTuple):
    """What one design follows. Arrays are [period, 1], but the counts may have several variants."""

    x: Observation
    usual_high: Floats
    first_level: float


def _has_earlier_years(design: Calibration) -> bool:
    return design.baseline is not None and looks_at_earlier_years(chart_of(design))


def _inputs(design: Calibration, line: Timeline, counts: Floats) -> _Inputs:
    chart, baseline = chart_of(design), design.baseline
    assert chart.year is not None
    if baseline is None:
        years, level = np.arange(len(line.dates)) / chart.year, 1.0
    else:
        years = (line.dates - baseline.coming_year[0]).astype(float) / 365.25
        learned, first = _learned_from(design), line.index(baseline.history.dates[0])
        counts = _without_left_out(counts, learned, first, line.start)
        level = _first_level(learned, baseline.training.means[:, 0], chart.year)
    usual, usual_high = line.means, np.full(line.means.shape, np.inf)
    if _has_earlier_years(design):
        usual, usual_high = line.usual, line.usual_high
    records = np.full(len(line.dates), NO_RECORD), np.ones(len(line.dates))
    if baseline is not None and chart.record is not None:
        records = records_on(baseline, line.dates, line.means[:, 0])
    x = Observation(
        counts, line.means, chart.factors(years)[:, None], usual, *np.atleast_3d(records)
    )
    return _Inputs(x, usual_high, level)


def kind_of_run(design: Calibration, line: Timeline) -> Hashable:
    """It is the same for designs that can be lanes of one run."""
    chart, schedule = chart_of(design), line.schedule
    return (
        chart.year,
        chart.margin is None,
        chart.record is None,
        design.baseline is None,
        schedule.reset,
        line.shown - line.start,
        tuple(np.flatnonzero(schedule.left_out) - line.start),
        tuple(np.flatnonzero(schedule.restarts) - line.start),
    )


def _moved(values: Array, delay: int, periods: int, fill: Any = None) -> Array:
    """So many periods of the values, with their first in row `delay`. Where there is none stands
    `fill`, or else the nearest value."""
    rows = np.arange(periods) - delay
    moved = values.take(rows, axis=0, mode="clip")
    if fill is not None:
        moved[(rows < 0) | (rows >= len(values))] = fill
    return moved


class _StaggeredFollower(ForecastFollower):
    """A lane keeps its first state for as many periods as its entry in `delays`."""

    def __init__(self, delays: Array, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._delays, self._longest_delay = delays, delays.max()

    def advance(self, state: Standing, period: Period) -> tuple[Standing, None]:
        after, _ = super().advance(state, period)
        if period.index < self._longest_delay:
            waiting = period.index < self._delays
            after = map_leaves(functools.partial(np.where, waiting), state, after)
        return after, None


def _in_lanes(states: Sequence[Standing], widths: Sequence[int]) -> Standing:
    """Each state in so many lanes. The chart of a lone lane runs on scalars."""
    chart, episode = map_leaves(lambda *each: np.repeat(each, widths), *states)
    return Standing(map_leaves(in_lanes, chart), episode)


def run_lanes(
    designs: Sequence[Calibration],
    lines: Sequence[Timeline],
    counts: Sequence[Floats],
    resumed: Sequence[Standing] = (),
) -> Followed:
    """Each design has its timeline, and a lane for each column of its `counts`.

    The first watched periods share a row: that of the latest of them, or row 0 if each design is
    `resumed` from its state before that period. The last row lies past all counts.
    """
    start = 0 if resumed else max(line.start for line in lines)
    delays = [start - line.start for line in lines]
    periods = start + max(len(line.dates) - line.start for line in lines)
    inputs = list(map(_inputs, designs, lines, counts))
    widths = [own.shape[1] for own in counts]

    def by_lane(values: Any) -> Array:
        """From one for each design, on the last axis."""
        return np.repeat(values, widths, axis=-1)

    def side_by_side(channels: Sequence[Floats], fill: Any = None) -> Floats:
        pairs = zip(channels, delays, strict=True)
        return np.hstack([_moved(own, delay, periods, fill) for own, delay in pairs])

    each_count, *others = zip(*(own.x for own in inputs), strict=True)
    x = Observation(
        side_by_side(each_count, fill=np.nan), *(by_lane(side_by_side(own)) for own in others)
    )
    charts = [chart_of(designs[index]) for index in by_lane(range(len(designs)))]
    levels, year = by_lane([own.first_level for own in inputs]), charts[0].year or 0
    rules = AlarmRules(
        chart=recursion_of(charts, level=in_lanes(levels), level_years=const.FIRST_LEVEL_YEARS),
        year=year,
        limit=threshold(np.array([chart.limit for chart in charts]), 1),
        ceiling=by_lane(np.concatenate([line.ceiling for line in lines])),
    )
    follower = _StaggeredFollower(
        delays=by_lane(delays),
        rules=rules,
        x=x,
        usual_high=by_lane(side_by_side([own.usual_high for own in inputs])),
        resumed=_in_lanes(resumed, widths) if resumed else None,
    )
    given = lines[0].schedule
    schedule = dataclasses.replace(
        given,
        # Episodes are followed through the year before, so that one that is under way stays open.
        start=start - year if _has_earlier_years(designs[0]) else start,
        left_out=_moved(given.left_out, delays[0], periods, fill=False),
        restarts=_moved(given.restarts, delays[0], periods, fill=False),
    )
    return follower.run(schedule)


def alarms_in_trials(trials: Sequence[Trial]) -> list[Array]:
    """[variant, period] for each. They go on from where their findings had reached by the first
    watched period, which saves following the histories a second time."""
    followed = run_lanes(
        designs=[trial.design for trial in trials],
        lines=[trial.line for trial in trials],
        counts=[trial.variants[..., 0].T for trial in trials],
        resumed=[trial.findings.state_at_start() for trial in trials],
    )
    alarms, found = followed.verdicts().reason.T > 0, []
    ends = np.cumsum([len(trial.variants) for trial in trials])
    for trial, own in zip(trials, np.split(alarms, ends[:-1]), strict=True):
        in_the_history = np.zeros((len(own), trial.line.start), dtype=bool)
        found.append(np.hstack([in_the_history, own])[:, : len(trial.line.counts)])
    return found


def _reported_share(design: Calibration) -> float:
    """For a floored chart: the history's last quarter of a year, over its seasonal means."""
    chart = chart_of(design)
    if design.baseline is None or not chart.floored:
        return 1.0
    last = slice(-(chart.year or 0) // 4, None)
    counts, means = design.baseline.data.counts[last], design.baseline.training.means[last]
    return min(float((np.nansum(counts) + 1) / (np.sum(means, where=~np.isnan(counts)) + 1)), 1.0)


def follow_together(designs: Sequence[Calibration], lines: Sequence[Timeline]) -> list[Findings]:
    """They are all of one `kind_of_run`."""
    start, shown = max(line.start for line in lines), max(line.shown for line in lines)
    followed = run_lanes(designs, lines, [line.counts for line in lines])
    counts, expected, verdicts = followed.x.count, followed.expected, followed.verdicts()
    # Of the history, only an episode that is still open at its end counts as watched.
    periods, was_open = np.arange(len(counts))[:, None], followed.before.episode.open
    first_watched = np.where(was_open[: start + 1], 0, periods[: start + 1]).max(axis=0)
    watched = periods >= first_watched
    judged = ~np.isnan(counts) & watched
    statistics = np.where(judged, verdicts.statistic, np.nan)
    forecasts, long_run = expected.forecast.astype(float), expected.long_run.astype(float)
    variances = forecasts * expected.variance

    @functools.cache
    def thresholds() -> Floats:
        found, asked = np.full(counts.shape, np.nan), followed.during(slice(shown, None))
        found[shown:] = lowest(lambda tried: asked.verdicts(tried).reason > 0, asked.x.count)
        return found

    def findings(lane: int) -> Findings:
        first = start - lines[lane].start
        end = first + len(lines[lane].counts)
        counted, own = np.s_[first:end, lane], np.s_[first : end + 1, lane : lane + 1]
        reasons, signals = verdicts.reason[counted], []
        for t in np.flatnonzero(judged[counted] & (reasons > 0)).tolist():
            reason = Reason(reasons[t])
            rose_from = {
                Reason.SLOW_RISE: long_run[own],
                Reason.FAR_ABOVE_THE_USUAL_LEVEL: followed.x.usual[own],
                Reason.RECORD_FOR_THE_TIME_OF_YEAR: followed.x.usual[own],
            }.get(reason)
            signals.append(Signal(t, reason=reason.words, rose_from=rose_from))
        return Findings(
            expected=forecasts[own][None],
            variances=variances[own],
            statistics=statistics[counted][None],
            judged=judged[counted],
            signals=signals,
            find_thresholds=lambda: thresholds()[own],
            state_at_start=lambda: map_leaves(lambda leaf: leaf[start, lane], followed.before),
            open=was_open[1:][counted] & watched[counted],
            follows_the_level=True,
            reported_share=_reported_share(designs[lane]),
        )

    return list(map(findings, range(len(designs))))
