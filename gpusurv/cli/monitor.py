from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from gpusurv.cli import groups
from gpusurv.cli.grouping import Texts, grouped, switch, text
from gpusurv.cli.reading import Reading


@grouped
def command(
    *,
    design: Annotated[Path, Argument(help="The design file from `calibrate -o`.")],
    counts: Annotated[Path, Argument(help="The counts, or - for standard input.")],
    since: Annotated[str | None, text("Show only the periods from here on.", "DATE")] = None,
    until: Annotated[str | None, text("Judge the file as it stood on this date.", "DATE")] = None,
    incomplete: Annotated[int, text("Leave out the last N periods.", "N")] = 0,
    hide_repeats: Annotated[
        int, text("Mark alarms within N days of a first one as repeats.", "N")
    ] = 0,
    silence: Annotated[Texts, text("Mark the alarms in a confirmed outbreak.", "FROM..TO")] = None,
    leave_out: Annotated[
        Texts, text("Keep these periods out of a sliding baseline.", "FROM..TO")
    ] = None,
    restart: Annotated[
        Texts, text("Restart the chart and its sliding baseline here.", "DATE")
    ] = None,
    reset: Annotated[
        bool, switch("--reset/--no-reset", "Restart the chart after each alarm. On by default.")
    ] = True,
    every_period: Annotated[bool, switch("--all", "Show every stream and period.")] = False,
    report: Annotated[Path | None, text("Write a self-contained HTML page.", "FILE")] = None,
    plot: groups.Plot = None,
    csv: groups.Csv = None,
    json: groups.Json = False,
    fail_on_alarm: Annotated[
        bool, switch("--fail-on-alarm", "Exit with 3 if an alarm is not silenced.")
    ] = False,
    study: groups.Study = None,
    reading: Reading,
) -> None:
    """Run a design on new counts, and say what is alarming now.

    The periods after the design's history are monitored. The file is read as the history was.

    \b
    Example:
      gpusurv monitor design.json counts.csv --plot chart.png --report report.html
    """
    from gpusurv.cli import outputs
    from gpusurv.common import files
    from gpusurv.monitoring.controls import Controls
    from gpusurv.monitoring.monitor import run
    from gpusurv.report.monitoring_text import monitoring

    controls = Controls(since, incomplete, hide_repeats, silence, leave_out, restart, reset, until)
    found = run(design, counts, controls, reading.given())
    if csv or plot:
        frame = found.frame()
        outputs.write_csv(csv, frame)
        outputs.write_plot(plot, frame)
    if report:
        from gpusurv.report.html import page

        files.write_output(report, page(found))
    if json:
        outputs.print_json(found.to_dict())
    else:
        monitoring(found, everything=every_period)
    if fail_on_alarm and any(not alarm.silenced for alarm in found.alarms):
        raise typer.Exit(3)
