from typing import Annotated

from typer import Option

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.charts import ChartSpecs
from gpusurv.cli.grouping import grouped, text


@grouped
def command(
    *,
    model: Annotated[list[str], text("The truth. Repeat for independent streams.", "SPEC")],
    charts: groups.Charts,
    arl0: Annotated[float, text("The target of each design.", "N")],
    n0: Annotated[int, Option(metavar="N", help="Periods in each training sample.")] = 500,
    samples: Annotated[int, Option(metavar="N", help="How many training samples.")] = 100,
    fit: Annotated[
        str,
        Option(
            metavar="TEXT",
            help="empirical, poisson, binomial, zip, compoisson, lognormal or cells.",
        ),
    ] = "empirical",
    change_at: groups.Late = None,
    plot: groups.Plot = None,
    json: groups.Json = False,
    study: groups.Study = None,
    simulation: groups.Simulation,
) -> None:
    """Measure the ARL0 that a fitted design truly has.

    Draws many training samples, designs the chart on each, and runs it on the truth. The precision
    is 0.02 by default.

    \b
    Example:
      gpusurv delivered --model poisson:mean=10 --fit poisson --n0 100 --samples 20 --arl0 200
    """
    from gpusurv.cli import inputs, outputs
    from gpusurv.report import terminal, words

    truth = inputs.model_of(model)
    assert truth is not None
    with inputs.simulating(simulation) as options:
        found = gs.delivered_arl0(
            ChartSpecs(charts).together(truth, arl0),
            truth,
            arl0,
            n0=n0,
            fit=fit,
            samples=samples,
            change_at=change_at,
            **options,
        )
    outputs.write_plot(plot, found)
    if json:
        outputs.print_json(found.to_dict())
        return
    row = {"mean": found.mean, "se": found.se, "sd": found.sd, "median": found.median}
    row |= {f"{q:.0%}": found.quantile(q) for q in (0.1, 0.9)}
    terminal.table(
        [row], f"The true ARL0 over {len(found.arl0s):,} training samples of {n0:,} periods"
    )
    terminal.say(words.source(found), style="dim")
