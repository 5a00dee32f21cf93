from pathlib import Path
from typing import Annotated

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.grouping import grouped, text
from gpusurv.cli.reading import Files, Reading, counts_of
from gpusurv.common.errors import InputError
from gpusurv.common.wording import option


@grouped
def command(
    *,
    counts: Files,
    plot: Annotated[Path | None, text("Plot the fit, and a QQ plot of each score.", "FILE")] = None,
    json: groups.Json = False,
    fitting: groups.Fitting,
    reading: Reading,
) -> None:
    """Show the baseline that calibrate will fit, and test what it assumes.

    A named chart gets a plain regression instead. To see that, add --dependence ar or none.

    \b
    Example:
      gpusurv baseline counts.csv --until 2024-12-31 --plot scores.png
    """
    from gpusurv.baseline.fit import Fitting
    from gpusurv.cli import outputs
    from gpusurv.designs.design import baselines
    from gpusurv.report import terminal

    fitted = Fitting(**fitting.given()).prepare(counts_of(counts, reading, several=False))
    if plot and len(fitted.names) > 1:
        raise InputError(
            f"the plot is for one stream; choose it with {option('count')} or {option('where')}"
        )
    streams = [(one, gs.diagnose(one)) for one in baselines(fitted)]
    outputs.write_plot(plot, streams[0][1])
    if json:
        each = [{**one.to_dict(), "diagnostics": tests.to_dict()} for one, tests in streams]
        outputs.print_json({"streams": each, "skipped": fitted.skipped})
    else:
        for one, tests in streams:
            terminal.baseline_report(one, tests)
