"""No history blinds the default: spoiled years, records, dips, and what the user declares."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import INPUTS, dated

import gpusurv as gs
from benchmarks.yardsticks import spoiled, yardstick
from gpusurv.methods.forecast.records import records_on

FEW = {"arl0": 100, "replications": 1000}
WEEKS = np.arange(312)
SEASON = 100 * np.exp(0.5 * np.cos(2 * np.pi * WEEKS / 52.18))


def seasonal(factors=1.0, start="2012-01-02", seed=0):
    """Six years. Any two calls with one seed share their noise."""
    chances = np.random.default_rng(seed).random(len(WEEKS))
    counts = stats.nbinom.ppf(chances, 100, 100 / (100 + SEASON * factors))
    return dated(counts, start, "7D", columns=["cases"])


def between(first, end, factor):
    return np.where((first <= WEEKS) & (end > WEEKS), factor, 1.0)


def said_by(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = function(*arguments, **keywords)
    return found, " ".join(str(warning.message) for warning in caught)


# The share of outbreaks that format 3's default found when it was told what was spoiled.
TOLD = dict(
    zip(spoiled.SPOILERS, [0.9, 0.91, 0.89, 0.89, 0.9, 0.6, 0.88, 0.85, 0.82, 0.91], strict=True)
)


@pytest.mark.parametrize("name", TOLD)
def test_a_spoiled_history_does_nearly_as_well_as_being_told(name):
    found = spoiled.measure(spoiled.default, {name: spoiled.SPOILERS[name]}).iloc[0]
    assert found.found >= TOLD[name] - 0.1 and found["false"] <= 1.4
    assert found.usual == pytest.approx(1, abs=0.15)


def test_two_pandemic_years_are_named_and_a_later_rise_alarms(cli):
    path = INPUTS / "pandemic-years-in-baseline.csv"
    said = cli("calibrate --until 2024-12-31 --arl0 260 -o design.json", path).out
    (stretch,) = gs.load_design("design.json").baseline.set_aside
    assert stretch.first < "2020-04" and "2022-03" < stretch.last < "2022-06"
    assert f"{stretch.first} to {stretch.last}, far above" in said
    rows = gs.monitor("design.json", path)
    assert rows.alarm.any() and rows.status.iloc[-1] in ("alarm", "ongoing")


@pytest.mark.parametrize("start", ["2020-02-24", "2020-03-02", "2020-03-09"])
@pytest.mark.parametrize("weeks", [60, 200])
def test_a_fall_at_the_start_of_the_pandemic_is_found(start, weeks):
    first = (pd.Timestamp(start) - pd.Timestamp("2017-07-03")).days // 7
    counts = seasonal(between(first, first + weeks, 0.5), "2017-07-03")
    design = gs.calibrate(counts[:260], **FEW)
    ((begins, _),) = design.baseline.to_dict()["suppressed"]
    assert abs(pd.Timestamp(begins) - pd.Timestamp(start)) <= pd.Timedelta(weeks=3)
    assert gs.monitor(design, counts).usual.sum() == pytest.approx(SEASON[260:].sum(), rel=0.05)


def test_all_years_give_the_design_of_the_last_five():
    recent = seasonal()
    older = seasonal(np.interp(WEEKS, [0, 311], [0.1, 5]), "2006-01-09", seed=1)
    everything = pd.concat([older, recent])
    designs = [gs.calibrate(everything[first:-52], **FEW) for first in (0, 312)]
    assert designs[0].baseline.set_aside[0].why == "old"
    long, short = (gs.monitor(design, everything) for design in designs)
    np.testing.assert_allclose(long.expected, short.expected, rtol=0.01)
    np.testing.assert_allclose(long.usual, short.usual, rtol=0.03)  # Its weeks begin on other days.
    assert long.threshold.mean() == pytest.approx(short.threshold.mean(), rel=0.02)


def test_usual_grows_only_while_the_counts_do():
    """They grow by 16% a year. It is set beside the last year's counts."""
    for until, low, high in ((312, 1.08, 1.25), (190, 0.9, 1)):
        counts = seasonal(np.exp(0.15 * np.minimum(WEEKS, until) / 52))
        rows = gs.monitor(gs.calibrate(counts[:260], **FEW), counts)
        assert low < rows.usual.sum() / counts.cases[208:260].sum() < high


def waves(seed):
    """They come at any time and height, so the forecast's limit is high."""
    swings = np.convolve(np.random.default_rng(seed).normal(size=351), np.hanning(40), "valid")
    return seasonal(np.exp(swings / 5), seed=seed)


@pytest.mark.parametrize("arl0", [100, 520])
def test_a_record_always_alarms(arl0):
    """The epidemics are by the yardstick's rule, and creep up so that no forecast objects."""
    reasons = []
    for seed in range(6):
        counts = waves(seed)
        counts.iloc[260:, 0] = np.rint(counts.cases.iloc[259] * 1.07 ** np.arange(52))
        case = yardstick.Case("", "cases", "weekly", counts.cases, 260)
        design = gs.calibrate(counts[:260], arl0=arl0, replications=1000)
        deaf = gs.Calibration(**{**vars(design), "chart": design.chart.with_limits([900])})
        rows = gs.monitor(deaf, counts)
        for week in np.flatnonzero(yardstick.epidemic(case)):
            assert rows.status[week] in ("alarm", "ongoing")
            assert rows.alarm[max(week - 13, 0) : week + 1].any()
        reasons += [alarm["reason"] for alarm in rows.attrs["new"]]
    assert "record for the time of year" in reasons


def test_the_promise_includes_the_records():
    """Far beyond the guarantee, their margin is widened to keep it."""
    counts = dated(np.random.default_rng(0).negative_binomial(2, 2 / 502, 260), "2012-01-02", "7D")
    usual, strict = (gs.calibrate(counts, arl0=arl0, replications=400) for arl0 in (30, 5000))
    assert usual.chart.record == 0.5 and strict.chart.record > 1 and strict.arl0 >= 5000
    bound, said = said_by(gs.calibrate, counts, arl0=520, replications=400)
    assert bound.chart.record == 1 and bound.arl0 < 470 and "often break its records" in said


def test_one_earlier_epidemic_does_not_make_the_next_one_ok():
    wave = 1 + 5 * np.exp(-0.5 * ((WEEKS % 52 - 26) / 8) ** 2) * (WEEKS >= 208)
    counts = seasonal(wave)
    rows = gs.monitor(gs.calibrate(counts[:260], **FEW), counts)
    assert rows.alarm[:20].any() and "ok" not in set(rows.status[wave[260:] > 2])


def alarms_after(factors):
    """With no noise in the watched year."""
    counts = seasonal()
    counts.iloc[260:, 0] = np.rint(SEASON[260:] * np.r_[factors, np.ones(52 - len(factors))])
    return np.flatnonzero(gs.monitor(gs.calibrate(counts[:260], **FEW), counts).alarm).tolist()


def test_a_catch_up_after_a_dip_is_no_alarm_but_more_than_that_is():
    assert alarms_after([1, 1, 1.6]) == alarms_after([1, 0.4, 2.3]) == [2]
    assert alarms_after([1, 0.4, 1.6]) == []


def test_a_return_from_a_dip_to_the_usual_level_is_no_alarm():
    counts = waves(2)
    design = gs.calibrate(counts[:260], **FEW)
    usual = gs.monitor(design, counts).usual.to_numpy()
    counts.iloc[260:, 0] = np.rint(usual * np.where(np.arange(52) < 30, 0.1, 0.95))
    rows = gs.monitor(design, counts)
    assert rows.expected[30] < rows.observed[30] / 4 and not rows.alarm.any()
    assert (rows.threshold > rows.usual).all()


def test_an_incomplete_period_is_no_dip():
    counts = seasonal()[:263]
    counts.iloc[260:, 0] = np.rint(SEASON[260:263] * [1, 0.4, 1.6])
    assert gs.monitor(gs.calibrate(counts[:260], **FEW), counts, incomplete=2).alarm[2]


def two_streams():
    """A new test doubles the counts of a, five months before the history ends."""
    return seasonal(between(240, 312, 2)).set_axis(["a"], axis=1).assign(b=seasonal(seed=1).cases)


@pytest.mark.parametrize("chart", [None, gs.Cusum()], ids=str)
@pytest.mark.parametrize("changed", ["A=2016-08-08", {"a": "2016-08-08"}], ids=str)
def test_a_declared_change_gives_one_stream_a_new_level(chart, changed):
    counts = two_streams()
    told = gs.calibrate_each(chart, counts[:260], changed=changed, **FEW)
    gs.save_design(told, "design.json")
    (stretch,) = gs.load_design("design.json")["a"].baseline.set_aside
    assert (stretch.last, stretch.why) == ("2016-08-01", "changed")
    assert stretch.level == pytest.approx(0.5, rel=0.1) and not told["b"].baseline.set_aside
    rows = gs.monitor("design.json", counts).query("stream == 'a'")
    assert rows.usual.sum() == pytest.approx(2 * SEASON[260:].sum(), rel=0.1)
    assert (rows.status == "ok").mean() > 0.8
    if chart is None:  # Untold, it is an epidemic that is still under way.
        rows = gs.monitor(gs.calibrate(counts.a[:260], **FEW), counts.a)
        assert (rows.status == "ok").mean() < 0.2


def test_the_command_lists_what_it_set_aside_for_each_stream(cli):
    two_streams()[:260].to_csv("counts.csv", index_label="date")
    options = "counts.csv --count * --changed a=2016-08-08 --exclude b=2013-01-07..2013-03-04"
    said = " ".join(cli(f"calibrate {options} --arl0 100").out.split())
    assert (
        re.search(r"a 2012-01-02 2016-08-01 at 0.[45]", said)
        and "b 2013-01-07 2013-03-04 left out" in said
    )
    found = cli(f"calibrate {options} --arl0 100 --json").json["baseline"]["streams"]
    assert [[own["why"] for own in one["set_aside"]] for one in found] == [
        ["changed"],
        ["excluded"],
    ]
    assert cli(f"backtest {options} --arl0 100 --years 3 --precision 0.1").status == 0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"changed": "aa=2016-08-08"}, "unknown stream in changed.*'a'"),
        ({"exclude": "c=2013-01-07..2013-03-04"}, "unknown stream in exclude"),
        ({"changed": "a=2016-08-08..2016-09-01"}, "date of a change, not the span"),
        ({"changed": "a=August"}, "must be a date"),
    ],
)
def test_a_slip_in_what_is_declared_is_an_error(keywords, message):
    with pytest.raises(gs.InputError, match=message):
        gs.calibrate(two_streams(), **FEW, **keywords)


def test_a_change_that_cannot_be_allowed_for_is_warned_of():
    counts = seasonal()[:260]
    assert "no count after" in said_by(gs.calibrate, counts, changed="2017-03-01", **FEW)[1]
    _, said = said_by(gs.calibrate, gs.Farrington(), counts, changed="2015-03-01", **FEW)
    assert "take no account of changed" in said


def test_the_plot_shades_each_stretch(cli):
    counts = seasonal(between(0, 80, 2) * between(150, 170, 4))[:260]
    baseline = gs.calibrate(counts, **FEW).baseline
    assert [own.why for own in baseline.set_aside] == ["step", "high"]
    for shown in (baseline, gs.diagnose(baseline)):
        shades = [patch.get_label() for axes in gs.plot(shown).axes for patch in axes.patches]
        assert shades == ["its own level", "left out"]


def test_the_smallest_rise_is_found_four_times_in_five():
    """On new counts. Each stream's figure rests on one year, so it holds on average."""
    random = np.random.default_rng(4)
    counts = dated(random.negative_binomial(50, 0.5, (280, 150)), "2012-01-02", "7D").add_prefix(
        "s"
    )
    designs, said = said_by(gs.calibrate, counts[:260], **FEW)
    counts.iloc[-3:] += np.array([own.smallest_rise.cases for own in designs.values()], dtype=int)
    rows = gs.monitor(designs, counts, since=counts.index[-3])
    found = rows.groupby("stream").alarm.any().mean()
    assert abs(found - 0.8) < 3 * (0.8 * 0.2 / 150) ** 0.5 and "blind" not in said


def test_it_says_when_it_is_blind():
    """The counts scatter widely for four years, and then hardly at all."""
    noise = np.exp(np.random.default_rng(5).normal(0, 0.6, 312) * (WEEKS < 200))
    design, said = said_by(gs.calibrate, seasonal(noise)[:260], **FEW)
    gs.save_design(design, "design.json")
    assert gs.load_design("design.json").smallest_rise == design.smallest_rise
    assert f"blind to small outbreaks: it needs {design.smallest_rise.cases:.0f} extra" in said


def test_a_fit_that_is_not_used_is_warned_of(cli):
    counts = seasonal()[:260]
    plain, (design, said) = gs.fit_baseline(counts), said_by(gs.calibrate, counts, **FEW)
    assert "makes a fit of its own" in said_by(gs.calibrate, plain, **FEW)[1]
    again, said_again = said_by(gs.calibrate, design.baseline, **FEW)
    assert again.chart == design.chart
    assert said == said_again == said_by(gs.calibrate, gs.Cusum(), plain, **FEW)[1] == ""
    counts.to_csv("counts.csv", index_label="date")
    assert "its own" not in cli("calibrate counts.csv --chart forecast --arl0 100").err


def test_an_edit_to_a_step_withdraws_the_promise():
    gs.save_design(gs.calibrate(seasonal(between(0, 80, 2))[:260], **FEW), "design.json")
    stored = Path("design.json").read_text()
    ((_, last),) = json.loads(stored)["designs"][0]["baseline"]["streams"][0]["steps"]
    Path("design.json").write_text(stored.replace(last, "2015-01-05"))
    assert not gs.load_design("design.json").promises


def test_a_change_in_the_last_days_of_a_history_keeps_them():
    counts = gs.simulate(gs.Poisson(50), 1200)["count"]
    counts.iloc[-3:] *= 4
    design = gs.calibrate(counts, changed=counts.index[-3], **FEW)
    assert design.baseline.used[-3:].all()
    assert design.baseline.coming_means.mean() == pytest.approx(200, rel=0.15)


def test_what_a_covariate_explains_is_no_stretch_and_no_record():
    counts = seasonal(between(201, 312, 3)).assign(screening=(WEEKS >= 201) * 1.0)
    design = gs.calibrate(counts[:260], covariates="screening", **FEW)
    rows = gs.monitor(design, counts)
    assert not design.baseline.set_aside and (rows.status == "ok").mean() > 0.9
    assert rows.usual.sum() == pytest.approx(3 * SEASON[260:].sum(), rel=0.1)


def test_single_cases_of_a_rare_disease_are_no_epidemics():
    counts = dated(np.random.default_rng(0).poisson(0.03, (260, 30)), "2012-01-02", "7D")
    designs = gs.calibrate(counts.add_prefix("s"), **FEW)
    assert not any(design.baseline.set_aside for design in designs.values())


@pytest.mark.parametrize("first", [40, 65, 90])
def test_a_wave_is_found_wherever_it_lies_in_three_years(first):
    design = gs.calibrate(seasonal(between(first, first + 30, 4))[:156], **FEW)
    assert not design.baseline.used[first : first + 30].any() and design.baseline.used.sum() > 110


@pytest.mark.parametrize(
    ("factors", "changed", "level"),
    [(between(235, 312, 4), None, 1), (between(250, 312, 10), "2016-10-17", 10)],
    ids=["a wave under way", "a recent change"],
)
def test_the_smallest_rise_is_that_at_todays_level(factors, changed, level):
    rise = gs.calibrate(seasonal(factors)[:260], changed=changed, **FEW).smallest_rise
    sd = (rise.level + rise.level**2 / 100) ** 0.5
    assert 60 * level < rise.level < 165 * level and 1.5 * sd < rise.cases < 5 * sd


def test_a_step_up_in_the_pandemic_is_taken_for_one_once_it_has_outlasted_that():
    counts = seasonal(between(104, 312, 2), "2019-01-07")
    rows = gs.monitor(gs.calibrate(counts[:260], **FEW), counts)
    assert rows.usual.sum() == pytest.approx(2 * SEASON[260:].sum(), rel=0.1)


def test_years_that_were_not_reported_set_no_record():
    counts = seasonal(between(0, 220, 0))
    design = gs.calibrate(counts[:260], **FEW)
    assert design.arl0 > 95 and gs.monitor(design, counts).alarm.sum() <= 2


def test_a_change_in_one_area_of_a_scan_leaves_the_total_its_history():
    counts = two_streams().assign(c=seasonal(seed=2).cases // 5)[:260]
    places = pd.DataFrame({"name": list("abc"), "x": [0, 1, 2], "y": [0, 0, 1]})
    design = gs.calibrate(gs.Scan(places=places), counts, changed="a=2016-08-08", **FEW)
    assert design.baseline.used.sum(axis=0).tolist() == [20, 260, 260]
    assert design.details.total.baseline.used.sum() > 200


def test_one_high_year_after_suppressed_ones_does_not_become_all_that_is_usual():
    """The last year is at three times the normal level, and so is the watched one."""
    counts = seasonal(between(40, 208, 0.2) * between(208, 312, 3), "2019-06-03")
    design = gs.calibrate(counts[:260], **FEW)
    assert (gs.monitor(design, counts).status == "ok").mean() < 0.5


def test_a_gap_does_not_carry_a_record_to_another_time_of_year():
    counts = seasonal(between(220, 223, 10))[:260]
    counts.iloc[223:235] = np.nan
    baseline = gs.calibrate(counts, **FEW).baseline
    highest, _ = records_on(baseline, baseline.coming_year, baseline.coming_means[:, 0])
    assert highest[14] > 2000 > 500 > highest[27]
