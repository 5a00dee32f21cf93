"""Running many searches at once, so that their passes share launches."""

import itertools
from collections.abc import Generator, Iterable
from typing import TypeVar

from gpusurv.engine import Engine, Job, Tally
from gpusurv.errors import InputError

Result = TypeVar("Result")

# A search yields a job, its replications and a label for the progress bar, and is sent the tally.
Request = tuple[Job, int, str]
Steps = Generator[Request, Tally, Result]

_AT_ONCE = 48  # Their tables are all in memory together.


def together(engine: Engine, searches: Iterable[Steps[Result]]) -> list[Result | InputError]:
    """Each search's result, or the error that ended it."""
    results: dict[int, Result | InputError] = {}
    waiting = enumerate(searches)
    while group := dict(itertools.islice(waiting, _AT_ONCE)):
        answers: dict[int, Tally | None] = dict.fromkeys(group)
        while answers:
            asked: dict[tuple[int, str], dict[int, Job]] = {}
            for index, tally in answers.items():
                try:
                    job, replications, label = (
                        next(group[index]) if tally is None else group[index].send(tally)
                    )
                    asked.setdefault((replications, label), {})[index] = job
                except StopIteration as stop:
                    results[index] = stop.value
                except InputError as error:
                    results[index] = error
            answers = {}
            for (replications, label), jobs in asked.items():
                answers.update(
                    zip(jobs, engine.run(list(jobs.values()), replications, label), strict=True)
                )
    return [results[index] for index in range(len(results))]


def all_of(engine: Engine, searches: Iterable[Steps[Result]]) -> list[Result]:
    """As `together`, but the first error is raised."""
    found = []
    for result in together(engine, searches):
        if isinstance(result, InputError):
            raise result
        found.append(result)
    return found


def alone(engine: Engine, search: Steps[Result]) -> Result:
    return all_of(engine, [search])[0]
