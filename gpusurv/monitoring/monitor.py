"""Running a design on new counts."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpusurv.common.errors import InputError, warn
from gpusurv.common.files import PathLike
from gpusurv.common.wording import argument
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.notes import Note
from gpusurv.data.options import Reading, ReadOptions
from gpusurv.data.read import load
from gpusurv.designs.file import load_design
from gpusurv.designs.streams import Design, calibrations, reading_of
from gpusurv.models import Normal
from gpusurv.monitoring.alarms import Alarm
from gpusurv.monitoring.cautions import cautions
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.track import Episode, Track
from gpusurv.monitoring.watch import watch


class _Shared:
    def __deepcopy__(self, memo: Any) -> Any:
        return self  # pandas copies a frame's attrs at every operation.


class _Kept(_Shared, list[Any]):
    pass


class _Before(_Shared, dict[str, Any]):
    pass


def _columns(track: Track) -> Iterator[dict[str, Any]]:
    shown, dates = track.shown, track.line.dates[track.shown]
    for m, chart in enumerate(track.design.chart.members):
        for s, name in enumerate(track.names):
            part = {
                "date": dates,
                "stream": np.full(len(dates), name, dtype=object),
                "chart": np.full(len(dates), chart.name, dtype=object),
                "observed": track.line.counts[shown, s],
                "expected": track.expected[m, shown, s],
                "statistic": track.statistics[m, shown],
                "limit": np.full(len(dates), chart.limits[0]),
                "alarm": np.zeros(len(dates), dtype=bool),
                "silenced": np.full(len(dates), "", dtype=object),
                "start": np.full(len(dates), "NaT", dtype="M8[D]"),
                "excess": np.full(len(dates), np.nan),
                "threshold": track.thresholds[shown, s],
                "status": track.status[shown, s].astype(object),
            }
            for alarm in track.alarms:
                if alarm.chart == chart.name and name in alarm.drivers:
                    t = np.searchsorted(dates, np.datetime64(alarm.date))
                    part["alarm"][t], part["silenced"][t] = True, alarm.silenced or ""
                    if name == alarm.stream:
                        part["start"][t], part["excess"][t] = alarm.start, alarm.excess
            yield part


@dataclasses.dataclass(frozen=True, eq=False)
class Monitoring:
    design: Design
    frequency: str
    results: list[Track]
    notes: tuple[Note, ...]
    cautions: tuple[str, ...]

    @property
    def alarms(self) -> list[Alarm]:
        return sorted(
            (alarm for track in self.results for alarm in track.alarms),
            key=lambda alarm: alarm.date,
        )

    @property
    def episodes(self) -> list[Episode]:
        found = (episode for track in self.results for episode in track.episodes)
        return sorted(found, key=lambda episode: episode.first_alarm)

    @property
    def dates(self) -> Any:
        return self.results[0].line.dates[self.results[0].shown]

    def frame(self) -> pd.DataFrame:
        """A row for each period, stream and member chart."""
        parts = [part for track in self.results for part in _columns(track)]
        frame = pd.DataFrame(
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )
        frame = frame.sort_values("date", kind="stable", ignore_index=True)
        frame.attrs.update(
            next=_Kept(self.upcoming()),
            latest=_Kept(self.latest),
            episodes=_Kept(map(dataclasses.asdict, self.episodes)),
            joint=len(self.results[0].names) > 1,
            before=_Before(self._year_before()),
            titles={c.name: c.title for track in self.results for c in track.design.chart.members},
        )
        return frame

    def _year_before(self) -> dict[str, Any]:
        """For plots."""
        found: dict[str, Any] = {"observed": {}, "expected": {}}
        for track in self.results:
            line = track.line
            known = np.flatnonzero(~np.isnan(line.counts).all(axis=1)).min(initial=line.shown)
            span = slice(max(line.shown - calendar.YEAR[self.frequency], known), line.shown)
            for s, name in enumerate(track.names):
                found["observed"][name] = line.counts[span, s].tolist()
                found["expected"][name] = track.expected[0, span, s].tolist()
            found["dates"] = max(
                found.get("dates", []), line.dates[span].astype(str).tolist(), key=len
            )
        return found

    def upcoming(self) -> list[dict[str, Any]]:
        return [entry for track in self.results for entry in track.upcoming()]

    @functools.cached_property
    def latest(self) -> list[dict[str, Any]]:
        return [entry for track in self.results for entry in track.latest()]

    def to_dict(self) -> dict[str, Any]:
        return {
            "alarms": [dataclasses.asdict(alarm) for alarm in self.alarms],
            "first": str(self.dates[0]),
            "last": str(self.dates[-1]),
            "periods": len(self.dates),
            "frequency": self.frequency,
            "streams": [name for track in self.results for name in track.names],
            "next": self.upcoming(),
            "latest": self.latest,
            "episodes": [dataclasses.asdict(episode) for episode in self.episodes],
            "rows": [row for track in self.results for row in track.rows()],
            "warnings": self.cautions,
            "notes": [dataclasses.asdict(note) for note in self.notes],
        }


def _counts(design: Design, source: Any, options: Mapping[str, Any]) -> CountTable:
    first = calibrations(design)[0]
    reading = reading_of(design) or Reading()
    if isinstance(first.model.margins[0], Normal):
        reading = reading.updated({"treat": "fraction=keep"})
    frequency = first.baseline and first.baseline.frequency
    if isinstance(source, pd.Series) or (
        isinstance(source, pd.DataFrame)
        and isinstance(source.index, pd.DatetimeIndex)
        and not set(reading.by + reading.count)
        <= set(source.reset_index(allow_duplicates=True).columns)
    ):
        reading = Reading(
            treat=reading.treat, covariates=reading.covariates
        )  # Already a column for each stream.
    watched = [name for one in calibrations(design) if one.baseline for name in one.baseline.names]
    return load(source, options, remembered=reading, frequency=frequency, watched=watched)


def run(
    design: Design | PathLike, counts: Any, controls: Controls, options: Mapping[str, Any]
) -> Monitoring:
    if isinstance(design, str | os.PathLike):
        design = load_design(design)
    table = _counts(design, counts, options)
    if controls.until is not None:
        table = table.until(calendar.as_date(argument("until"), controls.until))
    if controls.incomplete >= len(table.dates):
        raise InputError(
            f"leaving out {controls.incomplete} incomplete periods leaves none of "
            f"{len(table.dates)}"
        )
    table = table.periods(slice(len(table.dates) - controls.incomplete))
    if controls.first is not None and controls.first > table.dates[-1]:
        raise InputError(
            f"{argument('since')} is {controls.first}, after the last period, {table.dates[-1]}"
        )
    results = watch(calibrations(design), table, controls)
    said = tuple(cautions(design, table, results))
    for caution in said:
        warn(caution)
    return Monitoring(design, table.frequency, results, table.notes, said)


def monitor(
    design: Design | PathLike,
    counts: Any,
    *,
    since: Any = None,
    until: Any = None,
    incomplete: int = 0,
    hide_repeats: int = 0,
    silence: str | Sequence[Any] | None = None,
    leave_out: str | Sequence[Any] | None = None,
    restart: Any = None,
    reset: bool = True,
    **reading: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Run a design over the periods after its history.

    The default chart keeps an alarm open while its rise lasts. Others restart after each alarm.

    Nothing is stored between calls, so revised counts need no special care.

    Parameters
    ----------
    design : Calibration, Designs or path
    counts : path, pandas frame or series
        Read as the design's history was, unless `**reading` says otherwise.
    since : date
        Show only the periods from here on. A date within the history runs the chart from there.
    until : date
        Judge the counts as they stood on this date.
    incomplete : int
        Leave out so many of the last periods.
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
        A row for each period, stream and member chart: date, stream, chart, observed, expected,
        statistic, limit, alarm, silenced, an alarm's likely start and excess cases, threshold and
        status. The threshold is the lowest count that would have raised an alarm. The status is
        alarm, ongoing, ok, missing, unjudged or silent. A joint chart's alarm is on the rows of the
        streams that drove it. `attrs` has the `latest` period, the `next` one and the `episodes`.

    Examples
    --------
    >>> baseline = gs.fit_baseline(gs.example_path(), until="2024-12-31")
    >>> design = gs.calibrate(gs.Cusum(), baseline, arl0=260, precision=0.02)
    >>> rows = gs.monitor(design, gs.example_path())
    >>> bool(rows.alarm.any())
    True
    """
    controls = Controls(since, incomplete, hide_repeats, silence, leave_out, restart, reset, until)
    return run(design, counts, controls, reading).frame()
