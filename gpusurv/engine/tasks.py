"""Running many tasks at once, so that their passes share launches."""

import dataclasses
import itertools
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from typing import Any, TypeVar

from gpusurv.common.errors import InputError
from gpusurv.engine import Engine, Job

Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True)
class Together:
    """Work on the host that is far cheaper for many items at once than for each alone."""

    function: Callable[[list[Any]], Sequence[Any]]
    kind: Hashable
    item: Any
    size: int = 0  # The numbers in it. That of a task's first one decides how many start at once.


# A task yields jobs, their replications and a label for the progress bar, and is sent the
# tallies. Before its first jobs it may yield some `Together`s, and is sent each item's result.
Request = tuple[Sequence[Job], int, str]
Task = Generator[Request | Together, Any, Result]

# Tasks are started until there are so many, with so many numbers among them. With fewer, NumPy's
# overhead shows, and more would only take memory.
_LEAST_TASKS, _LEAST_SIZE = 64, 50_000
# The tables of the tasks that are under way are all in memory together.
_AT_ONCE = {False: (48, 1 << 20), True: (1000, 1 << 26)}  # Tasks and words, by `Engine.wide`.


def _words(jobs: Sequence[Job]) -> int:
    """The jobs of one request have tables of about one size."""
    return len(jobs) * jobs[0].words


def run_each(
    engine: Engine, tasks: Iterable[Task[Result]], whole: tuple[str, int] | None = None
) -> list[Result | InputError]:
    """Each task's result, or the error that ended it. With `whole`, a label and the number of
    tasks, progress is reported in those and not pass by pass."""
    results: dict[int, Result | InputError] = {}
    asking: dict[int, tuple[Task[Result], Request]] = {}

    waiting: dict[Hashable, dict[int, tuple[Task[Result], Together]]] = {}
    most, most_words = _AT_ONCE[engine.wide]

    def advance(index: int, task: Task[Result], answer: Any) -> None:
        asking.pop(index, None)
        try:
            request = task.send(answer)
        except StopIteration as stop:
            results[index] = stop.value
        except InputError as error:
            results[index] = error
        else:
            if isinstance(request, Together):
                waiting.setdefault((request.function, request.kind), {})[index] = task, request
            else:
                asking[index] = task, request
        if whole and index in results:
            engine.report(whole[0], len(results), whole[1])

    def start(index: int, task: Task[Result], answer: Any) -> None:
        advance(index, task, answer)
        words = sum(_words(jobs) for _, (jobs, _, _) in asking.values())
        if len(asking) >= most or words >= most_words:
            finish()

    def serve() -> None:
        while waiting:
            group = waiting.pop(next(iter(waiting)))  # The oldest, so that tasks keep in step.
            requests = [request for _, request in group.values()]
            answers = requests[0].function([request.item for request in requests])
            for (index, (task, _)), answer in zip(group.items(), answers, strict=True):
                start(index, task, answer)

    def finish() -> None:
        while asking:
            _, (_, replications, label) = next(iter(asking.values()))
            alike = {
                index: (task, jobs)
                for index, (task, (jobs, *size_and_label)) in asking.items()
                if size_and_label == [replications, label]
            }
            together = [job for _, jobs in alike.values() for job in jobs]
            tallies = iter(engine.run(together, replications, label, quiet=whole is not None))
            for index, (task, jobs) in alike.items():
                advance(index, task, list(itertools.islice(tallies, len(jobs))))

    if whole:
        engine.report(whole[0], 0, whole[1])
    for index, task in enumerate(tasks):
        start(index, task, None)
        sizes = [request.size for group in waiting.values() for _, request in group.values()]
        if len(sizes) >= _LEAST_TASKS and sum(sizes) >= _LEAST_SIZE:
            serve()
    serve()
    finish()
    return [results[index] for index in range(len(results))]


def run_all(engine: Engine, tasks: Iterable[Task[Result]]) -> list[Result]:
    """As `run_each`, but the first error is raised."""
    found = []
    for result in run_each(engine, tasks):
        if isinstance(result, InputError):
            raise result
        found.append(result)
    return found


def run_one(engine: Engine, task: Task[Result]) -> Result:
    return run_all(engine, [task])[0]
