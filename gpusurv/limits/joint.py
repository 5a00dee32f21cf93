"""A multi-chart's ladder: each rung gives all members the same ARL0, as nearly as their steps
allow."""

import dataclasses

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common.arrays import Floats
from gpusurv.engine.tasks import Task
from gpusurv.limits.search import RUNGS, Curve, Search
from gpusurv.limits.target import Target
from gpusurv.runs.scenario import Scenario


def _member_curve(
    joint: Search, scenario: Scenario, member: Chart, low: float, high: float
) -> Task[Curve]:
    sim = joint.sim.cheaper(8)
    target = Target(max(joint.target.level, 2))
    search = Search(sim, scenario.job(member, sim.seed), target, member)
    ladder = yield from search.scout(low / 1.2, high * 1.2)
    return (yield from search.curve(ladder, sim.size(), 8 * high / target.level, "members"))


def _nearest(curve: Curve, levels: Floats) -> list[float]:
    """For each level, a limit inside the step that is nearest to it in ratio."""
    usable = np.flatnonzero(np.isfinite(curve.levels) & (curve.levels > 1))
    logs = np.log(curve.levels[usable])
    rungs = usable[np.searchsorted((logs[1:] + logs[:-1]) / 2, np.log(levels))]
    steps = curve.steps[0][rungs].tolist()
    limit_of = {step: curve.inside(step)[0] for step in set(steps)}
    return [limit_of[step] for step in steps]


def solve_jointly(
    search: Search, scenario: Scenario, chart: Chart
) -> Task[tuple[Curve, list[Curve]]]:
    """The joint curve, and each member's own."""
    level = search.target.level
    # Independent members would each need their number times the joint ARL0. Real ones need less.
    for most in (1.2, 5, 20):
        low, high = level / 2, level * len(chart.members) * most
        members = []
        for member in chart.members:
            members.append((yield from _member_curve(search, scenario, member, low, high)))
        levels = np.geomspace(low, high, RUNGS)
        ladder = np.unique(np.transpose([_nearest(curve, levels) for curve in members]), axis=0)
        pilot = yield from search.curve(ladder, search.pilot_size, 6, "pilot")
        if pilot.levels[-1] >= level * search.margin:
            break
    return (yield from search.refine(pilot, lambda span: span)), members


@dataclasses.dataclass(frozen=True)
class Member:
    """One chart of a multi-chart: its ARL0 when run alone, and the share of the joint chart's false
    alarms that it raises. Members that signal together each count."""

    name: str
    limit: float
    arl0: float
    arl0_se: float
    first: float

    @classmethod
    def on(cls, curve: Curve, chart: Chart, first: float) -> "Member":
        limit = chart.limits[0]
        assert limit is not None
        rung = np.abs(curve.limits[:, 0] - limit).argmin()
        return cls(chart.name, limit, float(curve.levels[rung]), float(curve.tally.se[rung]), first)
