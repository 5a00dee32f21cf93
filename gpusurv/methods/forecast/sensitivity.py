"""The smallest rise that a design finds, from rises that are added to its last ordinary year.

The chart's highest statistic in each is kept, so that the answer can be read off at any limit.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from gpusurv.baseline.usual import short_term_spread
from gpusurv.charts.operations import NUMPY, map_leaves
from gpusurv.common.arrays import Array, Floats
from gpusurv.limits.calibration import SmallestRise
from gpusurv.methods.forecast.episodes import Followed
from gpusurv.methods.forecast.step import Observation
from gpusurv.numerics import rows

DURATION, POWER = 3, 0.8  # A rise lasts so many periods, and must be found this often.
_STARTS = 25  # Spread evenly over the year. Days then fall on every weekday.
_SIZES = np.geomspace(1, 256, 13)  # Of a rise, in standard deviations of the counts.


@dataclasses.dataclass(frozen=True)
class Trials:
    cases: Floats  # Added to each period of a rise, for each size.
    statistics: Floats  # That a rise of that size reaches four times in five.
    level: float  # The median count.
    noise: float  # The standard deviation that four counts in five stay below.

    def smallest_rise(self, limit: float, arl0: float) -> SmallestRise:
        """The largest size stands in for one that is larger still."""
        cases, reached = [0, *self.cases], np.maximum.accumulate([0, *self.statistics])
        above = min(int(np.searchsorted(reached, limit, side="right")), len(cases) - 1)
        needed = np.interp(limit, reached[above - 1 : above + 1], cases[above - 1 : above + 1])
        ideal = (special.ndtri(POWER) - special.ndtri(1 / max(arl0, 2))) / math.sqrt(DURATION)
        return SmallestRise(
            cases=float(math.floor(needed) + 1),
            level=self.level,
            noise_allows=float(math.ceil(ideal * self.noise)),
        )


def _last_year(ordinary: Array, year: int) -> Array:
    """The periods in which a rise could begin."""
    return np.flatnonzero(rows.moving_sums(~ordinary, DURATION) == 0)[-year:]


def _highest_statistics(followed: Followed, starts: Array, cases: Floats) -> Floats:
    """[size, start, lane], for `starts` of [start, lane] and `cases` of [size, lane]."""
    chart, lanes, highest = followed.rules.chart, np.arange(starts.shape[1]), np.zeros(1)
    state = map_leaves(lambda leaf: leaf[starts, lanes], followed.before.chart)
    for period in range(DURATION):
        x = Observation(*(np.nan_to_num(own[starts + period, lanes]) for own in followed.x))
        raised = x._replace(count=x.count + cases[:, None].astype(np.float32))
        state, statistic, _ = chart.advance(NUMPY, state, raised)
        highest = np.maximum(highest, statistic)
    return highest


def added_rises(followed: Followed, ordinary: Sequence[Array]) -> list[Trials | None]:
    """For each lane, in its `ordinary` periods. It is None if no three of those are in a row."""
    counts, means = (own.T.astype(float) for own in followed.x[:2])
    year = followed.rules.year
    periods = [_last_year(own, year) for own in ordinary]
    starts, levels = np.zeros((_STARTS, len(counts)), dtype=int), np.zeros(len(counts))
    noises = np.ones(len(counts))
    for lane, own in enumerate(periods):
        if own.size:
            starts[:, lane] = own[np.linspace(0, len(own) - 1, _STARTS).round().astype(int)]
            levels[lane], busy = np.quantile(counts[lane, own], [0.5, POWER])
            spread = short_term_spread(counts[lane, own], means[lane, own], year).item()
            noises[lane] = spread * math.sqrt(busy + 1)
    cases = np.ceil(np.outer(_SIZES, noises))
    reached = np.quantile(_highest_statistics(followed, starts, cases), 1 - POWER, axis=1)
    return [
        Trials(cases[:, s], reached[:, s], levels[s].item(), noises[s].item()) if own.size else None
        for s, own in enumerate(periods)
    ]
