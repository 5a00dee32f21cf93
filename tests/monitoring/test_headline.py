"""The headline is true, and every output gives the same one."""

import functools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import INPUTS, dated, design_of

import gpusurv as gs
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.monitor import run
from gpusurv.report.monitoring_text import monitoring

PLAIN = design_of(gs.Cusum(score="count", k=5, limit=8), gs.Poisson(4))


@functools.cache
def design_for(name, until, **reading):
    baseline = gs.fit_baseline(gs.read_counts(INPUTS / f"{name}.csv", **reading), until=until)
    calibrate = gs.calibrate_each if len(baseline.names) > 1 else gs.calibrate
    return calibrate(None, baseline, 260, precision=0.06)


def districts():
    return design_for("monday", "2024-06-30", by="district")


@pytest.fixture
def monitor(cli):
    """Runs the command, and checks that the terminal and the JSON lead with the same words."""

    def both(design, name, more=""):
        gs.save_design(design, "design.json")
        found = cli(f"monitor design.json --json {more}", INPUTS / f"{name}.csv").json
        found["shown"] = cli(f"monitor design.json {more}", INPUTS / f"{name}.csv").out
        assert found["shown"].splitlines()[0] == found["headline"]
        return found

    return both


def when_and_where(alarms):
    return [(alarm["date"], alarm["stream"]) for alarm in alarms]


def test_an_alarm_from_the_middle_of_the_week_is_in_mondays_headline(monitor):
    found = monitor(design_for("midweek-alarm", "2024-06-30"), "midweek-alarm")
    assert "1 new alarm: visits (55 on 2025-03-04)" in found["headline"]
    assert when_and_where(found["new"]) == [("2025-03-04", "visits")]


def test_blank_rows_for_the_rest_of_the_year_hide_no_alarm(monitor):
    name = "blank-future-rows-hide-alarm"
    found = monitor(design_for(name, "2023-12-31"), name)
    assert found["headline"].startswith("Week 2024-W35, from 2024-08-26: 1 new alarm")
    assert "no counts for the last 17 weeks" in found["headline"]
    assert (found["latest"][0]["date"], found["latest"][0]["status"]) == ("2024-08-26", "alarm")
    waiting = monitor(design_for(name, "2023-12-31"), name, "--incomplete 1")
    assert waiting["latest"][0]["date"] == "2024-08-19" and waiting["new"][0]["incomplete"]


def test_part_of_a_week_alarms_once_it_reaches_the_threshold(monitor):
    name = "part-week-already-over-threshold"
    design = design_for(name, "2023-12-31", frequency="weekly")
    found = monitor(design, name)
    (alarm,) = found["new"]
    assert (alarm["date"], alarm["observed"], alarm["incomplete"]) == ("2024-02-19", 180, True)
    assert "on incomplete counts" in found["headline"]

    days = pd.read_csv(INPUTS / f"{name}.csv")
    days.iloc[-3:, 1] = 3
    assert gs.monitor(design, days).status.iloc[-1] == "incomplete"


def test_a_week_that_lost_a_day_keeps_its_alarm():
    name = "part-week-already-over-threshold"
    later = pd.DataFrame(
        {"date": pd.date_range("2024-02-23", "2024-03-03").astype(str), "cases": 3}
    )
    days = pd.concat([pd.read_csv(INPUTS / f"{name}.csv"), later])
    design = design_for(name, "2023-12-31", frequency="weekly")
    week = gs.monitor(design, days).iloc[-2]
    assert (week.status, week.observed, week.incomplete) == ("alarm", 189, True)
    days.loc[days.cases > 50, "cases"] = 3
    assert gs.monitor(design, days).status.iloc[-2] == "missing"


def test_an_alarm_that_a_revision_brings_is_announced(monitor):
    assert "No new alarm" in monitor(districts(), "monday")["headline"]
    found = monitor(districts(), "monday-revised", "--report r.html")
    assert "1 new alarm: North (60 in the week of 2025-03-03)" in found["headline"]
    assert "1 new alarm: North (60 in the week of 3 March 2025)" in Path("r.html").read_text()
    figure = gs.plot(gs.monitor(districts(), INPUTS / "monday-revised.csv"))
    assert figure.get_suptitle().replace("\n", " ") == found["headline"]
    open_now = {episode["stream"] for episode in found["episodes"] if episode["open"]}
    assert not open_now & {row["stream"] for row in found["latest"] if row["status"] == "ok"}


def test_a_new_district_is_in_the_headline_and_the_table(monitor):
    found = monitor(districts(), "new-district", "--report r.html")
    assert "Not watched: West (400)" in found["headline"] and found["unwatched"] == ["West"]
    assert re.search(r"^West +unwatched +400", found["shown"], re.MULTILINE)
    assert re.search(r">West</a>.*>unwatched<.*>400<", Path("r.html").read_text())
    waiting = monitor(districts(), "new-district", "--incomplete 1")
    assert "West (400 in the week of 2025-03-10)" in waiting["headline"]


def test_a_file_that_ends_early_says_so(monitor):
    found = monitor(districts(), "monday", "--until 2025-06-02")
    assert "The file ends 13 weeks early" in found["headline"] and found["ends_early"] == 13
    assert "early" not in monitor(districts(), "monday", "--until 2025-03-12")["headline"]
    assert "weeks early" in monitor(districts(), "monday", "--until today")["headline"]


def test_reports_that_have_stopped_are_no_quiet_weeks():
    weeks = pd.date_range("2020-01-06", periods=60, freq="7D")
    rows = pd.DataFrame({"week": weeks, "told": weeks + pd.Timedelta(days=8), "n": 4})
    reading = {"date": "week", "reported": "told", "treat": "duplicate=sum"}

    def headline(until):
        return gs.monitor(PLAIN, rows, until=until, **reading).attrs["headline"]

    assert "Nothing has been reported since 2021-03-02" in headline("2021-03-15")
    assert "Nothing has been reported" not in headline("2021-03-08")


def test_other_columns_and_rows_keep_their_true_names(monitor):
    found = monitor(design_for("steady", "2024-12-31"), "steady-other-column")
    assert "made for cases, and is run on the column deaths" in found["headline"]
    assert found["streams"] == ["deaths"]
    north = design_for("monday", "2024-06-30", where="district=North")
    assert "design" not in monitor(north, "monday")["headline"]
    south = monitor(north, "monday", "--where district=South")["headline"]
    assert "the rows with district=North, and is run on those with district=South" in south
    table = pd.read_csv(INPUTS / "monday.csv").rename(columns={"cases": "deaths"})
    assert "on the column deaths" in gs.monitor(districts(), table).attrs["headline"]


def test_a_stream_with_no_row_in_a_line_list_has_had_no_cases():
    table = pd.read_csv(INPUTS / "monday.csv").query("district != 'East'")
    for treat, count in (("absent=zero", 0), ("absent=missing", np.nan)):
        rows = gs.monitor(districts(), table, treat=treat)
        np.testing.assert_array_equal(rows[rows.stream == "East"].observed, count)


def test_incomplete_periods_can_alarm_and_are_never_ok():
    rows = gs.monitor(PLAIN, dated([4, 4, 3, 20, 0], columns=["cases"]), incomplete=3)
    assert rows.status.tolist() == ["ok", "ok", "incomplete", "alarm", "incomplete"]
    assert rows.attrs["latest"][0]["date"] == "2020-01-07"
    assert rows.attrs["next"][0]["date"] == "2020-01-08"
    assert "the 3 days from 2020-01-08 are incomplete" in rows.attrs["headline"]


def test_part_of_a_count_is_no_fall_and_no_dead_feed():
    falls = design_of(gs.Cusum(shift=0.5, limit=3), gs.Poisson(40))
    counts = dated([40, 41, 0, 0], columns=["cases"])
    assert gs.monitor(falls, counts).alarm.any()
    assert gs.monitor(falls, counts, incomplete=2).status.tolist()[2:] == ["incomplete"] * 2


@pytest.mark.parametrize("chart", [None, gs.Ears()], ids=str)
def test_part_of_a_count_does_not_lower_the_next_forecast(chart):
    counts = gs.simulate(gs.Autoregressive(gs.Poisson(200), 0.8), 220, frequency="weekly")
    design = gs.calibrate(chart, gs.fit_baseline(counts[:200]), 100, precision=0.05)
    forecasts = []
    for share in (0.1, 0.6):
        part = counts.copy()
        part.iloc[-4:] = np.floor(share * part.iloc[-4:]).astype(int)
        forecasts.append(gs.monitor(design, part, incomplete=4).expected.iloc[-1])
    assert forecasts[0] == forecasts[1] > 150


def test_an_episode_is_not_closed_by_counts_that_are_still_coming_in():
    counts = gs.read_counts(INPUTS / "monday.csv", by="district")
    counts.iloc[-5:, counts.columns.get_loc("North")] = [70, 70, 5, 0, 0]
    assert gs.monitor(districts(), counts, incomplete=3).attrs["episodes"][-1]["open"]


@pytest.mark.parametrize("wrong", ["soon", -1, 1.5, 5])
def test_incomplete_is_checked(wrong):
    with pytest.raises(gs.InputError, match="incomplete"):
        gs.monitor(PLAIN, dated([4] * 5, columns=["cases"]), incomplete=wrong)


def test_so_many_cases_always_alarm(monitor):
    found = monitor(districts(), "new-district", "--alarm-at west=100 --alarm-at South=7")
    new = when_and_where(found["new"])
    assert {("2025-03-03", "West"), ("2025-03-10", "West"), ("2025-03-10", "South")} <= set(new)
    for row in found["rows"]:
        if row["stream"] in ("West", "South") and row["observed"] is not None:
            assert row["threshold"] <= {"West": 100, "South": 7}[row["stream"]]
            assert (row["status"] == "alarm") == (row["observed"] >= row["threshold"])
    assert "on top of the promised rate" in found["shown"]
    assert [e["alarms"] for e in found["episodes"] if e["stream"] == "West"] == [2]


def test_a_streams_own_number_comes_before_the_one_for_all():
    rows = gs.monitor(districts(), INPUTS / "monday.csv", alarm_at=["North=30", 2])
    highest = rows.groupby("stream").threshold.max().to_dict()
    assert highest == {"East": 2, "North": 30, "South": 2}


@pytest.mark.parametrize(
    ("given", "says"),
    [("Nort=3", "did you mean 'North'"), ("North", "such as Measles=1"), (0, "at least 1")],
)
def test_alarm_at_is_checked(given, says):
    with pytest.raises(gs.InputError, match=says):
        gs.monitor(districts(), INPUTS / "monday.csv", alarm_at=given)


def test_a_joint_alarm_names_all_its_streams_and_a_fall_says_so():
    joint = design_of(gs.Mcusum(limit=4), gs.Independent([gs.Poisson(4)] * 3))
    rows = gs.monitor(joint, dated([[4, 4, 4], [20, 4, 19]], columns=list("abc")))
    assert "a (20 on 2020-01-07, together with c)" in rows.attrs["headline"]
    falls = design_of(gs.Cusum(shift=0.5, limit=3), gs.Poisson(40))
    assert "(3 on 2020-01-07, a fall)" in gs.monitor(falls, dated([40, 3])).attrs["headline"]


def test_many_high_streams_do_not_push_a_new_one_out_of_the_table(capsys):
    counts = dated(np.random.default_rng(2).poisson(20, (160, 12)), freq="7D").add_prefix("d")
    design = gs.calibrate_each(gs.Cusum(), gs.fit_baseline(counts[:156]), 300, replications=50)
    counts.iloc[-4:] = 15
    tops = gs.monitor(design, counts).groupby("stream", sort=False).usual_high.last()
    counts.iloc[-1] = [60] * 3 + [int(tops[name]) + 1 for name in counts.columns[3:]]
    found = run(design, counts.assign(West=400), Controls(), {})
    assert len(found.overview.with_status("high")) > 6
    monitoring(found, everything=False)
    assert re.search(r"^West +unwatched +400", capsys.readouterr().out, re.MULTILINE)


def test_a_sum_that_lacks_a_clinic_is_no_all_clear():
    days = pd.date_range("2020-01-06", periods=30).astype(str)
    rows = pd.DataFrame([(d, c, 2) for d in days for c in "ab"], columns=["date", "clinic", "n"])

    def headline(table):
        return gs.monitor(PLAIN, table, treat="duplicate=sum").attrs["headline"]

    assert "absent on 2020-02-04, so its sums may be too low" in headline(rows[:-1])
    assert "too low" not in headline(rows.drop(index=3))


@pytest.mark.parametrize(
    ("name", "until", "reading", "first_alarm"),
    [
        ("rare-disease", "2024-06-30", {"by": "district"}, "2025-03-03"),
        ("first-cases-of-absent-disease", "2023-12-31", {"count": "*"}, "2024-03-25"),
    ],
)
def test_the_first_cases_of_a_rare_disease_lead_the_headline(
    monitor, name, until, reading, first_alarm
):
    found = monitor(design_for(name, until, **reading), name)
    assert (first_alarm, "Measles") in when_and_where(found["new"])
    assert re.search(r"new alarms?: Measles", found["headline"])


def test_a_record_wave_is_never_an_all_clear():
    design, path = design_for("record-wave", "2023-12-31"), INPUTS / "record-wave.csv"
    rows = gs.monitor(design, path, until="2024-10-31")
    assert rows.date[rows.alarm].min() <= pd.Timestamp("2024-06-10")
    assert set(rows.status[rows.observed > 1200]) <= {"alarm", "ongoing", "high"}
    assert rows.observed.iloc[-1] > 1200
    assert not rows.attrs["headline"].partition(": ")[2].startswith("No new alarm")


def test_a_busy_holiday_is_not_in_the_headline():
    path = INPUTS / "busy-holiday.csv"
    baseline = gs.fit_baseline(path, until="2023-12-31", holidays="US")
    rows = gs.monitor(gs.calibrate(baseline, arl0=260, precision=0.05), path, until="2024-07-04")
    assert rows.expected.iloc[-1] == pytest.approx(400, rel=0.15)
    assert rows.status.iloc[-1] == "ok" and "2024-07-04)" not in rows.attrs["headline"]


def test_episodes_come_as_a_frame_also_when_there_are_none():
    found = gs.episodes(gs.monitor(PLAIN, dated([4, 9, 10, 4], columns=["cases"])))
    assert found[["start", "first_alarm"]].iloc[0].dt.day.tolist() == [7, 8]
    none = gs.episodes(gs.monitor(PLAIN, dated([4, 4], columns=["cases"])))
    assert none.empty and list(none) == list(found)
    with pytest.raises(gs.InputError, match="the frame that gs.monitor returned"):
        gs.episodes(found)
