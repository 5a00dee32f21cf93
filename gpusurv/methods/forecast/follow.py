"""Designs of the default chart run over their timelines, each stream in a lane."""

import functools
from collections.abc import Sequence

import numpy as np

from gpusurv.charts.base import threshold
from gpusurv.common.arrays import Floats
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.base import Findings, Signal
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.chart import Forecast
from gpusurv.methods.forecast.episodes import AlarmRules, Followed, ForecastFollower, Reason
from gpusurv.methods.forecast.level import first_level, in_lanes
from gpusurv.methods.forecast.step import ForecastRecursion, Observation
from gpusurv.methods.thresholds import lowest
from gpusurv.methods.timeline import Timeline


def chart_of(design: Calibration) -> Forecast:
    assert isinstance(design.chart, Forecast)
    return design.chart


def _without_left_out(counts: Floats, designs: Sequence[Calibration], line: Timeline) -> Floats:
    """What the fit left out of the history does not teach the level either."""
    first = line.index(designs[0].baseline.history.dates[0])
    used = np.hstack([design.baseline.used for design in designs])[: max(line.start - first, 0)]
    taught = np.ones(counts.shape, dtype=bool)
    taught[first : first + len(used)] = used
    return np.where(taught, counts, np.nan)


def run_lanes(
    designs: Sequence[Calibration], lines: Sequence[Timeline], counts: Floats
) -> Followed:
    """A lane for each design, with a column of `counts`. The timelines share their dates."""
    line, baseline, charts = lines[0], designs[0].baseline, list(map(chart_of, designs))
    counts = np.vstack([counts, np.full(len(lines), np.nan)])  # The next period has a forecast too.
    year = charts[0].year or 0
    if baseline is None:
        years, levels = np.arange(len(line.dates)) / year, np.ones(len(lines))
    else:
        years = (line.dates - baseline.coming_year[0]).astype(float) / 365.25
        counts = _without_left_out(counts, designs, line)
        history = np.hstack([design.baseline.counts for design in designs])
        levels = first_level(history, np.hstack([d.baseline.training.means for d in designs]), year)
    recursion = ForecastRecursion(
        year,
        discount=in_lanes([chart.discount for chart in charts]),
        anchor=in_lanes([chart.anchor for chart in charts]),
        variance=in_lanes([chart.variance for chart in charts]),
        slow=in_lanes([chart.slow for chart in charts]),
        level=in_lanes(levels),
        level_years=const.FIRST_LEVEL_YEARS,
    )
    rules = AlarmRules(
        chart=recursion,
        limit=threshold(np.array([chart.limit for chart in charts]), 1),
        ceiling=np.concatenate([own.ceiling for own in lines]),
    )
    x = Observation(
        count=counts,
        seasonal_mean=np.hstack([own.means for own in lines]),
        variance_factor=np.transpose([chart.factors(years) for chart in charts]),
    )
    return ForecastFollower(rules, x).run(line.schedule)


def follow_together(designs: Sequence[Calibration], lines: Sequence[Timeline]) -> list[Findings]:
    start, shown = lines[0].start, lines[0].shown
    followed = run_lanes(designs, lines, np.hstack([line.counts for line in lines]))
    counts, expected, verdicts = followed.x.count, followed.expected, followed.verdicts()
    judged = ~np.isnan(counts) & (np.arange(len(counts)) >= start)[:, None]
    statistics = np.where(judged, verdicts.statistic, np.nan)
    forecasts, long_run = expected.forecast.astype(float), expected.long_run.astype(float)
    variances, raised = forecasts * expected.variance, counts > np.minimum(forecasts, long_run)

    @functools.cache
    def thresholds() -> Floats:
        found, asked = np.full(counts.shape, np.nan), followed.during(slice(shown, None))
        found[shown:] = lowest(lambda tried: asked.verdicts(tried).reason > 0, asked.x.count)
        return found

    def findings(lane: int) -> Findings:
        own, signals = np.s_[:, lane : lane + 1], []
        for t in np.flatnonzero(judged[:, lane] & (verdicts.reason[:, lane] > 0)).tolist():
            reason = Reason(verdicts.reason[t, lane])
            rose_from = long_run[own] if reason is Reason.SLOW_RISE else None
            signals.append(Signal(t, reason=reason.words, rose_from=rose_from))
        return Findings(
            expected=forecasts[own][None],
            variances=variances[own],
            statistics=statistics[None, :-1, lane],
            judged=judged[:-1, lane],
            signals=signals,
            find_thresholds=lambda: thresholds()[own],
            open=followed.before.episode.open[1:, lane],
            raised=raised[:-1, lane],
            follows_the_level=True,
        )

    return list(map(findings, range(len(designs))))
