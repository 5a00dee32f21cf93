"""Streams that have counts and no design. They are shown with the others, and never as clear."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from gpusurv.common.arrays import Array
from gpusurv.data.counts import CountTable
from gpusurv.designs.streams import Design, calibrations
from gpusurv.methods.base import Findings
from gpusurv.methods.timeline import Timeline
from gpusurv.monitoring.lining_up import columns_of, values_at
from gpusurv.monitoring.track import Track


@dataclasses.dataclass(frozen=True, eq=False)
class Unwatched(Track):
    """One stream. Only `alarm_at` can give it an alarm."""

    design: None  # type: ignore[assignment]

    @property
    def charts(self) -> Sequence[None]:
        return [None]

    @functools.cached_property
    def status(self) -> Array:
        alarms = [alarm.date for alarm in self.every_alarm]
        alarmed = np.isin(self.line.dates[:-1], np.array(alarms, dtype="M8[D]"))
        return np.where(alarmed, "alarm", "unwatched")[:, None]


def _track(name: str, counts: Array, like: Timeline) -> Unwatched:
    periods = len(counts)
    unknown = np.full((periods + 1, 1), np.nan)
    line = Timeline(
        dates=like.dates,
        frequency=like.frequency,
        names=(name,),
        counts=counts,
        margins=[],
        schedule=like.schedule,
        shown=like.shown,
        ceiling=np.full(1, np.inf),
        usual=unknown,
        usual_high=unknown,
    )
    findings = Findings(
        expected=unknown[None],
        variances=unknown,
        statistics=np.full((1, periods), np.nan),
        judged=np.zeros(periods, dtype=bool),
        signals=(),
        find_thresholds=lambda: unknown,
    )
    return Unwatched(None, line, findings, ())


def unwatched_streams(design: Design, table: CountTable, like: Timeline) -> list[Unwatched]:
    """Those that are new since the design, and those for which it could not be made."""
    designs = calibrations(design)
    if not designs[0].baseline:
        return []
    taken = set(columns_of(designs, table).values())
    counts = values_at(like.dates[:-1], table.values, table.dates[0], table.frequency)
    return [
        _track(name, counts[:, [column]], like)
        for column, name in enumerate(table.names)
        if column not in taken
    ]
