"""A pass is a list of jobs on the same replications. A shard is a range of those replications."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.charts.base import NOT_A_NUMBER
from gpusurv.common.errors import InputError
from gpusurv.engine.backend import Backend, Lengths, Stop
from gpusurv.engine.job import Job
from gpusurv.engine.program import Batch
from gpusurv.engine.tally import BriefTally, Integers, Tally


@dataclasses.dataclass(eq=False)
class Totals:
    """The result of some shards. `words` is every job's tally, end to end.

    `products` pairs the jobs. With J jobs, variable j is job j's run length if the run signalled
    and 0 if not, and variable J + j is 1 if it signalled. Entry [a, b] is the sum over replications
    of variable a times variable b, as a Python integer.

    `recorded` has each shard's statistics as [replication, period], if the job records them.
    """

    replications: int
    words: Integers
    products: NDArray[Any] | None
    backends: frozenset[str] = frozenset()
    recorded: tuple[NDArray[np.float32], ...] = ()

    def __add__(self, other: "Totals") -> "Totals":
        if not self.replications:
            return other
        return Totals(
            self.replications + other.replications,
            self.words + other.words,
            None if self.products is None else self.products + other.products,
            self.backends | other.backends,
            self.recorded + other.recorded,
        )

    def __getstate__(self) -> dict[str, Any]:
        """The words of a long ladder are nearly all 0, so only the others go between processes."""
        places = np.flatnonzero(self.words != 0)
        return {**vars(self), "words": (len(self.words), places, self.words[places])}

    def __setstate__(self, state: dict[str, Any]) -> None:
        size, places, values = state["words"]
        vars(self).update(state, words=np.zeros(size, dtype=np.int64))
        self.words[places] = values


def _products(lengths: Lengths) -> NDArray[Any]:
    variables = np.concatenate([lengths, lengths > 0])
    if float(lengths.max()) ** 2 * lengths.shape[1] < 2**53:  # Exact in float64, and far faster.
        floats = variables.astype(float)
        return (floats @ floats.T).astype(np.int64).astype(object)
    return variables.astype(object) @ variables.T.astype(object)


class Pass:
    def __init__(self, jobs: Sequence[Job], *, paired: bool = False) -> None:
        self.jobs, self.paired, self.records = jobs, paired, jobs[0].records
        assert len(jobs) == 1 or not self.records
        assert not (paired and any(job.variants for job in jobs))
        groups: dict[Any, list[int]] = {}
        for index, job in enumerate(jobs):
            groups.setdefault(Batch.shape(job), []).append(index)
        self.groups = list(groups.values())
        self.batches = [Batch([jobs[index] for index in group]) for group in self.groups]
        self.ends = np.cumsum([job.rows * job.tally_words for job in jobs])

    def empty(self) -> Totals:
        products = np.zeros((2 * len(self.jobs),) * 2, dtype=object) if self.paired else None
        zeros = np.broadcast_to(np.int64(0), self.ends[-1])  # They take no memory.
        return Totals(0, zeros, products)

    def shard_size(self, backend: Backend) -> int:
        """Runs with scattered starts need more to a shard, and kept lengths fewer."""
        seasons = max(job.period if job.starts[1] else 1 for job in self.jobs)
        size = max(backend.chunk, 1024 * seasons if backend.name == "cpu" else 0)
        kept = self.jobs[0].horizon if self.records else len(self.jobs)
        return min(size, max(1024, (1 << 23) // kept)) if self.paired or self.records else size

    def run(self, backend: Backend, first: int, count: int, stop: Stop) -> Totals:
        if self.records:
            (batch,), (job,) = self.batches, self.jobs
            bits, own = np.zeros((1, count, job.horizon), dtype=np.uint32), backend.for_batch(batch)
            (tally,) = own.run(batch, first, count, bits, stop)
            return Totals(count, tally, None, frozenset([own.name]), (bits[0].view(np.float32),))
        each: dict[int, Integers] = {}
        lengths = np.zeros((len(self.jobs), count if self.paired else 0), dtype=np.uint32)
        for group, batch in zip(self.groups, self.batches, strict=True):
            kept = lengths[group] if self.paired else None
            tallies = backend.for_batch(batch).run(batch, first, count, kept, stop)
            if (tallies[:, 0] >> 32).any():
                raise InputError(NOT_A_NUMBER)
            row = 0
            for index, job in zip(group, batch.jobs, strict=True):
                each[index] = tallies[row : row + job.rows, : job.tally_words]
                row += job.rows
            if kept is not None:
                lengths[group] = kept
        if len(self.batches) == 1 and tallies.size == self.ends[-1]:  # They lie end to end.
            words = tallies.ravel()
        else:
            words = np.concatenate([each[index] for index in range(len(self.jobs))], axis=None)
        products = _products(lengths) if self.paired else None
        names = frozenset(backend.for_batch(batch).name for batch in self.batches)
        return Totals(count, words, products, names)

    def tallies(self, sums: Totals) -> list[Any]:
        """A `Tally` for each job, or a `BriefTally` for one that asks for it."""
        found: list[Tally | BriefTally] = []
        for job, words in zip(self.jobs, np.split(sums.words, self.ends[:-1]), strict=True):
            if job.brief:
                rows = words.reshape(job.rows, job.tally_words)
                found.append(BriefTally(rows, sums.replications, job.members, job.rungs))
            else:
                found.append(Tally(words, sums.replications, job.members, job.rungs))
        return found
