"""With a file of seen alarms, each alarm is new exactly once."""

import concurrent.futures
import json
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import INPUTS, dated, design_of

import gpusurv as gs
from gpusurv.common import files
from gpusurv.monitoring import seen

SHEWHART = design_of(gs.Shewhart(limit=10), gs.Poisson(4))
CALIBRATE = "calibrate --by district --arl0 260 --precision 0.1 -o design.json --until"


def announce(counts, design=SHEWHART, name="cases", **keywords):
    return gs.monitor(design, dated(counts, columns=[name]), seen="seen.json", **keywords).attrs


def dates(alarms):
    return [alarm["date"] for alarm in alarms]


def test_the_routine_with_a_revision_a_recalibration_and_a_correction(cli):
    def monday(name):
        done = cli("monitor design.json --seen seen.json --fail-on-alarm", INPUTS / f"{name}.csv")
        return done.status, done.out.splitlines()[0].partition(": ")[2]

    cli(f"{CALIBRATE} 2024-06-30", INPUTS / "monday.csv")
    assert monday("monday") == (0, "No new alarm.")
    assert monday("monday-revised") == (3, "1 new alarm: North (60 in the week of 2025-03-03).")
    for until in ("2025-03-09", "2024-12-31"):
        cli(f"{CALIBRATE} {until}", INPUTS / "monday-revised.csv")
        status, headline = monday("monday-revised")
        assert status == 0 and headline.endswith("No new alarm.") and "withdrawn" not in headline
    assert monday("monday") == (0, "No new alarm. 1 alarm withdrawn: North (2025-03-03).")
    assert monday("monday") == (0, "No new alarm.")
    assert "1 restored alarm: North (60" in monday("monday-revised")[1]


def test_without_the_file_nothing_is_stored_and_old_alarms_are_not_new():
    counts = [20, *[4] * 20, 20, 4]
    assert dates(gs.monitor(SHEWHART, dated(counts)).attrs["new"]) == ["2020-01-27"]
    assert not list(Path().iterdir())
    assert dates(announce(counts)["new"]) == ["2020-01-06", "2020-01-27"]


def test_an_alarm_that_moves_within_its_rise_says_where_it_went():
    cusum = design_of(gs.Cusum(score="count", k=5, limit=8), gs.Poisson(4))
    assert dates(announce([4, 12, 12, 4], cusum)["new"]) == ["2020-01-08"]
    moved = announce([4, 12, 6, 12], cusum)
    assert dates(moved["new"]) == ["2020-01-09"]
    assert moved["withdrawn"][0]["replaced_by"] == "2020-01-09"


def test_a_new_limit_that_moves_an_alarm_does_not_announce_its_rise_again():
    loose, strict = (
        design_of(gs.Cusum(score="count", k=5, limit=h), gs.Poisson(4)) for h in (8, 12)
    )
    assert dates(announce([4, 10, 10, 10, 4], loose)["new"]) == ["2020-01-08"]
    again = announce([4, 10, 10, 10, 4, 4, 30], strict)
    assert (dates(again["new"]), again["withdrawn"]) == (["2020-01-12"], [])


def test_a_silenced_alarm_is_new_once_it_is_no_longer_silenced():
    assert announce([4, 20], silence="2020-01-07")["new"] == []
    assert dates(announce([4, 20])["new"]) == ["2020-01-07"]
    again = announce([4, 20], silence="2020-01-07")
    assert again["new"] == again["withdrawn"] == []


def test_a_run_that_does_not_reach_an_alarm_withdraws_nothing():
    announce([20, 4, 4, 20])
    assert announce([20, 4, 4])["withdrawn"] == []
    assert announce([20, 4, 4, np.nan])["withdrawn"] == []
    assert announce([20, 4, 4, 20], since="2020-01-08")["withdrawn"] == []
    assert announce([4, 4, 4, 4], name="deaths")["withdrawn"] == []


def test_streams_of_one_name_from_other_rows_are_kept_apart():
    table = pd.DataFrame({"date": ["2020-01-06", "2020-01-07"] * 2, "of": list("aabb"), "n": 20})
    for rows in ("of=a", "of=b"):
        assert len(gs.monitor(SHEWHART, table, where=rows, seen="seen.json").attrs["new"]) == 2


def test_nothing_is_recorded_unless_every_output_was_written(cli, monkeypatch):
    cli(f"{CALIBRATE} 2024-06-30", INPUTS / "monday.csv")
    command = ("monitor design.json --seen s.json --report r.html", INPUTS / "monday-revised.csv")
    write = files.write_atomically

    def full_disk(path, content):
        if str(path) == "r.html":
            raise gs.InputError("cannot write r.html: No space left on device")
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(files, "write_atomically", full_disk)
        assert cli(*command).status == 2 and not Path("s.json").exists()
    assert "1 new alarm" in cli(*command).out and "No new alarm" in cli(*command).out


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("date,cases\n", "not a file of seen alarms"),
        ('{"format": "gpusurv seen alarms", "version": 1, "alarms": [{}]}', "damaged"),
        ('{"format": "gpusurv seen alarms", "version": 2}', "upgrade gpusurv"),
    ],
)
def test_another_file_is_refused_and_left_as_it_is(content, says):
    Path("seen.json").write_text(content)
    with pytest.raises(gs.InputError, match=says):
        announce([20, 4])
    assert Path("seen.json").read_text() == content


def test_a_file_of_version_1_is_understood():
    Path("seen.json").write_bytes((INPUTS / "seen-1.json").read_bytes())
    found = announce([20, 20, 20])
    assert (dates(found["new"]), dates(found["restored"])) == (["2020-01-08"], ["2020-01-07"])


def test_runs_at_once_lose_nothing_and_repeat_nothing(monkeypatch):
    read = seen.read

    def slowly(path):
        memory = read(path)
        time.sleep(0.05)
        return memory

    monkeypatch.setattr(seen, "read", slowly)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda name: announce([20, 4], name=name), "aabb"))
    assert sorted(alarm["stream"] for run in runs for alarm in run["new"]) == ["a", "b"]
    assert len(json.loads(Path("seen.json").read_text())["alarms"]) == 2


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 2, 3, 4))]
)
@pytest.mark.parametrize(
    "chart", [None, gs.MultiChart([gs.Cusum(), gs.Shewhart()])], ids=["default", "multi"]
)
def test_over_any_revisions_each_alarm_is_announced_once(chart, seed):
    """What a reader believes from the announcements alone is what the counts say, at every run."""
    random = np.random.default_rng(seed)
    counts = dated(random.poisson([20, 4], (190, 2)), freq="7D", columns=["a", "b"]).astype(float)
    design = gs.calibrate_each(chart, gs.fit_baseline(counts[:160]), 50, replications=300)
    announced, believed, changes = [], set(), 0
    for end in range(166, 191, 2):
        for _ in range(4):
            count = random.choice([np.nan, 0, 4, 20, 45, 90])
            counts.iloc[random.integers(max(160, end - 8), end - 1), random.integers(2)] = count
        if believed and not changes:  # Chance alone may never correct a count that alarmed.
            counts.loc[max(believed)] = 0
        rows = gs.monitor(design, counts[:end], seen="seen.json", incomplete=random.integers(4))
        new, withdrawn, restored = (
            [(alarm["date"], alarm["stream"]) for alarm in rows.attrs[kind]]
            for kind in ("new", "withdrawn", "restored")
        )
        assert set(withdrawn) <= believed and set(restored) <= set(announced) - believed
        announced += new
        believed = believed.union(new, restored).difference(withdrawn)
        changes += len(withdrawn)
        alarms = rows[rows.alarm]
        assert believed == set(zip(alarms.date.astype(str), alarms.stream, strict=True))
    assert len(announced) == len(set(announced)) and changes
