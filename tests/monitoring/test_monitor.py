"""Running designs on new counts."""

import numpy as np
import pandas as pd
import pytest
from cases import POISSON3
from support import dated, design_of, statistics

import gpusurv as gs

FEW = {"replications": 2000}
PLAIN = design_of(gs.Cusum(score="count", k=5, limit=8), gs.Poisson(4))


def watch(counts, design=PLAIN, **keywords):
    return gs.monitor(design, dated(counts, columns=["cases"]), **keywords)


@pytest.fixture(scope="module")
def example():
    counts = gs.read_counts(gs.example_path())
    return counts, gs.calibrate(None, gs.fit_baseline(counts, until="2024-12-31"), 260, **FEW)


def test_a_tie_is_no_alarm_and_an_alarm_resets():
    rows = watch([13, 5, 6, 7, 0])
    assert rows.statistic.tolist() == [8, 8, 9, 2, 0] and rows.alarm.tolist() == [0, 0, 1, 0, 0]


def test_a_missing_period_leaves_the_state_as_it_was():
    np.testing.assert_array_equal(watch([9, np.nan, np.nan, 7]).statistic, [4, np.nan, np.nan, 6])


def test_an_alarm_has_its_start_and_excess_and_the_next_count_is_exact():
    rows = watch([4, 3, 4, 9, 9, 9, 7])
    alarm = rows[rows.alarm].iloc[0]
    assert (str(alarm.start.date()), alarm.excess) == ("2020-01-09", 15)
    assert rows.attrs["next"][0]["alarm_at"] == 12


def test_the_next_count_raises_an_alarm_and_one_fewer_does_not(example):
    counts, design = example
    needed = gs.monitor(design, counts[:-1]).attrs["next"][0]["alarm_at"]
    for count, alarm in ((needed, True), (needed - 1, False)):
        revised = counts.copy()
        revised.iloc[-1] = count
        assert gs.monitor(design, revised).alarm.iloc[-1] == alarm


def test_since_and_incomplete_leave_the_complete_periods_as_they_are(example):
    counts, design = example
    whole = gs.monitor(design, counts)
    assert str(whole.date[0].date()) == "2025-01-06" and whole.alarm.any()
    pd.testing.assert_frame_equal(
        gs.monitor(design, counts, since="2025-09-10", incomplete=2)[:-2],
        whole[whole.date >= "2025-09-10"][:-2].reset_index(drop=True),
    )


def test_silenced_alarms_stay_and_are_marked():
    rows = watch([20, 20, 20, 20, 0, 20, 20], hide_repeats=2, silence="2020-01-12..2020-01-20")
    assert rows[rows.alarm].silenced.tolist() == ["", "repeat", "repeat", "", "repeat", "outbreak"]


def test_leaving_an_outbreak_out_of_the_sliding_baseline_and_restarting_it():
    chart = gs.Adaptive(gs.Shewhart(limit=1e9), 7, scale=1)
    counts = np.array([10] * 10 + [90] * 3 + [10] * 10)
    assert statistics(chart, gs.Poisson(10), counts)[13] < -50
    np.testing.assert_allclose(
        statistics(chart, gs.Poisson(10), counts, leave_out="2020-01-16..2020-01-18")[10:],
        [80] * 3 + [0] * 10,
        atol=1e-4,
    )
    np.testing.assert_allclose(
        statistics(chart, gs.Poisson(10), counts, restart="2020-01-19")[13:],
        [np.nan] * 7 + [0] * 3,
        atol=1e-4,
    )


def test_the_member_that_fired_is_named():
    slow, quick = gs.Cusum(score="count", k=5, limit=20), gs.Shewhart(limit=15)
    rows = watch([4, 16, 4, *[12] * 4], design_of(gs.MultiChart([slow, quick]), gs.Poisson(4)))
    assert rows[rows.alarm].chart.tolist() == [quick.name, slow.name]


@pytest.mark.parametrize("chart", [gs.Mcusum(), gs.Adaptive(gs.Mewma(), 28), gs.Dcusum(scale="sd")])
def test_a_joint_alarm_names_the_stream_that_drove_it(chart):
    counts = gs.simulate(POISSON3, 420, outbreak=gs.Outbreak(profile=[40], streams=1), at=410).drop(
        columns="outbreak"
    )
    rows = gs.monitor(gs.calibrate(chart, gs.fit_baseline(counts[:400]), 200, **FEW), counts)
    assert rows[rows.alarm & (rows.date == counts.index[410])].stream.tolist() == ["stream 2"]


def test_pcusum_from_a_file_names_the_pattern(cli):
    counts = gs.simulate(POISSON3, 520)
    counts.iloc[500:] = [9, 0, 15]
    counts.to_csv("counts.csv")
    cli(
        f"calibrate counts.csv --until {counts.index[499].date()} --chart pcusum --arl0 200 "
        "--replications 2000 -o d.json"
    )
    assert gs.load_design("d.json").model.kind == "resampled"
    assert cli("monitor d.json counts.csv --json").json["alarms"][0]["pattern"] == {
        "stream 1": "high",
        "stream 2": "low",
        "stream 3": "high",
    }


def test_scales_and_correlation_come_from_the_historys_forecast_errors():
    counts = gs.simulate(gs.Correlated([gs.Poisson(30), gs.Poisson(300)], 0.6), 300)
    chart = gs.calibrate(gs.Adaptive(gs.Mewma(), 20), gs.fit_baseline(counts), 50, **FEW).chart
    x = counts.to_numpy()
    errors = np.array(
        [x[t] - np.polyfit(np.arange(-20, 0), x[t - 20 : t], 1)[1] for t in range(20, 300)]
    )
    np.testing.assert_allclose(chart.scale, np.sqrt((errors**2).mean(axis=0)))
    np.testing.assert_allclose(chart.chart.correlation, np.corrcoef(errors.T))


def _areas():
    return gs.simulate(
        gs.Independent([gs.Poisson(20), gs.Poisson(5)]), 150, frequency="weekly"
    ).set_axis(["north", "south"], axis=1)


def test_each_stream_gets_a_design_and_a_hopeless_one_is_skipped():
    counts = _areas().assign(empty=0, late=[np.nan] * 145 + [3] * 5)
    fit = gs.fit_baseline(counts)
    each, overall = (
        gs.calibrate_each(None, fit, 100, overall=flag, **FEW) for flag in (False, True)
    )
    assert list(each) == ["north", "south", "empty"] and "too short" in each.skipped["late"]
    assert each["south"].limits == gs.calibrate(None, fit["south"], 100, **FEW).limits
    for name in ("north", "south"):  # A rung is at most 6% higher.
        assert 100 <= each[name].arl0 < 106 and 300 <= overall[name].arl0 < 318
    assert each["empty"].arl0 >= 100 and overall.arl0 >= 100


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda c: c.assign(east=1), "new since the design: east"),
        (lambda c: c.drop(columns="south"), "no longer in the counts: south"),
        (lambda c: c[110:], "10 weeks between the design's history"),
        (
            lambda c: c.assign(north=[*c.north[:140], 0, 0, 0, 80, *c.north[144:]]),
            "may be a backlog",
        ),
        (lambda c: dated(np.tile(c, (2, 1)), freq="7D", columns=c.columns), "grown old"),
    ],
)
def test_cautions(change, text):
    designs = gs.calibrate_each(None, gs.fit_baseline(_areas()[:100]), 100, replications=200)
    with pytest.warns(gs.GpusurvWarning, match=text):
        gs.monitor(designs, change(_areas()))


def test_the_salmonella_outbreak_is_found_at_once(real, cli):
    found = cli(
        "calibrate --count n_cases --arl0 260 -o design.json --json",
        real / "salmonella_newport_train.csv",
    ).json
    alarms = cli(
        "monitor design.json --plot chart.png --json", real / "salmonella_newport_test.csv"
    ).json["alarms"]
    assert found["backend"] in ("cpu", "cuda") and alarms[0]["date"] in ("2011-10-31", "2011-11-07")


@pytest.mark.long
def test_five_boroughs_from_file_to_plotted_alarms(real, cli, tmp_path):
    boroughs = "--count ??_HOSPITALIZED_COUNT --since 2023-03-01 --until 2024-05-31"
    file = real / "nyc_hosp-by-day.csv"
    assert (
        cli(
            f"calibrate {boroughs} --chart mewma --adaptive window=56,log=true --atfs 100 "
            "--precision 0.02 -o d.json",
            file,
        ).status
        == 0
    )
    found = cli("monitor d.json --plot chart.png --json", file).json
    assert (
        len(found["streams"]) == 5
        and found["alarms"]
        and (tmp_path / "chart.png").stat().st_size > 20_000
    )


def test_counts_with_no_weekends_take_a_one_step_design_whose_errors_monitor_repeats():
    counts = gs.simulate(gs.Autoregressive(gs.Poisson(200), 0.8), 1400)
    counts = counts[counts.index.day_of_week < 5]
    fit = gs.fit_baseline(counts)
    design = gs.calibrate(gs.OneStep(gs.Shewhart()), fit, 50, replications=500)
    errors = gs.monitor(design, counts, since=counts.index[0]).statistic
    assert errors.count() > 980 and (errors**2).mean() == pytest.approx(1, abs=1e-4)
