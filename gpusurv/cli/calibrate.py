from pathlib import Path
from typing import Annotated, Any

from typer import Option

import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.charts import ChartSpecs
from gpusurv.cli.grouping import Texts, grouped, switch, text
from gpusurv.common.errors import InputError


def _row(stream: str, design: Any) -> dict[str, Any]:
    names = ("chart", "limits", "arl0", "arl0_se", "replications", "seed", "backend")
    low, high = design.arl0_range or (None, None)
    shown = design.to_dict()
    return {
        "stream": stream,
        **{name: shown[name] for name in names},
        "arl0_low": low,
        "arl0_high": high,
    }


def _baseline(fitted: Any, designs: Any) -> dict[str, Any]:
    """The fits that the designs use."""
    from gpusurv.methods.choice import method_of

    first = next(iter(designs.values()))
    if total := method_of(first.chart).total(first):  # The areas of a map have no regression.
        return total.baseline.to_dict()
    each = [design.baseline.to_dict() for design in designs.values()]
    if len(each) == 1 and (len(fitted.names) == 1 or fitted.names[0] not in designs):
        return each[0]
    return {**{key: each[0][key] for key in ("frequency", "first", "last")}, "streams": each}


SECTIONS = {
    "Most often needed": ["arl0", "until", "by", "count", "holidays", "output"],
    "The false-alarm rate": [groups.Targets, "overall", "alarm_at", "guarantee", "change_at"],
}


@grouped
def command(
    *,
    counts: groups.Counts = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Write the design file.")
    ] = None,
    targets: groups.Targets,
    overall: Annotated[
        bool, switch("--overall", "The target is for all streams together, not each.")
    ] = False,
    alarm_at: Annotated[
        Texts, text("So many cases always alarm, in one stream or in all.", "[STREAM=]N")
    ] = None,
    guarantee: groups.Guarantee = None,
    change_at: groups.Late = None,
    models: groups.Models,
    method: groups.Method = "simulation",
    plot: Annotated[
        Path | None, text("Plot the ARL0 against the limit, or limits by period.", "FILE")
    ] = None,
    csv: groups.Csv = None,
    json: groups.Json = False,
    study: groups.Study = None,
    job: groups.Job,
) -> None:
    """Find the limit that gives a false-alarm rate.

    Several --chart make a multi-chart. Several streams each get a chart of their own, unless the
    chart is a joint one such as mewma.

    \b
    Examples:
      gpusurv calibrate counts.csv --until 2024-12-31 --arl0 260 -o design.json
      gpusurv calibrate --model poisson:mean=1 --chart cusum:score=lr,shift=2 --arl0 500
    """
    from gpusurv.cli import inputs, outputs
    from gpusurv.limits.target import Target
    from gpusurv.report import terminal

    charts = ChartSpecs(job.charts)
    asked, scenario = inputs.target_of(targets), inputs.scenario_of(models)
    level = Target.chosen(**asked).level if asked or not charts.nominal else None
    model = inputs.in_control(counts, models, charts, job, default=targets.hazard is None)
    chart = (
        charts.together(model, level)
        if charts.named or targets.hazard or method != "simulation"
        else None
    )
    each = (
        counts is not None
        and not charts.joint
        and bool(job.reading.by or model.skipped or len(model.names) > 1)
    )
    if each and (plot or models.truth or method != "simulation"):
        raise InputError("--plot, --truth and --method are for one chart; choose one stream")
    if plot and change_at:
        raise InputError(
            "--plot draws the ARL0 from the first period, so it goes without --change-at"
        )
    if plot and chart and len(chart.members) > 1:
        raise InputError("a multi-chart has no single limit to plot the ARL0 against")
    with inputs.simulating(job.simulation) as options:
        keywords: Any = {
            **asked,
            **scenario,
            **options,
            "guarantee": guarantee,
            "change_at": change_at,
            "alarm_at": alarm_at,
        }
        found: Any = (
            gs.calibrate_each(chart, model, overall=overall, **keywords)
            if each
            else gs.calibrate(chart, model, method=method, **keywords)
        )
        curve = found
        if plot and targets.hazard is None:
            scenario["season_start"] = found.season_start
            curve = gs.arl_curve(
                found.chart,
                found.model,
                up_to=min(max(1.5 * found.arl0, 2), 1e6),
                **scenario,
                **options,
            )
    if output:
        gs.save_design(found, output)
    if plot:
        outputs.write_plot(plot, curve)
    designs = found if each else {", ".join(getattr(model, "names", ())): found}
    outputs.write_csv(csv, [_row(name, design) for name, design in designs.items()])
    if json:
        fitted = {"baseline": _baseline(model, designs)} if counts else {}
        outputs.print_json({**found.to_dict(), **fitted})
    else:
        (terminal.designs if each else terminal.calibration)(found)
