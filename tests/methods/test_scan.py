"""The scan from a history to alarms, on invented maps."""

import functools
import itertools
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import alarms_in, assert_within, dated

import gpusurv as gs
from benchmarks.scan_promise import TRUTHS, draw, false_alarms
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.monitor import run

SIDE, HISTORY = 8, 208
NAMES = [f"r{row}c{column}" for row in range(SIDE) for column in range(SIDE)]
PLACES = pd.DataFrame([divmod(area, SIDE) for area in range(SIDE**2)], NAMES, ["y", "x"])
SIZES = np.random.default_rng(0).lognormal(0, 0.6, SIDE**2)
CORNER, FAR_CORNER = ["r0c0", "r0c1", "r1c0", "r1c1"], ["r7c7", "r7c6", "r6c7", "r6c6"]
ROUGH = {"precision": 0.1, "threads": 1}


def weekly(values):
    return dated(np.asarray(values, dtype=float), freq="7D", columns=NAMES).rename_axis("date")


def quiet():
    """A Poisson history, and then 30 weeks at just the expected counts."""
    counts = weekly(draw("Poisson", SIZES, HISTORY + 30, np.random.default_rng(1)))
    counts.iloc[HISTORY:] = np.diff(np.rint(np.outer(range(31), 4 * SIZES)), axis=0)
    return counts


def raised(counts, areas, first, weeks, factor):
    counts = counts.copy()
    counts.loc[counts.index[HISTORY + first : HISTORY + first + weeks], areas] *= factor
    return counts.round()


def week(number):
    return quiet().index[HISTORY + number]


@pytest.fixture(scope="module")
def design():
    return gs.calibrate(gs.Scan(places=PLACES), quiet()[:HISTORY], 104, **ROUGH)


def alarms(rows):
    """Each alarm's date and streams."""
    groups = rows[rows.alarm].groupby(["date", "cluster"], dropna=False).stream
    return [(date, set(streams)) for (date, _), streams in groups]


@pytest.mark.long
@pytest.mark.parametrize("truth", TRUTHS[1:])
def test_monitor_raises_the_promised_false_alarms(truth):
    """benchmarks/scan_promise.py does this with more maps, and at an ARL0 of 104 too."""
    alarms = sum(sum(false_alarms(truth, 30, 13, 1040, seed)) for seed in (1, 2))
    # The history leaves each map's true rate uncertain by about a tenth.
    assert_within(alarms, 160, np.sqrt(160), 8 * np.sqrt(2))


@pytest.mark.long
def test_new_counts_from_the_truth_alarm_as_often_as_the_simulation_did():
    random = np.random.default_rng(2)
    history = weekly(draw("overdispersed", SIZES, 260, random))
    design = gs.calibrate(gs.Scan(places=PLACES), history, 13, **ROUGH)
    assert design.arl0 == pytest.approx(13, rel=0.05)
    track = run(design, weekly(np.resize(history, (364, len(NAMES)))), Controls(), {}).tracks[-1]
    variants = np.tile(track.line.counts, (60, 1, 1))
    variants[:, 260:] = draw("overdispersed", SIZES, 60 * 104, random).reshape(60, 104, -1)
    found = alarms_in(track, variants).sum() / (60 * 104)
    assert found == pytest.approx(design.details.areas.rate, rel=0.25)


def test_an_outbreak_is_one_alarm_that_stays_open_and_grows(design):
    counts = raised(raised(quiet(), CORNER, 5, 6, 3), ["r2c0", "r2c1"], 8, 3, 4)
    rows = gs.monitor(design, counts)
    assert alarms(rows) == [(week(5), set(CORNER))]
    (cluster,) = gs.clusters(rows).itertuples()
    assert set(cluster.areas) >= {*CORNER, "r2c0", "r2c1"} and not cluster.open
    assert cluster.start == cluster.first_alarm == week(5)
    inside = rows[rows.stream.isin(cluster.areas) & rows.date.between(week(5), cluster.last)]
    assert cluster.observed == inside.observed.sum()
    assert cluster.ratio == pytest.approx(cluster.observed / inside.expected.sum())
    status = rows.pivot(index="date", columns="stream", values="status")
    assert set(status.loc[week(6) : week(10), CORNER].stack()) == {"ongoing"}
    assert set(status.loc[week(9), ["r2c0", "r2c1"]]) == {"ongoing"}
    assert set(status["r7c7"]) == set(status.loc[week(29)]) == {"ok"}
    assert (rows.cluster.notna() == rows.status.isin(["alarm", "ongoing"]))[
        rows.stream != "total"
    ].all()
    assert (rows.statistic > rows.limit)[rows.alarm].all()


def test_separate_clusters_are_listed_separately_and_neither_is_a_repeat(design):
    counts = raised(raised(quiet(), CORNER, 5, 2, 3), FAR_CORNER, 6, 2, 4)
    rows = gs.monitor(design, counts, hide_repeats=30)
    assert alarms(rows) == [(week(5), set(CORNER)), (week(6), set(FAR_CORNER))]
    assert gs.episodes(rows).cluster.tolist() == [1, 2] and not rows.silenced.any()


def test_a_rise_everywhere_is_one_alarm_on_the_total(design):
    rows = gs.monitor(design, raised(quiet(), NAMES, 5, 4, 2))
    assert alarms(rows) == [(week(5), {"total"})]


def test_a_large_cluster_neither_alarms_on_the_total_nor_hides_a_rise_everywhere(design):
    rows = gs.monitor(design, raised(raised(quiet(), CORNER, 5, 8, 12), NAMES, 9, 2, 1.6))
    assert alarms(rows) == [(week(5), set(CORNER)), (week(9), {"total"})]
    total = rows[(rows.stream == "total") & (rows.date <= week(9))]
    assert total.alarm.tolist() == (total.observed >= total.threshold).tolist()


def test_missing_areas_and_periods_raise_no_alarm_and_hide_none(design):
    counts = raised(quiet(), CORNER, 20, 2, 4).drop(columns="r4c4")
    counts.loc[week(3) : week(9), NAMES[40:]] = np.nan
    counts.loc[week(12)] = counts.loc[week(20), "r0c0"] = np.nan
    rows = gs.monitor(design, counts.drop(week(15)))
    ((date, areas),) = alarms(rows)
    assert date == week(20) and areas >= set(CORNER[1:])
    assert ((rows.status == "missing") == rows.observed.isna()).all()
    assert (rows.status[rows.date.isin([week(12), week(15)])] == "missing").all()


def test_a_dead_feed_is_silent_and_makes_no_cluster_of_the_others(design):
    dead = NAMES[40:]
    rows = gs.monitor(design, raised(quiet(), dead, 5, 20, 0))
    late = rows[rows.date == week(24)].set_index("stream")
    assert set(late.status[dead]) == {"silent"}
    assert late.expected[NAMES[:40]].sum() == pytest.approx(late.observed[NAMES[:40]].sum())


def test_an_area_that_reports_early_is_no_cluster_but_an_outbreak_alarms_at_once(design):
    early = quiet()
    early.loc[week(29), NAMES[16:]] = 0
    assert gs.monitor(design, early).alarm.any()
    rows = gs.monitor(design, early, incomplete=1)
    assert not rows.alarm.any() and set(rows.status[rows.date == week(29)]) == {"incomplete"}
    rows = gs.monitor(design, raised(early, CORNER, 29, 1, 5), incomplete=1)
    assert alarms(rows) == [(week(29), set(CORNER))] and gs.clusters(rows).open.all()


def test_the_threshold_is_where_an_area_alarms_on_its_own(design):
    counts = quiet()
    rows = gs.monitor(design, counts[:-1])
    (upcoming,) = (row for row in rows.attrs["next"] if row["stream"] == "r3c3")
    threshold = gs.monitor(design, counts).query("stream == 'r3c3'").threshold.iloc[-1]
    assert abs(upcoming["alarm_at"] - threshold) <= 1
    for count, found in ((threshold, [(week(29), {"r3c3"})]), (threshold - 1, [])):
        counts.loc[week(29), "r3c3"] = count
        assert alarms(gs.monitor(design, counts)) == found


def test_a_cluster_is_announced_once_however_it_is_revised(design):
    first = raised(quiet(), CORNER, 21, 2, 3)[: HISTORY + 23]
    revised = raised(raised(first, CORNER, 20, 1, 3), ["r1c1"], 20, 3, 2)
    new = [len(gs.monitor(design, c, seen="seen.json").attrs["new"]) for c in (first, revised)]
    assert new == [1, 0]
    assert len(gs.monitor(design, quiet(), seen="seen.json").attrs["withdrawn"]) == 1


def test_a_restart_closes_a_cluster_and_a_span_left_out_is_not_learned(design):
    counts = raised(quiet(), CORNER, 2, 28, 3)
    assert len(alarms(gs.monitor(design, counts, restart=week(10)))) == 2
    learned, kept = (
        gs.monitor(design, counts, leave_out=span).query("stream == 'r0c0'").expected.iloc[-1]
        for span in (None, (week(2), week(29)))
    )
    assert learned > 1.15 * kept


def test_added_outbreaks_are_judged_as_monitor_judges_counts(design):
    variants = [raised(quiet(), CORNER, first, 2, 3) for first in (4, 17)]
    found = alarms_in(run(design, quiet(), Controls(), {}).tracks[-1], np.array(variants))
    assert np.argwhere(found).tolist() == [[0, HISTORY + 4], [1, HISTORY + 17]]


def _limit_with(spikes, factor, more):
    counts, random = quiet()[:HISTORY], np.random.default_rng(3)
    for period in np.linspace(55, HISTORY - 1, spikes).astype(int):
        area = random.choice(np.flatnonzero(SIZES > 1.2))
        counts.iloc[period, area] = np.rint(factor * 4 * SIZES[area] + more)
    return gs.calibrate(gs.Scan(places=PLACES), counts, 52, **ROUGH)


def test_the_history_raises_the_limit_but_its_plain_outbreaks_do_not():
    assert _limit_with(20, 10, 30).simulated_limit is None
    design = _limit_with(20, 3.5, 5)
    assert design.limits[0] > 1.2 * design.simulated_limit
    assert design.arl0_range[0] < design.arl0 < design.arl0_range[1]
    counts = quiet()
    small = NAMES[np.argmin(SIZES)]
    counts.loc[week(5), small] = np.ceil(5 * 4 * SIZES.min() + 9)
    assert alarms(gs.monitor(design, counts)) == [(week(5), {small})]


def test_the_design_file_gives_the_same_rows_and_shows_damage(design):
    gs.save_design(design, "design.json")
    counts = raised(quiet(), CORNER, 5, 6, 3)
    pd.testing.assert_frame_equal(gs.monitor("design.json", counts), gs.monitor(design, counts))
    stored = json.loads(Path("design.json").read_text())
    details = stored["designs"][0]["details"]
    details["flat"][0][0] *= 2
    Path("design.json").write_text(json.dumps(stored))
    with pytest.warns(gs.GpusurvWarning, match="edited"):
        assert not gs.load_design("design.json").promises
    del details["flat"][0]
    Path("design.json").write_text(json.dumps(stored))
    with pytest.raises(gs.InputError, match="damaged.*'flat'"):
        gs.load_design("design.json")


@pytest.mark.parametrize(("freq", "periods", "mean"), [("D", 200, 0.05), ("MS", 72, 20)])
def test_daily_and_monthly_counts_by_neighbours(freq, periods, mean):
    names = NAMES[:16]
    values = np.random.default_rng(4).poisson(mean, (periods, len(names)))
    values[:, 9], values[-2:, :2] = 0, 4 * mean + 90  # An area without any case, and an outbreak.
    counts = dated(values, start="2018-01-01", freq=freq, columns=names)
    chart = gs.Scan(neighbours=dict(itertools.pairwise(names)))
    design = gs.calibrate(chart, gs.fit_baseline(counts[:-3]), 2 * periods, replications=50)
    rows = gs.monitor(design, counts)
    assert gs.clusters(rows).areas.map(set).tolist() == [set(names[:2])]
    assert set(rows.status[~rows.stream.isin([*names[:2], "total"])]) == {"ok"}


def test_a_list_of_cases_is_watched_in_places_that_never_had_one():
    random, days = np.random.default_rng(5), pd.date_range("2020-01-06", "2023-12-31")
    cases = pd.DataFrame({"date": random.choice(days, 900), "area": random.choice(NAMES[1:], 900)})
    reading = {"line_list": True, "by": "area", "frequency": "weekly"}
    design = gs.calibrate(gs.Scan(places=PLACES), gs.read_counts(cases, **reading), 104, **ROUGH)
    new = pd.DataFrame({"date": pd.to_datetime(["2024-01-07"] * 6), "area": NAMES[0]})
    assert gs.clusters(gs.monitor(design, pd.concat([cases, new]))).areas.tolist() == [(NAMES[0],)]


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (lambda scan, counts: gs.Scan(), "where the areas are"),
        (lambda scan, counts: gs.calibrate(scan, gs.Poisson(3), 50), "needs a history"),
        (lambda scan, counts: gs.calibrate(scan, counts["r0c0"], 50), "only r0c0"),
        (lambda scan, counts: gs.calibrate(scan, counts * 0, 50), "holds 0 cases"),
        (lambda scan, counts: gs.calibrate(scan, counts, 50, guarantee=0.9), "no guarantee"),
        (
            lambda scan, counts: gs.calibrate(scan, counts.rename(columns={"r0c0": "r0c00"}), 50),
            "'r0c00' .did you mean 'r0c0'",
        ),
        (lambda scan, counts: gs.run_length(scan.with_limits([4]), gs.Poisson(3)), "runs alone"),
    ],
)
def test_what_it_cannot_do_is_one_clear_error(work, cause):
    with pytest.raises(gs.InputError, match=cause):
        work(gs.Scan(places=PLACES), quiet())


def test_the_routine_on_the_command_line(cli):
    hostile = {"r0c0": "<b>$x$ & co"}
    counts = raised(quiet(), CORNER, 27, 3, 3).rename(columns=hostile)
    counts.astype(int).to_csv("counts.csv")
    PLACES.rename(index=hostile).to_csv("places.csv", index_label="area")
    words = f"counts.csv --chart scan --places places.csv --until {week(-1):%Y-%m-%d} --arl0 104"
    assert cli(f"calibrate {words} --precision 0.1 -o design.json --json").json["chart"] == "scan"
    assert (
        "goes with --chart scan"
        in cli("calibrate counts.csv --chart cusum --places places.csv").err
    )
    found = cli("monitor design.json counts.csv --json --report r.html --plot p.svg").json
    (cluster,), (alarm,) = found["clusters"], found["alarms"]
    assert cluster["open"] and cluster["ratio"] > 2 and alarm["cluster"] == 1
    assert set(cluster["areas"]) == set(alarm["drivers"]) == {hostile["r0c0"], *CORNER[1:]}
    assert "1 new alarm" in found["headline"].lower() or "new alarm:" in found["headline"].lower()
    page = Path("r.html").read_text()
    (inside,) = re.findall(r'<g class="new-areas".*?</g>', page, re.DOTALL)
    assert inside.count("<circle") == 4 and "&lt;b&gt;$x$ &amp; co" in inside
    assert "<b>$x$" not in page and "://" not in page
    assert "in a new alarm" in Path("p.svg").read_text()


def test_a_backtest_counts_each_cluster_and_adds_local_outbreaks():
    counts = raised(raised(quiet(), CORNER, -20, 2, 8), FAR_CORNER, -20, 2, 8)
    backtest = functools.partial(gs.backtest, counts, 500, gs.Scan(places=PLACES), years=3)
    found = backtest(outbreak=gs.Outbreak(peak=50, duration=3), replications=50)
    assert (found.observed, found.episodes) == (2, 2)
    assert found.detected > 0.8 and found.by_chance < 0.2


@pytest.mark.long
def test_charts_for_each_stream_point_to_the_scan_if_they_would_have_broken_their_promise():
    def said(counts):
        with warnings.catch_warnings(record=True, action="always") as caught:
            gs.calibrate_each(counts, arl0=52, overall=True, **ROUGH)
        return any("gs.Scan" in str(warning.message) for warning in caught)

    counts = weekly(draw("Poisson", SIZES, 260, np.random.default_rng(6))).iloc[:, :12]
    assert not said(counts)
    counts.iloc[220:226] *= 3
    assert said(counts)


def test_newport_in_november_2011_is_at_most_two_alarms(real):
    counts = real.parent / "areas" / "newport_states.csv"
    if not counts.exists():
        pytest.skip("there are no counts by area beside GPUSURV_REAL_DATA")
    scan = gs.Scan(places=counts.with_suffix(".places.csv"))
    design = gs.calibrate(scan, gs.fit_baseline(counts, until="2010-12-31"), 52, **ROUGH)
    found = alarms(gs.monitor(design, counts, since="2011-10-24", until="2011-12-31"))
    assert len(found) <= 2 and {"total"} in [streams for _, streams in found]
