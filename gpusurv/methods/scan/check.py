"""What the history's own clusters say of the simulated limit.

Real counts hold small outbreaks and late batches of reports that no model has. If the scan would
have alarmed far more or less often in the history than the simulation says, the limit is taken from
the history. Plain outbreaks are not false alarms, so they do not raise it.
"""

import functools
import math

import numpy as np
from scipy import ndimage, special

from gpusurv.common.arrays import Floats
from gpusurv.methods.scan.history import DispersionFit, fold_of
from gpusurv.methods.scan.limit import LEAST_LIMIT, Simulated, alarms_above, lowest_limit
from gpusurv.methods.scan.simulation import exceedances, in_order_of_alarms
from gpusurv.methods.scan.step import Sharing, State, Step, is_plain_outbreak
from gpusurv.methods.scan.zones import Zones

FEWEST_CLUSTERS = 6  # That a limit must rest on, so that a past outbreak or two cannot set it.
DEEPER = 2  # The history is also tested at so many times as many clusters, which shows more.
# The surprises, as normal scores, at which the history begins to count; at one more it decides. A
# limit that is too low breaks the promise, so lowering it needs more evidence.
_TO_RAISE, _TO_LOWER = 1.25, 2.0


class PastAlarms:
    """The alarms that the scan would have raised in its history, at any limit from `floor` up."""

    def __init__(
        self,
        zones: Zones,
        sharing: Sharing,
        fit: DispersionFit,
        weights: Floats,
        counts: Floats,
        floor: float,
    ) -> None:
        """`counts` is [period, area], and begins after the warm-up."""
        self.zones, self.grace, self.floor = zones, sharing.pace.grace, floor
        self.periods = int((~np.isnan(counts)).any(axis=1).sum())
        step_for = functools.cache(lambda fold: Step(zones, sharing, fit.dispersions(fold)))
        state, found, plain = State.first(weights[:, None]), [], []
        for period, fold in enumerate(fold_of(len(counts))):
            state, squared_scores = step_for(fold)(state, counts[period, :, None])
            found.append(exceedances(squared_scores, floor, 0, period))
            plain.append(is_plain_outbreak(*sharing.windows(state)).any(axis=(1, 2)))
        self.found = in_order_of_alarms(np.concatenate(found))
        self.top = math.sqrt(self.found["square"].max(initial=floor**2))
        # An alarm belongs to a plain outbreak if the two can lie in one window.
        self.near_plain = ndimage.maximum_filter1d(plain, 2 * sharing.pace.lag - 1, axis=0)

    def every(self, limit: float) -> int:
        return len(alarms_above(self.found, limit, self.zones, self.grace))

    def false(self, limit: float) -> int:
        return sum(
            not self.near_plain[period, self.zones.members(zone)].any()
            for period, zone in alarms_above(self.found, limit, self.zones, self.grace)
        )


def _surprise(seen: int, expected: float) -> float:
    """A Poisson count as a normal score."""
    return math.copysign(math.sqrt(2 * special.kl_div(seen, expected)), seen - expected)


def checked_limit(past: PastAlarms, simulated: Simulated, rate: float) -> tuple[float, float]:
    """The limit for false alarms at this `rate`, and how many of the history's clusters it rests
    on: none if it is the simulation's own."""
    limit = simulated.limit_for(rate)
    tested = max(past.periods * rate, FEWEST_CLUSTERS)
    near, deep = (simulated.limit_for(n / past.periods) for n in (tested, DEEPER * tested))
    by_model = {own: simulated.rate(own) * past.periods for own in (near, deep)}
    tested = min(tested, math.ceil(by_model[near]))  # A small map cannot raise any number.
    too_many = max(_surprise(past.false(own), by_model[own]) for own in (near, deep))
    too_few = -_surprise(past.every(deep), by_model[deep])
    if too_many > _TO_RAISE:
        weight = min(too_many - _TO_RAISE, 1)
        own = lowest_limit(past.false, tested, near, max(past.top, near))
    elif too_few > _TO_LOWER:
        weight = min(too_few - _TO_LOWER, 1)
        # With one alarm to spare, since the search ends just above a cluster that it lets through.
        own = lowest_limit(past.every, tested - 1, past.floor, near)
    else:
        return limit, 0
    checked = max(round(limit * (own / near) ** weight, 2), LEAST_LIMIT)
    return checked, tested if checked != limit else 0
