from typing import Annotated, Any

from typer import Option

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.charts import ChartSpecs
from gpusurv.cli.grouping import grouped, text
from gpusurv.cli.reading import Files, counts_of

SECTIONS = {"Most often needed": ["arl0", "years", "by", "count", "plot"]}


@grouped
def command(
    *,
    counts: Files,
    arl0: Annotated[
        float, Option(metavar="N", help="The mean number of periods to a false alarm.")
    ] = 500,
    years: Annotated[int, Option(metavar="N", help="Years of history in each fit.")] = 5,
    outbreak: Annotated[
        str | None, text("What to inject. By default a peak of 3 standard deviations.", "SPEC")
    ] = None,
    guarantee: groups.Guarantee = None,
    out: groups.Outputs,
    job: groups.Job,
) -> None:
    """Check the promised alarms against past years.

    Refits and monitors year by year. --since is the first day of the first history, and --until the
    last day to monitor. The precision is 0.01 by default. With --chart default, each other --chart
    is tested beside the default. With --reported, the file is also replayed as it stood, to give
    each alarm's real delay.

    \b
    Example:
      gpusurv backtest counts.csv --arl0 52 --years 3 --plot backtest.png
    """
    from gpusurv.cli import inputs, outputs
    from gpusurv.monitoring import replay
    from gpusurv.report import terminal

    charts = ChartSpecs(job.charts)
    chart: Any = None
    if charts.named:
        chart = [None, *charts.each(None)] if charts.with_default else charts.together(None)
    how = charts.fit_options(job.fitting)
    table = counts_of(counts, job.reading, several=charts.joint)
    span = {name: how.pop(name, None) for name in ("since", "until")}
    added = None if outbreak is None else inputs.outbreak_of(outbreak)
    with inputs.simulating(job.simulation) as options:
        found = gs.backtest(
            table,
            arl0,
            chart,
            years=years,
            **span,
            outbreak=added,
            guarantee=guarantee,
            fitting=how,
            **options,
        )
    outputs.write_csv(out.csv, found.to_dict()["windows"])
    outputs.write_plot(out.plot, found)
    if out.json:
        outputs.print_json(found.to_dict())
        return
    terminal.backtest(found)
    if found.replayed is not None:
        if len(found.replayed):
            terminal.say("")
            terminal.table(found.replayed.to_dict("records"), "Alarms as the reports came in")
        terminal.say(replay.in_words(found.replayed))
