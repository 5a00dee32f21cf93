"""How the counts end: in periods that are incomplete, in blank rows, or too early."""

import dataclasses

import numpy as np

from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.monitoring.controls import Controls

_A_YEAR = 365  # Days over which the usual pauses between reports are measured.


@dataclasses.dataclass(frozen=True)
class Ending:
    """The first three are numbers of periods, counted back from the end of the table."""

    blank: int = 0  # No stream has a count in these, as in a sheet with rows for the whole year.
    incomplete: int = 0  # Their counts may still rise. The blank ones are among them.
    after_latest: int = 0  # These come after the period that is given as `latest`.
    early: int = 0  # By how many periods the counts stop short of `until`, if that is a fault.
    last_report: str | None = None  # Its day, if reports have stopped since then.


def _blank_rows(table: CountTable, history_ends: np.datetime64 | None) -> int:
    """If nothing is left to monitor without them, they are no spare rows but missing counts."""
    filled = np.flatnonzero(~np.isnan(table.so_far).all(axis=1))
    if not filled.size or (history_ends is not None and table.dates[filled[-1]] <= history_ends):
        return 0
    return len(table.dates) - 1 - int(filled[-1])


def _asked_incomplete(table: CountTable, controls: Controls) -> int:
    asked = controls.incomplete
    if asked is None and table.reports is None:
        return 0
    if not isinstance(asked, int):
        return table.incomplete
    if asked >= len(table.dates):
        raise InputError(
            f"{argument('incomplete')} is {asked}, which leaves none of the "
            f"{len(table.dates)} periods complete"
        )
    return asked


def _stopped_reports(table: CountTable) -> str | None:
    """The day of the last report, if the pause since is longer than any in the year before it."""
    if table.reports is None:
        return None
    days = np.unique(table.reports.days)
    pauses = np.diff(days[days >= days[-1] - _A_YEAR])
    if pauses.size and table.reports.today - days[-1] > pauses.max():
        return str(days[-1])
    return None


def ending_of(table: CountTable, controls: Controls, history_ends: np.datetime64 | None) -> Ending:
    blank, asked = _blank_rows(table, history_ends), _asked_incomplete(table, controls)
    # Rows that only wait for the rest of the year do not count towards the incomplete ones.
    after_latest = blank + asked if blank > asked else asked
    last = -1 - blank
    lacks_days = (np.isnan(table.values[last]) & ~np.isnan(table.so_far[last])).any()
    unfinished = blank + 1 if lacks_days else int(table.unfinished)
    early = 0
    if controls.last is not None:
        early = int(calendar.position(controls.last, table.dates[last], table.frequency))
    return Ending(
        blank=blank,
        incomplete=min(max(after_latest, unfinished), len(table.dates)),
        after_latest=after_latest,
        early=early if early > 1 else 0,  # Nobody expects the period that holds `until` yet.
        last_report=_stopped_reports(table),
    )


def with_counts_so_far(table: CountTable, ending: Ending) -> CountTable:
    """An incomplete week or month that lacks some days has the sum of the others."""
    complete = len(table.dates) - ending.incomplete
    values = np.vstack([table.values[:complete], table.so_far[complete:]])
    return dataclasses.replace(table, values=values)
