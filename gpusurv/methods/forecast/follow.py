"""Designs of the default chart run over their timelines, each stream in a lane."""

import dataclasses
import functools
import weakref
from collections.abc import Sequence

import numpy as np

from gpusurv.baseline.usual import during
from gpusurv.charts.base import threshold
from gpusurv.common.arrays import Array, Floats
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings, Signal
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.chart import Forecast, recursion_of
from gpusurv.methods.forecast.episodes import (
    AlarmRules,
    Followed,
    ForecastFollower,
    Reason,
    Standing,
)
from gpusurv.methods.forecast.level import in_lanes
from gpusurv.methods.forecast.rivals import first_level
from gpusurv.methods.forecast.step import Observation
from gpusurv.methods.thresholds import lowest
from gpusurv.methods.timeline import Timeline

# For a timeline that was followed alone, the chart's state before its first watched period. A
# backtest's added outbreaks start from there, which saves following the history a second time.
_AFTER_THE_HISTORY = weakref.WeakKeyDictionary[Timeline, Standing]()


def chart_of(design: Calibration) -> Forecast:
    assert isinstance(design.chart, Forecast)
    return design.chart


def _learned_from(design: Calibration) -> Floats:
    """[period]: the history's counts, without those that were left out or suppressed."""
    baseline = design.baseline
    counts, usual = baseline.counts[:, 0], baseline.only.usual
    if usual is None:
        return counts
    return np.where(during(usual.suppressed, baseline.history.dates), np.nan, counts)


def _without_left_out(counts: Floats, designs: Sequence[Calibration], line: Timeline) -> Floats:
    """What the fit left out of the history does not teach the level either."""
    first = line.index(designs[0].baseline.history.dates[0])
    left_out = np.isnan([_learned_from(design) for design in designs]).T
    left_out = left_out[: max(line.start - first, 0)]
    counts = counts.copy()
    np.copyto(counts[first : first + len(left_out)], np.nan, where=left_out)
    return counts


def run_lanes(
    designs: Sequence[Calibration],
    lines: Sequence[Timeline],
    counts: Floats,
    resumed: Standing | None = None,
) -> Followed:
    """A lane for each column of `counts`, with a design for each or one for all. The timelines
    share their dates. A run that is `resumed` from a state begins at the first watched period."""
    line, baseline, charts = lines[0], designs[0].baseline, list(map(chart_of, designs))
    counts = np.vstack([counts, np.full(counts.shape[1], np.nan)])  # For the next period.
    year, means = charts[0].year or 0, np.hstack([own.means for own in lines])
    schedule, usual, usual_high = line.schedule, means, np.full(means.shape, np.inf)
    if baseline is None:
        years, levels = np.arange(len(line.dates)) / year, np.ones(len(lines))
    else:
        years = (line.dates - baseline.coming_year[0]).astype(float) / 365.25
        counts = _without_left_out(counts, designs, line)
        history = np.transpose([_learned_from(design) for design in designs])
        levels = first_level(history, np.hstack([d.baseline.training.means for d in designs]), year)
    if baseline is not None and charts[0].margin is not None:
        usual = np.hstack([own.usual for own in lines])
        usual_high = np.hstack([own.usual_high for own in lines])
        # Episodes are followed through the year before, so that one that is under way stays open.
        schedule = dataclasses.replace(schedule, start=max(line.start - year, 0))
    rules = AlarmRules(
        chart=recursion_of(charts, level=in_lanes(levels), level_years=const.FIRST_LEVEL_YEARS),
        year=year,
        limit=threshold(np.array([chart.limit for chart in charts]), 1),
        ceiling=np.concatenate([own.ceiling for own in lines]),
    )
    factors = np.transpose([chart.factors(years) for chart in charts])
    x = Observation(*np.broadcast_arrays(counts, means, factors, usual))
    first = line.start if resumed else 0
    return ForecastFollower(rules, x, usual_high, resumed).run(schedule, first)


def alarms_in_variants(design: Calibration, line: Timeline, variants: Floats) -> Array:
    """Both are [variant, period]."""
    history = np.nan_to_num(line.counts[: line.start, 0])
    same_history = (np.nan_to_num(variants[:, : line.start]) == history).all()
    resumed = _AFTER_THE_HISTORY.get(line) if same_history else None
    reasons = run_lanes([design], [line], variants.T, resumed).verdicts().reason[:-1]
    alarms = np.zeros(variants.shape, dtype=bool)
    alarms[:, line.start :] = (reasons if resumed else reasons[line.start :]).T > 0
    return alarms


def _reported_share(design: Calibration) -> float:
    """For a floored chart: the history's last quarter of a year, over its seasonal means."""
    chart = chart_of(design)
    if design.baseline is None or not chart.floored:
        return 1.0
    last = slice(-(chart.year or 0) // 4, None)
    counts, means = design.baseline.counts[last], design.baseline.training.means[last]
    return min(float((np.nansum(counts) + 1) / (np.sum(means, where=~np.isnan(counts)) + 1)), 1.0)


def follow_together(designs: Sequence[Calibration], lines: Sequence[Timeline]) -> list[Findings]:
    start, shown = lines[0].start, lines[0].shown
    followed = run_lanes(designs, lines, np.hstack([line.counts for line in lines]))
    if len(lines) == 1:
        _AFTER_THE_HISTORY[lines[0]] = followed.lone_state(start)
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
        own, signals = np.s_[:, lane : lane + 1], []
        for t in np.flatnonzero(judged[:, lane] & (verdicts.reason[:, lane] > 0)).tolist():
            reason = Reason(verdicts.reason[t, lane])
            rose_from = {
                Reason.SLOW_RISE: long_run[own],
                Reason.FAR_ABOVE_THE_USUAL_LEVEL: followed.x.usual[own],
            }.get(reason)
            signals.append(Signal(t, reason=reason.words, rose_from=rose_from))
        return Findings(
            expected=forecasts[own][None],
            variances=variances[own],
            statistics=statistics[None, :-1, lane],
            judged=judged[:-1, lane],
            signals=signals,
            find_thresholds=lambda: thresholds()[own],
            open=was_open[1:, lane] & watched[:-1, lane],
            follows_the_level=True,
            reported_share=_reported_share(designs[lane]),
        )

    return list(map(findings, range(len(designs))))
