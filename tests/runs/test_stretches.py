"""A CPU takes runs through many periods at a time, and picks its lookups by what was drawn."""

import dataclasses

import numpy as np
import pytest

import gpusurv as gs
from gpusurv.runs.scenario import Scenario

# Each member is the first to pass some of the rungs, and neighbouring rungs are passed together.
LADDER = np.column_stack([np.linspace(0.5, 3, 300), np.geomspace(0.3, 4, 300)])


@pytest.mark.parametrize("mean", [0.4, 2.5, 5, 9, 60], ids="a mean of {}".format)
def test_the_kernel_climbs_a_ladder_as_arrays_do_whatever_the_counts_span(mean):
    """The means put a stretch's counts among a row's first 8, 16 or 32, or in a wider row. The
    horizons end the runs at each place in a stretch."""
    chart = gs.MultiChart([gs.Cusum(), gs.Cusum(score="pearson", k=0.2)])
    job = Scenario.checked(gs.Poisson([mean, 1.1 * mean, 0.9 * mean])).job(chart, 1)
    jobs = [dataclasses.replace(job, limits=LADDER, horizon=end) for end in (3, 50, 57, 63)]
    compiled, arrays = (gs.Engine(name).run(jobs, 203, "") for name in ("cpu", "numpy"))
    for ours, expected in zip(compiled, arrays, strict=True):
        np.testing.assert_array_equal(ours.words, expected.words)
