"""What a job returns. Every entry is an integer sum, so tallies add in any order."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Floats

Integers = NDArray[np.int64]

# For each rung: run length, its square's low and high words, early runs and censored runs.
COLUMNS = 5
_TOTAL, _SQUARE_LOW, _SQUARE_HIGH, _EARLY, _CENSORED = range(COLUMNS)
BRIEF_COLUMNS = 2  # Run length and censored runs.


def histogram_bin(length: Any) -> Any:
    """Run lengths keep 13 significant bits, as in kernels/tally.h."""
    dropped = np.frexp(length | 0x1000)[1].astype(np.int64) - 13
    return (dropped << 12) + (length >> dropped)


def bin_lengths(bins: int) -> Integers:
    """The longest run length in each bin."""
    index = np.arange(bins)
    dropped = np.maximum((index >> 12) - 1, 0)
    return ((index - (dropped << 12) + 1) << dropped) - 1


@dataclasses.dataclass(frozen=True, eq=False)
class Tally:
    """`words` is laid out as: discarded runs, each member's signals, the rungs, the histogram.

    The rungs hold differences: a run adds itself where a span of rungs with its length begins, and
    takes itself off where the span ends.
    """

    words: Integers
    replications: int
    members: int
    rungs: int

    @property
    def counted(self) -> int:
        """Runs that were not discarded for a signal in the warm-up."""
        return self.replications - int(self.words[0])

    @property
    def signals(self) -> Integers:
        """For each member, the runs that it ended. Members that signal together each count."""
        return self.words[1 : 1 + self.members]

    @functools.cached_property
    def _columns(self) -> Integers:
        ladder = self.words[1 + self.members :][: COLUMNS * self.rungs]
        return np.cumsum(ladder.reshape(self.rungs, COLUMNS), axis=0).T

    @property
    def total(self) -> Integers:
        """The sum of the run lengths at each rung, a censored run counting as the horizon."""
        return self._columns[_TOTAL]

    @property
    def early(self) -> Integers:
        return self._columns[_EARLY]

    @property
    def censored(self) -> Integers:
        return self._columns[_CENSORED]

    @property
    def histogram(self) -> Integers:
        return self.words[1 + self.members + COLUMNS * self.rungs :]

    def at(self, rung: int, before: "Tally | None" = None, skipped: int = 0) -> "Tally":
        """One rung. With `before`, the same runs censored after `skipped` periods, it holds what
        came after those, of the runs that got that far."""
        total, low, high, early, censored = self._columns[:, rung].tolist()
        lost = self.replications - self.counted
        if before is not None:
            first, *squares, _, reached = before._columns[:, rung].tolist()
            total, lost = total - first, self.replications - reached
            square = low - squares[0] + ((high - squares[1]) << 32) - 2 * skipped * total
            (high, low), early = divmod(square, 1 << 32), early - lost
        return Tally(np.array([lost, total, low, high, early, censored]), self.replications, 0, 1)

    @property
    def mean(self) -> Floats:
        return self.total / self.counted

    @property
    def sd(self) -> Floats:
        squares = self._columns[_SQUARE_LOW] + self._columns[_SQUARE_HIGH] * 2.0**32
        return np.sqrt(np.maximum(squares - self.total * self.mean, 0) / max(self.counted - 1, 1))

    @property
    def se(self) -> Floats:
        return self.sd / np.sqrt(self.counted)


@dataclasses.dataclass(frozen=True, eq=False)
class BriefTally:
    """`words` has a row for each variant, laid out as in `Tally` but with the brief columns."""

    words: Integers
    replications: int
    members: int
    rungs: int

    def signals_and_periods(self) -> tuple[Integers, Integers]:
        """The runs that signalled, and the periods that all runs took: [variant, rung]."""
        ladder = self.words[:, 1 + self.members :][:, : BRIEF_COLUMNS * self.rungs]
        periods, censored = (
            np.cumsum(ladder[:, column::BRIEF_COLUMNS], axis=1) for column in range(BRIEF_COLUMNS)
        )
        counted = self.replications - self.words[:, :1]
        return np.subtract(counted, censored, out=censored), periods
