"""Tasks that share their work on the host."""

import gpusurv as gs
from gpusurv.engine.tasks import Together, run_each


def test_tasks_that_part_for_one_step_meet_again_at_the_next():
    batches = []

    def doubled(items):
        batches.append(items)
        return [2 * item for item in items]

    def task(number):
        once = yield Together(doubled, number % 2, number)
        return (yield Together(doubled, "all", once))

    assert run_each(gs.Engine("numpy"), map(task, range(4))) == [0, 4, 8, 12]
    assert batches == [[0, 2], [1, 3], [0, 4, 2, 6]]
