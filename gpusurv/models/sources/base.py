"""The shape of a source."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from gpusurv.common.arrays import Argument, Array, Floats

# Maps observations, with the season's periods on the last axis, to one input of a chart.
# Channel c is given the observations of stream c % streams. A source that draws a risk for each
# observation passes their distribution as a second argument.
Channel = Callable[..., Floats]


class Part:
    """A source or a piece of one, as array code here and as a C++ type in `headers`."""

    cpp: str
    headers: tuple[str, ...]
    arguments: Sequence[Argument]  # In the order that the C++ constructor reads them.
    states = 0  # Rows of float32 state in the array code. They start at 0.
    store = 0  # Words of the kernel's per-lane Store.


class Source(Part, ABC):
    """Its tables have one row for each period of the season, in each phase of a scenario."""

    derived: Sequence[Argument] = ()  # The same in a form for CPUs. Zeros may stand in for it.
    code = ""  # C++ of its own, beyond what its headers have.
    words: int  # Random words used in a period.

    def as_a_stream(self) -> tuple[str, list[Argument]]:
        """Its C++ type and its arguments as one of a pool's streams."""
        return self.cpp, [*self.arguments, *[0] * len(self.derived)]

    @abstractmethod
    def draw(
        self, xp: Any, state: Array, words: Sequence[Array], time: int, row: Array
    ) -> list[Array]:
        """One float32 array a channel. `words` hold 32 bits each in int64, and `row` is an int,
        or an array where the replications start at different points of the season."""
