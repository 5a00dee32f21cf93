from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.groups import text


@groups.grouped
def command(
    *,
    counts: Annotated[Path | None, Argument(help="A file of past counts.")] = None,
    charts: groups.Charts,
    parameter: Annotated[
        str | None, text("k, weight or shift. By default the chart's usual one.")
    ] = None,
    objective: Annotated[str | None, text("arl1, etd, etde, missed or atfos.")] = None,
    values: Annotated[str | None, text("Try just these, and do not search.", "LIST")] = None,
    targets: groups.Targets,
    changes: groups.Changes,
    models: groups.Models,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Write the best design.")
    ] = None,
    plot: groups.Plot = None,
    csv: groups.Csv = None,
    json: groups.Json = False,
    study: groups.Study = None,
    fitting: groups.Fitting,
    reading: groups.Reading,
    simulation: groups.Simulation,
) -> None:
    """Find the parameter that detects a change soonest.

    \b
    Example:
      gpusurv tune --model negbin:mean=30,size=70 --chart cusum --arl0 500 --shift 1.25
    """
    from gpusurv.cli import inputs, outputs, syntax
    from gpusurv.report import terminal, words

    outputs.check(output, csv, simulation.checkpoint, plot=plot, reads=[counts, study])
    asked = {
        **inputs.target_of(targets),
        **inputs.changes_of(changes),
        **inputs.scenario_of(models),
    }
    known = inputs.in_control(counts, models, charts, reading, fitting)
    chart = inputs.one_chart(charts, known, targets.arl0 or targets.atfs)
    tried = None if values is None else syntax.values(values)
    with inputs.simulating(simulation) as options:
        found = gs.tune(
            chart, known, parameter=parameter, objective=objective, values=tried, **asked, **options
        )
    if output:
        gs.save_design(found.calibration, output)
    outputs.write_csv(csv, found.trials)
    outputs.write_plot(plot, found)
    if json:
        outputs.print_json(found.to_dict())
        return
    terminal.table(found.trials.to_dict("records"), "The search")
    best = f"{found.parameter} = {words.number(found.values)}"
    value = words.with_error(found.value, found.se)
    terminal.say(
        f"Best: {best}, with {found.objective} {value} on fresh random numbers.", "", style="bold"
    )
    terminal.calibration(found.calibration)
