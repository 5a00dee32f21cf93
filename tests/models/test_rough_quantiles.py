"""The tables behind the default's plausible processes, against SciPy's quantiles."""

import numpy as np
import pytest
from scipy import stats
from stand_in import Cupy, tallies

import gpusurv as gs
from gpusurv.engine import Job
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.cuda import CudaBackend
from gpusurv.engine.selection import cpu_workers
from gpusurv.models.coarse import rough_quantiles
from gpusurv.models.sources.drivers import Normals
from gpusurv.models.sources.latent import LatentSource
from gpusurv.models.sources.margins import SmallCounts


@pytest.mark.parametrize("size", [None, 0.5, 20])
@pytest.mark.parametrize("largest", [0.001, 3, 9, 25, 70, 150, 300, 5000])
def test_each_normal_score_gives_its_count(largest, size):
    means = np.array([largest / 7, largest, largest / 2])
    model = gs.NegativeBinomial(means, size) if size else gs.Poisson(means)
    table, z = rough_quantiles(model), np.linspace(-6, 6, 500, dtype=np.float32)
    for row, mean in enumerate(means):
        truth = stats.nbinom(size, size / (size + mean)) if size else stats.poisson(mean)
        (found,) = table.apply(np, [z], [], row)
        expected = truth.ppf(stats.norm.cdf(z.astype(float)))
        if isinstance(table, SmallCounts) or np.diff(table.scores[0]).max() == 1:
            # Towards 6 the tail that a table may leave out, 2^-33, can move a count by one.
            np.testing.assert_array_equal(found[abs(z) < 4], expected[abs(z) < 4])
            np.testing.assert_allclose(found, expected, atol=1, rtol=0.01)
        else:  # Each class of counts stands at its middle.
            assert np.abs(found - expected).max() <= np.diff(table.scores[0][row]).max()


@pytest.mark.parametrize("name", ["cpu", pytest.param("stand-in", marks=pytest.mark.long)])
def test_the_kernels_draw_the_same_small_counts(name):
    work = []
    for model in (gs.Poisson(0.01), gs.NegativeBinomial([2, 9, 5], 3), gs.Poisson([150, 60])):
        table = rough_quantiles(model)
        assert isinstance(table, SmallCounts)
        chart = gs.Cusum(score="count", k=model.means.mean()).bind(model)
        source, limits = LatentSource(Normals(np.eye(1)), table), np.arange(0.5, 300)[:, None]
        work.append(Job(source, chart, model.period, (0, 0), limits, horizon=40))
    backend = cpu_workers(1)[0] if name == "cpu" else CudaBackend(Cupy(), 0)
    np.testing.assert_array_equal(tallies(backend, work, 300), tallies(ArrayBackend(), work, 300))
