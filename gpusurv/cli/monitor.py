import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from gpusurv.cli import groups
from gpusurv.cli.grouping import Group, Texts, grouped, switch, text
from gpusurv.cli.reading import Files, Reading

ALARM_STATUS = 3


@dataclasses.dataclass
class Routine(Group):
    seen: Annotated[
        Path | None, text("Remember here which alarms were announced, so each is new once.", "FILE")
    ] = None
    report: Annotated[Path | None, text("Write a self-contained HTML page.", "FILE")] = None
    title: Annotated[str | None, text("The title of that page.")] = None
    incomplete: Annotated[
        str | None,
        text(
            "The last N periods still wait for reports: they can alarm, but are never ok. "
            "With dates of report the default is auto.",
            "N|auto",
        ),
    ] = None
    until: Annotated[
        str | None,
        text("Judge the file as it stood on this date, and say if it ends early.", "DATE|today"),
    ] = None
    fail_on_alarm: Annotated[
        bool,
        switch("--fail-on-alarm", "Exit with 3 if an alarm is not silenced; with --seen, if new."),
    ] = False


@dataclasses.dataclass
class Showing(Group):
    since: Annotated[str | None, text("Show only the periods from here on.", "DATE")] = None
    every_period: Annotated[bool, switch("--all", "Show every stream and period.")] = False
    plot: groups.Plot = None
    csv: groups.Csv = None
    json: groups.Json = False


@dataclasses.dataclass
class Alarming(Group):
    alarm_at: Annotated[
        Texts, text("So many cases always alarm, in this stream or all. Repeatable.", "[STREAM=]N")
    ] = None
    silence: Annotated[Texts, text("Mark the alarms in a confirmed outbreak.", "FROM..TO")] = None
    hide_repeats: Annotated[
        int, text("Mark alarms within N days of a first one as repeats.", "N")
    ] = 0
    leave_out: Annotated[
        Texts, text("Keep these periods out of a sliding baseline.", "FROM..TO")
    ] = None
    restart: Annotated[Texts, text("Restart the chart and its sliding baseline here.", "DATE")] = (
        None
    )
    reset: Annotated[
        bool, switch("--reset/--no-reset", "Restart the chart after each alarm. On by default.")
    ] = True


SECTIONS = {
    "The weekly routine": [Routine],
    "What is shown and written": [Showing],
    "Deciding what alarms": [Alarming],
    "Reading the file, if it differs from the history": [Reading],
}


@grouped
def command(
    *,
    design: Annotated[Path, Argument(help="The design file from `calibrate -o`.")],
    counts: Files,
    routine: Routine,
    showing: Showing,
    alarming: Alarming,
    reading: Reading,
    study: groups.Study = None,
) -> None:
    """Run a design on new counts, and say what is alarming now.

    The periods after the design's history are monitored. The file is read as the history was.

    \b
    Example:
      gpusurv monitor design.json counts.csv --seen seen.json --report report.html
    """
    from gpusurv.cli import outputs
    from gpusurv.common import files
    from gpusurv.monitoring.controls import Controls
    from gpusurv.monitoring.frames import frame_of
    from gpusurv.monitoring.monitor import announcing, run
    from gpusurv.report.monitoring_text import monitoring

    files.check_outputs([routine.seen, routine.report, showing.csv, showing.plot], [design, counts])
    controls = Controls(
        since=showing.since, until=routine.until, incomplete=routine.incomplete, **vars(alarming)
    )
    with announcing(run(design, counts, controls, reading.given()), routine.seen) as found:
        if showing.csv or showing.plot:
            frame = frame_of(found)
            outputs.write_csv(showing.csv, frame)
            outputs.write_plot(showing.plot, frame)
        if routine.report:
            from gpusurv.report.html import page

            files.write_output(routine.report, page(found, routine.title))
        if showing.json:
            outputs.print_json(found.to_dict())
        else:
            monitoring(found, everything=showing.every_period)
        sys.stdout.flush()  # An alarm is seen only once it has left this process.
    alarms = found.news.new if found.remembers else found.alarms
    if routine.fail_on_alarm and any(not alarm.silenced for alarm in alarms):
        raise typer.Exit(ALARM_STATUS)
