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
from gpusurv.charts.scores import channels_of
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.engine.tally import Integers, bin_lengths, histogram_bin
from gpusurv.markov.krylov import LONGEST_SOLVED, OnMass, guide_from, summed_mass
from gpusurv.markov.nodes import Advance, ExactNodes, as_a_matrix, on_grid, spread_over_nodes
from gpusurv.markov.quadrature import Moves, normal_moves
from gpusurv.models import Model, Normal, PatientMix, Stream
from gpusurv.models.sources.margins import straight_line
from gpusurv.runs.run_lengths import RunLengths
from gpusurv.runs.scenario import Change, Scenario, require_limits

NODES = 2048
NEVER = 1e10  # A longer ARL is taken for no signal at all.
_LARGEST_LATTICE = 16_384
_MOST_STEPS = 200_000
_NONE_LEFT = -700.0  # The logarithm of a chance that is 0 for all purposes.
_FEW_NODES = 256  # So many are quicker to solve for as a matrix than by steps.
_GUIDE_NODES = 64  # Of the grid that guides those steps. It divides every finer grid's nodes.
_FEW_PERIODS = 5000  # So many are quicker to follow one by one than a grid is to settle.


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
        self.later = later
        self._arls: dict[tuple[float, int], float] = {}
        self._guides: dict[float, OnMass | None] = {}
        # Whether every period is like the first.
        self.constant = self.period == 1 and scenario.change_at == 1

    def _outcomes(self, drawn: Model) -> Outcomes:
        return scored(self.recursion.scores[0], self.scenario.model, drawn, self.period)

    @functools.cached_property
    def after(self) -> Outcomes:
        return self._outcomes(self.later)

    @functools.cached_property
    def before(self) -> Outcomes:
        return self._outcomes(self.scenario.truth) if self.scenario.change_at > 1 else []

    @functools.cached_property
    def on_lattice(self) -> bool:
        if self.linear.decay != 1 or self._normal:
            return False
        inputs = np.array(self.linear.start), *(x for x, _ in self.before + self.after)
        return all(np.array_equal(x, np.rint(x)) for x in inputs)

    @functools.cached_property
    def _normal(self) -> tuple[float, float] | None:
        """The mean and standard deviation of the input, if it is normal and does not vary."""
        if not (self.constant and isinstance(self.later, Normal)):
            return None
        (channel,) = channels_of(self.recursion.scores, self.scenario.model, 1)
        line = straight_line(channel, self.later.means, np.array([self.later.sd]))
        if line is None or line[0, 0] == 0:
            return None
        ((slope, intercept),) = line.tolist()
        return intercept, abs(slope)

    def exact(self, limit: float) -> bool:
        return self.linear.decay == 0 or (self.on_lattice and limit * self.scale < _LARGEST_LATTICE)

    @functools.cached_property
    def moments(self) -> tuple[float, float]:
        """The least mean and the largest standard deviation of a period's input."""
        if self._normal:
            return self._normal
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
            mean, sd = self.moments
            likely = mean / (1 - linear.decay) - 7 * sd / math.sqrt(1 - linear.decay**2)
            least = -math.inf if self._normal else min(x.min() for x, _ in self.before + self.after)
            possible = least / (1 - linear.decay)
            lowest = min(linear.start, max(likely, possible))
        return lowest, max(top - lowest, 1e-12) / (nodes - 0.5), nodes

    def _memoryless(self, outcomes: Outcomes, top: float) -> Advance:
        hazards = [float(p[statistic(self.linear, x) > top].sum()) for x, p in outcomes]
        return lambda mass, season: (mass, hazards[season])

    def exact_nodes(self, limit: float) -> ExactNodes | None:
        if self.exact(limit) or self._normal:
            return None
        top = self.recursion.exact_threshold(limit)
        spacing = self._grid(top, NODES)[1]
        phases = [self.after, self.before] if self.before else [self.after]
        return ExactNodes.near(self.linear, phases, top, spacing)

    def by_quadrature(self, limit: float, finer: int = 0) -> Moves | None:
        """If the input is normal, and the start is within the limit."""
        linear, top = self.linear, self.recursion.exact_threshold(limit)
        if not self._normal or linear.decay == 0 or statistic(linear, np.array(linear.start)) > top:
            return None
        lowest = self._grid(top, NODES)[0] if linear.centre is None else 2 * linear.centre - top
        return normal_moves(linear, *self._normal, lowest, top, finer)

    def arl(self, limit: float, nodes: int = NODES, exact: ExactNodes | None = None) -> float:
        """The mean of `survival`, by the quickest way to it."""
        if exact:
            return self._arl(limit, nodes, exact)
        if (limit, nodes) not in self._arls:
            self._arls[limit, nodes] = self._arl(limit, nodes, None)
        return self._arls[limit, nodes]

    def _arl(self, limit: float, nodes: int, exact: ExactNodes | None) -> float:
        if moves := self.by_quadrature(limit):
            return moves.arl()
        if self.constant and self.linear.decay:
            found = self._solved(limit, nodes, exact)
            if found is not None and 1 <= found < LONGEST_SOLVED:
                return found
        return self.survival(limit, nodes, exact).moments()[0]

    def _solved(self, limit: float, nodes: int, exact: ExactNodes | None) -> float | None:
        """The ARL of a chain that does not vary, from its equations."""
        top = self.recursion.exact_threshold(limit)
        evenly = not exact and not self.exact(limit)  # Whether any number of nodes can be had.
        if evenly and nodes <= _FEW_NODES:
            among = self._matrix(top, nodes)
            return Moves(self._start(top, nodes) @ among, among).arl()
        start, _, advance = self._steps(limit, nodes, exact)
        if evenly and limit not in self._guides:
            self._guides[limit] = guide_from(self._matrix(top, _GUIDE_NODES))
        guide = self._guides[limit] if evenly else None
        return summed_mass(lambda mass: advance(mass, 0)[0], start, guide)

    def _matrix(self, top: float, nodes: int) -> Floats:
        ((x, p),) = self.after
        return as_a_matrix(self.linear, x, p, *self._grid(top, nodes))

    def chance_within(
        self, limit: float, periods: int, nodes: int = NODES, exact: ExactNodes | None = None
    ) -> float:
        """Of a signal."""
        if periods <= _FEW_PERIODS and (moves := self.by_quadrature(limit)):
            return moves.chance_within(periods)
        survival = self.survival(limit, nodes, exact, until=periods)
        return 1 - float(survival.at(np.array([periods]))[0])

    def error(self, limit: float, arl: float, exact: ExactNodes | None) -> float:
        """An estimate of what the nodes add to `arl`."""
        if self.exact(limit):
            return 0.0
        if finer := self.by_quadrature(limit, finer=8):
            return abs(finer.arl() - arl)
        # On counts the error is irregular, so two coarser grids are asked.
        return max(abs(self.arl(limit, NODES // by, exact) - arl) for by in (2, 4))

    def _start(self, top: float, nodes: int, exact: ExactNodes | None = None) -> Floats:
        if statistic(self.linear, np.array(self.linear.start)) > top:
            raise InputError("the Markov chain needs a start that is within the limit")
        lowest, spacing, nodes = self._grid(top, nodes)
        if exact:
            return exact.start(nodes)
        position = np.array([(self.linear.start - lowest) / max(spacing, 1e-300)])
        return spread_over_nodes(position, np.ones(1), nodes)

    def _steps(
        self, limit: float, nodes: int, exact: ExactNodes | None
    ) -> tuple[Floats, Advance, Advance]:
        """The mass at the start, and a period before the change and after it."""
        top, linear = self.recursion.exact_threshold(limit), self.linear
        phases = self.before, self.after
        if linear.decay == 0:
            start = np.ones(1)
            before, after = (self._memoryless(phase, top) for phase in phases)
        else:
            start, grid = self._start(top, nodes, exact), self._grid(top, nodes)
            over = exact.advance if exact else functools.partial(on_grid, linear)
            before, after = (over(phase, *grid) for phase in phases)
        return start, before, after

    def survival(
        self,
        limit: float,
        nodes: int = NODES,
        exact: ExactNodes | None = None,
        until: int | None = None,
    ) -> Survival:
        """With `until`, it holds only for lengths up to that."""
        (start, before, after), scenario = self._steps(limit, nodes, exact), self.scenario
        mass, season = start, scenario.season_start or 0
        for _ in range(scenario.change_at - 1):
            mass, hazard = before(mass, season % self.period)
            mass = np.maximum(mass, 0)
            mass = mass + hazard * start if scenario.resets else mass
            if mass.sum() < 1e-12:  # No run gets as far as the change.
                return Survival(np.zeros(1), 1, _NONE_LEFT)
            mass, season = mass / mass.sum(), season + 1
        return self._follow(after, mass, season, until)

    def _follow(self, advance: Advance, mass: Floats, season: int, until: int | None) -> Survival:
        logs, previous = [0.0], mass
        for step in range(1, _MOST_STEPS):
            mass, hazard = advance(mass, (season + step - 1) % self.period)
            if hazard > 1 - 1e-12 or logs[-1] < -40:
                return Survival(np.array(logs), 1, _NONE_LEFT)
            logs.append(logs[-1] + math.log1p(-hazard))
            if step == until:
                return Survival(np.array(logs), 1, 0.0)
            mass = np.maximum(mass, 0)
            mass /= mass.sum()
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
    if arl > NEVER:
        raise InputError(
            f"{chart.name} never signals ({change.label}); lower the limit{chart.or_lower_k}"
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
        discretisation=chain.error(limit, arl, exact),
    )
