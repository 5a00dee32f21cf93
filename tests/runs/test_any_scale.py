"""A run length does not depend on where the observations lie, or on their unit."""

import dataclasses
import math
import shutil
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from scipy import stats
from support import ROOT, assert_within, dated, design_of, statistics

import gpusurv as gs
from gpusurv.runs.scenario import Scenario

EWMA_SD = math.sqrt(0.03 / 1.97)


def _raw(x, model):
    return x


def _cusum(xp, state, x):
    total = xp.maximum(state[0] + x[0] - 0.5, 0)
    return [total], total


# The streams, and the chart for observations with mean m and standard deviation s.
CHARTS = {
    "cusum": (1, lambda m, s: gs.Cusum(score="count", k=m + s / 2, side="both", limit=3 * s)),
    "cusum-pearson": (1, lambda m, s: gs.Cusum(limit=2.5)),
    "ewma": (1, lambda m, s: gs.Ewma(weight=0.03, side="both", limit=m + 0.17 * s)),
    "ewma-lower": (1, lambda m, s: gs.Ewma(side="lower", start=m + s, limit=m + 0.6 * s)),
    "ewma-function": (1, lambda m, s: gs.Ewma(score=_raw, start=m, limit=m + 0.6 * s)),
    "shewhart": (1, lambda m, s: gs.Shewhart(side="both", warning=m + s, run=3, limit=m + 2.5 * s)),
    "multi": (1, lambda m, s: gs.MultiChart([gs.Cusum(limit=3), gs.Ewma(limit=m + 0.7 * s)])),
    "ears": (1, lambda m, s: gs.Ears(method="C2", min_sd=s / 2)),
    "glr": (1, lambda m, s: gs.Glr(window=5, limit=3)),
    "adaptive": (1, lambda m, s: gs.Adaptive(gs.Cusum(limit=2), window=10)),
    "onestep": (1, lambda m, s: gs.OneStep(gs.Cusum(limit=2), ar=[0.3], centre=0, scale=1)),
    "custom": (1, lambda m, s: gs.Custom(initial=[0], step=_cusum, limit=2.5)),
    "pooled": (2, lambda m, s: gs.Pooled(gs.Ewma(), top=1, limit=m + 0.6 * s)),
    "pooled-sum": (2, lambda m, s: gs.Pooled(gs.Ewma(), limit=2 * m + 0.8 * s)),
    "mcusum": (2, lambda m, s: gs.Mcusum(limit=2.5)),
    "mewma": (2, lambda m, s: gs.Mewma(limit=2.2)),
    "dcusum": (2, lambda m, s: gs.Dcusum(k=s / 2, limit=6 * s)),
    "dshewhart": (2, lambda m, s: gs.Dshewhart(limit=2.2)),
    "pcusum": (2, lambda m, s: gs.Pcusum(limit=5.5)),
    "self-starting": (2, lambda m, s: gs.Pcusum(self_starting=10, limit=5.5)),
    "arcusum": (2, lambda m, s: gs.Arcusum(probabilities=[1 / 6] * 6, limit=9.5)),
    "sncusum": (2, lambda m, s: gs.Sncusum(size=4, centre=2, limit=1.2)),
}


def _arl(name, mean, sd):
    streams, chart = CHARTS[name]
    model = gs.Normal(mean, sd) if streams == 1 else gs.Independent([gs.Normal(mean, sd)] * streams)
    job = dataclasses.replace(Scenario.checked(model).job(chart(mean, sd), 1), horizon=300)
    return gs.Engine().run([job], 1000, "")[0].mean[0]


def test_every_chart_is_listed():
    listed = {chart(0, 1).kind for _, chart in CHARTS.values()}
    assert set(gs.Chart.kinds) - listed <= {"forecast", "farrington", "scan"}  # For counts only.


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            n, marks=() if n in ("ewma", "shewhart", "ears", "dcusum") else pytest.mark.long
        )
        for n in CHARTS
    ],
)
@settings(
    max_examples=4,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.floats(-1e7, 1e7), st.floats(1e-2, 1e6))
@example(1e7, 1)
@example(0.4, 1e-5)
def test_moving_and_scaling_the_model_changes_no_run_length(name, mean, sd):
    """The random numbers are the same, so only a run that grazes the limit can differ."""
    assert _arl(name, mean, sd) == pytest.approx(_arl(name, 0, 1), rel=0.004)


@pytest.mark.parametrize("location", [0, 1e4, 1e5, -1e7])
@pytest.mark.parametrize(
    ("offset", "published", "rounding"), [(0, 500, 0.5), (0.5, 29.3, 0.05), (1, 12.6, 0.05)]
)
def test_lucas_and_saccuccis_ewma_at_any_location(location, offset, published, rounding):
    chart = gs.Ewma(weight=0.03, side="both", limit=location + 2.437 * EWMA_SD)
    runs = gs.run_length(chart, gs.Normal(location), offset=offset, replications=20_000)
    assert abs(runs.arl - published) < 4 * runs.se + rounding


@pytest.mark.parametrize("method", ["simulation", "markov"])
def test_the_limit_is_found_at_any_location(method):
    chart, size = gs.Ewma(weight=0.03, side="both"), {"replications": 20_000}
    found = gs.calibrate(chart, gs.Normal(1e7), 500, method=method, **size)
    assert (found.limits[0] - 1e7) / EWMA_SD == pytest.approx(2.437, abs=0.013)  # 4 SE.


def test_large_counts_deliver_what_is_stated():
    model = gs.Poisson(1e6)
    runs = gs.run_length(gs.Shewhart(limit=1_003_000.9), model, replications=20_000)
    assert_within(runs.arl, 1 / stats.poisson.sf(1_003_000, 1e6), runs.se)
    found = gs.calibrate(gs.Ewma(weight=0.03, side="both"), model, 500, replications=20_000)
    assert (found.limits[0] - 1e6) / 1000 / EWMA_SD == pytest.approx(2.437, abs=0.013)


def test_monitor_shows_a_centred_chart_on_the_users_scale():
    shown = statistics(gs.Ewma(weight=0.5, limit=1_002_000), gs.Poisson(1e6), [1_001_000, 999_000])
    np.testing.assert_allclose(shown, [1_000_500, 999_750], rtol=1e-12)


def _average(xp, state, x):
    average = 0.97 * state[0] + 0.03 * x[0]
    return [average], average


def _product(xp, state, x):
    product = state[0] * xp.where(x[0] > 0, 3, 0.1)
    return [product], product


def _warnings(chart, model):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        gs.run_length(chart, model, replications=50, horizon=20)
    return " ".join(str(one.message) for one in said)


def test_a_custom_state_that_float32_cannot_hold_is_warned_of():
    def average_at(mean):
        return gs.Custom(initial=[mean], step=_average, score="count", limit=mean + 0.3)

    assert "cannot resolve its steps" in _warnings(average_at(1e4), gs.Normal(1e4))
    assert "may be wrong" not in _warnings(average_at(10), gs.Normal(10))
    assert "0 for good" in _warnings(gs.Custom(initial=[1], step=_product, limit=9), gs.Normal())
    with pytest.warns(gs.GpusurvWarning, match="cannot resolve its steps"):
        gs.calibrate(average_at(1e4), gs.Normal(1e4), 50, replications=100)


def _some_of_the_last(needed, of, beyond):
    """Three sigma, or so many of the last few beyond a warning limit on one side."""

    def step(xp, state, x):
        recent = xp.concatenate([x, state])
        high, low = (recent > beyond).sum(axis=0), (recent < -beyond).sum(axis=0)
        return recent[:-1], xp.where(xp.maximum(high, low) >= needed, 9, abs(x[0]))

    return gs.Custom(initial=[0] * (of - 1), step=step, limit=3)


@pytest.mark.parametrize(
    ("chart", "published"),
    [
        (gs.Shewhart(side="both", warning=0, run=8, limit=3), (152.73, 14.58)),
        (_some_of_the_last(2, 3, 2), (225.44, 20.01)),
        (_some_of_the_last(4, 5, 1), (166.05, 12.66)),
    ],
)
def test_champ_and_woodalls_run_rules(chart, published):
    for offset, arl in enumerate(published):
        runs = gs.run_length(chart, gs.Normal(), offset=offset, replications=40_000)
        assert abs(runs.arl - arl) < 4 * runs.se + 0.005


@pytest.mark.parametrize("kind", [gs.Shewhart, gs.Cusum])
def test_a_run_is_on_one_side_unless_runs_are_mixed(kind):
    """Each count is far from the mean, on alternate sides."""
    chart = kind(score="pearson", side="both", warning=1, run=3, limit=9)
    swings = gs.Normal([-3, 3], 0.01)
    for mixed_runs, length in ((None, 20), (True, 3)):
        own = dataclasses.replace(chart, mixed_runs=mixed_runs)
        assert (
            gs.run_length(own, gs.Normal(), truth=swings, horizon=20, replications=50).arl == length
        )


def test_an_older_checkpoint_of_a_chart_that_was_wrong_starts_again():
    name = "checkpoint-1-far-from-zero.json"
    shutil.copy(ROOT / "tests" / "formats" / name, name)
    job = gs.Ewma(weight=0.03, side="both", limit=100_000.3), gs.Normal(1e5)
    with pytest.warns(gs.GpusurvWarning, match="starts again"):
        resumed = gs.run_length(*job, replications=500, checkpoint=name)
    assert resumed.arl == gs.run_length(*job, replications=500).arl
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert gs.run_length(*job, replications=500, checkpoint=name).arl == resumed.arl


def test_a_stored_design_keeps_the_run_rule_that_it_was_calibrated_with():
    old = gs.load_design(ROOT / "tests" / "formats" / "design-2-two-sided-run.json")
    runs = gs.run_length(old, replications=20_000, seed=2)
    assert_within(runs.arl, old.arl0, runs.se, old.arl0_se)
    swings = dated([26, 14] * 2)
    assert gs.monitor(old, swings).alarm.sum() == 1
    gs.save_design(old, "again.json")
    assert gs.load_design("again.json").chart == old.chart
    new = gs.Shewhart(score="pearson", side="both", warning=1, run=4, limit=3)
    gs.save_design(design_of(new, old.model), "new.json")
    assert not gs.monitor("new.json", swings).alarm.any()
