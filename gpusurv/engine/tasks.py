"""Running many tasks at once, so that their passes share launches."""

import itertools
from collections.abc import Generator, Iterable, Sequence
from typing import TypeVar

from gpusurv.common.errors import InputError
from gpusurv.engine import Engine, Job, Tally

Result = TypeVar("Result")

# A task yields jobs, their replications and a label for the progress bar, and is sent the
# tallies.
Request = tuple[Sequence[Job], int, str]
Task = Generator[Request, list[Tally], Result]

# The tables of the tasks that are under way are all in memory together.
_AT_ONCE = {False: (48, 1 << 20), True: (1000, 1 << 27)}  # Tasks and words, by `Engine.wide`.


def run_each(
    engine: Engine, tasks: Iterable[Task[Result]], whole: tuple[str, int] | None = None
) -> list[Result | InputError]:
    """Each task's result, or the error that ended it. With `whole`, a label and the number of
    tasks, progress is reported in those and not pass by pass."""
    results: dict[int, Result | InputError] = {}
    asking: dict[int, tuple[Task[Result], Request]] = {}

    def advance(index: int, task: Task[Result], answer: list[Tally] | None) -> None:
        asking.pop(index, None)
        try:
            asking[index] = task, next(task) if answer is None else task.send(answer)
        except StopIteration as stop:
            results[index] = stop.value
        except InputError as error:
            results[index] = error
        if whole and index in results:
            engine.report(whole[0], len(results), whole[1])

    def finish() -> None:
        while asking:
            kind = next(iter(asking.values()))[1][1:]
            alike = {index: entry for index, entry in asking.items() if entry[1][1:] == kind}
            tallies = iter(
                engine.run(
                    [j for _, (jobs, _, _) in alike.values() for j in jobs],
                    *kind,
                    quiet=whole is not None,
                )
            )
            for index, (task, (jobs, _, _)) in alike.items():
                advance(index, task, list(itertools.islice(tallies, len(jobs))))

    if whole:
        engine.report(whole[0], 0, whole[1])
    most, most_words = _AT_ONCE[engine.wide]
    for index, task in enumerate(tasks):
        advance(index, task, None)
        words = sum(len(jobs) * jobs[0].words for _, (jobs, _, _) in asking.values())
        if len(asking) >= most or words >= most_words:
            finish()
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
