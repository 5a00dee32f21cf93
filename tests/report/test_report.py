"""Users' text stays text in every output."""

import csv
import re
from pathlib import Path

import pytest

import gpusurv as gs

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
