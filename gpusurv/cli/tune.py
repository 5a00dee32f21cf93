from pathlib import Path
from typing import Annotated

from typer import Option

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.charts import ChartSpecs
from gpusurv.cli.grouping import grouped, text
from gpusurv.common.text import number, with_error

SECTIONS = {"Most often needed": ["model", "chart", "arl0", "shift", "parameter"]}


@grouped
def command(
    *,
    counts: groups.Counts = None,
    parameter: Annotated[
        str | None,
        text("k, weight, shift, or warning with its run. By default the chart's usual one."),
    ] = None,
    objective: Annotated[str | None, text("arl1, etd, etde, missed or atfos.")] = None,
    values: Annotated[str | None, text("Try just these, and do not search.", "LIST")] = None,
    criteria: groups.Criteria,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Write the best design.")
    ] = None,
    out: groups.Outputs,
    job: groups.Job,
) -> None:
    """Find the parameter that detects a change soonest.

    \b
    Example:
      gpusurv tune --model negbin:mean=30,size=70 --chart cusum --arl0 500 --shift 1.25
    """
    from gpusurv.cli import inputs, outputs, syntax
    from gpusurv.report import terminal

    charts = ChartSpecs(job.charts)
    asked = inputs.criteria_of(criteria)
    model = inputs.in_control(counts, criteria.models, charts, job)
    chart = charts.together(model, criteria.targets.arl0 or criteria.targets.atfs)
    tried = None if values is None else syntax.values(values)
    with inputs.simulating(job.simulation) as options:
        found = gs.tune(
            chart, model, parameter=parameter, objective=objective, values=tried, **asked, **options
        )
    if output:
        gs.save_design(found.calibration, output)
    outputs.write_csv(out.csv, found.trials)
    outputs.write_plot(out.plot, found)
    if out.json:
        outputs.print_json(found.to_dict())
        return
    terminal.table(found.trials.to_dict("records"), "The search")
    best = f"{found.parameter} = {number(found.values)}"
    value = with_error(found.value, found.se)
    terminal.say(
        f"Best: {best}, with {found.objective} {value} on fresh random numbers.", "", style="bold"
    )
    terminal.calibration(found.calibration)
