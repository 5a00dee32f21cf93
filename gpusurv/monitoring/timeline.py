"""New counts lined up with a design: its streams, its calendar and what it expects."""

import dataclasses

import numpy as np

from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.counts import CountTable
from gpusurv.data.notes import some
from gpusurv.data.table import key
from gpusurv.limits.calibration import Calibration
from gpusurv.models import Stream


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """Periods before `start` only fill a chart's memory. `dates` and `margins` go one period past
    `counts`."""

    dates: Dates
    names: tuple[str, ...]
    counts: Floats
    margins: list[Stream]
    start: int

    @property
    def means(self) -> Floats:
        return np.stack([np.resize(m.means, len(self.dates)) for m in self.margins], axis=1)

    @property
    def variances(self) -> Floats:
        return np.stack([np.resize(m.variances, len(self.dates)) for m in self.margins], axis=1)


def columns_of(names: tuple[str, ...], table: CountTable) -> list[int | None]:
    """Where each stream is in the file. A lone stream needs no matching name."""
    if len(names) == len(table.names) == 1 and not table.reading.by:
        return [0]
    index = {key(name): column for column, name in enumerate(table.names)}
    return [index.get(key(name)) for name in names]


def _without_history(design: Calibration, table: CountTable) -> Timeline:
    streams = design.model.streams
    if len(table.names) != streams:
        raise InputError(
            f"the design watches {streams} stream(s), "
            f"and the counts have {len(table.names)} ({some(table.names)}); choose with --count"
        )
    steps = np.arange(len(table.dates) + 1)
    season = steps + (design.season_start if isinstance(design.season_start, int) else 0)
    dates = calendar.advance(table.dates[0], steps, table.frequency)
    return Timeline(
        dates, table.names, table.values, [m.at(season) for m in design.model.margins], 0
    )


def line_up(
    design: Calibration, table: CountTable, lead: int, since: np.datetime64 | None
) -> Timeline:
    baseline = design.baseline
    if baseline is None:
        return _without_history(design, table)
    history, frequency = baseline.history, baseline.frequency
    if table.frequency != frequency:
        raise InputError(f"the design is for {frequency} counts, and these are {table.frequency}")
    if frequency == "weekly" and calendar.weekday(table.dates[0]) != calendar.weekday(
        history.dates[0]
    ):
        days = [f"{dates[0].item():%A}" for dates in (history.dates, table.dates)]
        raise InputError(
            f"the design's weeks begin on {days[0]}, and these on {days[1]}; "
            "check --weeks and the date column"
        )
    # Positions count from the history's first period.
    offered = calendar.position(table.dates, history.dates[0], frequency)
    start = max(len(history.dates), int(offered[0]))
    if since is not None and since <= history.dates[-1]:
        start = max(int(calendar.position(since, history.dates[0], frequency)), int(offered[0]))
    if start > offered[-1]:
        raise InputError(
            f"the counts end on {table.dates[-1]}, "
            f"and the design's history runs to {history.dates[-1]}, so there is "
            "nothing new to monitor; add newer counts, calibrate with --until, "
            "or look back with --since"
        )
    # Twice the lead, so that a few gaps still leave the memory full.
    steps = np.arange(start - 2 * lead, offered[-1] + 2)
    counts = np.full((len(steps), len(baseline.names)), np.nan)
    population = counts.copy()
    old = (steps >= 0) & (steps < min(start, len(history.dates)))
    counts[old] = history.values[steps[old]]
    new = (steps >= offered[0]) & (steps <= offered[-1])
    for stream, column in enumerate(columns_of(baseline.names, table)):
        if column is not None:
            counts[new, stream] = table.values[steps[new] - offered[0], column]
            if table.population is not None:
                population[new, stream] = table.population[steps[new] - offered[0], column]
    population[-1] = population[-2]
    dates = calendar.advance(history.dates[0], steps, frequency)
    margins = baseline.margins(baseline.means(dates, population))
    return Timeline(dates, baseline.names, counts[:-1], list(margins), 2 * lead)
