"""Worker processes: their results, their words, and how they end."""

import os
import signal
import subprocess
import sys
import time

import pytest

import gpusurv as gs
from gpusurv.common import wording
from gpusurv.common.errors import warn
from gpusurv.engine import devices
from gpusurv.engine.processes import in_processes


def test_results_and_warnings_come_in_order_and_in_the_parents_words():
    def work(item):
        print("noise")
        warn(wording.option("change_at", item))
        return item, os.getpid()

    with wording.command_line(), pytest.warns(gs.GpusurvWarning) as said:
        items, processes = zip(*in_processes(work, range(6), 3), strict=True)
    assert items == tuple(range(6))
    assert len(set(processes)) == 3
    assert [str(one.message) for one in said] == [f"--change-at {n}" for n in range(6)]


def test_a_workers_error_and_its_death_are_raised():
    parent = os.getpid()

    def refuse(item):
        if os.getpid() != parent:
            raise gs.InputError("no good")

    with pytest.raises(gs.InputError, match="no good"):
        list(in_processes(refuse, range(2), 2))
    with pytest.raises(gs.BackendError, match="worker process died"):
        list(in_processes(lambda item: os.getpid() == parent or os._exit(1), range(2), 2))


SLIM = """
import sys, time
sys.modules["psutil"] = None
from gpusurv.engine.processes import in_processes

def work(seconds):
    print("working", flush=True)
    time.sleep(seconds)

try:
    list(in_processes(work, [float(sys.argv[1])] * 4, 4))
except KeyboardInterrupt:
    sys.exit(130)
"""


def _in_a_slim_container(seconds):
    return subprocess.Popen(
        [sys.executable, "-c", SLIM, str(seconds)],
        env={**os.environ, "PATH": ""},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def test_it_ends_with_neither_pgrep_nor_psutil():
    process = _in_a_slim_container(0)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 0, errors


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_ctrl_c_while_the_workers_start_prints_no_traceback():
    process = _in_a_slim_container(600)
    process.stdout.readline()  # The parent is at work, and the workers are importing.
    time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=60)  # A worker left alive would hold the pipe open.
    assert process.returncode == 130
    assert "Traceback" not in errors


def test_a_driver_without_cupy_leaves_the_work_to_the_processes(monkeypatch):
    monkeypatch.setattr(devices, "has_driver", lambda: True)
    monkeypatch.setitem(sys.modules, "cupy", None)
    engine = gs.Engine(threads=3)
    assert engine.cores == 3 and not engine.wide
