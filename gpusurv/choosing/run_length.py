"""Run lengths at given limits, by simulation or by a chain."""

from collections.abc import Sequence
from typing import Unpack

from gpusurv.charts import Chart
from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.limits.calibration import Calibration
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.runs.measure import Case, measure
from gpusurv.runs.options import Options, Simulation, simulation
from gpusurv.runs.run_lengths import RunLengths
from gpusurv.runs.scenario import Change, PerStream, Scenario

METHODS = ("simulation", "markov")


def run_length(
    chart: Chart | Calibration,
    model: Model | Fitted | None = None,
    *,
    shift: PerStream = 1.0,
    offset: PerStream = 0.0,
    truth: Model | Fitted | None = None,
    change_at: int | None = None,
    resets: bool = False,
    season_start: int | str | None = None,
    horizon: int | None = None,
    method: str = "simulation",
    **options: Unpack[Options],
) -> RunLengths:
    """How long the chart takes to signal.

    Parameters
    ----------
    chart : Chart or Calibration
        With its limits set. A calibration brings its own model, truth, start and `change_at`.
    model : Model or Baseline
        Gives the chart's in-control quantities.
    shift, offset : float, or one for each stream
        Multiplies the mean, and adds to it.
    truth : Model, optional
        Draw from this model instead.
    change_at : int
        The first changed period. A late one gives the steady-state delay.
    resets : bool
        A false alarm before the change restarts the chart. By default it discards the run.
    season_start : int or "random"
        Where in the model's season the runs start, from 0.
    horizon : int, optional
        Censor runs here. By default it is far beyond any likely run.
    method : {"simulation", "markov"}
    **options
        replications, precision, seed, backend, and the arguments of `Engine`.

    Examples
    --------
    >>> chart = gs.Cusum(score="count", k=5, limit=8)
    >>> runs = gs.run_length(chart, gs.Poisson(mean=4), shift=1.5, replications=20_000)
    >>> round(runs.arl), runs.median
    (9, 7)
    """
    if isinstance(chart, Calibration):
        design = chart
        chart, model, truth = design.chart, model or design.model, truth or design.truth
        change_at = design.target.change_at if change_at is None else change_at
        season_start = design.season_start if season_start is None else season_start
    if model is None:
        raise InputError("give a chart and a model, or the calibration of one stream")
    scenario = Scenario.checked(
        model, truth, 1 if change_at is None else change_at, resets, season_start or 0
    )
    with simulation(options) as sim:
        return run_lengths(sim, scenario, [(chart, Change(shift, offset))], horizon, method)[0]


def run_lengths(
    sim: Simulation,
    scenario: Scenario,
    cases: Sequence[Case],
    horizon: int | None = None,
    method: str = "simulation",
) -> list[RunLengths]:
    if checks.choice("method", method, METHODS) == "simulation":
        return measure(sim, scenario, cases, horizon, given_limits=True)[0]
    from gpusurv.markov.chain import markov_run_lengths

    if horizon is not None:
        raise InputError("a Markov chain has no horizon; leave it out")
    return [markov_run_lengths(scenario, chart, change) for chart, change in cases]
