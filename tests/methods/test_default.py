"""The default design, from a file to its alarms."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import INPUTS, dated

import gpusurv as gs
from benchmarks import promise


def counts_of(name):
    return gs.read_counts(INPUTS / f"{name}.csv")


@functools.cache
def design_for(name, until="2023-12-31", chart=None):
    return gs.calibrate(chart, INPUTS / f"{name}.csv", 260, until=until, precision=0.03)


def watched(name, until="2023-12-31", chart=None, **controls):
    rows = gs.monitor(design_for(name, until, chart), INPUTS / f"{name}.csv", **controls)
    return rows.set_index(rows.date.astype(str))


@pytest.mark.parametrize("restart", [None, "2024-06-24"])
@pytest.mark.parametrize("chart", [None, gs.OneStep(gs.Cusum()), gs.Ears()], ids=str)
def test_a_huge_count_after_a_gap_alarms(chart, restart):
    rows = watched("after-gap-unjudged", chart=chart, restart=restart)
    assert (rows.observed["2024-07-01"], rows.status["2024-07-01"]) == (5000, "alarm")
    assert (rows.status[rows.observed.isna()] == "missing").all()
    assert rows.statistic[rows.status == "ok"].notna().all()


def test_periods_that_a_chart_cannot_judge_are_named():
    with pytest.warns(gs.GpusurvWarning, match="not judged.*2024-07-08"):
        assert watched("after-gap-unjudged", chart=gs.Ears()).status["2024-07-08"] == "unjudged"


@pytest.mark.parametrize("chart", [None, gs.OneStep(gs.Cusum())], ids=str)
def test_no_rise_is_reported_below_the_expected_count(chart):
    rows = watched("alarm-below-expected", chart=chart)
    assert (rows.threshold > rows.expected)[rows.threshold.notna()].all()
    assert (rows.observed > rows.expected)[rows.alarm].all()


def test_slow_growth_alarms_and_stays_open():
    rows = watched("slow-growth", "2024-12-29")
    assert rows.observed[rows.alarm].iloc[0] < rows.observed.iloc[-1] / 2
    assert rows.status.iloc[-1] in ("alarm", "ongoing") and rows.attrs["episodes"][-1]["open"]


def test_a_part_year_season_is_followed():
    rows = watched("winter-only-no-season")
    assert rows.expected["2024-01-29"] > 100 > 10 > rows.expected["2024-04-15"]
    assert not rows.alarm["2024-01-29"]


def test_a_sliding_baseline_expects_nothing_below_zero():
    rows = watched("adaptive-alarm-on-zero", chart=gs.Adaptive(gs.Cusum(), 8))
    assert rows.index[rows.alarm].tolist() == ["2024-03-25"] and rows.expected.min() >= 0


def test_underdispersed_counts_get_a_limit_that_fits_them():
    highest = counts_of("underdispersed").loc[:"2023"].max().item()
    assert highest < watched("underdispersed").threshold.iloc[0] <= highest + 4


def test_constant_counts_are_refused_in_plain_words(cli):
    assert "never vary" in cli("calibrate --arl0 260", INPUTS / "constant.csv").err


@pytest.mark.parametrize(
    ("name", "status", "warning"),
    [
        ("then-zeros", "silent", "feed may be dead"),
        ("then-blank", "missing", "no count in the last periods"),
        ("other-column", "ok", "made for cases, and is run on the column deaths"),
    ],
)
def test_a_feed_that_changed_is_not_shown_as_clear(cli, name, status, warning):
    gs.save_design(design_for("steady", "2024-12-31"), "d.json")
    found = cli("monitor --json --report r.html d.json", INPUTS / f"steady-{name}.csv").json
    assert found["latest"][0]["status"] == status and warning in " ".join(found["warnings"])
    assert ("Nothing was judged" in Path("r.html").read_text()) == (status != "ok")


TRUTHS = {
    "weekly": (promise.WEEKLY["lag 1 of 0.3"], 52, "7D"),
    "sparse": (promise.WEEKLY["sparse, mean 0.3"], 52, "7D"),
    "daily": (promise.DAILY, 364, "D"),
    "monthly": (gs.NegativeBinomial(200 * np.exp(np.cos(np.arange(12) * np.pi / 6)), 9), 12, "MS"),
}


@pytest.mark.parametrize(
    "name", ["weekly", "sparse", pytest.param("daily", marks=pytest.mark.long), "monthly"]
)
def test_verdicts_are_sane_whatever_the_counts_do(name):
    truth, year, step = TRUTHS[name]
    clean = gs.simulate(truth, 5 * year + 60, seed=3).to_numpy(dtype=float)[:, 0]
    frame = functools.partial(dated, start="2015-01-01", freq=step, columns=["cases"])
    baseline = gs.fit_baseline(frame(clean[: 5 * year]))
    design, random = gs.calibrate(baseline, arl0=100, precision=0.05), np.random.default_rng(4)
    alarms = 0
    for _ in range(6):
        counts = clean.copy()
        factors = random.choice([np.nan, 0, 0.3, 1, 2, 6], 15, p=[0.1, 0.1, 0.1, 0.4, 0.2, 0.1])
        counts[-60:] = np.rint(counts[-60:] * np.repeat(factors, 4))
        rows = gs.monitor(design, frame(counts))
        assert (rows.observed > rows.expected)[rows.alarm].all() and rows.expected.min() >= 0
        assert (rows.alarm == (rows.observed >= rows.threshold)).all()
        cut = random.integers(1, 60)
        pd.testing.assert_frame_equal(gs.monitor(design, frame(counts[:-cut])), rows[:-cut])
        for t in np.flatnonzero(rows.alarm)[:2]:
            higher = counts.copy()
            higher[t - 60] += random.choice([1, 10, 10_000])
            alarms += 1
            assert gs.monitor(design, frame(higher)).alarm[t]
        counts[-cut] = 20 * np.nanmax(counts) + 20
        assert gs.monitor(design, frame(counts)).alarm[60 - cut]
    assert alarms


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["Poisson, mean 20", "overdispersed", "lag 1 of 0.7", "sparse, mean 0.3"]
)
def test_episodes_are_within_20_percent_of_the_promise_on_average_over_histories(name):
    kept = promise.promise_kept(promise.WEEKLY[name], 5, 200, 30, 100)
    assert 0.8 <= kept["episodes over the promise"] <= 1.2 and kept["se"] < 0.05


def test_one_rise_is_one_alarm_until_it_sharply_rises_again():
    counts = counts_of("steady").loc[:"2024"]
    rise = dated([30, 31, 29, 32, 30, 120], counts.index[-1] + pd.Timedelta(weeks=1), "7D")
    rows = gs.monitor(design_for("steady", "2024-12-31"), rise.set_axis(["cases"], axis=1))
    assert rows.status.tolist() == ["alarm", *["ongoing"] * 4, "alarm"]


def test_a_moving_feast_is_forecast():
    dates = pd.date_range("2015-01-01", "2020-12-31")
    easter = ["2015-04-06", "2016-03-28", "2017-04-17", "2018-04-02", "2019-04-22", "2020-04-13"]
    means = np.where(dates.isin(pd.to_datetime(easter)), 200, 100)
    counts = pd.Series(np.random.default_rng(0).poisson(means), dates, name="cases")
    expected = {}
    for holidays in (None, "DE"):
        baseline = gs.fit_baseline(counts[:"2019"], holidays=holidays)
        gs.save_design(gs.calibrate(baseline, arl0=365, precision=0.05), "design.json")
        day = gs.monitor("design.json", counts).set_index("date").loc[easter[-1]]
        expected[holidays] = day.expected
    assert expected[None] < 120 and expected["DE"] == pytest.approx(200, rel=0.15)


@pytest.mark.parametrize("chart", [None, gs.Cusum()], ids=str)
def test_a_covariate_is_followed_and_must_be_there(chart):
    random = np.random.default_rng(1)
    heat = random.normal(size=260).round(2)
    means = 100 * np.exp(0.3 * heat)
    frame = dated(np.c_[random.poisson(means), heat], freq="7D", columns=["cases", "heat"])
    baseline = gs.fit_baseline(frame[:208], covariates="heat")
    gs.save_design(gs.calibrate(chart, baseline, 100, precision=0.05), "design.json")
    np.testing.assert_allclose(gs.monitor("design.json", frame).expected, means[208:], rtol=0.1)
    frame.iloc[-2, 1] = np.nan
    with pytest.raises(gs.InputError, match=f"covariate heat.*{frame.index[-2]:%Y-%m-%d}"):
        gs.monitor("design.json", frame)


def test_a_backtest_sets_the_default_beside_named_charts(cli):
    charts = "--chart default --chart cusum --chart farrington:alpha=0.01,years=3"
    counts = gs.simulate(
        gs.Poisson(20), 270, outbreak=gs.Outbreak(40, 5), at=230, frequency="weekly"
    )
    counts["count"].to_csv("counts.csv")
    found = cli(f"backtest counts.csv --arl0 100 --years 4 --precision 0.05 --json {charts}")
    each = [found.json, *found.json["beside"]]
    assert [one["chart"].split(":")[0] for one in each] == ["default", "cusum", "farrington"]
    assert all(one["episodes"] <= one["observed"] and one["injected"] for one in each)
    assert each[0]["episodes"] >= 1


def test_streams_get_the_same_designs_alone_together_and_in_processes(monkeypatch):
    """Each stream takes another path through the fit, and none may move another's last digit."""
    random, weeks = np.random.default_rng(0), np.arange(260)
    means = np.tile(9 + 4 * np.cos(weeks * 2 * np.pi / 52), (8, 1))
    means[2] *= random.gamma(3, 1 / 3, 260)
    means[3, 100:108] *= 6
    means[4, 120:170] *= 0.05
    means[5] *= np.exp(weeks / 250)
    means[6] *= np.exp(0.4 * np.sin(weeks / 3))
    means[7] *= 0.02
    counts = random.poisson(means.T).astype(float)
    counts[40:44, 1] = counts[-30:, 1] = np.nan
    baseline = gs.fit_baseline(dated(counts, "2012-01-02", freq="7D").add_prefix("s"))
    together = gs.calibrate_each(baseline, arl0=100, replications=2000, threads=1)
    for kind in ("FORK", "PROCESS"):
        monkeypatch.setattr(f"gpusurv.designs.streams._WORTH_A_{kind}", 2)
    apart = gs.calibrate_each(baseline, arl0=100, replications=2000, threads=2)
    for name, design in together.items():
        alone = gs.calibrate(baseline[name], arl0=100, replications=2000)
        assert design.chart == apart[name].chart == alone.chart
        assert design.baseline.fits == apart[name].baseline.fits == alone.baseline.fits
    fits = [design.baseline.only for design in together.values()]
    assert fits[2].size and fits[3].usual.epidemics and fits[4].usual.suppressed
    assert fits[5].slope and fits[5].usual.growth and fits[6].dependence.ar


def test_a_stream_whose_history_is_too_large_for_a_model_is_skipped_by_name():
    """Its coming year is within the bound, but `monitor` needs a model of the history too."""
    means = np.transpose([np.geomspace(1.5e7, 8e6, 220), np.full(220, 9)])
    counts = dated(np.random.default_rng(0).poisson(means), "2012-01-02", "7D").add_prefix("s")
    with pytest.warns(gs.GpusurvWarning, match="mean of s0 must be at most 10,000,000"):
        designs = gs.calibrate_each(None, counts[:208], arl0=100, replications=200)
    assert list(designs) == ["s1"]


def test_a_promise_far_beyond_dependent_histories_comes_with_a_warning():
    frame, _ = promise.histories(promise.WEEKLY["lag 1 of 0.7"], 2, 3, 1)
    with pytest.warns(gs.GpusurvWarning, match="up to three times the promised"):
        gs.calibrate_each(gs.fit_baseline(frame), arl0=2000, overall=True, replications=200)
