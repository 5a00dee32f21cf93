"""A limit for each period, at which the chance of a first false alarm is constant.

A path does not depend on its limits until it signals. So the kernels record the statistics of many
runs, a block of periods at a time, and each limit is a quantile among the runs still without a
signal.
"""

import bisect
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from gpusurv.charts import Chart, Recursion
from gpusurv.charts.base import CERTAIN, NOT_A_NUMBER
from gpusurv.common import bounds
from gpusurv.common.arrays import Array
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument
from gpusurv.engine import Job
from gpusurv.engine.shards import Pass
from gpusurv.limits.search import round_middle
from gpusurv.runs.options import Simulation
from gpusurv.runs.scenario import Scenario
from gpusurv.runs.ties import BLUR

_BLOCK = 64  # Periods whose statistics are in memory together.
# The limits that repeat come after so many of the chart's memories, within bounds.
_MEMORIES, _LONGEST_SETTLING = 4, 16 * _BLOCK
_STEADY = 0.015  # A hazard that moves by less over half a block has settled.
# A run counts again once its last signal is so many ARL0s old. Otherwise none would be left late
# in a long season. By then a seventh of the runs are, and the chart has forgotten the signal.
_FORGOTTEN = 2
# Signals in the first period, which give its hazard to 3%; and the fewest that say anything.
_SIGNALS, _FEWEST_SIGNALS = 1000, 20
_MOST_RUNS_BY_DEFAULT = 1_000_000


def _replications(sim: Simulation, hazard: float) -> int:
    size = sim.size()
    if not sim.chosen:
        return max(size, min(math.ceil(_SIGNALS / hazard), _MOST_RUNS_BY_DEFAULT))
    least = math.ceil(_FEWEST_SIGNALS / hazard)
    if sim.replications is None:
        return min(max(size, least), bounds.RECORDED_RUNS)
    if not least <= size <= bounds.RECORDED_RUNS:
        raise InputError(
            f"{argument('hazard')} {hazard:g} takes {least:,} to {bounds.RECORDED_RUNS:,} "
            f"replications, not {size:,}"
        )
    return size


def _blocks(sim: Simulation, job: Job, replications: int) -> Iterator[Array]:
    """[period, run]. Each block's runs are simulated afresh from the start."""
    engine, never = sim.engine.aside(), np.full((1, 1), np.inf)
    for first in range(0, bounds.HORIZON, _BLOCK):
        block = dataclasses.replace(job, limits=never, warmup=first, horizon=_BLOCK, records=True)
        totals = engine.run_pass(Pass([block]), replications, f"limits from period {first + 1:,}")
        statistics = np.concatenate([shard.T for shard in totals.recorded], axis=1)
        if statistics.max() == np.inf:
            raise InputError(NOT_A_NUMBER)
        yield statistics


@dataclasses.dataclass
class _Search:
    recursion: Recursion
    hazard: float
    quiet_since: Array  # For each run, the first period in which it counts.
    limits: list[float] = dataclasses.field(default_factory=list)

    def _above(self, highest: Array) -> float:
        """A limit that the first of these sorted statistics does not pass, well inside the first
        gap that is wider than rounding."""
        if highest[0] >= CERTAIN:
            raise InputError(
                f"in period {len(self.limits) + 1:,} the warning limit alone raises more false "
                "alarms than the hazard allows; raise it, or lengthen the run"
            )
        values = highest[highest < CERTAIN].astype(float)
        values = np.append(values, values[-1] + 0.002 * max(abs(values[-1]), 1e-3))
        gap = int(np.argmax(np.diff(values) > 4 * BLUR * np.abs(values[:-1])))
        return round_middle(*self.recursion.outward(values[gap : gap + 2]).tolist())

    def _counted(self, statistics: Array) -> Array:
        counted = statistics.compress(self.quiet_since <= len(self.limits), axis=-1)
        if not counted.size:
            raise InputError("no run is left without a false alarm; use more replications")
        return counted

    def add_period(self, statistics: Array) -> None:
        counted = self._counted(statistics)
        quiet = len(counted) - math.floor(self.hazard * len(counted))
        limit = self._above(np.sort(np.partition(counted, quiet - 1)[quiet - 1 :]))
        self.limits.append(limit)
        signalled = statistics > self.recursion.threshold(limit)
        self.quiet_since[signalled] = len(self.limits) + math.ceil(_FORGOTTEN / self.hazard)

    def steady_limit(self, block: Array) -> tuple[float, bool]:
        """The one limit that gives the hazard over a block, and whether it does so evenly."""
        periods = min(len(block), 2 * math.ceil(1 / self.hazard))
        highest = np.maximum.accumulate(self._counted(block[:periods]), axis=0)

        def left(threshold: float) -> Array:
            """The runs without a signal before each period, and after the last."""
            return np.array(
                [highest.shape[1], *(np.count_nonzero(r <= threshold) for r in highest)]
            )

        def rate(runs: Array) -> float:
            return float((runs[0] - runs[-1]) / max(runs[:-1].sum(), 1))

        values = np.sort(highest[-1])
        lowest = bisect.bisect_left(values, True, key=lambda v: rate(left(v)) <= self.hazard)
        runs = left(values[lowest])
        early, late = rate(runs[: periods // 2 + 1]), rate(runs[periods // 2 :])
        error = 2 / math.sqrt(max(runs[0] - runs[-1], 1))
        steady = abs(early - late) <= max(3 * error, _STEADY) * (early + late) / 2
        return self._above(values[lowest:]), steady


def _memory(block: Array) -> float:
    """The periods in which the statistic's correlation with its past falls by a factor of e.

    It is taken from the sides of the median, as for normal variables, so no outlier decides it.
    """
    first, last = (statistics > np.median(statistics) for statistics in (block[0], block[-1]))
    if not (first.any() and last.any()):
        return 0.0
    correlation = math.sin(math.pi / 2 * np.corrcoef(first, last)[0, 1])
    return (len(block) - 1) / -math.log(min(correlation, 0.999)) if correlation > 0 else 0.0


def limits_for_a_hazard(
    sim: Simulation, scenario: Scenario, chart: Chart, hazard: float
) -> tuple[list[float], int]:
    """The limits, and the replications that they rest on. `chart` must be settled."""
    job, replications = scenario.job(chart, sim.seed), _replications(sim, hazard)
    if job.period > 1 and job.start is None:
        raise InputError(
            f"{argument('hazard')} needs a chosen start in the season, not a random one"
        )
    if job.period != scenario.model.period:
        raise InputError(f"with {argument('hazard')}, the truth's season must be the model's")
    if job.period > bounds.HAZARD_SEASON:
        raise InputError(
            f"{argument('hazard')} takes a season of up to {bounds.HAZARD_SEASON:,} periods, "
            f"not {job.period:,}"
        )
    search = _Search(job.recursion, hazard, np.zeros(replications, dtype=np.int64))
    settling = _BLOCK if job.period == 1 else 2 * _BLOCK
    for block in _blocks(sim, job, replications):
        if len(search.limits) == _BLOCK:  # The first block begins with all runs alike.
            settling = int(np.clip(_MEMORIES * _memory(block), settling, _LONGEST_SETTLING))
        if job.period == 1 and len(search.limits) >= settling:
            limit, steady = search.steady_limit(block)
            if steady or len(search.limits) >= _LONGEST_SETTLING:
                return [*search.limits, limit], replications
        for statistics in block:
            search.add_period(statistics)
            if job.period > 1 and len(search.limits) == settling + job.period:
                return search.limits, replications
    raise AssertionError("the blocks have no end")
