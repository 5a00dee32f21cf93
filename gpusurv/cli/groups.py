"""Options that several commands share. A command names a group by a parameter of its type."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from gpusurv.cli.grouping import Group, Texts, switch, text
from gpusurv.cli.reading import OptionalFiles, Reading
from gpusurv.cli.sections import Sections


def _study(context: Context, path: Path | None) -> Path | None:
    if path is not None:
        from gpusurv.cli.study import defaults

        context.default_map = defaults(path, context)
    return path


Json = Annotated[bool, switch("--json", "Print one JSON object and nothing else.")]
Csv = Annotated[Path | None, text("Write the table as CSV.", "FILE")]
Counts = OptionalFiles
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
class Span(Group):
    since: Annotated[str | None, text("The first period of the history.", "DATE")] = None
    until: Annotated[str | None, text("The last period of the history.", "DATE")] = None


@dataclasses.dataclass
class Fitting(Span):
    exclude: Annotated[
        Texts, text("Leave a span out of the fit; auto finds outbreaks.", "[STREAM=]FROM..TO")
    ] = None
    changed: Annotated[
        Texts, text("The test or the case definition changed on this date.", "[STREAM=]DATE")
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
    places: Annotated[
        Path | None, text("For the scan: each area's x and y, or latitude and longitude.", "FILE")
    ] = None
    neighbours: Annotated[
        Path | None, text("For the scan: the pairs of areas that touch.", "FILE")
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
    atfs: Annotated[
        float | None, text("The same as --arl0, but from a random start in the season.", "N")
    ] = None
    median: Annotated[int | None, text("The median number of periods to a false alarm.", "N")] = (
        None
    )
    quantile: Annotated[str | None, text("Another quantile of that, as in 0.1,52.", "Q,N")] = None
    false_alarm: Annotated[
        str | None, text("The chance of one within N periods, as in 0.1,52.", "P,N")
    ] = None
    hazard: Annotated[
        float | None, text("A limit for each period, with this chance of a first false alarm.", "P")
    ] = None


@dataclasses.dataclass
class Changes(Group):
    shift: Annotated[
        Texts,
        text("Multiples of the mean: 1,1.25,1.5. [2,1,1] doubles one of three streams.", "LIST"),
    ] = None
    offset: Annotated[Texts, text("Amounts added to the mean.", "LIST")] = None
    odds: Annotated[Texts, text("Multiples of the odds, for binomial or patients.", "LIST")] = None
    after: Annotated[
        Texts, text("The model from the change onwards. Repeat for independent streams.", "SPEC")
    ] = None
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
        float | None,
        text(
            "The relative standard error. By default 0.002, or 0.01 for the default chart, "
            "and more for each of many streams.",
            "X",
        ),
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


# The headings in the help of any command that takes these groups. A command's own SECTIONS come
# before them.
SHARED_SECTIONS: Sections = {
    "The false-alarm rate": [Targets, "guarantee"],
    "The chart": [Charts],
    "A model in place of a file": [Models, "method"],
    "The change to detect": [Changes],
    "What is shown and written": [Outputs, "output"],
    "Fitting the history": [Fitting],
    "Reading the file": [Reading],
    "The simulation": [Simulation],
}
