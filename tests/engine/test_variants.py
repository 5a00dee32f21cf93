"""A job with variants gives what each variant gives as a job of its own."""

import dataclasses
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from cases import jobs
from stand_in import Cupy

import gpusurv as gs
from gpusurv.charts import scores
from gpusurv.charts.base import Recursion
from gpusurv.engine import Job
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Stop
from gpusurv.engine.cuda import CudaBackend
from gpusurv.engine.program import Batch
from gpusurv.engine.selection import cpu_workers
from gpusurv.engine.shards import Pass
from gpusurv.engine.variants import Variants

RUNS = 40


class Allowances(Recursion):
    """A CUSUM whose allowance comes from a table."""

    scores = (scores.count,)

    def __init__(self, table):
        self.table = np.array(table, dtype=np.float32)

    def start(self, xp):
        return xp.full(0)

    def step(self, xp, state, x, time):
        total = xp.maximum(state + x[0] - xp.full(self.table[time % 3]), 0)
        return total, (total,)


def alone(count, rungs):
    found = []
    for index in range(count):
        model = gs.Autoregressive(gs.Poisson(4), [0.1 * index, 0.2])
        job = Job.build(Allowances([4, 5 + index / 2, 4.5]), model, [model])
        limits = np.linspace(0.5, 30, rungs)[:, None]
        found.append(dataclasses.replace(job, limits=limits, seed=(index << 40) + 7, horizon=30))
    return found


def as_one(each):
    tables = [(job.source.driver.weights, job.recursion.table) for job in each]
    variants = Variants(
        np.array([job.seed for job in each], dtype=np.uint64),
        [(own[0], np.stack(own)) for own in zip(*tables, strict=True)],
    )
    return dataclasses.replace(each[0], seed=0, brief=True, variants=variants)


BACKENDS = {
    "numpy": ArrayBackend,
    "cpu": lambda: cpu_workers(1)[0],
    "stand-in": lambda: CudaBackend(Cupy(shuffle=True), 0, 96, 32),
}


@pytest.mark.parametrize("name", ["numpy", "cpu", pytest.param("stand-in", marks=pytest.mark.long)])
@pytest.mark.parametrize("mixed", [False, True])
def test_each_variant_has_the_tally_that_it_has_alone(name, mixed):
    families = [alone(4, 300), alone(3, 7 if mixed else 300)]
    others = jobs("cusum")[:1] if mixed else []
    work = pickle.loads(pickle.dumps(Pass([as_one(families[0]), *others, as_one(families[1])])))
    backend = BACKENDS[name]()
    sums = work.empty() + work.run(backend, 0, 9, Stop()) + work.run(backend, 9, RUNS - 9, Stop())
    first, *between, last = work.tallies(pickle.loads(pickle.dumps(sums)))
    for family, tally in zip(families, (first, last), strict=True):
        expected = gs.Engine("numpy").run(family, RUNS, "")
        signals, periods = tally.signals_and_periods()
        np.testing.assert_array_equal(signals, [RUNS - own.censored for own in expected])
        np.testing.assert_array_equal(periods, [own.total for own in expected])
        assert signals.min() < signals.max()
    for job, tally in zip(others, between, strict=True):
        np.testing.assert_array_equal(tally.words, gs.Engine("numpy").run([job], RUNS, "")[0].words)


@pytest.mark.long
def test_a_gpu_that_is_short_of_memory_splits_a_batch_between_its_jobs():
    cupy, batch = Cupy(), Batch([as_one(alone(count, 300)) for count in (4, 2, 3)])
    zeros, refused = cupy.zeros, []

    def room_for_five_variants(shape, dtype):
        if np.prod(shape) > 5 * batch.tally_words + 100:
            refused.append(shape)
            raise MemoryError
        return zeros(shape, dtype)

    cupy.zeros = room_for_five_variants
    cupy.get_default_memory_pool = lambda: SimpleNamespace(free_all_blocks=lambda: None)
    found = CudaBackend(cupy, 0, 32, 32).run(batch, 0, RUNS, None, Stop())
    assert refused
    np.testing.assert_array_equal(found, ArrayBackend().run(batch, 0, RUNS, None, Stop()))


def test_a_checkpoint_tells_jobs_apart_by_their_last_variant():
    each = alone(3, 7)
    with gs.Engine("numpy", checkpoint="saved.json") as engine:
        (expected,) = engine.run([as_one(each)], RUNS, "")
    (resumed,) = gs.Engine("numpy", checkpoint="saved.json").run([as_one(each)], RUNS, "")
    np.testing.assert_array_equal(resumed.words, expected.words)
    for change in ({"seed": 1}, {"recursion": Allowances([1, 2, 3])}):
        other = as_one([*each[:-1], dataclasses.replace(each[-1], **change)])
        with pytest.raises(gs.InputError, match="another job"):
            gs.Engine("numpy", checkpoint="saved.json").run([other], RUNS, "")


def test_a_varying_table_that_the_job_does_not_read_is_an_error():
    job = as_one(alone(2, 7))
    with pytest.raises(AssertionError, match="does not read"):
        gs.Engine("cpu").run([dataclasses.replace(job, recursion=Allowances([1, 2, 3]))], RUNS, "")
