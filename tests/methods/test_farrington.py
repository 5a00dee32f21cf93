"""Farrington Flexible against R's surveillance, and against theory."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_share, dated

import gpusurv as gs


def test_thresholds_agree_with_r(real):
    folder = real.with_name("series")
    if not (folder / "farrington.csv").exists():
        pytest.skip("R's thresholds are not beside the real counts")
    chart, near = gs.Farrington(alpha=0.01), []
    for case, theirs in pd.read_csv(folder / "farrington.csv").groupby("case"):
        source, stream, first = case.split("/")
        counts = pd.read_csv(folder / f"{source}.csv", index_col="date")[stream]
        weeks = counts.index.get_loc(first) + np.arange(52)
        past = counts.to_numpy(dtype=float)[weeks[:, None] - np.arange(chart.weeks, 0, -1)]
        ours = chart.quantiles(*chart.fit(past))
        near += list(abs(ours - theirs.upper) <= np.maximum(1, 0.01 * theirs.upper))
    assert len(near) > 5000 and np.mean(near) >= 0.95


def test_the_quantile_is_the_negative_binomials():
    means, dispersions = np.array([0.3, 4, 50, 9000]), np.array([1.2, 3, 1.01, 40])
    theirs = stats.nbinom.ppf(0.99, means / (dispersions - 1), 1 / dispersions)
    np.testing.assert_array_equal(gs.Farrington().quantiles(means, dispersions), theirs)


def test_a_steady_trend_is_forecast_and_a_past_outbreak_loses_weight():
    chart = gs.Farrington()
    line = 1000 * np.exp(-0.002 * np.arange(chart.weeks + 1))
    past = np.tile(line[:-1], (2, 1))
    past[1, -52] *= 5  # Unweighted, this would raise the forecast by a sixth.
    np.testing.assert_allclose(chart.fit(past)[0], line[-1], rtol=0.01)


def test_alpha_is_chosen_for_a_target_and_called_nominal(cli):
    counts = dated(np.random.default_rng(0).poisson(50, 5260), "1915-01-04", "7D", columns=["n"])
    counts[:260].to_csv("history.csv")
    assert "nominal" in cli("calibrate history.csv --chart farrington --arl0 30 -o d.json").out
    assert_share(gs.monitor("d.json", counts).alarm.mean(), 1 / 30, 5000)
