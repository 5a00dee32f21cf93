from pathlib import Path
from typing import Annotated

from typer import Argument

import gpusurv as gs
from gpusurv.cli import groups


@groups.grouped
def command(
    *,
    counts: Annotated[Path | None, Argument(help="A file of past counts.")] = None,
    charts: groups.Charts,
    targets: groups.Targets,
    changes: groups.Changes,
    models: groups.Models,
    plot: groups.Plot = None,
    csv: groups.Csv = None,
    json: groups.Json = False,
    study: groups.Study = None,
    fitting: groups.Fitting,
    reading: groups.Reading,
    simulation: groups.Simulation,
) -> None:
    """Compare charts at one false-alarm rate.

    Each --chart is one rival; join the members of a multi-chart with " + ". With no target, the
    charts keep their own limits.

    \b
    Example:
      gpusurv compare --model poisson:mean=4 --chart cusum --chart ewma --arl0 200 --shift 1.5
    """
    from gpusurv.cli import inputs, outputs
    from gpusurv.report import terminal

    outputs.check(csv, simulation.checkpoint, plot=plot, reads=[counts, study])
    asked = {
        **inputs.target_of(targets),
        **inputs.changes_of(changes),
        **inputs.scenario_of(models),
    }
    known = inputs.in_control(counts, models, charts, reading, fitting)
    rivals = inputs.each_chart(charts, known, targets.arl0 or targets.atfs)
    with inputs.simulating(simulation) as options:
        found = gs.compare(rivals, known, **asked, **options)
    outputs.write_csv(csv, found.table.merge(found.summary, on="chart", suffixes=("", "_mean")))
    outputs.write_plot(plot, found)
    if json:
        outputs.print_json(found.to_dict())
    else:
        terminal.comparison(found)
