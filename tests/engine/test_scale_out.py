"""Checkpoints and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import gpusurv as gs

CHART, MODEL = gs.Cusum(), gs.Poisson([9, 12])


def _digits(found):
    return found.limits, found.arl0, found.arl0_se


LONG = (
    "calibrate --model poisson:mean=[9,12] --arl0 2000 --backend cpu --threads 1 --json "
    "--checkpoint saved.json -o design.json --replications"
)


# A shell's background job inherits an ignored SIGINT. The alarm ends a child that outlives pytest.
_AS_AT_A_TERMINAL = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.pthread_sigmask(signal.SIG_SETMASK, [])
signal.alarm(120)
import gpusurv.__main__
"""


@pytest.fixture
def process():
    command = [sys.executable, "-c", _AS_AT_A_TERMINAL, *f"{LONG} 1000000000".split()]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        yield job
        job.kill()


def _wait_for_the_main_pass(process):
    while process.poll() is None:
        passes = (
            json.loads(Path("saved.json").read_text())["passes"]
            if Path("saved.json").exists()
            else []
        )
        if len(passes) == 4 and passes[-1]["replications"]:
            return passes[-1]["replications"]
        time.sleep(0.02)
    pytest.fail(f"it ended first: {process.communicate()}")


def test_a_killed_run_resumes_with_the_same_digits():
    def die(label, done, total):
        if label == "calibrating" and done > total / 2:
            raise KeyboardInterrupt

    options = {"replications": 60_000, "checkpoint": "saved.json"}
    with pytest.raises(KeyboardInterrupt):
        gs.calibrate(CHART, MODEL, 200, progress=die, batch=1000, **options)
    seen = []
    resumed = gs.calibrate(
        CHART, MODEL, 200, progress=lambda *report: seen.append(report), backend="numpy", **options
    )
    assert min(done for label, done, _ in seen if label == "calibrating") > 30_000
    assert _digits(resumed) == _digits(gs.calibrate(CHART, MODEL, 200, replications=60_000))

    before = Path("saved.json").read_bytes()
    with pytest.raises(gs.InputError, match="another job"):
        gs.calibrate(CHART, MODEL, 200, seed=2, **options)
    assert Path("saved.json").read_bytes() == before
    Path("saved.json").write_bytes(
        before.replace(b'"replications": 60000', b'"replications": 50000')
    )
    with pytest.raises(gs.InputError, match="damaged"):
        gs.calibrate(CHART, MODEL, 200, **options)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_ends_an_hours_job_and_leaves_only_the_checkpoint(how, process):
    done = _wait_for_the_main_pass(process)
    process.send_signal(how)
    out, err = process.communicate(timeout=30)
    assert (out, "Traceback" in err, process.returncode != 0) == ("", False, True)
    assert [name for name in os.listdir() if how == signal.SIGINT or "partial" not in name] == [
        "saved.json"
    ]

    def first_report(label, so_far, total):
        if label == "calibrating":
            raise StopIteration(so_far)

    with pytest.raises(StopIteration) as stopped:
        gs.calibrate(
            CHART, MODEL, 2000, replications=10**9, checkpoint="saved.json", progress=first_report
        )
    assert stopped.value.value >= done
