"""A worker process: it reads pickled calls from its input, and writes back what each gave."""

import contextlib
import dataclasses
import os
import pickle
import queue
import threading
import traceback
import warnings
from collections.abc import Callable
from typing import Any, BinaryIO

import cloudpickle

from gpusurv.common import wording
from gpusurv.common.errors import GpusurvWarning


@dataclasses.dataclass(frozen=True)
class Outcome:
    result: Any
    error: Exception | None
    warnings: list[str]


@dataclasses.dataclass(frozen=True)
class Call:
    function: Callable[[Any], Any]
    item: Any
    on_the_command_line: bool  # So that messages name options as the parent's do.

    def run(self) -> Outcome:
        result = error = None
        words = wording.command_line() if self.on_the_command_line else contextlib.nullcontext()
        with words, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GpusurvWarning)
            try:
                result = self.function(self.item)
            except Exception as raised:
                error = raised
        said = [str(one.message) for one in caught if one.category is GpusurvWarning]
        return Outcome(result, error, said)


@dataclasses.dataclass(frozen=True)
class Question:
    """A worker asks its parent to call a function that only the parent has."""

    key: int
    item: Any


_received: queue.SimpleQueue[bytes] = queue.SimpleQueue()
_answers: BinaryIO


def _send(message: Outcome | Question) -> None:
    pickle.dump(cloudpickle.dumps(message), _answers)
    _answers.flush()


def ask_the_parent(question: Question) -> Any:
    _send(question)
    outcome = pickle.loads(_received.get())
    if outcome.error:
        raise outcome.error
    return outcome.result


def serve(calls: int = 0, answers: int = 1) -> None:
    """Both are file descriptors."""
    global _answers
    incoming, _answers = os.fdopen(calls, "rb"), os.fdopen(os.dup(answers), "wb")
    os.dup2(2, 1)  # What a user's function prints must not get among the answers.

    def read() -> None:
        """The input ends when the parent does, however it ends, and so does this process."""
        try:
            while True:
                _received.put(pickle.load(incoming))
        finally:
            os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    while True:
        outcome = pickle.loads(_received.get()).run()
        if outcome.error:  # A traceback cannot be pickled.
            outcome.error.add_note("".join(traceback.format_tb(outcome.error.__traceback__)))
        _send(outcome)
