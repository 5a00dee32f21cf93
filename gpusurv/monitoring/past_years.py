"""The years of a backtest: each is designed on the years before it, and then monitored."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.fit import Fitting, quiet_regression
from gpusurv.charts import Chart
from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.data.counts import CountTable
from gpusurv.designs.design import design_chart, fitted, may_skip_streams
from gpusurv.engine import Engine
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import Aim
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.injection import Injections, add_outbreaks, detections
from gpusurv.monitoring.replay import Replayed, replay
from gpusurv.monitoring.track import Track
from gpusurv.monitoring.watch import watch_each
from gpusurv.runs.options import Simulation
from gpusurv.runs.outbreak import Outbreak

DURATION = {"daily": 15, "weekly": 5, "monthly": 3}  # Periods, of the outbreak added by default.
_SAME_EPISODE = {"daily": 14, "weekly": 28, "monthly": 31}  # Days.
_STREAMS_NAMED = 15  # In the row of a joint chart.
# Years are monitored together until they hold so many streams. More would save little time, and
# each stream's added outbreaks take some megabytes.
_STREAMS_AT_ONCE = 64


class Span(NamedTuple):
    """The first day of a history, of its monitored year, and of the year after."""

    history: np.datetime64
    year: np.datetime64
    end: np.datetime64


@dataclasses.dataclass(frozen=True, eq=False)
class DesignedYear:
    first: np.datetime64
    counts: CountTable  # Those of the history and of the year.
    design: Calibration
    regression: Callable[[], Baseline]  # The history's plain one, which not every method needs.


@dataclasses.dataclass(frozen=True, eq=False)
class MonitoredYear:
    row: dict[str, Any]  # Of `Backtest.windows`.
    injections: Injections
    replayed: list[Replayed]


def design_year(
    sim: Simulation, chart: Chart | None, table: CountTable, span: Span, how: Fitting, aim: Aim
) -> Task[DesignedYear]:
    counts = table.periods((table.dates >= span.history) & (table.dates < span.end))
    fitting = dataclasses.replace(how, until=span.year - 1)
    data = fitting.prepare(counts, skip=may_skip_streams(chart))
    source = fitted(chart, data)
    design = yield from design_chart(sim, chart, source, aim, assess=False)
    return DesignedYear(
        first=span.year,
        counts=counts,
        design=design,
        regression=lambda: source if isinstance(source, Baseline) else quiet_regression(data),
    )


def monitor_years(
    engine: Engine,
    designed: Sequence[DesignedYear | InputError],
    aim: Aim,
    outbreak: Outbreak | None,
) -> list[MonitoredYear | InputError]:
    """What came of each year, or the error that ended it."""
    found: list[MonitoredYear | InputError] = []
    years = [year for year in designed if not isinstance(year, InputError)]
    streams = max((len(year.counts.names) for year in years), default=1)
    at_once = max(_STREAMS_AT_ONCE // streams, 1)
    for first in range(0, len(years), at_once):
        engine.report("monitoring", first, len(years))
        found += _monitored_or_refused(years[first : first + at_once], aim, outbreak)
    in_turn = iter(found)
    return [year if isinstance(year, InputError) else next(in_turn) for year in designed]


def _monitored_or_refused(
    years: Sequence[DesignedYear], aim: Aim, outbreak: Outbreak | None
) -> list[MonitoredYear | InputError]:
    """After an error each year is tried alone, so that only those at fault are lost."""
    try:
        return list(_monitored(years, aim, outbreak))
    except InputError as error:
        if len(years) == 1:
            return [error]
    return [found for year in years for found in _monitored_or_refused([year], aim, outbreak)]


def _monitored(
    years: Sequence[DesignedYear], aim: Aim, outbreak: Outbreak | None
) -> list[MonitoredYear]:
    # With dates of report, a history ends before its incomplete periods, and so before its year.
    tracks = watch_each([(year.design, year.counts, Controls(since=year.first)) for year in years])
    added = [
        add_outbreaks(own, year.regression, outbreak, DURATION[year.counts.frequency])
        for year, own in zip(years, tracks, strict=True)
    ]
    return [
        MonitoredYear(
            row=_row(year, own, injections, aim),
            injections=injections,
            replayed=replay(year.design, year.counts, first=year.first),
        )
        for year, own, injections in zip(years, tracks, detections(added), strict=True)
    ]


def _row(
    year: DesignedYear, tracks: Sequence[Track], added: Injections, aim: Aim
) -> dict[str, Any]:
    design, track = year.design, tracks[-1]
    periods = int((~np.isnan(track.statistics[0, track.shown])).sum())
    alarms, episodes = _alarms_and_episodes(tracks, year.counts.frequency)
    return {
        "stream": some(year.counts.names, _STREAMS_NAMED),
        "first": str(year.first),
        "dependence": "+".join(sorted({fit.dependence.kind for fit in design.baseline.fits})),
        "chart": design.chart.kind,
        "limits": list(design.limits),
        "periods": periods,
        "promised": periods / float(aim.target.level if aim.guarantee else design.arl0),
        "alarms": alarms,
        "episodes": episodes,
        "detected": added.detected / added.tried if added.tried else math.nan,
    }


def _alarms_and_episodes(tracks: Sequence[Track], frequency: str) -> tuple[int, int]:
    """Alarms of one period count once, except that each cluster is an episode of its own."""
    alarms = [alarm for track in tracks for alarm in track.alarms]
    dates = [alarm.date for alarm in alarms if alarm.cluster is None]
    days, clusters = np.unique(np.array(dates, dtype="M8[D]")).astype(int), len(alarms) - len(dates)
    episodes = int((np.diff(days, prepend=-np.inf) > _SAME_EPISODE[frequency]).sum())
    return len(days) + clusters, episodes + clusters
