"""Would the promise have held? Refit and monitor a long file year by year."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy import special

from gpusurv.baseline.fit import Fitting
from gpusurv.charts import Chart
from gpusurv.common import checks
from gpusurv.common.errors import GpusurvWarning, InputError, warn
from gpusurv.common.text import Result
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.data.read import load
from gpusurv.engine.tasks import run_each
from gpusurv.limits.target import Aim, Target
from gpusurv.monitoring import replay
from gpusurv.monitoring.injection import Injections
from gpusurv.monitoring.past_years import DURATION, Span, design_year, monitor_years
from gpusurv.runs.options import Options, simulation
from gpusurv.runs.outbreak import Outbreak

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


class _FrameOnDemand:
    """A dataclass's field that is given rows, and makes a frame of them when it is first read. The
    command only prints the rows, and importing pandas would take an eighth of its time."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, rows: Any) -> None:
        vars(instance)[self._name] = rows

    def __get__(self, instance: object, owner: type) -> "pd.DataFrame":
        if instance is None:
            raise AttributeError(self._name)  # This tells the dataclass that there is no default.
        if isinstance(rows := vars(instance)[self._name], list):
            import pandas as pd

            self.__set__(instance, pd.DataFrame(rows))
        return vars(instance)[self._name]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """
    Attributes
    ----------
    promised, observed : float, int
        Alarms in all the monitored years. Real outbreaks are among those observed.
    ratio, interval : float, (float, float)
        Observed over promised, with a 95% interval that allows for alarms coming in clusters.
    episodes, episode_ratio : int, float
        The same, with an alarm within 14 days, 4 weeks or a month of another counted with it.
    injected, detected, delay, by_chance : int, float, float, float
        Outbreaks added to the real counts one at a time; the share with an alarm; the mean period
        of the first alarm in those; and the share of the same spans with an alarm anyway.
    windows : pandas frame
        A row for each year and stream.
    beside : tuple of Backtest
        Those of the other charts, if several were given.
    replayed : pandas frame or None
        For counts with dates of report: each alarm that the file raised as it stood, when it was
        monitored once in each period. It has the day that the alarm was `raised_on`, its `delay` in
        days from the start of its period, and whether later reports left it `withdrawn`.
    """

    promised: float
    observed: int
    ratio: float
    interval: tuple[float, float]
    injected: int
    detected: float
    delay: float
    by_chance: float
    outbreak: str
    seed: int
    backend: str
    windows: _FrameOnDemand = _FrameOnDemand()
    chart: str = ""
    episodes: int = 0
    episode_ratio: float = 0.0
    beside: tuple["Backtest", ...] = dataclasses.field(default=(), repr=False)
    replayed: "pd.DataFrame | None" = dataclasses.field(default=None, repr=False)

    def _window_rows(self) -> list[Row]:
        windows = vars(self)["windows"]
        return list(windows) if isinstance(windows, list) else windows.to_dict("records")

    def _facts(self) -> tuple[str, dict[str, Any]]:
        return f"Backtest of {len(self._window_rows()):,} years", {
            one.chart: f"{one.episodes:,} episodes and {one.observed:,} alarms against "
            f"{one.promised:,.1f} promised; {one.detected:.0%} of injected outbreaks found"
            for one in (self, *self.beside)
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            **vars(self),
            "windows": self._window_rows(),
            "replayed": None if self.replayed is None else self.replayed.to_dict("records"),
            "beside": [other.to_dict() for other in self.beside],
        }


def _years(table: CountTable, first: np.datetime64, years: int) -> Iterator[Span]:
    end = calendar.advance(table.dates[-1], 1, table.frequency)
    for offset in range(len(table.dates)):
        span = Span(*(calendar.years_later(first, offset + n) for n in (0, years, years + 1)))
        if span.end > end + (6 if table.frequency == "weekly" else 0):
            return
        yield span


def _interval(rows: Sequence[Row]) -> tuple[float, float]:
    """The exact Poisson interval, on counts scaled down by the dispersion between the years."""
    years = [list(own) for _, own in itertools.groupby(rows, key=lambda row: row["first"])]
    promises = np.array([math.fsum(row["promised"] for row in year) for year in years])
    alarms = np.array([sum(row["alarms"] for row in year) for year in years])
    promised, observed = promises.sum(), alarms.sum()
    expected = promises * observed / promised
    dispersion = 1.0
    if observed and len(years) > 1:
        dispersion = max(((alarms - expected) ** 2 / expected).sum() / (len(years) - 1), 1)
    count = observed / dispersion
    low = special.gammaincinv(count, 0.025) if observed else 0.0
    scale = dispersion / promised
    return float(low * scale), float(special.gammaincinv(count + 1, 0.975) * scale)


def backtest(
    counts: Any,
    arl0: float,
    chart: Chart | Sequence[Chart | None] | None = None,
    *,
    years: int = 5,
    since: Any = None,
    until: Any = None,
    outbreak: Outbreak | None = None,
    guarantee: float | None = None,
    fitting: dict[str, Any] | None = None,
    holidays: Any = None,
    covariates: str | Sequence[str] | None = None,
    **options: Unpack[Options],
) -> Backtest:
    """Fit `years` of history, calibrate, monitor the next year; then move on by a year.

    Parameters
    ----------
    counts : path, pandas frame or series
        Use `read_counts` first if the file needs options. Each stream is tested on its own, unless
        the chart is a joint one.
    chart : Chart, or a list of them
        None is the default of `calibrate`. Of a list, the first gives the result, and the others
        stand `beside` it.
    since, until : date
        The first day of the first history, and the last day that may be monitored.
    outbreak : Outbreak
        What is injected. By default a triangle that peaks at three standard deviations and lasts
        15 days, 5 weeks or 3 months.
    guarantee : float
        As for `calibrate`.
    fitting : dict
        Keywords of `fit_baseline`, such as {"dependence": "none"}.
    holidays, covariates
        As for `fit_baseline`.
    **options
        As for `run_length`. The precision is 0.01 by default.

    Examples
    --------
    >>> found = gs.backtest(gs.example_path(), arl0=52, years=3)
    >>> len(found.windows), round(found.promised)
    (2, 2)
    """
    table, aim = load(counts, {"covariates": covariates}), Aim(Target(arl0), guarantee)
    fitting = {"holidays": holidays, **(fitting or {})}
    if isinstance(chart, Sequence) and chart and not isinstance(chart, str):
        keywords: Any = {"years": years, "since": since, "until": until, "outbreak": outbreak}
        keywords |= {"guarantee": guarantee, "fitting": fitting, **options}
        main, *others = (backtest(table, arl0, own, **keywords) for own in chart)
        return dataclasses.replace(main, beside=tuple(others))
    if chart is not None:
        checks.instance("chart", chart, Chart, "gs.Cusum()")
    assert not isinstance(chart, Sequence)
    if chart is not None and chart.own_arl0 and None not in chart.limits:
        aim = dataclasses.replace(aim, asked=False)  # It keeps the rate that it was given.
    known = [f.name for f in dataclasses.fields(Fitting) if f.name not in ("since", "until")]
    given = {checks.choice("keyword of fitting", k, known): v for k, v in fitting.items()}
    how = Fitting(**given)
    table = Fitting(since, until).history(table, longest=None)[0]
    first = (
        table.dates[0]
        if since is None
        else max(table.dates[0] - 6, calendar.as_date("since", since))
    )
    spans = list(_years(table, first, checks.whole("years", years, least=1, most=100)))
    if not spans:
        raise InputError(
            f"a backtest needs {years} years of history and one to monitor, "
            "and the counts run from "
            f"{table.dates[0]} to {table.dates[-1]}; use fewer years"
        )
    streams = range(len(table.names))
    groups = [list(streams)] if chart and chart.joint else [[stream] for stream in streams]
    tables = [table.streams(group) for group in groups]
    fittings = [how.for_some(counts.names, of=table.names) for counts in tables]

    with simulation(options) as sim, warnings.catch_warnings():
        sim = sim.by_default(0.01)
        warnings.filterwarnings("ignore", "(?!not using|using the slow)", GpusurvWarning)
        aim = dataclasses.replace(aim, streams=len(spans) * len(groups))
        tasks = (
            design_year(sim, chart, counts, span, own, aim)
            for span in spans
            for counts, own in zip(tables, fittings, strict=True)
        )
        designed = run_each(sim.engine, tasks, ("years", aim.streams))
        results = monitor_years(sim.engine, designed, aim, outbreak)
    errors = [result for result in results if isinstance(result, InputError)]
    done = [result for result in results if not isinstance(result, InputError)]
    rows = [year.row for year in done if year.row["periods"]]
    if not rows:
        raise errors[0] if errors else InputError("the years to be monitored hold no counts")
    if errors:
        warn(f"{len(errors)} of {len(results)} years could not be tested: {errors[0]}")
    added = Injections(*map(sum, zip(*(year.injections for year in done), strict=True)))
    replayed = [alarm for year in done for alarm in year.replayed]
    promised = float(np.sum([row["promised"] for row in rows]))
    observed = sum(row["alarms"] for row in rows)
    episodes = sum(row["episodes"] for row in rows)
    return Backtest(
        promised=promised,
        observed=observed,
        ratio=observed / promised,
        interval=_interval(rows),
        injected=added.tried,
        detected=added.detected / added.tried if added.tried else math.nan,
        delay=added.delays / added.detected if added.detected else math.nan,
        by_chance=added.anyway / added.tried if added.tried else math.nan,
        outbreak=outbreak.label if outbreak else f"peak=3 sd,duration={DURATION[table.frequency]}",
        seed=sim.seed,
        backend=sim.engine.name,
        windows=rows,
        replayed=None if table.reports is None else replay.as_frame(replayed),
        chart=chart.name if chart else "default",
        episodes=episodes,
        episode_ratio=episodes / promised,
    )
