"""What holds for every method."""

import re

import numpy as np
import pytest
from support import INPUTS, ROOT, alarms_in, dated

import gpusurv as gs
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.monitor import run

CHARTS = {
    "default": None,
    "farrington": gs.Farrington(years=3),
    "cusum": gs.Cusum(),
    "adaptive": gs.Adaptive(gs.Cusum(), 8),
    "ears": gs.Ears(),
    "multi": gs.MultiChart([gs.OneStep(gs.Cusum()), gs.Shewhart()]),
}


@pytest.mark.parametrize("name", CHARTS)
def test_added_outbreaks_are_judged_as_monitor_judges_counts(name):
    """With gaps, and with falls that send a sliding forecast below 0."""
    random = np.random.default_rng(5)
    means = np.concatenate([np.full(208, 6.0), np.tile([40, 30, 18, 8, 2, 0.2, 0.2, 3, 9], 5)])
    counts = random.poisson(means).astype(float)
    counts[[215, 230, 231]] = np.nan
    frame = dated(counts, freq="7D", columns=["cases"])
    design = gs.calibrate(CHARTS[name], gs.fit_baseline(frame[:208]), 20, replications=500)
    variants = np.tile(counts, (3, 1))
    variants[1, 240:243] += 25
    variants[2, 250] += 90

    (track,) = run(design, frame, Controls(), {}).results
    line = track.line
    lanes = np.tile(line.counts, (3, 1, 1))
    lanes[:, line.start :, 0] = variants[:, 208:]
    found = alarms_in(track, lanes)[:, line.start :]
    for variant, alarms in zip(variants, found, strict=True):
        rows = gs.monitor(design, frame.assign(cases=variant))
        assert alarms.any() and alarms.tolist() == rows.groupby("date").alarm.any().tolist()


def test_no_module_outside_the_methods_asks_which_one_it_has():
    asking = re.compile(
        r"""import .*\b(Forecast|Farrington|Scan)\b|["'](forecast|farrington)["']"""
    )
    for path in (ROOT / "gpusurv").rglob("*.py"):
        assert "methods" in path.parts or not asking.search(path.read_text()), path


def test_the_default_fits_no_plain_regression(cli, monkeypatch):
    monkeypatch.setattr("gpusurv.numerics.glm.regress", None)
    assert cli("calibrate --arl0 52 --replications 300", INPUTS / "steady.csv").status == 0
    assert gs.calibrate(INPUTS / "steady.csv", arl0=52, replications=300).chart.kind == "forecast"


def test_a_backtest_gives_a_named_chart_the_fit_that_calibrate_would():
    counts = gs.simulate(gs.NegativeBinomial(50, 4), 262, frequency="weekly")["count"]
    (window,) = gs.backtest(counts, 50, gs.Cusum(), years=4, replications=1000).windows.itertuples()
    baseline = gs.fit_baseline(counts[counts.index < window.first])
    assert window.limits == list(gs.calibrate(gs.Cusum(), baseline, 50, replications=1000).limits)


@pytest.mark.parametrize("name", ["n0", "arl0=3", "--count x"])
def test_a_stream_named_like_an_option_keeps_its_name(cli, name):
    dated(np.arange(5), freq="7D", columns=[name]).to_csv("short.csv", index_label="date")
    assert f"the history of {name} is too short" in cli("calibrate short.csv --arl0 50").err
    with pytest.raises(gs.InputError, match=f"the history of {name} is too short"):
        gs.fit_baseline("short.csv")
