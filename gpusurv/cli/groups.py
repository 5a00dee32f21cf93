"""Options that several commands share. A command names a group by a parameter of its type."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from gpusurv.common import files

Texts = list[str] | None
_READ = ("counts", "design", "study", "holidays")
_WRITTEN = ("output", "csv", "plot", "report", "checkpoint")


class Group:
    def given(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if v is not None and v != []}


def _is_group(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Group)


def _options(function: Any) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        if _is_group(parameter.annotation):
            yield from _options(parameter.annotation)
        else:
            yield parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)


def _call(function: Any, values: dict[str, Any]) -> Any:
    return function(
        **{
            name: _call(p.annotation, values) if _is_group(p.annotation) else values[name]
            for name, p in inspect.signature(function).parameters.items()
        }
    )


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer each group's fields as options, checks the files that it is to write, and
    hands the command the groups."""

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        if values.get("plot"):
            files.plot_format(values["plot"])
        files.check_outputs(map(values.get, _WRITTEN), map(values.get, _READ))
        with files.failures_put_off():
            _call(command, values)

    parameters = list(_options(command))
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {p.name: p.annotation for p in parameters}
    return flat


def text(help: str, metavar: str = "TEXT") -> Any:
    return Option(help=help, metavar=metavar, show_default=False)


def switch(name: str, help: str) -> Any:
    return Option(name, help=help, show_default=False)


def _study(context: Context, path: Path | None) -> Path | None:
    if path is not None:
        from gpusurv.cli.study import defaults

        context.default_map = defaults(path, context)
    return path


Json = Annotated[bool, switch("--json", "Print one JSON object and nothing else.")]
Csv = Annotated[Path | None, text("Write the table as CSV.", "FILE")]
Counts = Annotated[Path | None, Argument(help="A file of past counts, or - for standard input.")]
Method = Annotated[str, Option(metavar="TEXT", help="simulation or markov.")]
Guarantee = Annotated[float | None, text("Meet the target for this share of histories: 0.9.", "P")]
Late = Annotated[int | None, text("Count from this period, among the runs that reach it.", "N")]
Plot = Annotated[Path | None, text("Write a plot: .png, .svg or .pdf.", "FILE")]
Study = Annotated[
    Path | None,
    Option(
        callback=_study,
        is_eager=True,
        metavar="FILE",
        help="A TOML file with any of these options.",
    ),
]


@dataclasses.dataclass
class Reading(Group):
    date: Annotated[
        Texts, text("The date column. Repeat for year, week, month or day.", "COLUMN")
    ] = None
    count: Annotated[Texts, text("A count column. Repeatable; * is a wildcard.", "COLUMN")] = None
    by: Annotated[Texts, text("A column whose labels name the streams.", "COLUMN")] = None
    where: Annotated[Texts, text("Keep only these rows.", "COLUMN=VALUE")] = None
    population: Annotated[str | None, text("A column or a number: fit the rate.", "COLUMN")] = None
    covariate: Annotated[Texts, text("A further term of the baseline. Repeatable.", "COLUMN")] = (
        None
    )
    sheet: Annotated[str | None, text("The workbook's sheet.", "NAME")] = None
    cumulative: Annotated[bool | None, switch("--cumulative", "The counts are running totals.")] = (
        None
    )
    line_list: Annotated[bool | None, switch("--line-list", "Each row is one case.")] = None
    frequency: Annotated[str | None, text("Add days up to weekly or monthly.")] = None
    date_order: Annotated[str | None, text("dmy, mdy or ymd, where the file leaves it open.")] = (
        None
    )
    weeks: Annotated[str | None, text("iso, mmwr or consecutive.")] = None
    year_start: Annotated[
        str | None, text("When a fiscal year or season begins: apr, 40, last-oct.")
    ] = None
    origin: Annotated[
        str | None, text("What day numbers count from: excel, sas, stata, r or a date.")
    ] = None
    thousands: Annotated[str | None, text("The thousands mark: a comma, a point or none.")] = None
    encoding: Annotated[str | None, text("Such as cp1252.")] = None
    separator: Annotated[str | None, text("One character, or tab.")] = None
    treat: Annotated[
        Texts, text("Change a rule, as in absent=zero or suppressed=middle.", "KIND=RULE")
    ] = None

    def given(self) -> dict[str, Any]:
        given = {k + "s" * (k == "covariate"): v for k, v in super().given().items()}
        if self.population is not None and self.population.replace(".", "", 1).isdecimal():
            given["population"] = float(self.population)
        return given


@dataclasses.dataclass
class Span(Group):
    since: Annotated[str | None, text("The first period of the history.", "DATE")] = None
    until: Annotated[str | None, text("The last period of the history.", "DATE")] = None


@dataclasses.dataclass
class Fitting(Span):
    exclude: Annotated[
        Texts, text("Leave a span out of the fit; auto finds outbreaks.", "FROM..TO")
    ] = None
    harmonics: Annotated[int | None, text("Pairs of yearly sine and cosine terms.", "N")] = None
    trend: Annotated[
        bool | None, switch("--trend/--no-trend", "By default, if the history shows one.")
    ] = None
    weekdays: Annotated[
        bool | None, switch("--weekdays/--no-weekdays", "By default for daily counts.")
    ] = None
    family: Annotated[
        str | None,
        text("auto, poisson, negbin, binomial, zip, compoisson, lognormal or empirical."),
    ] = None
    dependence: Annotated[str | None, text("auto (the default), none, ar or block.")] = None
    holidays: Annotated[
        str | None, text("A country or region (DE, GB-ENG), or a file of dates.", "CODE")
    ] = None


@dataclasses.dataclass
class Charts(Group):
    chart: Annotated[
        Texts,
        text(
            "Such as cusum:score=lr,shift=2. By default forecast for a file, cusum for a model.",
            "SPEC",
        ),
    ] = None
    adaptive: Annotated[
        str | None,
        text(
            "Chart the errors of a sliding regression: 56, auto, "
            "or window=56,weekdays=true,log=true.",
            "SPEC",
        ),
    ] = None
    one_step: Annotated[
        bool | None,
        switch(
            "--one-step/--no-one-step",
            "Chart the errors of an autoregression.",
        ),
    ] = None


@dataclasses.dataclass
class Models(Group):
    model: Annotated[
        Texts, text("In place of a file: poisson:mean=4. Repeat for independent streams.", "SPEC")
    ] = None
    truth: Annotated[Texts, text("Draw from this model instead.", "SPEC")] = None
    season_start: Annotated[
        str | None, text("Where in the season runs start: from 0, or random.", "N")
    ] = None


@dataclasses.dataclass
class Targets(Group):
    arl0: Annotated[float | None, text("The mean number of periods to a false alarm.", "N")] = None
    atfs: Annotated[float | None, text("The same, from a random start in the season.", "N")] = None
    median: Annotated[int | None, text("The median number of periods to a false alarm.", "N")] = (
        None
    )
    quantile: Annotated[str | None, text("Another quantile of that, as in 0.1,52.", "Q,N")] = None
    false_alarm: Annotated[
        str | None, text("The chance of one within N periods, as in 0.1,52.", "P,N")
    ] = None


@dataclasses.dataclass
class Changes(Group):
    shift: Annotated[
        Texts, text("Multiples of the mean: 1,1.25,1.5. Use [2,1,1] for one a stream.", "LIST")
    ] = None
    offset: Annotated[Texts, text("Amounts added to the mean.", "LIST")] = None
    outbreak: Annotated[
        Texts, text("One that passes: peak=9,duration=5 or profile=[2,6,3].", "SPEC")
    ] = None
    change_at: Annotated[
        int | None, text("The first changed period. A late one gives the steady state.", "N")
    ] = None
    resets: Annotated[
        bool | None, switch("--resets", "Restart after a false alarm before the change.")
    ] = None
    warmup: Annotated[int | None, text("Periods before an outbreak. By default 100.", "N")] = None


@dataclasses.dataclass
class Simulation(Group):
    replications: Annotated[int | None, text("By default as many as the precision needs.", "N")] = (
        None
    )
    precision: Annotated[
        float | None, text("The relative standard error. By default 0.002.", "X")
    ] = None
    seed: Annotated[int | None, text("By default 1.", "N")] = None
    backend: Annotated[str | None, text("auto, cuda, cpu or numpy.")] = None
    threads: Annotated[int | None, text("By default, every core.", "N")] = None
    devices: Annotated[str | None, text("The GPUs to use: 0,1 or all.", "LIST")] = None
    scheduler: Annotated[str | None, text("Run on this Dask cluster.", "ADDRESS")] = None
    checkpoint: Annotated[Path | None, text("Keep progress here, and resume from it.", "FILE")] = (
        None
    )


@dataclasses.dataclass
class Outputs(Group):
    plot: Plot = None
    csv: Csv = None
    json: Json = False
    study: Study = None


@dataclasses.dataclass
class Job(Group):
    """What a command that simulates from a file takes."""

    charts: Charts
    fitting: Fitting
    reading: Reading
    simulation: Simulation


@dataclasses.dataclass
class Criteria(Group):
    """What `compare` and `tune` ask of a chart."""

    targets: Targets
    changes: Changes
    models: Models
