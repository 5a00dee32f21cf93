"""The `numpy` backend: kernels/simulation.h on arrays."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpusurv.charts.operations import Operations, Window, map_leaves
from gpusurv.common.arrays import Array
from gpusurv.engine.backend import Backend, Lengths, Stop
from gpusurv.engine.job import Job
from gpusurv.engine.program import Batch
from gpusurv.engine.tally import Integers, histogram_bin
from gpusurv.engine.variants import with_tables
from gpusurv.numerics.philox import random_words

_WORDS_IN_CACHE = 1 << 14


class ArrayBackend(Backend):
    """With CuPy as `xp`, this is how the `cuda` backend runs a chart that has no kernel."""

    name = "numpy"

    def __init__(self, xp: Any = np) -> None:
        self.xp, self.chunk = xp, 1 << (15 if xp is np else 20)

    def run(
        self, batch: Batch, first: int, count: int, lengths: Lengths | None, stop: Stop
    ) -> Integers:
        tallies = np.zeros((batch.rows, batch.tally_words), dtype=np.int64)
        for index, job in enumerate(_each_variant(batch)):
            size = job.source.states + job.source.words + job.store + job.recursion.states
            block = max(256, (1 << 23) // size)
            for done in range(0, count, block):
                ledger = _Ledger(job, tallies[index])
                if job.records and lengths is not None:
                    ledger.statistics = lengths[index, done : done + block].view(np.float32)
                _Runs(self.xp, job, first + done, min(block, count - done), ledger).finish(stop)
                ledger.close(first, None if lengths is None else lengths[index])
        return tallies


def _with_tables(job: Job, change: Callable[[Array], Array]) -> Job:
    source, recursion = with_tables((job.source, job.recursion), change)
    return dataclasses.replace(job, source=source, recursion=recursion)


def _each_variant(batch: Batch) -> Iterator[Job]:
    for job in batch.jobs:
        if not job.variants:
            yield job
            continue
        for index, seed in enumerate(job.variants.seeds.tolist()):
            own = _with_tables(job, functools.partial(job.variants.table_of, index))
            yield dataclasses.replace(own, seed=seed, variants=None)


class _Ledger:
    """Collects passed rungs and adds them to the tally in bulk."""

    def __init__(self, job: Job, words: Integers) -> None:
        self.job, self.words = job, words
        self.statistics: Array = None  # [replication, period], for a job that records.
        self.passes: list[tuple[Array, Array, Array, int]] = []
        self.signals: list[tuple[Array, Array]] = []
        size = job.columns * job.rungs
        self.ladder = words[1 + job.members :][:size].reshape(job.rungs, job.columns)
        self.histogram = words[1 + job.members + size :]

    def passed(self, replications: Array, before: Array, after: Array, length: int) -> None:
        self.passes.append((replications, before, after, length))
        if len(self.passes) >= 64:
            self._flush()

    def mark(self, rungs: Array, sign: int, lengths: Array, *, censored: bool = False) -> None:
        columns = [lengths, np.int64(censored)]
        if not self.job.brief:
            early, squares = (lengths <= self.job.within) & (not censored), lengths * lengths
            columns = [lengths, squares & 0xFFFFFFFF, squares >> 32, early, np.int64(censored)]
        for column, amounts in zip(self.ladder.T, columns, strict=True):
            np.add.at(column, rungs, sign * amounts)

    def _flush(self) -> None:
        if not self.passes:
            return
        replications, before, after, times = zip(*self.passes, strict=True)
        self.passes.clear()
        lengths = np.repeat(times, [len(part) for part in before])
        reached = np.concatenate(after)
        ended = reached == self.job.rungs
        self.mark(np.concatenate(before), 1, lengths)
        self.mark(reached[~ended], -1, lengths[~ended])
        self.signals.append((np.concatenate(replications)[ended], lengths[ended]))

    def close(self, first: int, lengths: Lengths | None) -> None:
        self._flush()
        for replications, ended in self.signals:
            if self.job.bins:
                np.add.at(self.histogram, histogram_bin(ended), 1)
            if lengths is not None:
                lengths[replications - first] = ended


class _Runs:
    """A block of replications in lockstep. Ended ones are dropped between bursts of periods."""

    def __init__(self, xp: Any, job: Job, first: int, count: int, ledger: _Ledger) -> None:
        self.host = np.asarray if xp is np else xp.asnumpy
        if xp is not np:
            job = _with_tables(job, xp.asarray)
        self.xp, self.job, self.ledger, self.time = xp, job, ledger, 0
        self.ladder = xp.asarray(np.pad(job.ladder, ((0, 0), (0, 1)), constant_values=np.inf))
        self.replication = xp.arange(first, first + count)
        self.rung = xp.zeros(count, dtype=xp.int64)
        self.limit = xp.repeat(self.ladder[:, :1], count, axis=1)
        self.drawn = xp.zeros((job.source.states, count), dtype=xp.float32)
        self.operations = Operations(xp)
        self.state = job.recursion.start(self.operations)

    def finish(self, stop: Stop) -> None:
        job = self.job
        end = job.origin + job.horizon
        start, stride = job.starts
        while self.rung.size and self.time < end and not stop.value:
            ticks = max(1, min(_WORDS_IN_CACHE // self.rung.size, 1 + self.time // 16, 64))
            season = start - job.recursion.lead + (self.replication * stride if stride else 0)
            burst = random_words(
                self.xp, self.replication, self.time, ticks, job.source.words, job.seed
            )
            for words in burst[: end - self.time]:
                self._step(words, (season + self.time) % job.period)
            self._drop_ended()
        self.ledger.mark(
            self.host(self.rung), 1, np.full(self.rung.size, job.horizon), censored=True
        )

    def _drop_ended(self) -> None:
        alive = self.xp.flatnonzero(self.rung < self.job.rungs)
        if alive.size == self.rung.size:
            return

        def kept(leaf: Any) -> Any:
            if isinstance(leaf, Window):
                return dataclasses.replace(leaf, periods=map_leaves(kept, leaf.periods))
            return leaf.take(alive, axis=-1) if leaf.shape[-1] > 1 else leaf

        self.replication, self.rung = self.replication[alive], self.rung[alive]
        self.limit, self.drawn, self.state = map_leaves(kept, (self.limit, self.drawn, self.state))

    def _step(self, words: list[Array], season: Array) -> None:
        xp, job, chart = self.operations, self.job, self.job.recursion
        phase = job.phases[min(max(self.time - job.origin + 1, 0), len(job.phases) - 1)]
        x = job.source.draw(self.xp, self.drawn, words, self.time, phase * job.period + season)
        self.state, statistics = chart.step(xp, self.state, xp.stack(x), self.time)
        self.time += 1
        if self.time <= chart.lead:
            if self.time == chart.lead:
                self.state = chart.restart(xp, self.state)
            return
        if job.records and self.time > job.origin:
            self.ledger.statistics[:, self.time - job.origin - 1] = self.host(statistics[0])
        above = statistics[0] > self.limit[0]
        for statistic, limit in zip(statistics[1:], self.limit[1:], strict=True):
            above |= statistic > limit
        (lanes,) = above.nonzero()
        if not lanes.size:
            return
        if self.time > job.origin:
            self._climb(lanes, [self.xp.broadcast_to(own, above.shape) for own in statistics])
        elif job.resets:
            self.state = chart.restart_where(xp, self.state, above)
        else:
            self.ledger.words[0] += lanes.size
            self._move(lanes, self.xp.full(lanes.size, job.rungs))

    def _climb(self, lanes: Array, statistics: list[Array]) -> None:
        before = after = self.rung[lanes]
        for member, statistic in enumerate(statistics):
            reached = self.ladder[member, :-1].searchsorted(statistic[lanes])
            self.ledger.words[1 + member] += int(self.xp.count_nonzero(reached == self.job.rungs))
            after = self.xp.maximum(after, reached)
        replications, before, reached = map(self.host, (self.replication[lanes], before, after))
        self.ledger.passed(replications, before, reached, self.time - self.job.origin)
        self._move(lanes, after)

    def _move(self, lanes: Array, rungs: Array) -> None:
        self.rung[lanes] = rungs
        self.limit[:, lanes] = self.ladder[:, rungs]
