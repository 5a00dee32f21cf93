"""Run lengths from a Markov chain (Brook and Evans), with no random numbers.

The distribution of the statistic, given no signal so far, is carried forward a period at a time:
shrink it by the decay, convolve it with the period's score, and cut it at the limit. Once it
repeats from one season to the next, the rest of the run length is geometric.
"""

import dataclasses
import functools
import math

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.attainable import Outcomes, scored, statistic
from gpusurv.charts.base import Linear
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.engine.tally import Integers, bin_lengths, histogram_bin
from gpusurv.markov.nodes import Advance, ExactNodes, on_grid, spread_over_nodes
from gpusurv.models import PatientMix, Stream
from gpusurv.runs.run_lengths import RunLengths
from gpusurv.runs.scenario import Change, Scenario, require_limits

NODES = 2048
_LARGEST_LATTICE = 16_384
_MOST_STEPS = 200_000


@dataclasses.dataclass(frozen=True)
class Survival:
    """ln P(run length > t) for t up to len(logs) - 1. Each later `cycle` periods add `drop`."""

    logs: Floats
    cycle: int
    drop: float

    def at(self, lengths: Integers) -> Floats:
        cycles = np.maximum(-((len(self.logs) - 1 - lengths) // self.cycle), 0)
        return np.exp(self.logs[lengths - cycles * self.cycle] + cycles * self.drop)

    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation."""
        if self.drop > -1e-13:
            return math.inf, math.inf
        survival, odd = np.exp(self.logs), 2 * np.arange(len(self.logs)) + 1
        last = slice(-self.cycle, None)
        repeats = math.exp(self.drop) / -math.expm1(self.drop)  # The sum of r^n, from n = 1.
        mean = survival.sum() + repeats * survival[last].sum()
        later = odd[last] * repeats + 2 * self.cycle * repeats * (1 + repeats)
        square = odd @ survival + later @ survival[last]
        return float(mean), math.sqrt(max(square - mean**2, 0))


class Chain:
    """One chart in one scenario, at any limit."""

    def __init__(self, scenario: Scenario, chart: Chart, change: Change) -> None:
        recursion = scenario.settle(chart).bind(scenario.model)
        (later,) = change.phases(scenario.truth)
        independent = all(isinstance(one, Stream | PatientMix) for one in (scenario.truth, later))
        if recursion.linear is None or not independent:
            raise InputError(
                "the Markov chain follows one one-sided CUSUM, one EWMA or one Shewhart chart on "
                f"independent observations, with no warning limit; simulate {chart.name} instead"
            )
        self.period = math.lcm(scenario.model.period, scenario.truth.period, later.period)
        if scenario.season_start is None and self.period > 1:
            raise InputError(
                "the Markov chain needs a chosen start in the season, not a random one"
            )
        self.scenario, self.recursion, self.scale = scenario, recursion, recursion.scales[0]
        self.linear: Linear = recursion.linear
        outcomes = functools.partial(
            scored, recursion.scores[0], scenario.model, period=self.period
        )
        self.after = outcomes(later)
        self.before = outcomes(scenario.truth) if scenario.change_at > 1 else []
        self.on_lattice = self.linear.decay == 1 and all(
            np.array_equal(x, np.rint(x))
            for x in (np.array(self.linear.start), *(x for x, _ in self.before + self.after))
        )

    def exact(self, limit: float) -> bool:
        return self.linear.decay == 0 or (self.on_lattice and limit * self.scale < _LARGEST_LATTICE)

    def moments(self) -> tuple[float, float]:
        """The least mean and the largest standard deviation of a period's input."""
        pairs = self.before + self.after
        means = [float(x @ p) for x, p in pairs]
        return min(means), math.sqrt(
            max((x - m) ** 2 @ p for (x, p), m in zip(pairs, means, strict=True))
        )

    def _grid(self, top: float, nodes: int) -> tuple[float, float, int]:
        """The lowest node, the spacing and the number of nodes. Limits lie halfway between
        nodes."""
        linear = self.linear
        if self.on_lattice and top < _LARGEST_LATTICE:
            return 0.0, 1.0, math.floor(top) + 1
        if linear.centre is not None:
            spacing = 2 * (top - linear.centre) / nodes
            return 2 * linear.centre - top + spacing / 2, spacing, nodes
        lowest = linear.floor
        if lowest is None:  # Far enough down that a barrier there changes nothing.
            mean, sd = self.moments()
            likely = mean / (1 - linear.decay) - 7 * sd / math.sqrt(1 - linear.decay**2)
            possible = min(x.min() for x, _ in self.before + self.after) / (1 - linear.decay)
            lowest = min(linear.start, max(likely, possible))
        return lowest, max(top - lowest, 1e-12) / (nodes - 0.5), nodes

    def _memoryless(self, outcomes: Outcomes, top: float) -> Advance:
        hazards = [float(p[statistic(self.linear, x) > top].sum()) for x, p in outcomes]
        return lambda mass, season: (mass, hazards[season])

    def exact_nodes(self, limit: float) -> ExactNodes | None:
        if self.exact(limit):
            return None
        top = self.recursion.exact_threshold(limit)
        spacing = self._grid(top, NODES)[1]
        phases = [self.after, self.before] if self.before else [self.after]
        return ExactNodes.near(self.linear, phases, top, spacing)

    def survival(
        self, limit: float, nodes: int = NODES, exact: ExactNodes | None = None
    ) -> Survival:
        top, linear, scenario = self.recursion.exact_threshold(limit), self.linear, self.scenario
        phases = self.before, self.after
        if linear.decay == 0:
            start = np.ones(1)
            before, after = (self._memoryless(phase, top) for phase in phases)
        elif statistic(linear, np.array(linear.start)) > top:
            raise InputError("the Markov chain needs a start that is within the limit")
        elif exact:
            grid = self._grid(top, nodes)
            start = exact.start(grid[2])
            before, after = (exact.advance(phase, *grid) for phase in phases)
        else:
            grid = lowest, spacing, nodes = self._grid(top, nodes)
            position = np.array([(linear.start - lowest) / max(spacing, 1e-300)])
            start = spread_over_nodes(position, np.ones(1), nodes)
            before, after = (on_grid(linear, phase, *grid) for phase in phases)

        mass, season = start, scenario.season_start or 0
        for _ in range(scenario.change_at - 1):
            mass, hazard = before(mass, season % self.period)
            mass = mass + hazard * start if scenario.resets else mass
            if mass.sum() < 1e-12:  # No run gets as far as the change.
                return Survival(np.zeros(1), 1, -700.0)
            mass, season = mass / mass.sum(), season + 1
        return self._follow(after, mass, season)

    def _follow(self, advance: Advance, mass: Floats, season: int) -> Survival:
        logs, previous = [0.0], mass
        for step in range(1, _MOST_STEPS):
            mass, hazard = advance(mass, (season + step - 1) % self.period)
            if hazard > 1 - 1e-12 or logs[-1] < -40:
                return Survival(np.array(logs), 1, -700.0)
            logs.append(logs[-1] + math.log1p(-hazard))
            mass = mass / mass.sum()
            if step % self.period == 0:
                if np.abs(mass - previous).sum() < 1e-11:
                    return Survival(np.array(logs), self.period, logs[-1] - logs[-1 - self.period])
                previous = mass
        raise InputError(
            f"the Markov chain has not settled after {_MOST_STEPS:,} periods; simulate instead"
        )


def markov_run_lengths(scenario: Scenario, chart: Chart, change: Change) -> RunLengths:
    require_limits(chart)
    if any(chart.schedules):
        raise InputError("the Markov chain takes one limit for all periods; simulate instead")
    chain, limit = Chain(scenario, chart, change), chart.limits[0]
    assert limit is not None
    exact = chain.exact_nodes(limit)
    survival = chain.survival(limit, exact=exact)
    arl, sdrl = survival.moments()
    if arl > 1e10:
        raise InputError(
            f"{chart.name} never signals ({change.label}); lower the limit{chart.or_lower_k}"
        )
    error = 0.0
    if not chain.exact(limit):  # On counts the error is irregular, so two coarser grids are asked.
        error = max(
            abs(chain.survival(limit, NODES // by, exact).moments()[0] - arl) for by in (2, 4)
        )
    lengths = bin_lengths(int(histogram_bin(min(int(arl + 30 * sdrl) + 2, 2**40))) + 1)
    return RunLengths(
        shift=change.shift,
        offset=change.offset,
        odds=change.odds,
        after=change.after,
        arl=arl,
        se=0.0,
        sdrl=sdrl,
        censored=0,
        discarded=0,
        replications=0,
        seed=None,
        backend="markov",
        first=(1.0,),
        lengths=lengths,
        cdf=1 - survival.at(lengths),
        discretisation=error,
    )
