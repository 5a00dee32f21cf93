"""Sharing work that is mostly Python's among processes, as threads cannot."""

import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gpusurv.common.errors import BackendError, GpusurvWarning, warn


def _with_warnings(function: Callable[[Any], Any], item: Any) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GpusurvWarning)
        result = function(item)
    return result, [str(one.message) for one in caught if one.category is GpusurvWarning]


def in_processes(function: Callable[[Any], Any], items: Sequence[Any], count: int) -> Iterator[Any]:
    """Each item's result, in order. loky starts processes without running the caller's script."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        count,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),  # Ctrl-C is for this process to answer.
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        for future in [pool.submit(_with_warnings, function, item) for item in items]:
            result, said = future.result()
            for message in said:
                warn(message)
            yield result
    except BrokenProcessPool:
        raise BackendError(
            "a worker process died, perhaps for want of memory; one thread needs none"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
