"""A worker process: it reads pickled calls from its input, and writes back what each gave."""

import contextlib
import dataclasses
import os
import pickle
import queue
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from typing import Any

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


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a user's function prints must not get among the answers.
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def read() -> None:
        """The input ends when the parent does, however it ends, and so does this process."""
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    while True:
        outcome = pickle.loads(calls.get()).run()
        if outcome.error:  # A traceback cannot be pickled.
            outcome.error.add_note("".join(traceback.format_tb(outcome.error.__traceback__)))
        pickle.dump(cloudpickle.dumps(outcome), answers)
        answers.flush()
