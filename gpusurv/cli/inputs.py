"""From options to the library's objects."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import gpusurv as gs
from gpusurv import checks
from gpusurv.cli import groups, syntax
from gpusurv.design.options import Options
from gpusurv.errors import InputError


def model_of(specs: Sequence[str] | None) -> gs.Model | None:
    models: list[Any] = [gs.Model.from_dict(syntax.spec(text)) for text in specs or ()]
    return gs.Independent(models) if len(models) > 1 else next(iter(models), None)


def counts_of(path: Path, reading: groups.Reading, *, several: bool) -> Any:
    """Columns that were not named are not taken as streams, unless several are expected."""
    from gpusurv.data.notes import some
    from gpusurv.data.read import load

    table = load("-" if str(path) == "-" else path, reading.given())
    if table.guessed and not several:
        raise InputError(
            f"{path} has several columns of numbers ({some(table.names, 8)}); "
            "choose with --count, or take them all with --count '*'"
        )
    return table


def _members(spec: dict[str, Any]) -> list[dict[str, Any]]:
    charts = spec.get("charts") if spec.get("kind") == "multi" else None
    return (
        charts
        if isinstance(charts, list) and charts and all(isinstance(c, dict) for c in charts)
        else [spec]
    )


def preview(charts: groups.Charts) -> gs.Chart:
    """The charts' kinds, before there is a history to fill them in from."""
    plain = []
    for member in (m for text in charts.chart or ["cusum"] for m in _members(syntax.spec(text))):
        later = {"shift": 2} if member.get("shift") == "history" else {}
        plain.append(
            {k: v for k, v in {**member, **later}.items() if (k, v) != ("scaling", "rogerson")}
        )
    built = [gs.Chart.from_dict(member) for member in plain]
    return next((chart for chart in built if chart.joint), built[0])


def in_control(
    counts: Path | None,
    models: groups.Models,
    charts: groups.Charts,
    reading: groups.Reading,
    fitting: groups.Fitting,
) -> Any:
    """The model that was given, or the baseline of the file."""
    if (counts is None) == (not models.model):
        raise InputError("give a file of counts or a --model such as poisson:mean=4, but not both")
    if counts is None:
        if stray := {**reading.given(), **fitting.given()}:
            raise InputError(
                f"--{next(iter(stray)).replace('_', '-')} goes with a file of counts, "
                "not with --model"
            )
        return model_of(models.model)
    from gpusurv.baseline.fit import Fitting

    chart = preview(charts)
    table = counts_of(counts, reading, several=chart.joint)
    fitted = Fitting(**fit_options(fitting, charts)).fit(table, skip=not chart.joint)
    return fitted.in_blocks() if charts.one_step and fitted.strongly_dependent else fitted


def fit_options(fitting: groups.Fitting, charts: groups.Charts) -> dict[str, Any]:
    """A distribution-free chart resamples the history, unless a regression is asked for."""
    given = fitting.given()
    regression = fitting.harmonics or fitting.trend or fitting.weekdays or charts.adaptive
    if preview(charts).distribution_free and not regression:
        given.setdefault("family", "empirical")
    return given


def _built(spec: dict[str, Any], known: Any, arl0: float | None) -> list[gs.Chart]:
    if spec.get("shift") == "history":
        if not isinstance(known, gs.Baseline):
            raise InputError("shift=history takes its reference values from a file of counts")
        return [
            c
            for shift in gs.reference_shifts(known)
            for c in _built({**spec, "shift": shift}, known, arl0)
        ]
    if spec.get("scaling") != "rogerson":
        return [gs.Chart.from_dict(spec)]
    if arl0 is None or known is None:
        raise InputError("scaling=rogerson needs --arl0 and one model to work its factors out for")
    chart: Any = gs.Chart.from_dict({**spec, "scaling": None})
    return [dataclasses.replace(gs.rogerson_scaling(chart, known, arl0), limit=chart.limit)]


def _in_front(chart: gs.Chart, charts: groups.Charts, known: Any) -> gs.Chart:
    if charts.adaptive is None:
        return gs.OneStep(chart) if charts.one_step else chart
    if charts.one_step:
        raise InputError("give --adaptive or --one-step, not both")
    given = syntax.keywords(
        charts.adaptive
        if "=" in charts.adaptive or "{" in charts.adaptive
        else f"window={charts.adaptive}"
    )
    if given.get("window") == "auto":
        if known is None:
            raise InputError("give the window as a number here; `gpusurv window` suggests one")
        best = gs.choose_window(known, **{k: given[k] for k in ("weekdays", "log") if k in given})
        given = {"form": best.form, **given, "window": best.window}
    return gs.Chart.from_dict({**given, "kind": "adaptive", "chart": chart})


def each_chart(
    charts: groups.Charts, known: Any, arl0: float | None, *, together: bool = False
) -> list[gs.Chart]:
    """One for each --chart, or `together` one multi-chart of them all."""
    found = [
        [chart for member in _members(syntax.spec(text)) for chart in _built(member, known, arl0)]
        for text in charts.chart or ["cusum"]
    ]
    if together:
        found = [[chart for group in found for chart in group]]
    return [_in_front(gs.MultiChart(g) if len(g) > 1 else g[0], charts, known) for g in found]


def one_chart(charts: groups.Charts, known: Any, arl0: float | None = None) -> gs.Chart:
    return each_chart(charts, known, arl0, together=True)[0]


def outbreak_of(text: str) -> gs.Outbreak:
    known = [field.name for field in dataclasses.fields(gs.Outbreak)]
    given = syntax.keywords(text).items()
    return gs.Outbreak(**{checks.choice("outbreak keyword", name, known): v for name, v in given})


def scenario_of(models: groups.Models) -> dict[str, Any]:
    start = models.season_start and syntax.value(models.season_start)
    given = {"truth": model_of(models.truth), "season_start": start}
    return {name: value for name, value in given.items() if value is not None}


def target_of(targets: groups.Targets) -> dict[str, Any]:
    return {
        k: syntax.flat_values(v) if isinstance(v, str) else v for k, v in targets.given().items()
    }


def changes_of(changes: groups.Changes) -> dict[str, Any]:
    given = changes.given()
    for name in ("shift", "offset"):
        if name in given:
            given[f"{name}s"] = [value for text in given.pop(name) for value in syntax.values(text)]
    if "outbreak" in given:
        given["outbreaks"] = list(map(outbreak_of, given.pop("outbreak")))
        if {"shifts", "offsets", "change_at"} & set(given):
            raise InputError(
                "--outbreak goes with --warmup, and not with --shift, --offset or --change-at"
            )
    elif "warmup" in given:
        raise InputError("--warmup goes with --outbreak; for a late lasting change use --change-at")
    return given


@contextlib.contextmanager
def _progress() -> Iterator[Any]:
    from gpusurv.report.terminal import console

    screen = console(stderr=True)
    if not screen.is_terminal:
        yield None
        return
    from rich.progress import Progress

    with Progress(console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda label, done, total: bar.update(
            task, description=label, completed=done, total=total
        )


@contextlib.contextmanager
def simulating(simulation: groups.Simulation) -> Iterator[Options]:
    """The keywords for a simulating function, with one engine and a progress bar."""
    given = simulation.given()
    sizes: Any = {k: given.pop(k) for k in ("replications", "precision", "seed") if k in given}
    if given.get("devices", "all") != "all":
        given["devices"] = syntax.flat_values(given["devices"])
    client = given.pop("scheduler", None)
    with _progress() as progress, gs.Engine(**given, client=client, progress=progress) as engine:
        sizes["backend"] = engine
        yield sizes
