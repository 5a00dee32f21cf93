import gpusurv as gs
from gpusurv.cli import groups
from gpusurv.cli.charts import ChartSpecs
from gpusurv.cli.grouping import grouped

SECTIONS = {"Most often needed": ["model", "chart", "arl0", "shift"]}


@grouped
def command(
    *,
    counts: groups.Counts = None,
    criteria: groups.Criteria,
    out: groups.Outputs,
    job: groups.Job,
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

    charts = ChartSpecs(job.charts)
    asked = inputs.criteria_of(criteria)
    model = inputs.in_control(counts, criteria.models, charts, job)
    rivals = charts.each(model, criteria.targets.arl0 or criteria.targets.atfs)
    with inputs.simulating(job.simulation) as options:
        found = gs.compare(rivals, model, **asked, **options)
    outputs.write_csv(out.csv, found.table.merge(found.summary, on="chart", suffixes=("", "_mean")))
    outputs.write_plot(out.plot, found)
    if out.json:
        outputs.print_json(found.to_dict())
    else:
        terminal.comparison(found)
