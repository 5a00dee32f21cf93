"""Running a design on new counts."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from gpusurv.common import files
from gpusurv.common.errors import InputError, warn
from gpusurv.common.files import PathLike
from gpusurv.common.wording import argument
from gpusurv.data.counts import CountTable
from gpusurv.data.options import Reading, ReadOptions
from gpusurv.data.read import load
from gpusurv.designs.file import load_design
from gpusurv.designs.streams import Design, calibrations, reading_of
from gpusurv.monitoring import by_count
from gpusurv.monitoring import seen as seen_file
from gpusurv.monitoring.cautions import cautions, mismatches
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.ending import ending_of, with_counts_so_far
from gpusurv.monitoring.frames import frame_of
from gpusurv.monitoring.overview import recent_alarms
from gpusurv.monitoring.result import Monitoring
from gpusurv.monitoring.track import Track
from gpusurv.monitoring.unwatched import unwatched_streams
from gpusurv.monitoring.watch import watch


def _counts(design: Design, source: Any, options: Mapping[str, Any]) -> CountTable:
    first = calibrations(design)[0]
    reading = reading_of(design) or Reading()
    if first.model.margins[0].continuous:
        reading = reading.updated({"treat": "fraction=keep"})
    frequency = first.baseline and first.baseline.frequency
    if isinstance(source, pd.Series) or (
        isinstance(source, pd.DataFrame)
        and isinstance(source.index, pd.DatetimeIndex)
        and not set(reading.by + reading.count)
        <= set(source.reset_index(allow_duplicates=True).columns)
    ):
        # It already has a column for each stream.
        reading = Reading(treat=reading.treat, covariates=reading.covariates)
    watched = [name for one in calibrations(design) if one.baseline for name in one.baseline.names]
    return load(source, options, remembered=reading, frequency=frequency, watched=watched)


def follow(design: Design, table: CountTable, controls: Controls) -> list[Track]:
    """Every stream of the table, with or without a design."""
    designs = calibrations(design)
    baseline = designs[0].baseline
    ending = ending_of(table, controls, baseline.history.dates[-1] if baseline else None)
    table = with_counts_so_far(table, ending)
    tracks = watch(designs, table, dataclasses.replace(controls, incomplete=ending.incomplete))
    tracks += unwatched_streams(design, table, tracks[0].line)
    tracks = [track.ending_in(ending) for track in tracks]
    if table.partial is not None:
        tracks = by_count.with_part_periods(tracks, table)
    return tracks


def run(
    design: Design | PathLike, counts: Any, controls: Controls, options: Mapping[str, Any]
) -> Monitoring:
    if isinstance(design, str | os.PathLike):
        design = load_design(design)
    table = _counts(design, counts, options)
    if controls.last is not None:
        table = table.until(controls.last)
    if controls.first is not None and controls.first > table.dates[-1]:
        raise InputError(
            f"{argument('since')} is {controls.first}, after the last period, {table.dates[-1]}"
        )
    tracks = follow(design, table, controls)
    fixed = by_count.fixed_thresholds(controls.alarm_at, tracks)
    tracks = [by_count.with_fixed_thresholds(track, fixed) for track in tracks]
    tracks = [_with_marks(track, controls) for track in tracks]
    designed = [track for track in tracks if track.design is not None]
    differences = tuple(mismatches(design, table, designed, chosen=bool(options.get("where"))))
    said = (*differences, *cautions(design, table, designed))
    for caution in said:
        warn(caution)
    news = seen_file.News(new=[alarm for alarm in recent_alarms(tracks) if not alarm.silenced])
    return Monitoring(design, table, tracks, news, differences, said, fixed)


def _with_marks(track: Track, controls: Controls) -> Track:
    """On the alarms that are silenced, and on those of incomplete periods."""
    if not track.every_alarm:
        return track
    first_incomplete = str(track.line.dates[max(track.complete, 0)])
    alarms = [
        dataclasses.replace(alarm, incomplete=alarm.incomplete or alarm.date >= first_incomplete)
        for alarm in controls.marked(track.every_alarm, track.line.frequency)
    ]
    return dataclasses.replace(track, every_alarm=alarms)


@contextlib.contextmanager
def announcing(found: Monitoring, path: PathLike | None) -> Iterator[Monitoring]:
    """The block writes the outputs. Only if they all succeed are the new alarms recorded as seen,
    so a run that fails announces them again."""
    if path is None:
        yield found
        return
    with seen_file.held(path) as memory:
        news = seen_file.news_since(memory, found.tracks, seen_file.source_of(found.table))
        yield dataclasses.replace(found, news=news)
        if not files.outputs_failed():
            seen_file.write(path, news.memory or ())


def monitor(
    design: Design | PathLike,
    counts: Any,
    *,
    since: Any = None,
    until: Any = None,
    incomplete: int | str | None = None,
    seen: PathLike | None = None,
    alarm_at: int | str | Mapping[str, int] | Sequence[str] | None = None,
    hide_repeats: int = 0,
    silence: str | Sequence[Any] | None = None,
    leave_out: str | Sequence[Any] | None = None,
    restart: Any = None,
    reset: bool = True,
    **reading: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Run a design over the periods after its history.

    The default chart keeps an alarm open while its rise lasts. Others restart after each alarm.

    Each call runs from the end of the history, so revised counts need no special care. Nothing is
    stored unless `seen` is given.

    Parameters
    ----------
    design : Calibration, Designs or path
    counts : path, list of paths, pandas frame or series
        Read as the design's history was, unless `**reading` says otherwise.
    since : date
        Show only the periods from here on. A date within the history runs the chart from there.
    until : date or "today"
        Judge the counts as they stood on this date. The headline says so if they end early.
    incomplete : int or "auto"
        So many of the last periods still wait for reports. Such a period can alarm, but is never
        `ok`. "auto" follows from the dates of report, and is the default where there are any.
    seen : path
        A file that remembers which alarms were announced, so that each is new once. Without it,
        the alarms of the last 14 days, 4 weeks or 2 months are new.
    alarm_at : int, or a dict of one for each stream
        So many cases always alarm. Such alarms come on top of the promised rate.
    hide_repeats : int
        Mark alarms within so many days of a first one as repeats.
    silence : "FROM..TO", or a list of them
        Mark the alarms in a confirmed outbreak.
    leave_out : "FROM..TO", or a list of them
        Keep these periods out of a sliding baseline.
    restart : date, or a list of them
        Restart the chart here, with an empty sliding baseline.
    reset : bool
        Without it the chart runs on after an alarm, and alarms until it falls below the limit.

    Returns
    -------
    pandas frame
        A row for each period, stream and member chart: `date`, `stream`, `chart`, `observed`,
        `expected`, `statistic`, `limit`, `alarm`, `silenced`, an alarm's likely `start` and
        `excess` cases, `threshold`, `status` and `incomplete`. With `seen` there is also `new`.

        The threshold is the lowest count that would have raised an alarm. The status is alarm,
        ongoing, high, ok, incomplete, missing, silent, unjudged or unwatched. A joint chart's alarm
        is on the rows of the streams that drove it.

        `episodes(rows)` gives the episodes as a frame. `attrs` has the `headline`, the `new` and
        `withdrawn` alarms, the `latest` period and the `next` one.

    Examples
    --------
    >>> baseline = gs.fit_baseline(gs.example_path(), until="2024-12-31")
    >>> design = gs.calibrate(gs.Cusum(), baseline, arl0=260, precision=0.02)
    >>> rows = gs.monitor(design, gs.example_path())
    >>> bool(rows.alarm.any())
    True
    """
    controls = Controls(
        since=since,
        until=until,
        incomplete=incomplete,
        alarm_at=alarm_at,
        hide_repeats=hide_repeats,
        silence=silence,
        leave_out=leave_out,
        restart=restart,
        reset=reset,
    )
    with announcing(run(design, counts, controls, reading), seen) as found:
        return frame_of(found)
