"""Running shards on a Dask cluster, each worker on its own best backend."""

import collections
import threading
import uuid
from collections.abc import Generator
from typing import Any

from gpusurv.common.errors import BackendError
from gpusurv.engine.backend import Stop
from gpusurv.engine.local import even_size
from gpusurv.engine.selection import select
from gpusurv.engine.shards import Pass, Sums

_SHARD = 1 << 20
_WAIT_SECONDS = 30

_compiling = threading.Lock()


def _run_shard(work: Pass, backend: str, first: int, count: int) -> Sums:
    """On a worker. Dask runs one of these in each of the worker's threads."""
    with _compiling:
        (worker,) = select(backend, threads=1)
        for batch in work.batches:
            worker.prepare(batch)
    sums, size = work.empty(), work.shard_size(worker)
    for begin in range(first, first + count, size):
        sums += work.run(worker, begin, min(size, first + count - begin), Stop())
    return sums


def _received(work: Pass) -> Pass:
    return work


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BackendError("a scheduler needs Dask; install gpusurv's dask extra") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"no Dask scheduler answers at {address}: {error}") from error


class Cluster:
    def __init__(self, client: Any, backend: str) -> None:
        self.client, self.backend = client, backend

    def _threads(self) -> int:
        try:
            self.client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError:
            raise BackendError(
                f"the Dask scheduler has had no worker for {_WAIT_SECONDS} seconds; "
                "start one with `dask worker ADDRESS`"
            ) from None
        return max(1, sum(self.client.nthreads().values()))

    def _result(self, future: Any) -> Sums:
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=5)
            except TimeoutError:
                self._threads()  # Waiting is pointless once every worker is gone.
            except (KilledWorker, OSError, ImportError) as error:
                raise BackendError(f"the Dask cluster failed: {error}") from error

    def shards(
        self, work: Pass, first: int, end: int, size: int | None
    ) -> Generator[Sums, None, None]:
        threads = self._threads()
        size = size or max(4096, even_size(end - first, 4 * threads, _SHARD))
        # A task, and not scattered data: the scheduler can redo a task whose worker has died.
        name = f"gpusurv-{uuid.uuid4().hex}"
        shared = self.client.submit(_received, work, key=f"{name}-tables")
        running: collections.deque[Any] = collections.deque()
        try:
            for begin in range(first, end, size):
                arguments = (shared, self.backend, begin, min(size, end - begin))
                running.append(self.client.submit(_run_shard, *arguments, key=f"{name}-{begin}"))
                if len(running) > 8 * threads:
                    yield self._result(running.popleft())
            while running:
                yield self._result(running.popleft())
        finally:
            for future in (*running, shared):
                future.release()
