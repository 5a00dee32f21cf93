"""The shape of a backend."""

import ctypes
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from gpusurv.engine.program import Batch
from gpusurv.engine.tally import Integers

# Set to 1 to make a running backend return early. Its result is then thrown away.
Stop = ctypes.c_int

Lengths = NDArray[np.uint32]


class Backend(ABC):
    """One worker: a CPU thread or a GPU."""

    name: str
    chunk: int  # Replications in one call: enough to be efficient, few enough to show progress.

    def for_batch(self, batch: Batch) -> "Backend":
        """The backend that does this batch."""
        return self

    def prepare(self, batch: Batch) -> None:  # noqa: B027
        """Compile what `batch` needs, and pack its tables once, before threads ask for them."""

    @abstractmethod
    def run(
        self, batch: Batch, first: int, count: int, lengths: Lengths | None, stop: Stop
    ) -> Integers:
        """The tally words, a row for each job or variant, of `count` replications from `first` on.

        `lengths`, if given, is a zeroed [job, replication] array for the lengths of the runs that
        signal. For a lone job that records, it is [1, replication, period], for the statistics.
        """
