"""A run of `monitor` as pandas frames."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.monitoring.alarms import Alarm, limits_of
from gpusurv.monitoring.by_count import FIXED
from gpusurv.monitoring.lining_up import values_at
from gpusurv.monitoring.result import Monitoring
from gpusurv.monitoring.track import Episode, Track

EARLIER_YEARS = 4  # A picture sets its last year beside so many before it.


class _Shared:
    def __deepcopy__(self, memo: Any) -> Any:
        return self  # pandas copies a frame's attrs at every operation.


class _SharedList(_Shared, list[Any]):
    pass


class _SharedDict(_Shared, dict[str, Any]):
    pass


def _shared(value: Any) -> Any:
    if isinstance(value, list):
        return _SharedList(value)
    return _SharedDict(value) if isinstance(value, dict) else value


def _parts(track: Track, new: set[tuple[str, str]]) -> Iterator[dict[str, Any]]:
    """The columns of each member chart and stream."""
    shown, dates = track.shown, track.line.dates[track.shown]
    periods, numbers = len(dates), track.cluster_numbers
    waiting = np.arange(shown.start, shown.stop) >= track.complete
    driven: dict[tuple[str, str], list[Alarm]] = {}
    for alarm in track.alarms:
        for name in alarm.drivers:
            driven.setdefault((alarm.chart, name), []).append(alarm)
    for m, chart in enumerate(track.charts):
        for s, name in enumerate(track.names):
            part = {
                "date": dates,
                "stream": np.full(periods, name, dtype=object),
                "chart": np.full(periods, chart.name if chart else "", dtype=object),
                "observed": track.line.counts[shown, s],
                "expected": track.expected[m, shown, s],
                "statistic": track.statistics_of(m, s)[shown],
                "limit": limits_of(chart, track.findings, m)[shown],
                "alarm": np.zeros(periods, dtype=bool),
                "silenced": np.full(periods, "", dtype=object),
                "start": np.full(periods, "NaT", dtype="M8[D]"),
                "excess": np.full(periods, np.nan),
                "threshold": track.thresholds[shown, s],
                "status": track.status[shown, s].astype(object),
                "usual": track.line.usual[shown, s],
                "usual_high": track.line.usual_high[shown, s],
                "incomplete": waiting & ~np.isnan(track.line.counts[shown, s]),
                "new": np.zeros(periods, dtype=bool),
                "cluster": np.zeros(periods, dtype=int) if numbers is None else numbers[shown, s],
            }
            for alarm in driven.get((chart.name if chart else FIXED, name), ()):
                t = np.searchsorted(dates, np.datetime64(alarm.date))
                part["alarm"][t] = True
                part["silenced"][t] = alarm.silenced or ""
                part["incomplete"][t] = alarm.incomplete
                part["new"][t] = (alarm.date, alarm.stream) in new
                if name == alarm.stream:
                    part["start"][t] = alarm.start
                    part["excess"][t] = alarm.excess
            yield part


def _counts_at(dates: Dates, track: Track, found: Monitoring) -> Floats:
    """As the chart saw them, or else from the design's history or the file."""
    frequency, table = found.frequency, found.table
    counts = values_at(dates, track.line.counts, track.line.dates[0], frequency)
    if track.design is not None and track.design.baseline is not None:
        history = track.design.baseline.history
        other = values_at(dates, history.values, history.dates[0], frequency)
    else:
        columns = [table.names.index(name) for name in track.names]
        other = values_at(dates, table.values[:, columns], table.dates[0], frequency)
    return np.where(np.isnan(counts), other, counts)


def _before(found: Monitoring) -> dict[str, Any]:
    """What pictures need of the time before the first row. Each list ends just before that row:
    `earlier` has the counts of several years, and the others cover `dates`, which is one."""
    year = calendar.YEAR[found.frequency]
    steps = np.arange(-(EARLIER_YEARS + 1) * year, 0)
    dates = calendar.advance(found.dates[0], steps, found.frequency)
    counts = [_counts_at(dates, track, found) for track in found.tracks]
    known = np.flatnonzero(~np.isnan(np.hstack(counts)).all(axis=1))
    first = int(known.min(initial=len(dates)))
    last_year = slice(max(first, len(dates) - year), None)
    before: dict[str, Any] = {"dates": dates[last_year].astype(str).tolist()}
    for track, own in zip(found.tracks, counts, strict=True):
        arrays = {"earlier": own[first:], "observed": own[last_year]}
        line = track.line
        levels = {"expected": track.expected[0], "usual": line.usual, "usual_high": line.usual_high}
        for name, values in levels.items():
            arrays[name] = values_at(dates[last_year], values, track.line.dates[0], found.frequency)
        for name, values in arrays.items():
            before.setdefault(name, {}).update(zip(track.names, values.T.tolist(), strict=True))
    return before


def frame_of(found: Monitoring) -> pd.DataFrame:
    """A row for each period, stream and member chart."""
    new = {(alarm.date, alarm.stream) for alarm in found.news.new}
    parts = [part for track in found.tracks for part in _parts(track, new)]
    frame = pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})
    if not found.remembers:
        del frame["new"]
    if all(track.cluster_numbers is None for track in found.tracks):
        del frame["cluster"]
    else:
        frame["cluster"] = frame["cluster"].astype("Int64").replace(0, pd.NA)
    frame = frame.sort_values("date", kind="stable", ignore_index=True)
    attrs = {
        **found.summary(),
        "frequency": found.frequency,
        "order": [row["stream"] for row in found.overview.rows],
        "joint": len(found.tracks[0].names) > 1,
        "before": _before(found),
        "titles": {c.name: c.title for track in found.results for c in track.design.chart.members},
        "map": found.map,
    }
    frame.attrs.update({name: _shared(value) for name, value in attrs.items()})
    return frame


def _from_attrs(rows: pd.DataFrame, name: str, columns: list[str] | None = None) -> pd.DataFrame:
    if not isinstance(rows, pd.DataFrame) or name not in rows.attrs:
        raise InputError(f"gs.{name} takes the frame that gs.monitor returned")
    frame = pd.DataFrame(list(rows.attrs[name]), columns=columns)
    for column in {"start", "first_alarm", "last", "peak"}.intersection(frame.columns):
        frame[column] = pd.to_datetime(frame[column])
    return frame


def episodes(rows: pd.DataFrame) -> pd.DataFrame:
    """The episodes that `monitor` found, one a row. An episode is one rise, with all its alarms.

    Parameters
    ----------
    rows : pandas frame
        The result of `monitor`.

    Returns
    -------
    pandas frame
        `stream`; the likely `start`, the `first_alarm` and the `last` period; the `peak` and its
        `peak_count`; the `excess` cases; the number of `alarms`; whether it is still `open`; why it
        is `silenced`, if it is; and under a scan the number of its `cluster`.

    Examples
    --------
    >>> design = gs.calibrate(gs.example_path(), arl0=260, until="2024-12-31")
    >>> found = gs.episodes(gs.monitor(design, gs.example_path()))
    >>> found.first_alarm.dt.month_name().tolist()
    ['September']
    """
    return _from_attrs(rows, "episodes", [field.name for field in dataclasses.fields(Episode)])


def clusters(rows: pd.DataFrame) -> pd.DataFrame:
    """The clusters that `monitor` found with a scan, one a row. Other charts find none.

    Parameters
    ----------
    rows : pandas frame
        The result of `monitor`.

    Returns
    -------
    pandas frame
        `cluster` is its number, as in the rows. `areas` are all that have been in it, and
        `areas_at_alarm` those that its alarm named. `start` is when it probably began,
        `first_alarm` when it was found, and `last` the last period in which it was above the
        limit; it may still be `open`. `observed`, `expected` and their `ratio` cover all its areas
        from `start` to `last`. `statistic` is its score at the alarm.
    """
    return _from_attrs(rows, "clusters")
