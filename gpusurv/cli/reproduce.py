from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.grouping import grouped, switch


@grouped
def command(
    *,
    paper: Annotated[str, Argument(help="engmann-han, alencar, fricker or qiu.")],
    folder: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FOLDER", help="Write the tables as CSV, and the plots."),
    ] = None,
    every_cell: Annotated[bool, switch("--all", "Show the cells that agree, too.")] = False,
    json: groups.Json = False,
    simulation: groups.Simulation,
) -> None:
    """Compute a paper's tables and figures afresh.

    Each published figure is marked as agreeing within the paper's error, a known misprint, or
    unexplained. By default the replications are 100,000 for the first two papers and 10,000 for the
    others.

    \b
    Example:
      gpusurv reproduce alencar --replications 10000
    """
    from gpusurv.cli import inputs, outputs
    from gpusurv.common import files
    from gpusurv.studies import papers

    if folder:
        files.make_folder(folder)
    with inputs.simulating(simulation) as options:
        found = gs.reproduce(paper, **options)
    if folder:
        papers.write(found, folder)
    if json:
        outputs.print_json(found.to_dict())
    else:
        papers.show(found, every_cell=every_cell)
