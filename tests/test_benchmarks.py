"""What the speed benchmark prints. Nothing is timed here."""

import pytest

pytest.importorskip("numba")

from benchmarks import commands, speed
from benchmarks.workloads import ratio


def test_the_run_ends_with_a_verdict_on_each_target(monkeypatch, capsys):
    sections = {
        "ratios": lambda: [ratio("slow", 1.9, target=2), ratio("fast", 3, target=2), ratio("", 1)],
        "skipped": list,
        "counts": lambda: [{"kernel": "a CUSUM", "target": "sm_90"}],
    }
    monkeypatch.setattr(speed, "SECTIONS", sections)
    monkeypatch.setattr("sys.argv", ["speed"])
    speed.main()
    shown, targets = capsys.readouterr().out.split("\ntargets\n")
    assert "sm_90" in shown and "skipped" not in shown
    _, _, *rows = map(str.split, targets.strip().splitlines())
    assert rows == [["slow", "1.9", "2", "NO"], ["fast", "3", "2", "yes"]]


def test_a_row_that_lacks_its_file_is_skipped_with_a_sentence(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("GPUSURV_REAL_DATA", str(tmp_path))
    monkeypatch.setattr(commands, "allowed_cores", lambda: 2)
    assert list(commands.cores(["baseline"])) == []
    assert "needs the file $GPUSURV_REAL_DATA/../areas/campylobacter.csv" in capsys.readouterr().out
