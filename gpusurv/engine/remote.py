"""A Dask worker's side of a cluster."""

import collections
import hashlib
import pickle
import threading
import time
from pathlib import Path
from typing import Any

from gpusurv.common.errors import GpusurvError
from gpusurv.engine.backend import Stop
from gpusurv.engine.program import KERNELS
from gpusurv.engine.selection import select
from gpusurv.engine.shards import Pass

_DECIDE_DIGITS = ("charts", "common", "engine", "models", "numerics")


def _code() -> str:
    package = Path(__file__).parents[1]
    paths = [path for name in _DECIDE_DIGITS for path in (package / name).rglob("*.py")]
    paths += [path for path in KERNELS.rglob("*") if path.suffix in (".h", ".cpp", ".cu")]
    texts = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in paths)
    return hashlib.sha256(b"".join(texts)).hexdigest()[:12]


CODE = _code()  # As imported: a worker that is upgraded but not restarted still runs the old code.

_preparing = threading.Lock()
_passes: collections.OrderedDict[str, Pass] = collections.OrderedDict()


def _prepared(name: str, payload: bytes, backend: str) -> tuple[Pass, Any]:
    """The latest passes are kept, so that their tables are packed and uploaded once."""
    with _preparing:
        if name not in _passes:
            _passes[name] = pickle.loads(payload)
            if len(_passes) > 2:
                _passes.popitem(last=False)
        (worker,) = select(backend, threads=1)
        for batch in _passes[name].batches:
            worker.prepare(batch)
        return _passes[name], worker


def run_shard(name: str, payload: bytes, backend: str, first: int, count: int) -> Any:
    """The pickled sums and the seconds that they took, or the error as text."""
    from distributed import get_worker

    task, stop, ended = get_worker().state.tasks[f"{name}-{first}"], Stop(), threading.Event()

    def watch() -> None:
        """Dask cannot stop a running task. It only marks one that nobody wants any more."""
        while not ended.wait(0.1):
            stop.value |= task.state == "cancelled"

    threading.Thread(target=watch, daemon=True).start()
    try:
        work, worker = _prepared(name, payload, backend)
        sums, size, began = work.empty(), work.shard_size(worker), time.perf_counter()
        for begin in range(first, first + count, size):
            sums += work.run(worker, begin, min(size, first + count - begin), stop)
            if stop.value:
                return "its shard was cancelled"
        return pickle.dumps(sums), time.perf_counter() - began
    except GpusurvError as error:
        return str(error)
    finally:
        ended.set()
