"""A multi-chart's ladder: each rung gives all members the same ARL0, as nearly as their steps
allow.

Each member is run alone for its own curve. A run costs as much as the highest ARL0 on its ladder,
so a few runs first find roughly which ARL0 the members need, and the rest go hardly further.
"""

import dataclasses
import math

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common.arrays import Floats
from gpusurv.engine.tasks import Task
from gpusurv.limits.search import RUNGS, Curve, Search
from gpusurv.limits.target import Target
from gpusurv.runs.scenario import Scenario

_ROUGH_RUNS = 800  # More would cost more than the narrower ladders save.
_WORTH_NARROWING = 5 * _ROUGH_RUNS  # With fewer runs for each member, rough ones save nothing.
# The ratio by which the rough answer may be out: 2.5 standard errors of a member's rough ARL0 and
# the joint one together. If it is further out, the whole ladders are run, which only takes longer.
_ROUGH_ERROR = math.exp(2.5 * math.sqrt(1.5 / _ROUGH_RUNS))


def _nearest(curve: Curve, levels: Floats) -> list[float]:
    """For each level, a limit inside the step that is nearest to it in ratio."""
    usable = np.flatnonzero(np.isfinite(curve.levels) & (curve.levels > 1))
    logs = np.log(curve.levels[usable])
    rungs = usable[np.searchsorted((logs[1:] + logs[:-1]) / 2, np.log(levels))]
    steps = curve.steps[0][rungs].tolist()
    limit_of = {step: curve.inside(step)[0] for step in set(steps)}
    return [limit_of[step] for step in steps]


@dataclasses.dataclass(frozen=True)
class _Equaliser:
    """The passes that give a multi-chart's members equal ARL0s, among `levels`."""

    joint: Search
    members: list[Search]
    levels: Floats

    def own_curves(self, ladders: list[Floats], runs: int, label: str) -> Task[list[Curve]]:
        curves = []
        for member, ladder in zip(self.members, ladders, strict=True):
            reach = 8 * self.levels[-1] / member.target.level
            curves.append((yield from member.curve(ladder, runs, reach, label)))
        return curves

    def pilot(self, own: list[Curve], levels: Floats, runs: int) -> Task[tuple[Curve, Floats]]:
        """The joint curve, and its value where the members have each of `levels`."""
        limits = np.transpose([_nearest(curve, levels) for curve in own])
        ladder, rungs = np.unique(limits, axis=0, return_inverse=True)
        curve = yield from self.joint.curve(ladder, runs, 6, "pilot")
        return curve, curve.levels[rungs.ravel()]

    def on_whole_ladders(self, ladders: list[Floats]) -> Task[tuple[Curve, list[Curve]]]:
        """The joint pilot, and each member's own curve."""
        own = yield from self.own_curves(ladders, self.members[0].sim.size(), "members")
        pilot, _ = yield from self.pilot(own, self.levels, self.joint.pilot_size)
        return pilot, own

    def near_the_answer(self, ladders: list[Floats]) -> Task[tuple[Curve, list[Curve]] | None]:
        """The same, for only the rungs that the main pass can need. None if those were missed."""
        joint, runs = self.joint, self.members[0].sim.size()
        if runs < _WORTH_NARROWING:
            return None
        low, high = joint.target.level / joint.margin**2, joint.target.level * joint.margin**2
        rough = yield from self.own_curves(ladders, _ROUGH_RUNS, "pilot")
        rough_runs = math.ceil(2 * _ROUGH_RUNS * joint.target.spread)
        _, together = yield from self.pilot(rough, self.levels, rough_runs)
        first, last = np.searchsorted(together, [low, high])
        if first == 0 or last == len(together):
            return None
        least, most = self.levels[first - 1] / _ROUGH_ERROR, self.levels[last] * _ROUGH_ERROR
        narrow = [curve.around(least, most) for curve in rough]
        own = yield from self.own_curves(narrow, runs, "members")

        # Beyond the end of one member's curve, the others' ARL0s would no longer equal its own.
        least, most = max(c.levels[0] for c in own), min(c.levels[-1] for c in own)
        shared = self.levels[(least <= self.levels) & (self.levels <= most)]
        if not len(shared):
            return None
        pilot, _ = yield from self.pilot(own, shared, joint.pilot_size)
        return (pilot, own) if pilot.levels[0] < low and high <= pilot.levels[-1] else None


def solve_jointly(
    search: Search, scenario: Scenario, chart: Chart
) -> Task[tuple[Curve, list[Curve]]]:
    """The joint curve, and each member's own."""
    level, sim = search.target.level, search.sim.cheaper(8)
    members = [
        Search(sim, scenario.job(member, sim.seed), Target(max(level, 2)), member)
        for member in chart.members
    ]
    # Independent members would each need their number times the joint ARL0. Real ones need less.
    for most in (1.2, 5, 20):
        low, high = level / 2, level * len(members) * most
        ladders = []
        for member in members:
            ladders.append((yield from member.scout(low / 1.2, high * 1.2)))
        equaliser = _Equaliser(search, members, np.geomspace(low, high, RUNGS))
        found = yield from equaliser.near_the_answer(ladders)
        if found is None:
            found = yield from equaliser.on_whole_ladders(ladders)
        pilot, own = found
        if pilot.levels[-1] >= level * search.margin:
            break
    return (yield from search.refine(pilot, lambda span: span)), own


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
