"""Finding the rung of a ladder of limits at which a chart meets its target.

Every pass gives the whole curve over its ladder. Small pilots narrow the ladder, so that the main
pass follows each run hardly further than the answer.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common import bounds
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.engine import Job, Tally
from gpusurv.engine.tally import Integers
from gpusurv.engine.tasks import Task
from gpusurv.limits.target import EARLY, Target
from gpusurv.runs.options import Simulation

RUNGS = 2000
_SCOUTS = 256
_LARGEST_OVERSHOOT = 30  # A step this many times the target is no answer, and slow to measure.

# Every scale that a statistic can have, in steps of under 2%.
_POSITIVE = np.geomspace(1e-5, 1e10, RUNGS)
_EVERYWHERE = np.concatenate([-_POSITIVE[::-1], [0], _POSITIVE])[:, None]


@dataclasses.dataclass(frozen=True)
class Curve:
    limits: Floats  # [rung, member]
    tally: Tally
    levels: Floats
    before: Tally | None = None  # For a late target: the same runs up to it,
    skipped: int = 0  # which is after so many periods.

    def at(self, rung: int) -> Tally:
        return self.tally.at(rung, self.before, self.skipped)

    @functools.cached_property
    def steps(self) -> tuple[Integers, Integers]:
        """For each rung, the first and last rung at which every run has the same length."""
        # A signal at the horizon and a censored run have one length, so the two are told apart.
        key = self.tally.total + self.tally.censored
        return np.searchsorted(key, key), np.searchsorted(key, key, "right") - 1

    def reaching(self, level: float) -> int:
        """The first rung that reaches `level`; past the end if none does."""
        return int(np.searchsorted(self.levels, level))

    def instant(self, rung: int) -> bool:
        """Whether every run signals at once, as below the lowest value of the statistic."""
        return bool(self.tally.total[rung] == self.tally.counted and not self.tally.censored[rung])

    def inside(self, rung: int) -> tuple[float, ...]:
        """Limits well inside the step that holds `rung`."""
        first, last = self.steps[0][rung], self.steps[1][rung]
        if self.limits.shape[1] > 1:
            return tuple(self.limits[(first + last) // 2].tolist())
        return (round_middle(self.limits[first, 0], self.limits[last, 0]),)

    def around(self, low: float, high: float, *, tight: bool = False) -> Floats:
        """The rungs that span two levels, with whole steps at both ends.

        A tight span stops at the last rung that is within `high`, since the next step may be far
        higher and costs as much more to simulate.
        """
        top = len(self.levels) - 1
        first = max(min(self.reaching(low), top) - 1, 0)
        if not self.instant(first):
            first = max(self.steps[0][first] - 1, 0)
        upper = min(self.reaching(math.sqrt(low * high) if tight else high), top)
        whole = self.steps[1][upper] if math.isfinite(self.levels[upper]) else upper
        last = max(self.reaching(high), whole + 1)
        return self.limits[first : last if tight else last + 1]


def round_middle(low: float, high: float) -> float:
    """The number with the fewest digits in the middle half of an interval."""
    middle = (low + high) / 2
    # Among steps ten times the interval, at most one lies inside, and any rounder number is that.
    fewest = math.floor(-math.log10(high - low)) - 1 if 0 < high - low < math.inf else -10
    for digits in range(max(fewest, -10), 16):
        if abs(round(middle, digits) - middle) <= (high - low) / 4:
            return float(round(middle, digits)) + 0.0
    return float(middle)


def decimal_ladder(span: Floats, rungs: int = RUNGS, origin: float = 0.0) -> Floats:
    """Evenly spaced round numbers from the first of `span` to the last."""
    low, high = float(span[0, 0]), float(span[-1, 0])
    # No finer than float32 tells apart around the origin, or float64 around zero.
    size = max(abs(low - origin), abs(high - origin))
    least = max((high - low) / rungs, 1e-8 * size, 1e-15 * abs(origin), 1e-12)
    power = math.floor(math.log10(least))
    step = next(m * 10.0**power for m in (1, 2, 5, 10) if m * 10.0**power >= least)
    whole = np.arange(math.floor(low / step), math.floor(high / step + 1e-6) + 1)
    return np.round(whole * step, -power)[:, None]


@dataclasses.dataclass(frozen=True)
class Search:
    sim: Simulation
    job: Job
    target: Target
    chart: Chart

    def curve(self, limits: Floats, replications: int, reach: float, label: str) -> Task[Curve]:
        """One pass, censored at `reach` times the target's level."""
        target, skipped = self.target, self.target.skipped
        job = dataclasses.replace(
            self.job,
            limits=limits,
            horizon=min(target.horizon(reach) + skipped, bounds.HORIZON),
            within=(target.within or EARLY) + skipped,
            typical=target.level,
        )
        jobs = [job, dataclasses.replace(job, horizon=skipped)] if skipped else [job]
        tallies = yield jobs, replications, label
        tally, before = tallies[0], tallies[1] if skipped else None
        return Curve(limits, tally, target.levels(tally, before), before, skipped)

    @property
    def pilot_size(self) -> int:
        size = self.sim.size(self.target.spread)
        return int(np.clip(size // 32, 1000 * self.target.spread, 50_000 * self.target.spread))

    @property
    def margin(self) -> float:
        """A ratio that the pilot's level and the main pass's hardly ever differ by."""
        variance = 1 / self.pilot_size + 1 / self.sim.size(self.target.spread)
        return math.exp(min(3.5 * math.sqrt(self.target.spread * variance), 1))

    def scout(self, low: float, high: float, *, strict: bool = True) -> Task[Floats]:
        """A ladder for one statistic that spans two levels, found with no idea of its scale."""
        limits, scouts = (
            _EVERYWHERE + self.job.recursion.origins,
            math.ceil(_SCOUTS * self.target.spread),
        )
        for check in (
            self._check_any_limit_reaches,
            functools.partial(self.check_reachable, slack=2),
        ):
            curve = yield from self.curve(limits, scouts, 3 * high / self.target.level, "pilot")
            if strict:
                check(curve)
            limits = self.ladder(curve.around(low, high))
        return limits

    def ladder(self, span: Floats, rungs: int = RUNGS) -> Floats:
        return decimal_ladder(span, rungs, self.job.recursion.origin)

    def refine(self, pilot: Curve, ladder: Callable[[Floats], Floats]) -> Task[Curve]:
        """The main pass. In the rare case that it misses the target, it is run again, wider."""
        level = self.target.level
        self.check_reachable(pilot, slack=self.margin)
        at = min(pilot.reaching(level), len(pilot.levels) - 1)
        spread = self.target.spread
        if self.target.arl0:
            own = pilot.at(at)
            spread = (own.sd[0] / own.mean[0]) ** 2 * (own.replications / own.counted)
        reach = 200 * max(pilot.levels[at] / level, 1)
        for power in (1, 2, 8):
            margin = self.margin**power
            limits = ladder(pilot.around(level / margin, level * margin, tight=power == 1))
            curve = yield from self.curve(limits, self.sim.size(spread), reach, "calibrating")
            if 0 < curve.reaching(level) < len(limits):
                break
        if curve.reaching(level) == len(limits):
            raise self.unreachable(
                f"the most that it gives is {self.target.words(curve.levels[-1])}"
            )
        self.check_reachable(curve, slack=1 + 4 * math.sqrt(spread / curve.tally.counted))
        return curve

    def solve(self) -> Task[Curve]:
        level, wide = self.target.level, max(1.5, self.margin**2)
        ladder = yield from self.scout(level / wide, level * wide)
        pilot = yield from self.curve(ladder, self.pilot_size, 6, "pilot")
        return (yield from self.refine(pilot, self.ladder))

    def unreachable(self, reason: str) -> InputError:
        return InputError(f"{self.chart.name} cannot reach {self.target}: {reason}")

    def _check_any_limit_reaches(self, curve: Curve) -> None:
        """The coarsest ladder can step over the answer, so only its top is evidence."""
        if curve.reaching(self.target.level) == len(curve.levels):
            raise self.unreachable(
                f"whatever the limit, it gives at most {self.target.words(curve.levels[-1])}; "
                "if it has a warning limit, raise that or lengthen the run"
            )

    def check_reachable(self, curve: Curve, slack: float) -> None:
        level, words = self.target.level, self.target.words
        at = curve.reaching(level)
        if at == len(curve.levels):
            return
        found = curve.levels[at]
        if at and curve.instant(at - 1):
            if math.isinf(found):
                raise InputError(
                    f"{self.chart.name} never signals on this model, whatever the limit; "
                    f"use another chart{self.chart.or_lower_k}"
                )
            if found > level * slack:
                raise self.unreachable(
                    f"even its lowest limit gives about {words(found)}; "
                    f"ask for fewer false alarms{self.chart.or_lower_k}"
                )
        if at and found > _LARGEST_OVERSHOOT * level:
            above = "no signal at all" if math.isinf(found) else f"about {words(found)}"
            raise self.unreachable(
                f"at a limit of {curve.limits[at, 0]:.4g} it jumps from about "
                f"{words(curve.levels[at - 1])} "
                f"to {above}; use a chart with more memory, or another target"
            )
