"""Lining new counts up with a design: its streams, its calendar and what it expects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.data.counts import CountTable
from gpusurv.data.table import key
from gpusurv.limits.calibration import Calibration
from gpusurv.methods.choice import method_of
from gpusurv.methods.timeline import Timeline
from gpusurv.monitoring.controls import Controls

# A count dwarfs the history if it is above so many times its highest, plus so many cases.
_DWARFING_FACTOR, _DWARFING_CASES = 3, 10


def columns_of(designs: Sequence[Calibration], table: CountTable) -> dict[str, int | None]:
    """Where each stream is in the file. Only a design for a lone column needs no matching name."""
    baselines = [design.baseline for design in designs if design.baseline]
    names = [name for baseline in baselines for name in baseline.names]
    if len(names) == len(table.names) == 1 and not table.reading.by:
        return {names[0]: 0}
    exact = {name: column for column, name in enumerate(table.names)}
    index = {key(name): exact[name] for name in sorted(exact.keys() - names)}
    columns = {name: exact.get(name, index.get(key(name))) for name in names}
    if set(columns.values()) == {None}:
        raise InputError(
            f"the design watches {some(names, 5)}, and the counts hold only {some(table.names, 5)}"
        )
    return columns


def no_rows_mean_no_cases(table: CountTable) -> bool:
    """Whether a stream that the table lacks has had 0 cases, as in a line list."""
    return bool(table.reading.by) and table.reading.rule("absent") == "zero"


def values_at(dates: Dates, values: Floats, first: np.datetime64, frequency: str) -> Floats:
    """`values` are [period, stream] from `first` on. Dates outside them get NaN."""
    rows = calendar.position(dates, first, frequency)
    inside = (rows >= 0) & (rows < len(values))
    return np.where(inside[:, None], values[np.where(inside, rows, 0)], np.nan)


def _true_names(
    names: tuple[str, ...], table: CountTable, columns: Mapping[str, int | None]
) -> tuple[str, ...]:
    """A design for a lone column may be run on another, whose counts keep their own name."""
    if len(columns) == len(table.names) == 1 and key(table.names[0]) not in (
        key(names[0]),
        "count",
    ):
        return table.names
    return names


def _shown(dates: Dates, start: int, since: np.datetime64 | None) -> int:
    if since is None:
        return start
    return min(max(start, int(np.searchsorted(dates, since))), len(dates) - 1)


def _without_history(design: Calibration, table: CountTable, controls: Controls) -> Timeline:
    streams, lead = design.model.streams, method_of(design.chart).lead(design) or 0
    if len(table.names) != streams:
        raise InputError(
            f"the design watches {streams} stream(s), "
            f"and the counts have {len(table.names)} ({some(table.names)}); "
            f"choose with {option('count')}"
        )
    steps = np.arange(-lead, len(table.dates) + 1)
    season = steps + (design.season_start if isinstance(design.season_start, int) else 0)
    dates = calendar.advance(table.dates[0], steps, table.frequency)
    counts = np.vstack([np.full((lead, streams), np.nan), table.values])
    margins = [margin.at(season) for margin in design.model.margins]
    return Timeline(
        dates=dates,
        frequency=table.frequency,
        names=table.names,
        counts=counts,
        margins=margins,
        schedule=controls.schedule(dates, table.frequency, start=lead),
        shown=_shown(dates, lead, controls.first),
        ceiling=np.full(streams, np.inf),
        usual=np.full((len(dates), streams), np.nan),
        usual_high=np.full((len(dates), streams), np.nan),
    )


def _check_calendar(history: CountTable, table: CountTable) -> None:
    if table.frequency != history.frequency:
        raise InputError(
            f"the design is for {history.frequency} counts, and these are {table.frequency}"
        )
    days = [f"{dates[0].item():%A}" for dates in (history.dates, table.dates)]
    if table.frequency == "weekly" and days[0] != days[1]:
        raise InputError(
            f"the design's weeks begin on {days[0]}, and these on {days[1]}; "
            f"check {option('weeks')} and the date column"
        )


def line_up(
    design: Calibration,
    table: CountTable,
    columns: Mapping[str, int | None],
    controls: Controls,
) -> Timeline:
    baseline, since = design.baseline, controls.first
    if baseline is None:
        return _without_history(design, table, controls)
    history, frequency = baseline.history, baseline.frequency
    _check_calendar(history, table)
    # Positions count from the history's first period.
    first, last = calendar.position(table.dates[[0, -1]], history.dates[0], frequency).tolist()
    start = max(len(history.dates), first)
    if since is not None and since <= history.dates[-1]:
        start = max(int(calendar.position(since, history.dates[0], frequency)), first)
    if start > last:
        raise InputError(
            f"the counts end on {table.dates[-1]}, "
            f"and the design's history runs to {history.dates[-1]}, so there is "
            f"nothing new to monitor; add newer counts, calibrate with {option('until')}, "
            f"or look back with {option('since')}"
        )
    lead = method_of(design.chart).lead(design)
    begin = min(start, 0) if lead is None else start - lead
    steps = np.arange(begin, last + 2)
    old = (steps >= 0) & (steps < min(start, len(history.dates)))
    new = (steps >= first) & (steps <= last)

    def joined(name: str) -> Any:
        """The file's values where it has them, and the history's before."""
        before, offered = getattr(history, name), getattr(table, name)
        if before is None:
            return None
        found = np.full((len(steps), *before.shape[1:]), np.nan)
        found[old] = before[steps[old]]
        for stream, own in enumerate(baseline.names):
            if columns[own] is not None and offered is not None:
                found[new, stream] = offered[steps[new] - first, columns[own]]
            elif name == "values" and no_rows_mean_no_cases(table):
                found[new, stream] = 0
        return found

    dates = calendar.advance(history.dates[0], steps, frequency)
    counts, population, covariates = map(joined, ("values", "population", "covariates"))
    if population is not None:
        population[-1] = population[-2]
    if covariates is not None:
        unknown = np.isnan(covariates) & ~np.isnan(counts)[..., None]
        for t, _, which in np.argwhere(unknown[start - begin :])[:1]:
            raise InputError(
                f"the design needs the covariate {history.reading.covariates[which]} for every "
                f"count, and there is none for {dates[start - begin + t]}; add it, or stop "
                f"with {option('until')}"
            )
        counts[unknown.any(axis=2)] = np.nan
    means = baseline.means(dates, population, covariates)
    usual = baseline.usual_range(dates, means)
    return Timeline(
        dates=dates,
        frequency=frequency,
        names=_true_names(baseline.names, table, columns),
        counts=counts[:-1],
        margins=baseline.margins(means),
        schedule=controls.schedule(dates, frequency, start=start - begin),
        shown=_shown(dates, start - begin, since),
        ceiling=_DWARFING_FACTOR * np.nanmax(baseline.data.counts, axis=0) + _DWARFING_CASES,
        usual=usual.level,
        usual_high=usual.high,
        population=None if population is None else population[:-1],
        covariates=None if covariates is None else covariates[:-1],
    )
