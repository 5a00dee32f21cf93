"""Sharing work that is mostly Python's among processes, as threads cannot.

A worker is a fork where that is safe, and otherwise a new interpreter, which must first import the
libraries. `multiprocessing` would run the caller's script again in each of those, and its workers
share the terminal, so a Ctrl-C while they start prints a traceback from each.
"""

import contextlib
import functools
import os
import pickle
import queue
import signal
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
from gpusurv.engine.worker import Call, Outcome, Question, ask_the_parent, serve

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


class _NewInterpreter:
    """In a process group of its own, so that Ctrl-C is for this process alone to answer."""

    def __init__(self) -> None:
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from gpusurv.engine.worker import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # POSIX
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # Windows
        )
        assert self._process.stdin and self._process.stdout
        self.input, self.output = self._process.stdin, self._process.stdout

    def end(self) -> None:
        self._process.kill()
        self._process.wait()


def can_fork() -> bool:
    """A fork has only the thread that made it, so a lock that another thread holds would stay
    locked for ever. Linux lists all threads, also those of CUDA and of linear algebra."""
    with contextlib.suppress(OSError):
        for standard_stream in range(3):
            os.fstat(standard_stream)  # Were one closed, a pipe to the fork would take its place.
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return False


class _Fork:
    """A copy of this process, which never answers Ctrl-C and never returns to the caller."""

    def __init__(self) -> None:
        (its_input, to_it), (from_it, its_output) = os.pipe(), os.pipe()
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with contextlib.suppress(OSError, ValueError):  # It may be broken or closed.
                stream.flush()  # Or the fork would print it again.
        blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            self._id = os.fork()
            if self._id == 0:
                try:
                    os.close(to_it)
                    os.close(from_it)
                    serve(its_input, its_output)
                finally:
                    os._exit(1)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)
            os.close(its_input)
            os.close(its_output)
        self.input, self.output = os.fdopen(to_it, "wb"), os.fdopen(from_it, "rb")

    def end(self) -> None:
        with contextlib.suppress(ProcessLookupError, ChildProcessError):  # If SIGCHLD is ignored.
            os.kill(self._id, signal.SIGKILL)
            os.waitpid(self._id, 0)


_Worker = _NewInterpreter | _Fork


def _exchange(worker: _Worker, message: Call | Outcome) -> Outcome | Question:
    pickle.dump(cloudpickle.dumps(message), worker.input)
    worker.input.flush()
    return pickle.loads(pickle.load(worker.output))


def _next(orders: queue.SimpleQueue[_Order]) -> _Order | None:
    try:
        return orders.get_nowait()
    except queue.Empty:
        return None


def _feed(worker: _Worker, order: _Order | None, orders: queue.SimpleQueue[_Order]) -> None:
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


def _stop(worker: _Worker, feeder: threading.Thread) -> None:
    worker.end()
    if feeder.is_alive():
        feeder.join(timeout=1)  # It may be in the middle of answering a question.
    with contextlib.suppress(OSError):  # Closing its input may find the pipe broken.
        worker.input.close()
    worker.output.close()


def in_processes(function: Callable[[Any], Any], items: Sequence[Any], count: int) -> Iterator[Any]:
    """Each item's result, in order. This process is one of the `count`."""
    orders: queue.SimpleQueue[_Order] = queue.SimpleQueue()
    futures = [Future[Outcome]() for _ in items]
    for item, future in zip(items, futures, strict=True):
        orders.put((Call(function, item, wording.on_the_command_line()), future))
    with contextlib.ExitStack() as cleanup:
        feeders = []
        for _ in range(min(count, len(items)) - 1):
            worker = _Fork() if can_fork() else _NewInterpreter()
            arguments = worker, _next(orders), orders
            feeders.append(threading.Thread(target=_feed, args=arguments, daemon=True))
            cleanup.callback(_stop, worker, feeders[-1])
        for feeder in feeders:  # Only now, since a thread rules out a fork.
            feeder.start()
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
