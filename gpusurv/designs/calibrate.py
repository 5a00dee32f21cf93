"""From a chart, a model and a target to a design."""

from typing import Any, cast

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.training import TrainingData
from gpusurv.charts import Chart
from gpusurv.charts.cusum import Cusum
from gpusurv.designs.alarm_at import cases_for_one_chart, with_alarm_at
from gpusurv.designs.design import design_chart, fitted, history_of, warn_of
from gpusurv.designs.streams import calibrate_each, chart_first
from gpusurv.engine.tasks import run_one
from gpusurv.limits.target import Aim
from gpusurv.models import Model
from gpusurv.models.base import Fitted, converted
from gpusurv.runs.options import Options, simulation


def calibrate(
    chart: Chart | Model | Fitted | Any = None,
    model: Model | Fitted | Any = None,
    arl0: float | None = None,
    *,
    atfs: float | None = None,
    median: int | None = None,
    quantile: tuple[float, int] | None = None,
    false_alarm: tuple[float, int] | None = None,
    hazard: float | None = None,
    guarantee: float | None = None,
    change_at: int | None = None,
    truth: Model | Fitted | None = None,
    season_start: int | str | None = None,
    method: str = "simulation",
    alarm_at: Any = None,
    **options: Any,
) -> Any:
    """The lowest limit that reaches a target, inside its step of the ARL(h) staircase.

    The chart may be left out, as in `calibrate(counts, arl0=260)`. The result is a `Calibration`,
    or `Designs` for the default chart on a history of several streams.

    Parameters
    ----------
    chart : Chart or None
        Any limit that it has is replaced. A multi-chart's members get equal ARL0s. None is
        `Forecast` for a history, whose false alarms are counted in episodes, and the deviance CUSUM
        for a model.
    model : Model, Baseline, path or pandas frame
        A file or a frame goes with any keywords of `fit_baseline`, such as `until=` and `by=`.
        The default chart and the scan make a fit of their own. Of a Baseline they take only the
        counts and the options, and warn of that.
    arl0 : float
        The average run length in control. Give this or one of the next five.
    atfs : float
        The average time to a false signal: the ARL0 from a random start in the season.
    median : int
        The median run length.
    quantile : (q, periods)
        The run length's q quantile.
    false_alarm : (probability, periods)
        The chance of a false alarm within so many periods.
    hazard : float
        Find a limit for each period, at which this is the chance of a first false alarm. It suits a
        varying population or risk, and a chart that alarms early. By default the chart is a CUSUM.
    guarantee : float
        For a Baseline: raise the limit until the true rate meets the target for this share of
        training samples, such as 0.9.
    change_at : int
        Count from this period, among the runs that reach it. A late one gives the steady state.
    alarm_at : int, or a dict of one for each stream
        So many cases always alarm, on top of the promised rate. The design keeps it.
    truth, season_start, method, **options
        As for `run_length`.

    Examples
    --------
    >>> found = gs.calibrate(gs.Cusum(score="count", k=5), gs.Poisson(mean=4), arl0=400)
    >>> found.limits, found.below.limits
    ((9.5,), (8.5,))
    """
    own, known, arl0 = chart_first(converted(chart), converted(model), arl0)
    own = Cusum() if own is None and hazard is not None else own
    known = history_of(own, known, options)
    aim = Aim.checked(
        arl0, atfs, median, quantile, false_alarm, guarantee, season_start, own, change_at, hazard
    )
    known = fitted(own, known, simulated=truth is None and method == "simulation")
    several = isinstance(known, Baseline | TrainingData) and len(known.names) > 1
    if several and own is None and truth is None:
        targets: Any = {
            "atfs": atfs,
            "median": median,
            "change_at": change_at,
            "quantile": quantile,
            "false_alarm": false_alarm,
            "alarm_at": alarm_at,
        }
        return calibrate_each(
            None, known, arl0, **targets, guarantee=guarantee, season_start=season_start, **options
        )
    cases = cases_for_one_chart(alarm_at, getattr(known, "names", ()))
    with simulation(cast(Options, options)) as sim:
        found = run_one(sim.engine, design_chart(sim, own, known, aim, truth, method))
    warn_of([found], aim, known)
    return with_alarm_at(found, cases)
