"""Running shards on this machine's cores or GPUs."""

import collections
import queue
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from gpusurv.engine.backend import Backend, Stop
from gpusurv.engine.shards import Pass, Totals

Result = TypeVar("Result")


def result_of(future: Future[Result]) -> Result:
    """On Windows, Ctrl-C cannot interrupt a wait, so this one is made of short ones."""
    while not wait([future], timeout=0.2).done:
        pass
    return future.result()


def even_size(replications: int, workers: int, most: int) -> int:
    """A shard size up to `most` that gives each worker as many shards as the others."""
    rounds = -(-replications // (workers * most))
    return max(min(most, 64), -(-replications // max(workers * rounds, 1)))


class Local:
    """Workers run in threads, so that the main thread is always free to take Ctrl-C."""

    def __init__(self, workers: Sequence[Backend]) -> None:
        self.workers = workers

    def shards(
        self, work: Pass, first: int, end: int, size: int | None
    ) -> Generator[Totals, None, None]:
        """The sums of each shard of the replications `first` to `end`, in order."""
        idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for worker in self.workers:
            idle.put(worker)
        for batch in work.batches:
            for worker in dict.fromkeys(self.workers):
                worker.prepare(batch)
        size = size or even_size(end - first, len(self.workers), work.shard_size(self.workers[0]))
        stop = Stop()

        def run(begin: int) -> Totals:
            worker = idle.get()
            try:
                return work.run(worker, begin, min(size, end - begin), stop)
            finally:
                idle.put(worker)

        pool = ThreadPoolExecutor(len(self.workers))
        running: collections.deque[Future[Totals]] = collections.deque()
        try:
            for begin in range(first, end, size):
                running.append(pool.submit(run, begin))
                if len(running) > 2 * len(self.workers):
                    yield result_of(running.popleft())
            while running:
                yield result_of(running.popleft())
        finally:
            stop.value = 1
            pool.shutdown(cancel_futures=True)
