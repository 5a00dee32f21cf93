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
import sys, threading, time
sys.modules["psutil"] = None
from gpusurv.engine.processes import in_processes

def work(seconds):
    print("working", flush=True)
    time.sleep(seconds)
    return "inherited" in sys.modules

sys.modules["inherited"] = None
print("once", end=" ")  # It is still in the buffer when the workers start.
if sys.argv[2] == "threaded":
    threading.Thread(target=time.sleep, args=[600], daemon=True).start()
try:
    print(sum(in_processes(work, [float(sys.argv[1])] * 4, 4)), "have my modules")
except KeyboardInterrupt:
    sys.exit(130)
"""
BOTH_KINDS = pytest.mark.parametrize("parent", ["threaded", "alone"])


def _in_a_slim_container(seconds, parent):
    return subprocess.Popen(
        [sys.executable, "-c", SLIM, str(seconds), parent],
        env={**os.environ, "PATH": "", "OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": ""},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


@BOTH_KINDS
def test_only_a_lone_thread_forks_and_it_ends_with_neither_pgrep_nor_psutil(parent):
    process = _in_a_slim_container(0, parent)
    printed, errors = process.communicate(timeout=60)
    assert process.returncode == 0, errors
    forks = parent == "alone" and sys.platform == "linux"
    assert f"{4 if forks else 1} have my modules" in printed
    assert (printed + errors).count("once") == 1


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
@BOTH_KINDS
def test_ctrl_c_while_the_workers_start_prints_no_traceback(parent):
    process = _in_a_slim_container(600, parent)
    process.stdout.readline()  # The parent is at work, and new interpreters are importing.
    time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=60)  # A worker left alive would hold the pipe open.
    assert process.returncode == 130
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    "closing", ["os.close(1)", "os.close(0); os.close(1)", "sys.stdout.close()"]
)
def test_a_daemon_with_closed_streams_has_workers_too(closing):
    script = (
        f"import os, sys; from gpusurv.engine.processes import in_processes; {closing}; "
        "os._exit(sum(in_processes(abs, [-1, -2], 2)))"
    )
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, timeout=60, check=False)
    assert done.returncode == 3


def test_forks_end_with_a_parent_that_is_killed():
    process = _in_a_slim_container(600, "alone")
    process.stdout.readline()
    process.kill()
    process.communicate(timeout=60)
    assert process.returncode


def test_a_driver_without_cupy_leaves_the_work_to_the_processes(monkeypatch):
    monkeypatch.setattr(devices, "has_driver", lambda: True)
    monkeypatch.setitem(sys.modules, "cupy", None)
    engine = gs.Engine(threads=3)
    assert engine.cores == 3 and not engine.wide
