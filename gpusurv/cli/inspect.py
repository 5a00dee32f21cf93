from pathlib import Path
from typing import Annotated

from typer import Argument

from gpusurv.cli import groups
from gpusurv.cli.grouping import grouped, text
from gpusurv.cli.reading import Reading


@grouped
def command(
    *,
    counts: Annotated[Path, Argument(help="CSV, TSV, Excel or Parquet, or - for standard input.")],
    csv: Annotated[Path | None, text("Write the counts as they were understood.", "FILE")] = None,
    json: groups.Json = False,
    reading: Reading,
) -> None:
    """Show what was understood of a file of counts.

    \b
    Example:
      gpusurv inspect counts.csv
    """
    from gpusurv.cli import outputs
    from gpusurv.data.read import load
    from gpusurv.report import terminal

    table = load(counts, reading.given(), quiet=not json)
    outputs.write_csv(csv, csv and table.frame().reset_index(allow_duplicates=True))
    if json:
        outputs.print_json(table.to_dict())
    else:
        terminal.counts(table)
