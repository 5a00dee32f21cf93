"""What happens to inputs and outputs when something goes wrong."""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpusurv as gs

MODEL = "calibrate --model poisson:mean=4 --arl0 50 --precision 0.05"
FULL = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


@pytest.fixture
def design(cli):
    shutil.copy(gs.example_path(), "counts.csv")
    assert not cli("calibrate counts.csv --until 2024-12-31 --arl0 99 -o d.json").status
    return Path("d.json")


def test_no_output_replaces_an_input(cli, design):
    Path("study.toml").write_text("arl0 = 50")
    Path("days.txt").write_text("2024-12-25")
    os.link("counts.csv", "hard")
    os.symlink("d.json", "soft")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for command in (
        "calibrate counts.csv --study study.toml -o ./study.toml",
        "calibrate counts.csv --arl0 50 --holidays days.txt -o days.txt",
        "inspect counts.csv --csv hard",
        "monitor d.json counts.csv --report soft",
        "monitor d.json counts.csv --report new --csv ./new",
        "simulate --study study.toml -o study.toml",
    ):
        assert cli(command).status == 2
    frame = gs.read_counts("counts.csv")
    for write in (
        lambda: gs.write_report(design, "counts.csv", "hard"),
        lambda: gs.write_report(design, frame, "counts.csv"),
        lambda: gs.write_report(design, frame, "soft"),
        lambda: gs.save_design(gs.calibrate(gs.fit_baseline(frame), arl0=50), "hard"),
    ):
        with pytest.raises(gs.InputError, match="would replace"):
            write()
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_edited_limit_is_used_and_its_promise_withdrawn(cli, design):
    content = json.loads(
        design.read_text(), parse_float=lambda x: float(x) if float(x) % 1 else int(float(x))
    )
    design.write_text(json.dumps(content, sort_keys=True))
    assert gs.load_design(design).promises
    content["designs"][0]["chart"]["limit"] = 1.5
    design.write_text(json.dumps(content))
    with pytest.warns(gs.GpusurvWarning, match="no longer promised"):
        edited = gs.load_design(design)
    assert edited.limits == (1.5,) and math.isnan(edited.arl0) and "not promised" in repr(edited)
    gs.save_design(edited, design)
    shown = cli("monitor d.json counts.csv --report r.html")
    assert "no longer promised" in shown.err and cli("monitor d.json counts.csv --json").json
    for text in (shown.out, Path("r.html").read_text()):
        assert "expect one false alarm" not in text
    assert "no false-alarm rate is promised" in Path("r.html").read_text()


@FULL
def test_the_result_is_shown_though_the_disk_is_full(cli):
    found = cli(f"{MODEL} -o /dev/full --csv kept.csv --json")
    assert found.status == 2 and "No space left" in found.err
    assert json.loads(found.out)["arl0"] >= 50 and Path("kept.csv").exists()


def test_long_names(cli):
    assert not cli(f"{MODEL} -o", "a" * 250).status
    for command in (f"{MODEL} -o", "inspect", "arl", "example", f"{MODEL} --study"):
        found = cli(command, "a" * 300)
        assert found.status == 2 and "too long" in found.err


@FULL
@pytest.mark.parametrize("options", [[], ["--json"]])
def test_a_full_or_closed_standard_output(options):
    command = [sys.executable, "-m", "gpusurv", "inspect", gs.example_path(), *options]
    with open("/dev/full", "w") as full:
        found = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (found.returncode, found.stderr.count("\n")) == (2, 1) and "No space" in found.stderr
    reader, writer = os.pipe()
    os.close(reader)
    found = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (found.returncode, found.stderr) == (1, "")


def test_deep_nesting_meets_a_stated_limit(cli):
    Path("deep.json").write_text('{"a":' * 50_000)
    Path("deep.toml").write_text("chart = " + "[" * 50_000)
    Path("dots.toml").write_text("a." * 200_000 + "a = 1")
    for arguments in (
        ["monitor deep.json", gs.example_path()],
        [f"{MODEL} --checkpoint deep.json"],
        ["calibrate --study deep.toml"],
        ["calibrate --study dots.toml"],
        [f"{MODEL} --chart", "adaptive:chart=(" * 40 + "cusum" + ")" * 40],
        [f"{MODEL} --chart", '{"kind":' * 5000],
    ):
        found = cli(*arguments)
        assert found.status == 2 and "more than 32 levels" in found.err
    spec = {"kind": "cusum"}
    for _ in range(2000):
        spec = {"kind": "multi", "charts": [spec]}
    with pytest.raises(gs.InputError, match="more than 32 levels"):
        gs.Chart.from_dict(spec)


def test_commands_and_study_files_take_several_files(cli, design):
    header, *rows = Path("counts.csv").read_text().splitlines(keepends=True)
    Path("data").mkdir()
    Path("data/a.csv").write_text("".join([header, *rows[:100]]))
    Path("data/b.csv").write_text("".join([header, *rows[100:]]))
    Path("data/two.toml").write_text('counts = ["a.csv", "b.csv"]')
    Path("data/one.toml").write_text('counts = "../counts.csv"')
    calibrate = "calibrate --chart cusum --arl0 50 --precision 0.05 --json"
    limits = cli(f"{calibrate} counts.csv").json["limits"]
    for given in ("data/a.csv data/b.csv", "--study data/two.toml", "--study data/one.toml"):
        assert cli(f"{calibrate} {given}").json["limits"] == limits
    whole = cli("monitor d.json counts.csv --json").json
    assert cli("monitor d.json data/a.csv data/b.csv --json").json["rows"] == whole["rows"]
    assert "would replace" in cli(f"{calibrate} --study data/two.toml -o data/b.csv").err
