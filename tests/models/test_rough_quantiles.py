"""The tables behind the default's plausible processes, against SciPy's quantiles."""

import numpy as np
import pytest
from scipy import stats

import gpusurv as gs
from gpusurv.models.coarse import rough_quantiles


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
        if np.diff(table.scores[0]).max() == 1:
            # Towards 6 the tail that a table may leave out, 2^-33, can move a count by one.
            np.testing.assert_array_equal(found[abs(z) < 4], expected[abs(z) < 4])
            np.testing.assert_allclose(found, expected, atol=1, rtol=0.01)
        else:  # Each class of counts stands at its middle.
            assert np.abs(found - expected).max() <= np.diff(table.scores[0][row]).max()
