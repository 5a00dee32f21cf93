"""What users store. formats/ keeps a sample of each version, and is never rewritten."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from cases import CASES, POISSON3, jobs, settled
from support import assert_same_tallies

import gpusurv as gs

SAMPLES = Path(__file__).parent.with_name("formats")


def test_design_version_1_opens_monitors_and_repeats_its_calibration():
    design = gs.load_design(SAMPLES / "design-1.json")
    rows = gs.monitor(design, gs.example_path())
    assert rows[rows.alarm].date.astype(str).tolist() == ["2025-09-15", "2025-09-22", "2025-09-29"]
    again = gs.calibrate(
        design.chart,
        design.baseline,
        design.target.arl0,
        replications=design.replications,
        seed=design.seed,
    )
    assert (again.limits, again.arl0) == (design.limits, design.arl0)


def test_checkpoint_version_1_resumes():
    shutil.copy(SAMPLES / "checkpoint-1.json", "saved.json")
    job, done = (gs.Cusum(score="count", k=5, limit=8), gs.Poisson(4)), []
    resumed = gs.run_length(
        *job,
        replications=3000,
        checkpoint="saved.json",
        progress=lambda *report: done.append(report[1]),
    )
    assert min(done) == 1000 and resumed.arl == gs.run_length(*job, replications=3000).arl


def test_a_version_1_checkpoint_resumes_for_every_chart():
    """Each pass in it was stopped after 20 of its 500 replications."""
    shutil.copy(SAMPLES / "checkpoint-1-every-chart.json", "saved.json")
    done = []
    with gs.Engine(
        checkpoint="saved.json", progress=lambda *report: done.append(report[1])
    ) as engine:
        for name in json.loads((SAMPLES.with_name("answers") / "released_digits.json").read_text()):
            done.clear()
            resumed = engine.run(jobs(name), 500, "")
            assert done[0] == 20
            assert_same_tallies(resumed, gs.Engine().run(jobs(name), 500, ""))


MONITORED = json.loads((SAMPLES / "designs-1" / "monitored.json").read_text())


@pytest.mark.parametrize("name", MONITORED)
def test_version_1_designs_monitor_as_they_did(name):
    counts = pd.read_csv(SAMPLES / "designs-1" / "counts.csv", index_col=0, parse_dates=True)
    rows = gs.monitor(
        SAMPLES / "designs-1" / f"{name}.json", counts, leave_out="2022-11-21..2022-12-05"
    )
    then = MONITORED[name]
    assert rows.statistic.sum() == pytest.approx(then["statistics"], abs=1e-3)
    alarms = {f"{a.date:%Y-%m-%d} {a.stream}" for a in rows[rows.alarm].itertuples()}
    assert sorted(alarms) == then["alarms"]
    # For these two, the stored answers hold the other streams at a wrong expected count: one below
    # 0, and one that the chart does not use.
    if name not in ("adaptive-mewma", "one-step-mcusum"):
        assert [entry["alarm_at"] for entry in rows.attrs["next"]] == then["next"]


@pytest.mark.parametrize("version", [2, 3, 4])
def test_later_design_versions_open_and_monitor(version):
    assert gs.load_design(SAMPLES / f"design-{version}.json").promises
    rows = gs.monitor(SAMPLES / f"design-{version}.json", gs.example_path())
    assert rows[rows.alarm].date.astype(str).tolist() == ["2025-09-22"]


VERSION_2 = SAMPLES / "designs-2"
MONITORED_2 = json.loads((VERSION_2 / "monitored.json").read_text())


@pytest.mark.parametrize("name", MONITORED_2)
def test_version_2_designs_monitor_as_they_did_also_when_saved_again(name):
    then = MONITORED_2[name]
    counts = VERSION_2 / ("daily.csv" if name == "holidays" else "weekly.csv")
    gs.save_design(gs.load_design(VERSION_2 / f"{name}.json"), "again.json")
    for path in (VERSION_2 / f"{name}.json", "again.json"):
        rows = gs.monitor(path, counts)
        alarms = [f"{a.date:%Y-%m-%d} {a.stream}" for a in rows[rows.alarm].itertuples()]
        assert alarms == then["alarms"]
        assert rows.statistic.sum() == pytest.approx(then["statistics"], abs=1e-3)
        assert rows.expected.sum() == pytest.approx(then["expected"], abs=1e-2)
        assert rows.threshold.sum() == then["thresholds"]
        assert gs.load_design(path).arl0 == pytest.approx(1 / sum(1 / a for a in then["arl0"]))


@pytest.mark.parametrize("name", ["custom", "cusum", "adaptive", "farrington"])
def test_a_named_chart_gets_the_limit_that_version_2_stored(name):
    stored = gs.load_design(VERSION_2 / f"{name}.json")
    chart = gs.Farrington() if name == "farrington" else stored.chart
    baseline = gs.fit_baseline(stored.baseline.history.frame())
    again = gs.calibrate(chart, baseline, 100, replications=stored.replications)
    assert again.chart == stored.chart and again.arl0 == pytest.approx(stored.arl0)


def test_a_checkpoint_of_a_version_2_default_resumes():
    """A job that the file did not know as its own would be refused."""
    shutil.copy(VERSION_2 / "checkpoint.json", "saved.json")
    design = gs.load_design(VERSION_2 / "default.json")
    job = {"chart": design.chart, "model": design.model, "replications": 3000}
    assert gs.run_length(**job, checkpoint="saved.json").arl == gs.run_length(**job).arl


VERSION_3 = SAMPLES / "designs-3"
MONITORED_3 = json.loads((VERSION_3 / "monitored.json").read_text())


@pytest.mark.parametrize("name", MONITORED_3)
def test_version_3_designs_monitor_as_they_did_also_when_saved_again(name):
    then = MONITORED_3[name]
    gs.save_design(gs.load_design(VERSION_3 / f"{name}.json"), "again.json")
    for path in (VERSION_3 / f"{name}.json", "again.json"):
        with pytest.warns(gs.GpusurvWarning) as said:
            rows = gs.monitor(path, VERSION_3 / then["counts"])
        said = " ".join(str(warning.message) for warning in said)
        assert "earlier release" in said and "edited" not in said
        alarms = [f"{a.date:%Y-%m-%d} {a.stream}" for a in rows[rows.alarm].itertuples()]
        assert alarms == then["alarms"]
        assert "".join(status[:2] for status in rows.status).replace("ok", ".") == then["statuses"]
        assert dict(rows[list(then["sums"])].sum()) == pytest.approx(then["sums"], rel=1e-6)


def test_a_checkpoint_of_a_version_3_default_resumes():
    shutil.copy(VERSION_3 / "checkpoint.json", "saved.json")
    design = gs.load_design(VERSION_3 / "many.json")["steady"]
    job = {"chart": design.chart, "model": design.model, "replications": 300}
    assert gs.run_length(**job, checkpoint="saved.json").arl == gs.run_length(**job).arl
    assert not Path("saved.json.old").exists()


def test_a_calibration_that_an_earlier_default_began_starts_again_and_its_file_is_kept():
    stored = VERSION_3 / "calibration-checkpoint.json"
    shutil.copy(stored, "saved.json")
    counts = gs.read_counts(VERSION_3 / "weekly.csv", count="steady")[:260]
    with pytest.warns(gs.GpusurvWarning, match="starts again.*saved.json.old"):
        again = gs.calibrate(counts, arl0=100, replications=200, checkpoint="saved.json")
    assert again.chart == gs.calibrate(counts, arl0=100, replications=200).chart
    assert Path("saved.json.old").read_bytes() == stored.read_bytes()


def test_study_version_1_runs_and_the_command_line_overrides_it(cli):
    found = cli("compare --json --seed 7 --study", SAMPLES / "study-1.toml").json
    assert (len(found["results"]), found["replications"], found["seed"]) == (4, 2000, 7)
    Path("typo.toml").write_text("arl = 5")
    assert "did you mean 'arl0'" in cli("compare --study typo.toml").err


@pytest.mark.parametrize("name", CASES)
def test_every_chart_and_model_survives_json(name):
    for part, base in zip(settled(name), (gs.Chart, gs.Model), strict=True):
        assert base.from_dict(json.loads(json.dumps(part.to_dict()))) == part


@pytest.mark.parametrize(
    ("chart", "fitting"),
    [
        (gs.Adaptive(gs.Mcusum(), 14), {"dependence": "block"}),
        (gs.Pcusum(jitter=True), {"family": "empirical"}),
        (gs.Arcusum(), {"family": "compoisson", "dependence": "ar"}),
    ],
)
@pytest.mark.long
def test_a_saved_joint_design_monitors_as_the_original(chart, fitting):
    counts = gs.simulate(POISSON3, 300)
    design = gs.calibrate(chart, gs.fit_baseline(counts[:200], **fitting), 30, replications=500)
    gs.save_design(design, "design.json")
    pd.testing.assert_frame_equal(gs.monitor("design.json", counts), gs.monitor(design, counts))
    assert gs.load_design("design.json").baseline.model == design.model


def _damaged(value, path=()):
    """Each place in a design, with the first entry standing for a list."""
    yield path
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(min(len(value), 1)):
            yield from _damaged(value[key], (*path, key))


@pytest.mark.parametrize("version", [1, 2, pytest.param(3, marks=pytest.mark.long)])
def test_damage_anywhere_is_a_clear_error_or_harmless(version):
    text, refused = (SAMPLES / f"design-{version}.json").read_text(), 0
    for *parents, last in list(_damaged(json.loads(text)))[1:]:
        for junk in (None, "junk", -1, []):
            data = place = json.loads(text)
            for key in parents:
                place = place[key]
            place[last] = junk
            Path("design.json").write_text(json.dumps(data))
            try:
                gs.load_design("design.json")
            except gs.InputError:
                refused += 1
    assert refused > 200


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    design = gs.load_design(SAMPLES / "design-1.json")
    Path("design.json").write_text("old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(gs.InputError, match="No space left"):
        gs.save_design(design, "design.json")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("design.json", "old")]


def test_a_streams_record_does_not_grow_with_the_other_columns_of_its_file(tmp_path):
    counts = gs.simulate(gs.Independent([gs.Poisson(9)], copies=3), 60, frequency="weekly")
    counts.columns = ["north", "south", "west"]
    counts.to_csv(tmp_path / "wide.csv")
    designs = gs.calibrate_each(gs.Cusum(), tmp_path / "wide.csv", 20, replications=100, count="*")
    gs.save_design(designs, tmp_path / "design.json")
    first, *_ = json.loads((tmp_path / "design.json").read_text())["designs"]
    assert "north" in json.dumps(first) and "west" not in json.dumps(first)
