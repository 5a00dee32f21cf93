"""The average run length as a function of the limit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common import bounds, checks
from gpusurv.common.errors import InputError
from gpusurv.engine.tasks import run_one
from gpusurv.limits.search import Search
from gpusurv.limits.target import Target
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.runs.measure import measure
from gpusurv.runs.options import Options, simulation
from gpusurv.runs.scenario import Change, PerStream, Scenario

if TYPE_CHECKING:
    import pandas as pd


def arl_curve(
    chart: Chart,
    model: Model | Fitted,
    *,
    limits: Sequence[float] | None = None,
    up_to: float = 1000,
    shift: PerStream = 1.0,
    offset: PerStream = 0.0,
    truth: Model | Fitted | None = None,
    season_start: int | str = 0,
    **options: Unpack[Options],
) -> "pd.DataFrame":
    """ARL(h) from one pass: a row for each limit, with arl, se, sdrl and censored.

    Parameters
    ----------
    limits : sequence of float, optional
        By default a few hundred, up to the one whose ARL is `up_to`.
    shift, offset, truth, season_start, **options
        As for `run_length`. The frame's `attrs` hold the replications, seed and backend.

    Examples
    --------
    >>> curve = gs.arl_curve(gs.Cusum(), gs.Normal(), limits=[2, 3, 4], replications=10_000)
    >>> curve.arl.is_monotonic_increasing
    True
    """
    import pandas as pd

    checks.instance("chart", chart, Chart, "gs.Cusum()")
    if len(chart.members) > 1:
        raise InputError("a multi-chart has no single limit to draw a curve over; take one member")
    scenario = Scenario.checked(model, truth, season_start=season_start)
    change = Change(shift, offset)
    with simulation(options) as sim:
        if limits is None:
            level = checks.real("up_to", up_to, least=2, most=bounds.ARL0)
        else:
            ladder = np.unique(checks.reals("limits", limits))[:, None]
            highest = chart.with_limits([ladder[-1, 0]])
            level = measure(sim.cheaper(1000, 500), scenario, [(highest, change)])[0][0].arl
        target = Target(min(max(level, 2), bounds.ARL0))
        search = Search(sim, scenario.job(chart, sim.seed, change), target, chart)
        if limits is None:
            ladder = run_one(sim.engine, search.scout(1.01, 1.3 * level))
            pilot = run_one(sim.engine, search.curve(ladder, 2000, 6, "pilot"))
            top = pilot.reaching(level)
            ladder = search.ladder(pilot.limits[: top + 1][pilot.levels[: top + 1] > 1], 500)
        tally = run_one(sim.engine, search.curve(ladder, sim.size(), 200, "ARL curve")).tally
    columns = {"arl": tally.mean, "se": tally.se, "sdrl": tally.sd, "censored": tally.censored}
    frame = pd.DataFrame({"limit": ladder[:, 0], **columns})
    frame.attrs.update(replications=tally.replications, seed=sim.seed, backend=sim.engine.name)
    return frame
