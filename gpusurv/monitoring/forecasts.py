"""The default chart run over its timeline, for all streams at once."""

import functools
from collections.abc import Sequence

import numpy as np

from gpusurv.charts.forecast import Forecast
from gpusurv.charts.forecast_fit import first_level
from gpusurv.common.arrays import Floats
from gpusurv.limits.calibration import Calibration
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.episodes import REASONS, Episodes
from gpusurv.monitoring.thresholds import lowest
from gpusurv.monitoring.timeline import Timeline
from gpusurv.monitoring.track import Alarm, Track, alarm_at


def run_lanes(
    designs: Sequence[Calibration], lines: Sequence[Timeline], counts: Floats, controls: Controls
) -> Episodes:
    """A lane for each design, with a column of `counts`. The timelines share their dates."""
    line, baseline = lines[0], designs[0].baseline
    charts: list[Forecast] = [design.chart for design in designs]  # type: ignore[misc]
    means = np.hstack([own.means for own in lines])
    counts = np.vstack([counts, np.full(len(lines), np.nan)])
    year, levels = charts[0].year or 0, np.ones(len(lines))
    years = np.arange(len(line.dates)) / year
    if baseline is not None:
        years = (line.dates - baseline.coming_year[0]).astype(float) / 365.25
        rows = slice(line.index(baseline.history.dates[0]), None)
        history = np.hstack([design.baseline.counts for design in designs])
        early = slice(min(len(history), len(counts[rows])))
        if rows.start < line.start:
            left_out = ~np.hstack([design.baseline.used for design in designs])[early]
            counts[rows][early][
                left_out & (np.arange(len(left_out)) < line.start - rows.start)[:, None]
            ] = np.nan
        levels = first_level(history, np.hstack([d.baseline.training.means for d in designs]), year)
    factors = np.transpose([chart.factors(years) for chart in charts])
    ceilings = np.concatenate([own.ceiling for own in lines])
    lanes = Episodes.of(
        charts, np.array([counts, means, factors]), levels, ceilings, reset=controls.reset
    )
    return lanes.run(line.start, *controls.marks(line.dates, line.frequency))


def follow_forecasts(
    designs: Sequence[Calibration], lines: Sequence[Timeline], controls: Controls
) -> list[Track]:
    start = lines[0].start
    lanes = run_lanes(designs, lines, np.hstack([line.counts for line in lines]), controls)
    counts, expected = lanes.x[0], lanes.expected
    verdicts = lanes.verdicts(np.nan_to_num(counts))
    judged = ~np.isnan(counts) & (np.arange(len(counts)) >= start)[:, None]
    statistics = np.where(judged, verdicts.statistic, np.nan)
    forecasts, usual = expected.count.astype(float), expected.usual.astype(float)
    variances, high = forecasts * expected.variance, counts > np.minimum(forecasts, usual)

    @functools.cache
    def thresholds() -> Floats:
        found, shown = np.full(counts.shape, np.nan), lanes.during(slice(lines[0].shown, None))
        found[lines[0].shown :] = lowest(lambda tried: shown.verdicts(tried).reason > 0, shown.x[0])
        return found

    def track(lane: int) -> Track:
        design, line, own = designs[lane], lines[lane], np.s_[:, lane : lane + 1]
        alarms: list[Alarm] = []
        for t in np.flatnonzero(judged[:, lane] & (verdicts.reason[:, lane] > 0)).tolist():
            reason = REASONS[verdicts.reason[t, lane]]
            alarm = alarm_at(
                *(line, t, forecasts[own], variances[own], alarms[-1] if alarms else None),
                usual=usual[own] if reason == "slow rise" else None,
                chart=design.chart.name,
                statistic=float(statistics[t, lane]),
                limit=design.limits[0],
                reason=reason,
            )
            alarms.append(alarm)
        return Track(
            *(design, line, forecasts[own][None], variances[own]),
            *(statistics[None, :-1, lane], judged[:-1, lane]),
            controls.marked(alarms, line.frequency),
            lambda: thresholds()[own],
            open=lanes.episodes.open[1:, lane],
            high=high[:-1, lane],
        )

    return list(map(track, range(len(designs))))
