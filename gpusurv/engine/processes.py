"""Sharing work that is mostly Python's among processes, as threads cannot.

The workers are plain subprocesses. `multiprocessing` would run the caller's script again in each,
and its workers share the terminal, so a Ctrl-C while they start prints a traceback from each.
"""

import contextlib
import functools
import os
import pickle
import queue
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, ClassVar

import cloudpickle

from gpusurv.common import wording
from gpusurv.common.errors import BackendError, warn
from gpusurv.engine.local import result_of
from gpusurv.engine.worker import Call, Outcome, Question, ask_the_parent

_Order = tuple[Call, Future[Outcome]]


class InThisProcess:
    """A function that stays here, and runs one call at a time. Sent to a worker, it calls back."""

    known: ClassVar[weakref.WeakValueDictionary[int, "InThisProcess"]] = (
        weakref.WeakValueDictionary()
    )

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, self._lock = function, threading.Lock()
        self.known[id(self)] = self

    def __call__(self, item: Any) -> Any:
        with self._lock:
            return self.function(item)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_call_back, id(self))


def _call_back(key: int, item: Any) -> Any:
    return ask_the_parent(Question(key, item))


def _answer(question: Question) -> Outcome:
    try:
        return Outcome(InThisProcess.known[question.key](question.item), None, [])
    except Exception as error:
        return Outcome(None, error, [])


def _exchange(worker: subprocess.Popen[bytes], message: Call | Outcome) -> Outcome | Question:
    assert worker.stdin and worker.stdout
    pickle.dump(cloudpickle.dumps(message), worker.stdin)
    worker.stdin.flush()
    return pickle.loads(pickle.load(worker.stdout))


def _start_worker() -> subprocess.Popen[bytes]:
    """In a process group of its own, so that Ctrl-C is for this process alone to answer."""
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "from gpusurv.engine.worker import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # POSIX
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # Windows
    )


def _next(orders: queue.SimpleQueue[_Order]) -> _Order | None:
    try:
        return orders.get_nowait()
    except queue.Empty:
        return None


def _feed(
    worker: subprocess.Popen[bytes], order: _Order | None, orders: queue.SimpleQueue[_Order]
) -> None:
    """Give one worker an order at a time, until none is left."""
    while order:
        call, future = order
        try:
            reply = _exchange(worker, call)
            while isinstance(reply, Question):
                reply = _exchange(worker, _answer(reply))
            future.set_result(reply)
        except (OSError, EOFError, pickle.UnpicklingError):
            message = "a worker process died, perhaps for want of memory; one thread needs none"
            future.set_exception(BackendError(message))
            return
        except Exception as error:
            future.set_exception(error)
            return
        order = _next(orders)


def _stop(worker: subprocess.Popen[bytes], feeder: threading.Thread) -> None:
    worker.kill()
    feeder.join(timeout=1)  # It may be in the middle of answering a question.
    with contextlib.suppress(OSError):  # Closing its input may find the pipe broken.
        worker.__exit__(None, None, None)


def in_processes(function: Callable[[Any], Any], items: Sequence[Any], count: int) -> Iterator[Any]:
    """Each item's result, in order. This process is one of the `count`, so work begins while the
    others are still importing their libraries."""
    orders: queue.SimpleQueue[_Order] = queue.SimpleQueue()
    futures = [Future[Outcome]() for _ in items]
    for item, future in zip(items, futures, strict=True):
        orders.put((Call(function, item, wording.on_the_command_line()), future))
    with contextlib.ExitStack() as cleanup:
        for _ in range(min(count, len(items)) - 1):
            worker = _start_worker()
            arguments = worker, _next(orders), orders
            feeder = threading.Thread(target=_feed, args=arguments, daemon=True)
            feeder.start()
            cleanup.callback(_stop, worker, feeder)
        for future in futures:
            while not future.done() and (order := _next(orders)):
                call, own = order
                own.set_result(call.run())
            outcome = result_of(future)
            for message in outcome.warnings:
                warn(message)
            if outcome.error:
                raise outcome.error
            yield outcome.result
