"""Jobs in, tallies out."""

import contextlib
import copy
import functools
import multiprocessing
from collections.abc import Callable, Sequence
from typing import Any, Self

from gpusurv.common import checks
from gpusurv.common.errors import BackendError, InputError
from gpusurv.common.files import PathLike
from gpusurv.common.wording import argument
from gpusurv.engine.backend import Backend
from gpusurv.engine.checkpoint import Checkpoint
from gpusurv.engine.cluster import Cluster, connected
from gpusurv.engine.cpu import allowed_cores
from gpusurv.engine.devices import Devices, likely
from gpusurv.engine.fingerprint import fingerprint
from gpusurv.engine.job import Job
from gpusurv.engine.local import Local
from gpusurv.engine.processes import InThisProcess
from gpusurv.engine.selection import BACKENDS, select
from gpusurv.engine.shards import Pass, Totals
from gpusurv.engine.tally import Tally

Progress = Callable[[str, int, int], None]


class Engine:
    """Where simulations run. No setting here changes a digit of any result.

    Pass one as `backend=` to share a cluster, a checkpoint or a progress bar between calls.

    Parameters
    ----------
    backend : {"auto", "cuda", "cpu", "numpy"}
        `auto` starts a GPU only for work that is worth the wait.
    threads : int
        For `cpu`. By default, every core that the process is allowed.
    devices : sequence of int, or "all"
        The GPUs to use. By default, the first that works.
    client : distributed.Client or str
        A Dask client, or a scheduler's address.
    checkpoint : path
        A file in which progress is kept, and from which a killed run resumes.
    progress : callable
        Called with a label, the replications done and their total; for many streams, the streams.
    batch : int
        Replications in a shard.

    Examples
    --------
    >>> with gs.Engine("numpy") as engine:
    ...     runs = gs.run_length(gs.Shewhart(limit=2), gs.Poisson(2), backend=engine)
    >>> runs.backend
    'numpy'
    """

    def __init__(
        self,
        backend: str = "auto",
        *,
        threads: int | None = None,
        devices: Sequence[int] | str | None = None,
        client: Any = None,
        checkpoint: PathLike | None = None,
        progress: Progress | None = None,
        batch: int | None = None,
    ) -> None:
        self.backend = checks.choice("backend", backend, BACKENDS)
        self._threads = (
            None
            if threads is None
            else checks.whole(argument("threads"), threads, least=1, most=4096)
        )
        self._devices = _check_devices(devices)
        if self._devices and (backend in ("cpu", "numpy") or client is not None):
            raise InputError(
                f"{argument('devices')} names this machine's GPUs, "
                "so it goes only with the cuda backend"
            )
        self._batch = None if batch is None else checks.whole("batch", batch, least=1, most=1 << 30)
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        self._client, self._progress = client, progress
        self._cleanup = contextlib.ExitStack()
        if self._checkpoint:
            self._cleanup.callback(self._checkpoint.save)
        self._used: set[str] = set()
        self._cost = 0.0

    @functools.cached_property
    def _cluster(self) -> Cluster:
        if isinstance(self._client, str):
            return Cluster(self._cleanup.enter_context(connected(self._client)), self.backend)
        return Cluster(self._client, self.backend)

    def _runner(self, cost: float) -> Local | Cluster:
        """Many small passes add up to work that is worth a GPU."""
        if self._client is not None:
            return self._cluster
        self._cost += cost
        return Local(select(self.backend, self._threads, self._devices, self._cost))

    def workers(self, cost: float) -> list[Backend]:
        """This machine's workers, for work of this cost that has a kernel of its own."""
        self._cost += cost
        found = select(self.backend, self._threads, self._devices, self._cost)
        self._used.add(found[0].name)
        return found

    @property
    def wide(self) -> bool:
        """Whether to gather as many jobs as memory allows into each pass, as a GPU or a cluster
        needs. A checkpoint's passes are the same on every backend."""
        gpu = self.backend == "cuda" or self._devices or (self.backend == "auto" and likely())
        return bool(gpu or self._client is not None) and not self._checkpoint

    @property
    def cores(self) -> int:
        """How many processes may share the work on the host, each with `for_one_core`."""
        if self._checkpoint or multiprocessing.current_process().daemon:
            return 1
        return self._threads or allowed_cores()

    @property
    def name(self) -> str:
        """The backend that did the work. A mixed cluster gives "cpu+cuda"."""
        return "+".join(sorted(self._used)) or self.backend

    def for_one_core(self) -> "Engine":
        """The engine for each of the processes that share this one's work."""
        return _Borrowing(self) if self.wide else Engine(self.backend, threads=1)

    def aside(self) -> Self:
        """For passes that are no part of the checkpoint."""
        twin = copy.copy(self)
        twin._checkpoint = None
        return twin

    def run(
        self, jobs: Sequence[Job], replications: int, label: str, *, quiet: bool = False
    ) -> list[Tally]:
        work = Pass(jobs)
        return work.tallies(self.run_pass(work, replications, None if quiet else label))

    def run_pass(self, work: Pass, replications: int, label: str | None) -> Totals:
        sums, checkpoint = work.empty(), self._checkpoint
        if not all(batch.kernel.chart for batch in work.batches):
            if self.backend == "cpu":
                raise BackendError(
                    "a step that cannot be traced has no C++ for the cpu backend; "
                    "use auto, numpy or cuda"
                )
            if checkpoint:
                raise InputError(
                    "a checkpoint cannot tell one untraced step from another; leave it out"
                )
        if checkpoint:
            revised = any(job.recursion.revised for job in work.jobs)
            sums = checkpoint.resume(fingerprint(work, replications), sums, revised=revised)
        self.report(label, sums.replications, replications)
        if sums.replications < replications:
            runner = self._runner(
                (replications - sums.replications) * sum(j.cost for j in work.jobs)
            )
            shards = runner.shards(work, sums.replications, replications, self._batch)
            with contextlib.closing(shards):
                for shard in shards:
                    sums += shard
                    if checkpoint:
                        checkpoint.record(sums)
                    self.report(label, sums.replications, replications)
        self._used |= sums.backends
        return sums

    def report(self, label: str | None, done: int, total: int) -> None:
        if self._progress and label is not None:
            self._progress(label, done, total)

    def close(self) -> None:
        """Save the checkpoint, and close a connection that was opened from an address."""
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def _run_quietly(engine: Engine, asked: tuple[Pass, int]) -> Totals:
    work, replications = asked
    return engine.run_pass(work, replications, label=None)


class _Borrowing(Engine):
    """Has its passes run by another engine, in that one's process. So every core can fit, while
    one process holds the GPU or the cluster."""

    wide = True

    def __init__(self, lender: Engine) -> None:
        super().__init__(lender.backend, threads=1)
        self._run = InThisProcess(functools.partial(_run_quietly, lender))

    def run_pass(self, work: Pass, replications: int, label: str | None) -> Totals:
        totals = self._run((work, replications))
        self._used |= totals.backends
        return totals


def _check_devices(devices: Sequence[int] | str | None) -> Devices:
    if devices is None:
        return None
    if isinstance(devices, str):
        return checks.choice("devices", devices, ["all"]) if devices else None
    name = argument("devices")
    numbers = tuple(checks.whole(name, number) for number in checks.reals(name, devices))
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{name} names a GPU twice: {list(numbers)}")
    return numbers
