"""What a history's own highest statistics say of a simulated limit.

Real counts hold epidemics and other swings that no model has. If the chart would have signalled far
more or less often in the history than the simulation says, the limit is taken from the history.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import special

from gpusurv.common.arrays import Floats

# The surprises at which the history begins to count; at one more it decides. A limit that is too
# low costs more false alarms than one as much too high saves, so lowering needs more evidence.
_TO_RAISE, _TO_LOWER = 0.75, 1.25
_FEWEST = 2.0  # Episodes that a limit must rest on, so that one past outbreak cannot set it.


@dataclasses.dataclass(frozen=True)
class Peaks:
    """The top of each episode, highest first, and the periods that the higher ones left over."""

    heights: Floats
    periods: Floats

    @classmethod
    def of(cls, statistics: Floats, apart: int, quiet: float, most: int) -> "Peaks":
        """An episode lasts while the statistic passes `quiet`, and `apart` periods around."""
        left, heights, periods = statistics.copy(), list[float](), []
        loud = np.flatnonzero(statistics > quiet)
        runs = np.split(loud, np.flatnonzero(np.diff(loud) > apart) + 1)
        while len(heights) < most and np.nanmax(left, initial=0) > 0:
            top = int(np.nanargmax(left))
            heights.append(left[top])
            periods.append(np.count_nonzero(~np.isnan(left)))
            first, last = next(((r[0], r[-1]) for r in runs if top in r), (top, top))
            first, last = max(first, top - 2 * apart), min(last, top + 2 * apart)
            left[max(first - apart, 0) : last + apart + 1] = np.nan
        return cls(np.array(heights), np.array(periods, dtype=float))

    def surprise(self, rate: Callable[[Floats], Floats], episodes: int) -> float:
        """As a normal score. By the model, the episodes expected down to the nth peak are gamma."""
        expected = np.cumsum(self.periods * np.diff(rate(self.heights), prepend=0))
        n = min(episodes, len(expected))
        return float(
            -special.ndtri(np.clip(special.gammainc(n, expected[n - 1]), 1e-12, 1 - 1e-12))
        )


def checked_limit(
    statistics: Floats, year: int, ladder: Floats, rates: Floats, rung: int
) -> tuple[float, float]:
    """The limit, and the episodes of the history that it rests on: none if it is that of `rung`.

    `rates` are the simulated false alarms a period on the `ladder`, which never rise.
    """
    periods, limit = np.count_nonzero(~np.isnan(statistics)), float(ladder[rung])
    promised = periods * rates[rung]
    episodes = max(promised, _FEWEST)

    def simulated(count: float) -> float:
        return float(ladder[min(int(np.searchsorted(-rates, -count / periods)), len(ladder) - 1)])

    apart = max(round(min(year / 8, 0.1 * periods / episodes)), 1)
    tested = max(round(episodes), 3)
    peaks = Peaks.of(statistics, apart, simulated(episodes), 2 * tested)
    if len(peaks.heights) < episodes:
        return limit, 0
    own = np.interp(episodes, np.arange(1, len(peaks.heights) + 1), peaks.heights)
    ratio = own / simulated(episodes)
    near, deep = (
        peaks.surprise(lambda heights: np.interp(heights, ladder, rates), n)
        for n in (tested, 2 * tested)
    )
    weight = (
        np.clip(max(near, deep) - _TO_RAISE, 0, 1)
        if ratio > 1
        else np.clip(-deep - _TO_LOWER, 0, 1) * (promised >= 0.5)
    )
    return (limit * float(ratio**weight), episodes) if weight else (limit, 0)
