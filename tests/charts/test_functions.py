"""exp, log and sorting in a traced step."""

import itertools

import numpy as np
import pytest

from gpusurv.charts import functions
from gpusurv.charts.operations import NUMPY
from gpusurv.charts.recorder import record

EDGES = [0, -1, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", np.linspace(-69, 88, 1_000_001)),
        ("log", np.append(np.geomspace(1e-30, 1e38, 500_001), np.linspace(0.5, 2, 500_000))),
        ("log1p", np.append(np.geomspace(1e-30, 1e38, 500_001), np.linspace(-0.999, 2, 500_000))),
    ],
)
def test_the_stated_accuracy(name, x):
    x = np.append(x, EDGES).astype(np.float32)
    with np.errstate(all="ignore"):
        ours, true = getattr(functions, name)(NUMPY, x), getattr(np, name)(x.astype(float))
    assert ours.dtype == np.float32
    np.testing.assert_allclose(ours, true, rtol=3e-7)


def _traced(function, x):
    def step(xp, state, x):
        return function(xp, x), x[0]

    program = record(step, len(x), len(x))
    with np.errstate(all="ignore"):
        return np.array(program.program.run(NUMPY, x, x, program.constants)[0])


@pytest.mark.parametrize("size", range(1, 14))
def test_sorting_is_right_for_every_pattern_of_zeros_and_ones(size):
    """A network that sorts those sorts anything."""
    x = np.array(list(itertools.product([0, 1], repeat=size)), dtype=np.float32).T
    np.testing.assert_array_equal(_traced(lambda xp, x: xp.sort(x, axis=0), x), np.sort(x, axis=0))


@pytest.mark.parametrize(
    "function",
    [
        lambda xp, x: x**3,
        lambda xp, x: x**-2,
        lambda xp, x: abs(x) ** 1.7,
        lambda xp, x: 2**x,
        lambda xp, x: xp.logaddexp(x, 0.5),
        lambda xp, x: x + xp.partition(x, -3, axis=0)[-3:].sum(axis=0),
    ],
)
def test_what_is_built_on_them(function):
    x = np.random.default_rng(0).normal(size=(64, 50)).astype(np.float32)
    np.testing.assert_allclose(_traced(function, x), function(np, x.astype(float)), rtol=1e-5)
