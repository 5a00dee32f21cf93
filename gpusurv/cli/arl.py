from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.charts import ChartSpecs
from gpusurv.cli.grouping import grouped, text
from gpusurv.common.errors import InputError
from gpusurv.common.text import limits


def _is_design(path: Path) -> bool:
    if path.suffix.lower() == ".json":
        return True
    try:
        with path.open("rb") as file:
            return path.is_file() and file.read(100).lstrip().startswith(b"{")
    except OSError:
        return False


def _from_design(path: Path, stream: str | None) -> Any:
    from gpusurv.common import checks

    design = gs.load_design(path)
    if not isinstance(design, gs.Designs):
        return design
    if stream is None and len(design) > 1:
        raise InputError(
            f"{path} has a design for each of {len(design)} streams; choose one with --stream"
        )
    return design[checks.choice("stream", stream or next(iter(design)), design)]


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    quantiles = {f"q{q}": length for q, length in row.get("quantiles", {}).items()}
    return {**{name: value for name, value in row.items() if name != "quantiles"}, **quantiles}


SECTIONS = {"Most often needed": ["model", "chart", "shift", "stream"]}


@grouped
def command(
    *,
    design: Annotated[
        list[Path] | None, Argument(help="A design file, or files of past counts.")
    ] = None,
    stream: Annotated[str | None, text("Which of a design file's streams.", "NAME")] = None,
    models: groups.Models,
    changes: groups.Changes,
    horizon: Annotated[int | None, text("Censor runs at this length.", "N")] = None,
    method: groups.Method = "simulation",
    plot: Annotated[Path | None, text("Plot the run length's distribution.", "FILE")] = None,
    csv: groups.Csv = None,
    json: groups.Json = False,
    study: groups.Study = None,
    job: groups.Job,
) -> None:
    """Measure how long a chart takes to signal.

    With --outbreak: how often it misses one, and how soon it signals when it does not.

    \b
    Examples:
      gpusurv arl --model negbin:mean=30,size=70 --chart cusum:k=0.5,limit=4.1 --shift 1,1.25,1.5
      gpusurv arl design.json --outbreak peak=15,duration=5
      gpusurv arl counts.csv --until 2024-12-31 --chart ears:method=C2
    """
    from gpusurv.choosing.run_length import run_lengths, warn_of_a_late_truth
    from gpusurv.cli import inputs, outputs
    from gpusurv.report import terminal, words
    from gpusurv.runs import options, outbreak, scenario

    charts = ChartSpecs(job.charts)
    asked, drawn = inputs.changes_of(changes), inputs.scenario_of(models)
    outbreaks = asked.get("outbreaks")
    if outbreaks and (plot or horizon or method != "simulation"):
        raise InputError(
            "--plot, --horizon and --method do not go with --outbreak; `compare` plots outbreaks"
        )
    if design and len(design) == 1 and _is_design(design[0]):
        if models.model or charts.named or job.reading.given() or job.fitting.given():
            raise InputError(
                "a design file holds its chart and its model; "
                "use --truth to draw from another model"
            )
        saved = _from_design(design[0], stream)
        chart, model = saved.chart, saved.model
        drawn = {
            "truth": saved.truth,
            **({} if outbreaks else {"season_start": saved.season_start}),
            **drawn,
        }
    else:
        model = inputs.in_control(design or None, models, charts, job)
        chart = charts.together(model)

    with inputs.simulating(job.simulation) as keywords, options.simulation(keywords) as sim:
        results: list[Any]
        if outbreaks:
            warmup = asked.get("warmup", outbreak.WARMUP)
            start = drawn.get("season_start", 0 if any(chart.schedules) else "random")
            before = outbreak.before_outbreak(model, drawn.get("truth"), warmup, start)
            results = outbreak.detections(
                sim, before, [(before.settle(chart), o) for o in outbreaks]
            )[0]
        else:
            late = {name: asked[name] for name in ("change_at", "resets") if name in asked}
            case = scenario.Scenario.checked(model, **drawn, **late)
            chart = case.settle(chart)
            grid = scenario.changes(*map(asked.get, ("shifts", "offsets", "odds", "after")))
            if models.truth:
                warn_of_a_late_truth(case, grid)
            results = run_lengths(sim, case, [(chart, change) for change in grid], horizon, method)

    rows = [result.to_dict() for result in results]
    if "odds" in asked:
        rows = [{"odds": 1.0, **row} for row in rows]
    shown = (chart.schedules[0] if len(chart.members) == 1 else None) or chart.limits
    outputs.write_plot(plot, results)
    outputs.write_csv(csv, list(map(_flat, rows)))
    if json:
        source = {name: getattr(results[0], name) for name in ("replications", "seed", "backend")}
        outputs.print_json({"chart": chart.name, "limits": shown, "results": rows, **source})
        return
    terminal.run_lengths(rows, f"{chart.name}, limit {limits(shown)}")
    if design:
        from gpusurv.methods.choice import method_of

        terminal.say(*method_of(chart).describe_run_lengths())
    terminal.say(words.source(results[0]), style="dim")
