"""Run lengths at given limits, by simulation or by a chain."""

from collections.abc import Sequence
from typing import Any, Unpack

from gpusurv.charts import Chart
from gpusurv.common import checks
from gpusurv.common.errors import InputError, warn
from gpusurv.common.wording import option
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
    odds: float = 1.0,
    after: Any = None,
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
    model : Model, Baseline or SciPy distribution
        Gives the chart's in-control quantities.
    shift, offset : float, or one for each stream
        Multiplies the mean, and adds to it.
    odds : float
        Multiplies the odds of a binomial model or a patient mix.
    after : Model, optional
        The model from the change onwards. Its season, if it has one, keeps step with the model's.
    truth : Model, optional
        Draw from this model instead, from the first period on.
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
    change, given_truth = Change(shift, offset, odds, after), truth is not None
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
        if given_truth:
            warn_of_a_late_truth(scenario, [change])
        return run_lengths(sim, scenario, [(chart, change)], horizon, method)[0]


def warn_of_a_late_truth(scenario: Scenario, changes: Sequence[Change]) -> None:
    """With a late change and nothing that changes, the truth was probably meant to begin there."""
    differs = scenario.truth != scenario.model
    if differs and scenario.change_at > 1 and all(change.in_control for change in changes):
        dropped = "" if scenario.resets else ", and runs that signal earlier are dropped"
        warn(
            f"{option('truth')} holds from period 1, not from {scenario.change_at:,}{dropped}; "
            f"for a model that begins at the change, use {option('after')}"
        )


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
