"""Running a design on new counts."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpusurv.common.errors import InputError, warn
from gpusurv.common.files import PathLike
from gpusurv.data.counts import CountTable
from gpusurv.data.notes import Note, some
from gpusurv.data.options import Reading, ReadOptions
from gpusurv.data.read import load
from gpusurv.designs.file import load_design
from gpusurv.designs.streams import Design, calibrations, reading_of
from gpusurv.models import Normal
from gpusurv.monitoring.cautions import cautions
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.timeline import columns_of
from gpusurv.monitoring.watch import Alarm, Track, watch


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
    def dates(self) -> Any:
        return self.results[0].dates[:-1]

    def frame(self) -> pd.DataFrame:
        """A row for each period, stream and member chart."""
        parts: list[dict[str, Any]] = []
        for track in self.results:
            dates = track.dates[:-1]
            for m, chart in enumerate(track.design.chart.members):
                for s, name in enumerate(track.names):
                    part = {
                        "date": dates,
                        "stream": np.full(len(dates), name, dtype=object),
                        "chart": np.full(len(dates), chart.name, dtype=object),
                        "observed": track.counts[:, s],
                        "expected": track.expected[m, :-1, s],
                        "statistic": track.statistics[m],
                        "limit": np.full(len(dates), chart.limits[0]),
                        "alarm": np.zeros(len(dates), dtype=bool),
                        "silenced": np.full(len(dates), "", dtype=object),
                        "start": np.full(len(dates), "NaT", dtype="M8[D]"),
                        "excess": np.full(len(dates), np.nan),
                    }
                    for alarm in track.alarms:
                        if alarm.chart == chart.name and name in alarm.drivers:
                            t = np.searchsorted(dates, np.datetime64(alarm.date))
                            part["alarm"][t], part["silenced"][t] = True, alarm.silenced or ""
                            if name == alarm.stream:
                                part["start"][t], part["excess"][t] = alarm.start, alarm.excess
                    parts.append(part)
        frame = pd.DataFrame(
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )
        frame = frame.sort_values("date", kind="stable", ignore_index=True)
        frame.attrs.update(next=self.upcoming(), joint=len(self.results[0].names) > 1)
        return frame

    def upcoming(self) -> list[dict[str, Any]]:
        return [entry for track in self.results for entry in track.upcoming()]

    def to_dict(self) -> dict[str, Any]:
        return {
            "alarms": [dataclasses.asdict(alarm) for alarm in self.alarms],
            "first": str(self.dates[0]),
            "last": str(self.dates[-1]),
            "periods": len(self.dates),
            "frequency": self.frequency,
            "streams": [name for track in self.results for name in track.names],
            "next": self.upcoming(),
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
        reading = Reading(treat=reading.treat)  # Already a column for each stream.
    return load(source, options, remembered=reading, frequency=frequency)


def run(
    design: Design | PathLike, counts: Any, controls: Controls, options: Mapping[str, Any]
) -> Monitoring:
    if isinstance(design, str | os.PathLike):
        design = load_design(design)
    table = _counts(design, counts, options)
    if controls.incomplete >= len(table.dates):
        raise InputError(
            f"leaving out {controls.incomplete} incomplete periods leaves none of "
            f"{len(table.dates)}"
        )
    table = table.periods(slice(len(table.dates) - controls.incomplete))
    if controls.first is not None and controls.first > table.dates[-1]:
        raise InputError(f"since is {controls.first}, after the last period, {table.dates[-1]}")
    names = tuple(
        name for found in calibrations(design) if found.baseline for name in found.baseline.names
    )
    if names and set(columns_of(names, table)) == {None}:
        raise InputError(
            f"the design watches {some(names, 5)}, and the counts hold only {some(table.names, 5)}"
        )
    results = [watch(found, table, controls) for found in calibrations(design)]
    said = tuple(cautions(design, table, results))
    for caution in said:
        warn(caution)
    return Monitoring(design, table.frequency, results, table.notes, said)


def monitor(
    design: Design | PathLike,
    counts: Any,
    *,
    since: Any = None,
    incomplete: int = 0,
    hide_repeats: int = 0,
    silence: str | Sequence[Any] | None = None,
    leave_out: str | Sequence[Any] | None = None,
    restart: Any = None,
    reset: bool = True,
    **reading: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Run a design over the periods after its history. The chart restarts after each alarm.

    Nothing is stored between calls, so revised counts need no special care.

    Parameters
    ----------
    design : Calibration, Designs or path
    counts : path, pandas frame or series
        Read as the design's history was, unless `**reading` says otherwise.
    since : date
        Show only the periods from here on. A date within the history runs the chart from there.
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
        statistic, limit, alarm, silenced, and an alarm's likely start and excess cases. A joint
        chart's alarm is on the rows of the streams that drove it. `attrs["next"]` has the count
        that would raise an alarm in the next period.

    Examples
    --------
    >>> baseline = gs.fit_baseline(gs.example_path(), until="2024-12-31")
    >>> design = gs.calibrate(gs.Cusum(), baseline, arl0=260, precision=0.02)
    >>> rows = gs.monitor(design, gs.example_path())
    >>> bool(rows.alarm.any())
    True
    """
    controls = Controls(since, incomplete, hide_repeats, silence, leave_out, restart, reset)
    return run(design, counts, controls, reading).frame()
