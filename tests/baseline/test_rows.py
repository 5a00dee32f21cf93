"""The sums and quantiles that the fit takes of many streams at once, against NumPy's own."""

import numpy as np

from gpusurv.numerics import rows


def test_quantiles_pass_over_missing_values():
    values = np.random.default_rng(0).normal(size=(4, 30))
    values[1, ::3] = values[2, 1:] = values[3] = np.nan
    found = np.array(rows.quantiles(values, 0, 0.16, 0.5, 1))[..., 0]
    expected = np.nanquantile(values[:3], [0, 0.16, 0.5, 1], axis=1)
    np.testing.assert_allclose(found[:, :3], expected)
    assert np.isnan(found[:, 3]).all()


def test_moving_sums_and_totals_by_label():
    values, labels = np.random.default_rng(1).normal(size=(3, 20)), np.arange(20) % 6
    for mode, padding in (("valid", 0), ("same", 2), ("full", 4)):
        expected = [np.convolve(own, np.ones(5), mode) for own in values]
        np.testing.assert_allclose(rows.moving_sums(values, 5, padding=padding), expected)
    expected = [np.bincount(labels, own, minlength=7) for own in values]
    np.testing.assert_allclose(rows.totals_by(labels, values, 7), expected)
