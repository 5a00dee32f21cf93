from pathlib import Path
from typing import Annotated

from gpusurv.cli import groups
from gpusurv.cli.grouping import grouped, text
from gpusurv.cli.reading import Files, Reading
from gpusurv.common.wording import argument


@grouped
def command(
    *,
    counts: Files,
    csv: Annotated[Path | None, text("Write the counts as they were understood.", "FILE")] = None,
    until: Annotated[str | None, text("Show the file as it stood on this date.", "DATE")] = None,
    json: groups.Json = False,
    reading: Reading,
) -> None:
    """Show what was understood of a file of counts.

    \b
    Example:
      gpusurv inspect counts.csv
    """
    from gpusurv.cli import outputs
    from gpusurv.data import calendar
    from gpusurv.data.read import load
    from gpusurv.report import counts_text

    table = load(counts, reading.given(), quiet=not json)
    if until is not None:
        table = table.until(calendar.as_date(argument("until"), until))
    if csv:
        outputs.write_csv(csv, table.frame().reset_index(allow_duplicates=True))
    if json:
        outputs.print_json(table.to_dict())
    else:
        counts_text.counts(table)
