"""Running shards on a Dask cluster, each worker on its own best backend.

A worker's thread gets its next shard when it has finished the last, sized by the speed that it has
shown. Tables and results travel as bytes, so that nothing is unpickled by other code than ours.
"""

import collections
import contextlib
import logging
import pickle
import queue
import uuid
from collections.abc import Callable, Generator, Iterator
from typing import Any

from gpusurv.common.errors import BackendError
from gpusurv.common.wording import option
from gpusurv.engine.shards import Pass, Totals

_WAIT_SECONDS = 30
_SHARD_SECONDS = 1.0
_FIRST_RUNS = 4096


def _guarded() -> Callable[..., Any]:
    """A nested function is sent as code, so it runs whichever gpusurv a worker has, or none."""

    def shard(code: str, *arguments: Any) -> tuple[str, str, Any]:
        import importlib

        from distributed import get_worker

        worker = get_worker()
        try:
            remote = importlib.import_module("gpusurv.engine.remote")
        except ImportError as error:
            found = (
                "it has no gpusurv; install it there"
                if error.name == "gpusurv"
                else f"its gpusurv is another version, or does not load ({error}); install this one"
            )
        else:
            if code != remote.CODE:
                found = (
                    f"it runs another version of gpusurv (code {remote.CODE}, and {code} here); "
                    "install the same one, and restart the worker"
                )
            else:
                found = remote.run_shard(*arguments)
        return worker.address, str(worker.name), found

    return shard


def _answer(address: str, name: str, found: Any) -> Any:
    if isinstance(found, str):
        where = address if name == address else f"{name} at {address}"
        raise BackendError(f"the Dask worker {where} cannot be used: {found}")
    return found


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise BackendError("a scheduler needs Dask; install gpusurv's dask extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"no Dask scheduler answers at {address}: {error}") from error
    logs = [logging.getLogger(f"distributed{part}") for part in ("", ".client")]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(logging.CRITICAL)  # They would log a traceback for what we report in a line.
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=2)
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


class Cluster:
    def __init__(self, client: Any, backend: str) -> None:
        self.client, self.backend = client, backend

    def _threads(self) -> dict[str, int]:
        if self.client.status != "running":
            raise ConnectionError("the connection was lost")
        try:
            self.client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError:
            raise BackendError(
                f"the Dask scheduler has had no worker for {_WAIT_SECONDS} seconds; "
                "start one with `dask worker ADDRESS`"
            ) from None
        return self.client.nthreads()

    def shards(
        self, work: Pass, first: int, end: int, size: int | None
    ) -> Generator[Totals, None, None]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError, FutureCancelledError

        running: dict[Any, tuple[str, int]] = {}
        try:
            yield from self._shards(work, first, end, size, running)
        except KilledWorker as error:
            raise BackendError(f"Dask workers keep dying on this job: {error}") from error
        except (OSError, FutureCancelledError, ClosedClientError) as error:
            raise BackendError(
                f"the Dask scheduler was lost ({str(error).strip().splitlines()[0]}); "
                f"with {option('checkpoint')} a run can resume"
            ) from error
        finally:
            with contextlib.suppress(OSError, ClosedClientError):
                for future in running:
                    future.release()

    def _shards(
        self,
        work: Pass,
        first: int,
        end: int,
        size: int | None,
        running: dict[Any, tuple[str, int]],
    ) -> Iterator[Totals]:
        """In order, for the checkpoint's sake. Those that finish early wait here, added up."""
        from distributed.protocol.pickle import dumps

        from gpusurv.engine.remote import CODE

        threads, shard, name = self._threads(), _guarded(), f"gpusurv-{uuid.uuid4().hex}"
        # A task, and not scattered data: the scheduler can redo a task whose worker has died.
        tables = self.client.submit(bytes, dumps(work), key=f"{name}-tables")
        least = max(_FIRST_RUNS // sum(job.rows for job in work.jobs), 1)
        speeds: dict[str, float] = {}
        last: dict[str, int] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        early: dict[int, Totals] = {}
        given = first
        while first < end:
            busy = collections.Counter(address for address, _ in running.values())
            for address in (collections.Counter(threads) - busy).elements():
                if given == end:
                    break
                count = least
                if address in speeds:  # Near the end, its share of what is left.
                    total = sum(speeds.get(other, 0) * n for other, n in threads.items())
                    seconds = min(_SHARD_SECONDS, (end - given) / total)
                    count = max(min(round(speeds[address] * seconds), 32 * last[address]), least)
                count, key = min(size or count, end - given), f"{name}-{given}"
                arguments = CODE, name, tables, self.backend, given, count
                future = self.client.submit(
                    shard, *arguments, key=key, workers=[address], allow_other_workers=True
                )
                future.add_done_callback(finished.put)
                running[future], given = (address, given), given + count
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                threads = self._threads()
                continue
            address, *_ = answer = future.result()
            content, seconds = _answer(*answer)
            begin = running.pop(future)[1]
            future.release()
            sums = pickle.loads(content)
            speeds[address], last[address] = sums.replications / seconds, sums.replications
            threads = self._threads()  # Workers come and go.
            before = next((at for at, s in early.items() if at + s.replications == begin), None)
            early[begin if before is None else before] = (
                sums if before is None else early[before] + sums
            )
            while first in early:
                yield (sums := early.pop(first))
                first += sums.replications
