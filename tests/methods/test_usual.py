"""An epidemic is never called ok: the usual level, past epidemics, suppressed years, rare cases."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import INPUTS, ROOT, dated

import gpusurv as gs

FEW = {"arl0": 260, "replications": 2000}
WEEKS = np.arange(7 * 52)
SEASON = 100 * np.exp(0.5 * np.cos(2 * np.pi * WEEKS / 52.18))


def seasonal(factors=1.0, start="2012-01-02", seed=0):
    """Seven years. Any two calls share their noise, so they differ by the factors alone."""
    chances = np.random.default_rng(seed).random(len(WEEKS))
    counts = stats.nbinom.ppf(chances, 100, 100 / (100 + SEASON * factors))
    return dated(counts, start, "7D", columns=["cases"])


def rows_of(name, **keywords):
    path = INPUTS / f"{name}.csv"
    rows = gs.monitor(gs.calibrate(path, **FEW, **keywords), path)
    return rows.set_index(rows.date.astype(str))


def test_a_wave_at_twice_the_record_alarms_and_is_never_ok():
    rows = rows_of("record-wave", until="2023-12-31")
    assert rows.index[rows.alarm][0] <= "2024-06-10"
    assert "ok" not in set(rows.status[rows.observed > 1200])
    (episode,) = rows.attrs["episodes"]
    during = rows[episode["start"] : episode["last"]]
    assert episode["excess"] == pytest.approx((during.observed - during.usual).sum())
    assert episode["excess"] > during.observed.sum() / 2


@pytest.mark.parametrize("chart", [None, gs.Cusum(), gs.Farrington()], ids=str)
def test_the_usual_level_is_the_truth_and_nothing_in_the_watched_year_moves_it(chart):
    design = gs.calibrate(chart, seasonal()[:260], **FEW)
    calm = gs.monitor(design, seasonal())
    rising = gs.monitor(design, seasonal(np.interp(WEEKS, [260, 364], [1, 3])))
    pd.testing.assert_frame_equal(calm[["usual", "usual_high"]], rising[["usual", "usual_high"]])
    # Each level is the median of five means of 7 counts, which vary by a seventh of their mean.
    # Such a median has 1.2 times the standard error of the mean.
    np.testing.assert_allclose(calm.usual, SEASON[260:], rtol=4 * 1.2 / 7 / 35**0.5)
    above = rising.observed > rising.usual_high
    assert above.sum() > 70 and "ok" not in set(rising.status[above])
    assert "high" not in set(rising.status[~above])


def test_about_one_in_a_hundred_ordinary_counts_are_above_the_usual_range():
    """The errors of the estimates make it more, and the width for unlike years makes it less."""
    counts = dated(np.random.default_rng(1).poisson(30, (312, 60)), "2012-01-02", "7D")
    counts = counts.add_prefix("s")
    rows = gs.monitor(gs.calibrate_each(counts[:260], arl0=50, replications=200), counts)
    chance = stats.poisson.sf(rows.usual_high, 30).mean()
    assert 0.005 < chance < 0.02


def test_one_wild_year_does_not_stretch_the_usual_range():
    """These years differ so much that none is left out, so the ranks alone must do it."""
    swings = np.exp(0.5 * np.sin(WEEKS / 5.1))
    wild = swings * np.interp(WEEKS, [104, 110, 150, 156], [1, 2, 2, 1])
    designs = [gs.calibrate(seasonal(own)[:260], **FEW) for own in (swings, wild)]
    assert not designs[1].baseline.set_aside
    calm, struck = (gs.monitor(own, seasonal())[:52].usual_high.mean() for own in designs)
    assert struck < 1.25 * calm


def test_a_design_without_a_history_has_no_usual_level():
    design = gs.calibrate(gs.Cusum(), gs.Poisson(4), 50, replications=200)
    rows = gs.monitor(design, dated([4, 3, 30]))
    assert rows.usual.isna().all() and rows.excess.iloc[-1] == 26


def test_past_epidemics_raise_neither_the_limit_nor_the_usual_level(cli):
    factors = np.ones(len(WEEKS))
    factors[60:80], factors[170:195] = 1 + 3 * np.hanning(20), 1 + 2 * np.hanning(25)
    clean, struck = (gs.calibrate(seasonal(own)[:260], **FEW) for own in (1, factors))
    then, now = (gs.monitor(design, seasonal())[:52] for design in (clean, struck))
    for column in ("usual", "usual_high", "threshold"):
        assert now[column].mean() == pytest.approx(then[column].mean(), rel=0.04)
    assert struck.limits[0] < 1.1 * clean.limits[0]
    seasonal(factors)[:260].to_csv("counts.csv", index_label="date")
    said = " ".join(cli("calibrate counts.csv --arl0 260").out.split())
    assert re.findall(r"Left out of the fit: (\d+-\d+).*?as in an epidemic", said) == [
        "2013-03",
        "2015-04",
    ]


@pytest.mark.parametrize("recovery", [(260, 261), (275, 276), (265, 320)], ids=str)
def test_the_return_from_suppressed_years_is_no_alarm_but_a_rise_above_normal_is(recovery):
    """The history ends in June 2022, and counts are a fifth of normal from March 2020."""
    factors = np.interp(WEEKS, [140, 142, *recovery], [1, 0.2, 0.2, 1])
    counts = seasonal(factors, "2017-07-03")
    counts.iloc[260:, 0] = np.rint(SEASON * factors)[260:]  # So that no alarm comes by chance.
    design = gs.calibrate(counts[:260], **FEW)
    rows = gs.monitor(design, counts)
    assert not design.baseline.only.terms.trend and not rows.alarm.any()
    np.testing.assert_allclose(rows.usual, SEASON[260:], rtol=0.15)
    ((first, last),) = design.baseline.to_dict()["suppressed"]
    assert first.startswith("2020-03") and last == "2022-06-20"
    factors[340:] = 2
    assert gs.monitor(design, seasonal(factors, "2017-07-03")).alarm[80:82].any()


def test_zeros_are_no_dead_feed_while_counts_are_still_suppressed():
    counts = seasonal(np.interp(WEEKS, [140, 142], [1, 0.01]), "2017-07-03")
    rows = gs.monitor(gs.calibrate(counts[:260], **FEW), counts)
    assert (rows.observed == 0).sum() > 20 and set(rows.status) == {"ok"}


def test_suppressed_years_are_found_at_other_times_but_a_lasting_fall_is_not_one():
    for back, found in ((1, 1), (0.1, 0)):
        factors = np.interp(WEEKS, [160, 161, 220, 221], [1, 0.1, 0.1, back])
        design = gs.calibrate(seasonal(factors)[:260], **FEW)
        assert len(design.baseline.to_dict()["suppressed"]) == found


@pytest.mark.parametrize(
    ("rise", "weeks_in"), [(0, 1), (0, 3), (0, 15), (12, 3), (12, 8), (12, 15)]
)
def test_recalibrating_during_an_outbreak_keeps_it_open(rise, weeks_in):
    """A slow rise only just passes the limit at first, and a new limit may lie just above that."""
    counts = seasonal(np.interp(WEEKS, [279, 280 + rise, 310, 315], [1, 2, 2, 1]))
    before = gs.monitor(gs.calibrate(counts[:260], **FEW), counts)
    end = 260 + int(before.alarm[19:].idxmax()) + weeks_in
    rows = gs.monitor(gs.calibrate(counts[:end], **FEW), counts[: end + 2])
    assert set(rows.status) <= {"ongoing", "alarm"}
    assert all("record" in alarm["reason"] for alarm in rows.attrs["new"])  # Once a quarter.
    (episode,) = rows.attrs["episodes"]
    assert episode["open"] and episode["first_alarm"] < str(counts.index[end].date())


def test_two_episodes_of_one_slow_rise_share_no_cases():
    design, twice = gs.calibrate(seasonal()[:260], **FEW), 0
    for seed in range(1, 7):
        rising = seasonal(np.interp(WEEKS, [270, 364], [1, 1.5]), seed=seed)
        found = gs.episodes(gs.monitor(design, rising[260:]))
        assert (found.start.to_numpy()[1:] > found["last"].to_numpy()[:-1]).all()
        twice += len(found) > 1
    assert twice


def test_one_very_high_period_alarms():
    """The count that it takes is not much rarer than a false alarm is meant to be."""
    counts = dated(np.random.default_rng(2).poisson(20, (270, 30)), "2012-01-02", "7D")
    counts = counts.add_prefix("s")
    rows = gs.monitor(gs.calibrate_each(counts[:260], **FEW), counts)
    assert 1 / stats.poisson.sf(rows.threshold.median() - 1, 20) < 5 * 260


def test_a_daily_spike_of_four_standard_deviations_alarms():
    counts = gs.simulate(gs.Poisson(400), 1200)["count"]
    rows = gs.monitor(gs.calibrate(counts[:1100], arl0=365, replications=1000), counts)
    assert rows.threshold.median() < 400 + 4 * 20


def test_a_holiday_that_is_busy_every_year_is_expected():
    day = rows_of("busy-holiday", until="2023-12-31", holidays="US").loc["2024-07-04"]
    assert day.expected == pytest.approx(400, rel=0.1) and day.status == "ok"


@pytest.mark.parametrize("chart", [None, gs.Cusum()], ids=str)
@pytest.mark.parametrize(
    ("name", "keywords", "date"),
    [
        ("rare-disease", {"by": "district", "until": "2024-06-30"}, "2025-03-03"),
        ("first-cases-of-absent-disease", {"count": "*", "until": "2023-12-31"}, "2024-03-25"),
    ],
)
def test_a_rare_or_absent_disease_is_watched(name, keywords, date, chart):
    designs = gs.calibrate_each(chart, INPUTS / f"{name}.csv", **FEW, **keywords)
    gs.save_design(designs, "design.json")
    rows = gs.monitor("design.json", INPUTS / f"{name}.csv").query("stream == 'Measles'")
    assert not designs.skipped and str(rows.date[rows.alarm].iloc[0].date()) == date
    assert set(rows.status[rows.date < date]) == {"ok"}


def test_a_design_keeps_the_number_of_cases_that_always_alarms(cli):
    counts = dated(np.c_[[0] * 60 + [1], [3, 5, 4, 6] * 15 + [5]], freq="7D", columns=["a", "b"])
    counts.to_csv("counts.csv", index_label="date")
    calibrate = "calibrate counts.csv --count * --until 2021-02-22 --arl0 500 -o design.json"
    for option, latest in (("", "ok"), ("--alarm-at a=1", "alarm")):
        assert cli(f"{calibrate} --replications 500 {option}").status == 0
        found = cli("monitor design.json counts.csv --json").json["latest"]
        assert {row["stream"]: row["status"] for row in found} == {"a": latest, "b": "ok"}
    assert "unknown stream in --alarm-at" in cli(f"{calibrate} --alarm-at c=1").err


def test_an_older_design_gains_the_usual_level_and_says_what_it_lacks():
    folder = ROOT / "tests" / "formats" / "designs-2"
    with pytest.warns(gs.GpusurvWarning, match="earlier release.*calibrate again"):
        rows = gs.monitor(folder / "many.json", folder / "weekly.csv")
    west = rows[rows.stream == "west"][-10:]  # It has climbed to twice its level.
    assert (west.observed > west.usual_high).all() and "ok" not in set(west.status)


def test_an_edit_to_the_usual_level_withdraws_the_promise():
    gs.save_design(gs.calibrate(seasonal()[:260], **FEW), "design.json")
    stored = json.loads(Path("design.json").read_text())
    stored["designs"][0]["baseline"]["streams"][0]["usual"]["growth"] = 0.5
    Path("design.json").write_text(json.dumps(stored))
    assert not gs.load_design("design.json").promises


def test_baseline_shows_the_fit_that_calibrate_uses(cli):
    path = INPUTS / "steady.csv"
    (shown,) = cli("baseline --json", path).json["streams"]
    used = cli("calibrate --json --arl0 50 --replications 200", path).json["baseline"]
    assert shown["coefficients"] == used["coefficients"] and "cos 4" in used["coefficients"]


def test_calibrate_offers_the_nearest_keyword_and_refuses_one_that_cannot_apply():
    with pytest.raises(gs.InputError, match="did you mean 'until'"):
        gs.calibrate(gs.example_path(), arl0=50, untill="2024-01-01")
    with pytest.raises(gs.InputError, match="did you mean 'arl0'"):
        gs.calibrate(gs.Poisson(4), arl=50)
    with pytest.raises(TypeError, match="did you mean 'weight'"):
        gs.Ewma(wieght=0.1)
    with pytest.raises(AttributeError, match="did you mean Ewma"):
        gs.EWMA()
    with pytest.raises(gs.InputError, match="needs its parentheses"):
        gs.calibrate(gs.Ewma, gs.Poisson(4), 50)
    with pytest.raises(gs.InputError, match="until= goes with a file"):
        gs.calibrate(gs.Poisson(4), arl0=50, until="2024-01-01")
