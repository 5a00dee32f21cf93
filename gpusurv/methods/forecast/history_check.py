"""What a history's own highest statistics say of a simulated limit.

Real counts hold swings that no model has. If the chart would have signalled far more often in the
history than the simulation says, epidemics aside, the limit is raised to fit the history.
"""

import dataclasses

import numpy as np
from scipy import special

from gpusurv.common.arrays import Floats
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.processes import AT_THE_MARGIN, LADDER

_FEWEST_TESTED = 3  # Peaks. The test looks at this many or more, and again at twice as many.


@dataclasses.dataclass(frozen=True)
class Peaks:
    heights: Floats  # The top of each episode, the highest first.
    periods: Floats  # For each, the periods that the higher episodes left over.

    @classmethod
    def of(cls, statistics: Floats, apart: int, quiet: float, most: int) -> "Peaks":
        """An episode lasts while the statistic passes `quiet`, but at most twice `apart` periods
        on each side of its top, and takes `apart` more on each side."""
        left, heights, periods = statistics.copy(), list[float](), []
        loud = np.flatnonzero(statistics > quiet)
        stretch = np.cumsum(np.diff(loud, prepend=0) > apart)  # The same number within each.
        while len(heights) < most and left[top := int(np.fmax(left, 0).argmax())] > 0:
            heights.append(left[top])
            periods.append(np.count_nonzero(~np.isnan(left)))
            run = loud[stretch == stretch[loud == top]].tolist() if left[top] > quiet else [top]
            first, last = max(run[0], top - 2 * apart), min(run[-1], top + 2 * apart)
            left[max(first - apart, 0) : last + apart + 1] = np.nan
        return cls(np.array(heights), np.array(periods, dtype=float))

    def surprises(self, rates: Floats, episodes: list[int]) -> Floats:
        """For each number of episodes, a normal score that is above 0 if the peaks are higher than
        the simulation's, which has these `rates` at their heights. By the model, the number of
        episodes expected down to the nth peak has a gamma distribution."""
        expected = np.cumsum(self.periods * np.diff(rates, prepend=0))
        n = np.minimum(episodes, len(expected))
        chances = special.gammainc(n, expected[n - 1])
        return -special.ndtri(np.clip(chances, 1e-12, 1 - 1e-12))


def checked_limit(statistics: Floats, year: int, rates: Floats, rung: int) -> tuple[float, float]:
    """The limit, and the episodes of the history that it rests on: none if it is that of `rung`.

    `rates` are the simulated false alarms a period on the ladder, which never rise.
    """
    # The statistics are the forecast's, so the alarms on counts far above the usual level go.
    ladder, rates = LADDER[: AT_THE_MARGIN + 1], rates[: AT_THE_MARGIN + 1] - rates[AT_THE_MARGIN]
    periods, limit = np.count_nonzero(~np.isnan(statistics)), float(ladder[rung])
    if not periods:
        return limit, 0
    promised = periods * rates[rung]
    episodes = max(promised, const.FEWEST_EPISODES)
    # The history and the simulation are compared at the height that so many episodes reach.
    compared = int(np.searchsorted(-rates, -episodes / periods))
    simulated = float(ladder[min(compared, len(ladder) - 1)])
    # Peaks are told apart at six weeks, or at a tenth of the time between them if that is less.
    apart = max(round(min(year / 8, 0.1 * periods / episodes)), 1)
    tested = max(round(episodes), _FEWEST_TESTED)
    peaks = Peaks.of(statistics, apart, simulated, 2 * tested)
    if len(peaks.heights) < episodes:
        return limit, 0
    ratio = np.interp(episodes, np.arange(1, len(peaks.heights) + 1), peaks.heights) / simulated
    if ratio <= 1:
        return limit, 0
    surprises = peaks.surprises(np.interp(peaks.heights, ladder, rates), [tested, 2 * tested])
    weight = surprises.max() - const.SURPRISE_TO_RAISE
    if weight <= 0:
        return limit, 0
    return limit * float(ratio ** min(weight, 1)), episodes
