"""From options to the library's objects."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import gpusurv as gs
from gpusurv.cli import groups, syntax
from gpusurv.cli.charts import ChartSpecs
from gpusurv.cli.reading import counts_of
from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.runs.options import Options

_SECONDS_BETWEEN_DRAWINGS = 0.1  # Of the progress bar.


def model_of(specs: Sequence[str] | None) -> gs.Model | None:
    models: list[Any] = [gs.Model.from_dict(syntax.spec(text)) for text in specs or ()]
    return gs.Independent(models) if len(models) > 1 else next(iter(models), None)


def in_control(
    counts: list[Path] | None,
    models: groups.Models,
    charts: ChartSpecs,
    job: groups.Job,
    *,
    default: bool = False,
) -> Any:
    """The model that was given, or the baseline of the file. With `default`, naming no chart
    means the default chart."""
    if (counts is None) == (not models.model):
        raise InputError("give a file of counts or a --model such as poisson:mean=4, but not both")
    if counts is None:
        if stray := {**job.reading.given(), **job.fitting.given()}:
            raise InputError(
                f"--{next(iter(stray)).replace('_', '-')} goes with a file of counts, "
                "not with --model"
            )
        return model_of(models.model)
    table = counts_of(counts, job.reading, several=charts.joint)
    return charts.in_control(table, job.fitting, default=default)


def outbreak_of(text: str) -> gs.Outbreak:
    known = [field.name for field in dataclasses.fields(gs.Outbreak)]
    given = syntax.keywords(text).items()
    return gs.Outbreak(**{checks.choice("outbreak keyword", name, known): v for name, v in given})


def scenario_of(models: groups.Models) -> dict[str, Any]:
    start = None if models.season_start is None else syntax.value(models.season_start)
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
    if "odds" in given:
        given["odds"] = [value for text in given["odds"] for value in syntax.values(text)]
    if "after" in given:
        given["after"] = model_of(given["after"])
    if "outbreak" in given:
        given["outbreaks"] = list(map(outbreak_of, given.pop("outbreak")))
        if {"shifts", "offsets", "odds", "after", "change_at"} & set(given):
            raise InputError(
                "--outbreak goes with --warmup, and not with --shift, --offset, --odds, --after "
                "or --change-at"
            )
    elif "warmup" in given:
        raise InputError("--warmup goes with --outbreak; for a late lasting change use --change-at")
    return given


def criteria_of(criteria: groups.Criteria) -> dict[str, Any]:
    return target_of(criteria.targets) | changes_of(criteria.changes) | scenario_of(criteria.models)


@contextlib.contextmanager
def _progress() -> Iterator[Any]:
    from gpusurv.report.terminal import console

    screen = console(stderr=True)
    if not screen.is_terminal:
        yield None
        return
    from rich.progress import Progress, TimeRemainingColumn

    columns: tuple[Any, ...] = *Progress.get_default_columns()[:-1], TimeRemainingColumn(), "left"
    with Progress(
        *columns,
        speed_estimate_period=600,
        console=screen,
        transient=True,
        redirect_stdout=False,
        auto_refresh=False,  # That takes a thread, and a process with threads cannot fork workers.
    ) as bar:
        task = bar.add_task("starting", total=None)
        last_label, last_drawn = "", 0.0

        def show(label: str, done: int, total: int) -> None:
            nonlocal last_label, last_drawn
            if not done:
                bar.reset(task)
            bar.update(task, description=label, completed=done, total=total)
            if label != last_label or time.monotonic() > last_drawn + _SECONDS_BETWEEN_DRAWINGS:
                bar.refresh()
                last_label, last_drawn = label, time.monotonic()

        yield show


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
