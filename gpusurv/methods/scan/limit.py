"""The scan's limit: simulated on the fitted model, and then checked against the history.

The simulation repeats all that a user does. It draws a few histories from the model and fits the
scan to each, so that the errors of the shares and the dispersions are part of the promise. From
the end of each history it then runs the step over new counts, and counts the clusters.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from gpusurv.common.arrays import Array
from gpusurv.methods.scan.clusters import Events
from gpusurv.methods.scan.history import first_weights, fit_dispersions
from gpusurv.methods.scan.process import Process, Source
from gpusurv.methods.scan.simulation import WIDEST_VECTOR, Exceedances, Scenario
from gpusurv.methods.scan.step import Sharing, Step
from gpusurv.methods.scan.zones import Zones

Simulate = Callable[[Scenario, int], Exceedances]  # So many runs of a scenario.

_HISTORY_STREAM = 0xFFFFFFFF  # The random numbers of the histories. Their runs have 0, 1, 2, ...
_RUN_MEMORIES = 3  # A run replays the history's last levels: so many times the shares' memory.
LEAST_LIMIT = 1.0
_FLOOR_STEP = 0.85
_MARGIN = 1.5  # The floor is put where alarms are so many times as frequent as is asked.
_PILOT_ALARMS = 30  # And where the pilot saw at least so many.
_BUSIEST = 0.4  # No limit is so low that zones pass it in more than this share of the periods.
_HUNDREDTHS = 100  # A limit has two decimals.


def alarms_above(
    found: Exceedances, limit: float, zones: Zones, grace: int
) -> list[tuple[int, int]]:
    """The period and the zone of each, in all the runs. `found` is in the order of alarms."""
    above = found[found["square"] > np.float32(limit**2)]
    firsts = _firsts_of_periods(above)
    runs, periods = above["run"][firsts].tolist(), above["period"][firsts].tolist()
    spans, every_zone = itertools.pairwise([*firsts.tolist(), len(above)]), above["zone"].tolist()
    alarms, last_run = [], None
    for run, period, (first, end) in zip(runs, periods, spans, strict=True):
        if run != last_run:
            events, last_run = Events(zones, grace), run
        for zone, is_new in events.sort_out(period, every_zone[first:end]):
            if is_new:
                alarms.append((period, zone))
    return alarms


def _firsts_of_periods(found: Exceedances) -> Array:
    """Where each period of each run begins. Its highest zone is there."""
    moments = found["run"].astype(np.int64) << 32 | found["period"]
    return np.flatnonzero(np.diff(moments, prepend=-1))


def lowest_limit(alarms: Callable[[float], float], most: float, low: float, high: float) -> float:
    """The lowest between `low` and `high` with at most so many alarms, by bisection."""
    below, enough = math.ceil(low * _HUNDREDTHS) - 1, math.ceil(high * _HUNDREDTHS)
    while enough - below > 1:
        middle = (below + enough) // 2
        if alarms(middle / _HUNDREDTHS) <= most:
            enough = middle
        else:
            below = middle
    return enough / _HUNDREDTHS


class Simulated:
    """The false alarms of many runs, at any limit from `least` up."""

    def __init__(self, scenarios: list[Scenario], found: list[Exceedances], runs: int) -> None:
        first = scenarios[0]
        self.zones, self.pace, self.floor = first.step.zones, first.step.sharing.pace, first.floor
        self.found, self.runs = found, runs * len(scenarios)
        # Alarms count once the windows are full, and clusters have had time to be open.
        self.lead = min(self.pace.lag + self.pace.grace, first.periods // 2)
        self.periods = self.runs * (first.periods - self.lead)
        self.alarms_by_history = functools.cache(self._alarms_by_history)
        self.least = self._least_useful_limit(self.runs * first.periods)
        self.top = math.sqrt(max(own["square"].max(initial=self.floor**2) for own in found))

    def _alarms_by_history(self, limit: float) -> list[int]:
        each = (alarms_above(own, limit, self.zones, self.pace.grace) for own in self.found)
        return [sum(period >= self.lead for period, _ in own) for own in each]

    def rate(self, limit: float) -> float:
        return sum(self.alarms_by_history(limit)) / self.periods

    def relative_error(self, limit: float) -> float:
        """Of the rate. The histories differ, so it is at least what their spread says."""
        each = np.array(self.alarms_by_history(limit))
        variance = max(each.var(ddof=1) * len(each), each.sum(), 1)
        return math.sqrt(variance) / max(each.sum(), 1)

    def _least_useful_limit(self, periods: int) -> float:
        """Of so many `periods` in all. Below it clusters would hardly ever close, so they would
        grow fewer and not more. It is the floor, unless that is too low."""
        tops = [own["square"][_firsts_of_periods(own)] for own in self.found]
        highest_first, most = np.sort(np.concatenate(tops))[::-1], int(_BUSIEST * periods)
        return math.sqrt(highest_first[most]) if most < len(highest_first) else self.floor

    def limit_for(self, rate: float) -> float:
        return lowest_limit(self.rate, rate, self.least, self.top)


def drawn_scenarios(
    zones: Zones, sharing: Sharing, process: Process, *, count: int, warm_up: int, seed: int
) -> list[Scenario]:
    """One for each of `count` histories that are drawn. Their floors are yet to be set."""
    source, histories = Source(process), np.arange(count)
    hidden = np.zeros((zones.areas, count), dtype=np.float32)
    counts = np.empty((len(process.levels), *hidden.shape), dtype=np.float32)
    for period in range(len(counts)):
        hidden, counts[period] = source.draw(hidden, histories, period, _HISTORY_STREAM, seed)
    warm_up = min(warm_up, len(counts) // 2)
    weights = np.column_stack([first_weights(counts[..., h], warm_up) for h in histories])
    fits, state = fit_dispersions(zones, sharing, weights, counts[warm_up:])
    source.level_rows = source.level_rows[-_RUN_MEMORIES * sharing.pace.share_memory :]
    return [
        Scenario(source, Step(zones, sharing, fit.dispersions()), state.weights[:, h], h, seed, 0)
        for h, fit in enumerate(fits)
    ]


def simulate_alarms(
    scenarios: list[Scenario], simulate: Simulate, rate: float, periods: float
) -> Simulated:
    """Runs of so many `periods` in all, which reach down to the limit for this `rate`."""

    def run(floor: float, runs: int) -> Simulated:
        floored = [dataclasses.replace(own, floor=floor) for own in scenarios]
        return Simulated(floored, [simulate(own, runs) for own in floored], runs)

    # The first floor is one that about one zone and window a period would pass, were all normal.
    first = scenarios[0]
    floor = max(-float(special.ndtri(1 / (1 + first.step.divisors.flat.size))), LEAST_LIMIT)
    pilot_runs = max(WIDEST_VECTOR // len(scenarios), 1)
    while True:
        pilot = run(floor, pilot_runs)
        wanted = max(_MARGIN * rate, _PILOT_ALARMS / pilot.periods)
        if floor == LEAST_LIMIT or pilot.least > floor or pilot.rate(floor) > wanted:
            break
        floor = max(floor * _FLOOR_STEP, LEAST_LIMIT)
    vectors = math.ceil(periods / (pilot.periods / pilot_runs) / WIDEST_VECTOR)
    return run(pilot.limit_for(wanted), vectors * WIDEST_VECTOR)
