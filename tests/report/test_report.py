"""Users' text stays text in every output."""

import csv
import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import INPUTS, dated

import gpusurv as gs
from gpusurv.report.picture import pictures

MONDAY = INPUTS / "monday.csv"

NAMES = [
    "<script>document.title='run'</script>",
    "[bold red]x[/] :smile:",
    r"$\frac{$ & _co",
    "=1+1",
    "@SUM(A1)",
]


@pytest.fixture
def monitor(cli):
    counts = gs.simulate(
        gs.Independent([gs.Poisson(20)] * len(NAMES)),
        130,
        outbreak=gs.Outbreak(60, 3),
        at=120,
        frequency="weekly",
    )
    long = (
        counts.drop(columns="outbreak")
        .set_axis(NAMES, axis=1)
        .melt(var_name="area", ignore_index=False)
    )
    long.to_csv("counts.csv")
    done = cli(
        "calibrate counts.csv --by area --until 2021-12-31 --arl0 200 --replications 500 "
        "-o design.json"
    )
    assert all(name in done.out for name in NAMES)
    return lambda more: cli(f"monitor design.json counts.csv {more}")


def test_names_stay_text_in_the_terminal_csv_and_plots(monitor):
    shown = monitor("--all --csv rows.csv --plot chart.svg").out
    assert all(name in shown for name in NAMES)
    with open("rows.csv", newline="") as file:
        assert {row["stream"] for row in csv.DictReader(file)} == {*NAMES[:3], "'=1+1", "'@SUM(A1)"}
    figure = gs.plot(gs.monitor("design.json", "counts.csv"))
    assert set(NAMES) <= {axes.get_title("left") for axes in figure.axes}


def test_control_characters_are_spelled_out(cli):
    Path("counts.csv").write_text("date,a\x1b[2Jb\n2024-01-01,1\n2024-01-02,2\n")
    assert "\x1b" not in cli("inspect counts.csv").out


def test_the_page_is_self_contained_with_the_alarms_first(monitor):
    alarms = monitor("--report report.html --json").json["alarms"]
    page = Path("report.html").read_text()
    assert not re.search(r"<link|src=|url\(|https?:", page) and page.count("<script") == 1
    parts = ["Source: counts.csv", "<section", 'id="overview"', 'id="episodes"', "Test of the"]
    places = [page.index(part, page.index("<body>")) for part in parts]
    assert places == sorted(places) and "2022-W" in page
    assert (page.count("<section"), page.count('class="mark" cx')) == (5, len(alarms))
    gs.write_report("design.json", "counts.csv", "again.html")
    assert Path("again.html").read_text() == page


def test_a_director_sees_the_title_the_source_the_date_and_the_worst_stream_first(cli):
    cli("calibrate --by district --until 2024-06-30 --arl0 260 --precision 0.05 -o d.json", MONDAY)
    revised = MONDAY.with_name("monday-revised.csv")
    cli("monitor d.json --report r.html --title", "Fever <b>& rash", revised)
    page = Path("r.html").read_text()
    assert "<h1>Fever &lt;b&gt;&amp; rash</h1>" in page and str(MONDAY.parent) not in page
    assert "Source: monday-revised.csv" in page and f'datetime="{datetime.date.today()}"' in page
    first = re.search("<section.*?</section>", page, re.DOTALL)[0]
    assert "North" in first and ">Alarm: 60<" in first
    assert "New alarm in the week of 3 March: a count of 60" in first
    assert first.count('class="earlier"') == 4 and ">Mar<" in first and ">2025<" in first


@pytest.mark.parametrize("chart", [None, gs.Cusum()], ids=str)
def test_a_picture_sets_each_week_beside_the_same_week_of_earlier_years(chart):
    counts = gs.read_counts(gs.example_path())
    design = gs.calibrate(chart, gs.fit_baseline(counts, until="2025-05-31"), 260, precision=0.05)
    rows = gs.monitor(design, counts["2025-06":])
    (shown,) = pictures(rows, recent=True)
    years = counts.to_numpy().reshape(6, 52)
    np.testing.assert_array_equal([shown.observed, *shown.earlier], years[:0:-1])
    assert shown.dates[shown.alarm].tolist() == rows.date[rows.alarm].dt.date.tolist()


def test_a_frame_that_was_cut_or_saved_is_still_plotted_but_without_the_headline():
    north = gs.read_counts(MONDAY, where="district=North")
    design = gs.calibrate(gs.fit_baseline(north, until="2024-06-30"), arl0=99, precision=0.05)
    rows = gs.monitor(design, north)
    rows.to_csv("rows.csv")
    assert "No new alarm" in gs.plot(rows).get_suptitle()
    for part in (rows[:9], pd.read_csv("rows.csv", parse_dates=["date"])):
        figure = gs.plot(part)
        (line,) = (line for line in figure.axes[0].lines if line.get_label() == "count")
        assert line.get_ydata()[-9:].tolist() == part.observed[-9:].tolist()
        assert not figure.get_suptitle()


def test_a_scan_has_its_map_and_one_picture_for_a_cluster(cli):
    places = pd.DataFrame({"x": range(12), "y": 0}, index=[f"a{n}" for n in range(12)])
    counts = dated(np.random.default_rng(3).poisson(6, (170, 12)), freq="7D", columns=places.index)
    counts.iloc[-1, :4] += 14
    baseline = gs.fit_baseline(counts[:160])
    design = gs.calibrate(gs.Scan(places=places), baseline, 200, replications=100)
    gs.write_report(design, counts, "r.html")
    page = Path("r.html").read_text()
    pictured = re.findall(r'aria-label="Counts of (a\d+)"', page)
    assert page.index('id="map"') < page.index("Needs attention") and len(pictured) == 1
    assert "seldom above ." not in page
    rows = gs.monitor(design, counts)
    assert set(gs.clusters(rows).areas.iloc[-1]) == {"a0", "a1", "a2", "a3"}
    assert len(gs.plot(rows).axes) < 5
    gs.save_design(design, "d.json")
    counts.to_csv("counts.csv", index_label="date")
    assert re.search(
        r"Cluster \d: .* in a[0-3](, a[0-3]){3}\.", cli("monitor d.json counts.csv").out
    )
    fixed = gs.monitor(design, counts[:-1], alarm_at=30)
    assert fixed[fixed.stream == "total"].threshold.min() > 30 >= fixed.threshold.min()
