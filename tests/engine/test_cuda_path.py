"""The `cuda` backend's own code and kernels, run on the stand-in. Nothing here runs on a GPU."""

import dataclasses
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
from cases import CASES, jobs
from stand_in import Cupy, DeviceArray, tallies
from support import ROOT

import gpusurv as gs
from gpusurv.engine import cuda, toolchain
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Stop
from gpusurv.engine.cuda import CudaBackend
from gpusurv.engine.program import Batch
from gpusurv.engine.selection import cpu_workers, select
from gpusurv.runs.scenario import Scenario

MODEL = gs.Poisson(9)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_every_chart_equals_numpy_on_awkward_grids(name):
    work = jobs(name)
    expected = tallies(ArrayBackend(), work, 150)
    for threads, block in ((1, 1), (4 * 45, 32), (4096, 128)):  # One; ragged; more than the runs.
        backend = CudaBackend(Cupy(shuffle=True), 0, threads, block)
        backend.cycles = threads // 200  # Ticks here, so that runs are parked often.
        np.testing.assert_array_equal(tallies(backend, work, 150), expected)


SANITISE = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
SANITISED = f"""
import os, pickle, numpy as np
from stand_in import Cupy, tallies
from gpusurv.engine import toolchain
from gpusurv.engine.cuda import CudaBackend

del os.environ["LD_PRELOAD"]  # The compiler does not need it.
toolchain.TARGETS["baseline"] = ("-O0",)
cupy = Cupy(shuffle=True, flags={SANITISE})
with open("work", "rb") as file:
    cases = pickle.load(file)
for work, expected in cases:
    assert np.array_equal(tallies(CudaBackend(cupy, 0, 50, 8), work, 30), expected)
print("clean", flush=True)
empty = cupy.empty
cupy.empty = lambda n, dtype: empty(n // 2 + 1, dtype)
backend = CudaBackend(cupy, 0, 4096, 8)
backend.cycles = 0
tallies(backend, cases[0][0], 300)
"""


@pytest.mark.long
def test_sanitisers_find_nothing_in_any_chart_and_do_find_a_short_buffer(tmp_path):
    compiler = toolchain.compilers()[0].command[0]
    found = subprocess.run(
        [compiler, "-print-file-name=libasan.so"], capture_output=True, text=True
    )
    if not os.path.isabs(found.stdout.strip()):
        pytest.skip("the compiler has no AddressSanitizer")
    cases = [(work, tallies(ArrayBackend(), work, 30)) for work in map(jobs, CASES)]
    (tmp_path / "work").write_bytes(pickle.dumps(cases))
    environment = {
        **os.environ,
        "LD_PRELOAD": found.stdout.strip() + " libstdc++.so.6",
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0",
        "PYTHONPATH": str(ROOT / "tests"),
    }
    done = subprocess.run(
        [sys.executable, "-c", SANITISED], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "clean\n", done.stderr[-3000:]
    assert "ERROR: AddressSanitizer" in done.stderr


def test_warps_stay_full():
    """As on 132 multiprocessors with a million runs, at a 33rd of the size."""
    cupy = Cupy(processors=4, blocks=16)
    job = dataclasses.replace(Scenario.checked(MODEL).job(gs.Cusum(limit=4), 1), horizon=10**5)
    tallies(CudaBackend(cupy, 0), [job], 30_000)
    assert cupy.lane_ticks > 0.8 * 32 * cupy.warp_ticks > 0


@pytest.mark.long
def test_a_warp_shares_its_place_in_a_window_and_many_jobs_spread_their_sums(monkeypatch):
    cupy, work = Cupy(flags=("-DWINDOW=45", "-DATOMICS")), jobs("adaptive-line")[:1] * 16
    tallies(CudaBackend(cupy, 0, 256), work, 600)
    assert 0 < cupy.window_sectors < 5 * cupy.window_loads  # A full warp needs 4.
    with_a_copy_for_each_of_two_blocks = cupy.tally_atomics
    monkeypatch.setattr(cuda, "_COPIES", 1)
    tallies(CudaBackend(cupy, 0, 256), work, 600)
    assert 0 < with_a_copy_for_each_of_two_blocks < 0.6 * cupy.tally_atomics


@pytest.mark.parametrize(
    ("rungs", "horizon", "runs", "listed"),
    [
        (7000, 61, 30, True),
        (7000, 3000, 3, False),  # The squares are too large for the list.
        (60, 61, 500, False),  # Too few of the sums are zero.
    ],
)
def test_of_large_tallies_only_the_sums_that_are_not_zero_come_back(rungs, horizon, runs, listed):
    ladder = np.linspace(0.1, 30 if rungs > 60 else 4, rungs)[:, None]
    job = dataclasses.replace(jobs("cusum")[0], limits=ladder, horizon=horizon, within=horizon)
    batch = Batch([dataclasses.replace(job, seed=seed) for seed in range(7000 // rungs + 2)])
    backend = CudaBackend(Cupy(shuffle=True), 0, 64, 32)
    backend.cycles = 0  # So that it often looks at the sums before the runs have ended.
    DeviceArray.bytes_down = 0
    found = backend.run(batch, 0, runs, None, Stop())
    np.testing.assert_array_equal(found, cpu_workers(1)[0].run(batch, 0, runs, None, Stop()))
    assert (DeviceArray.bytes_down < found.nbytes / 4) == listed


def test_doctor_gives_the_fixes(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setenv("GPUSURV_CXX", "no-such-compiler")
    done = cli("doctor")
    assert done.status == 0
    assert "cuda: CuPy is not installed" in done.out and "cpu: the compiler" in done.out


@pytest.mark.parametrize(
    ("chart", "streams"),
    [
        (gs.Pcusum(self_starting=10, limit=150), 7),
        (gs.Adaptive(gs.Mewma(correlation=0.1, limit=5), 9, scale=3), 20),
    ],
)
@pytest.mark.long
def test_a_wide_chart_whose_state_is_in_the_store_equals_numpy(chart, streams):
    model = gs.Autoregressive(gs.Independent([MODEL] * streams), 0.3)
    job = Scenario.checked(model, change_at=6, resets=True).job(chart, 1)
    work = [dataclasses.replace(job, horizon=30)]
    assert "WideRows state" in job.code
    backend = CudaBackend(Cupy(shuffle=True), 0, 20, 8)
    backend.cycles = 0
    expected = tallies(ArrayBackend(), work, 50)
    np.testing.assert_array_equal(tallies(backend, work, 50), expected)
    np.testing.assert_array_equal(tallies(cpu_workers(1)[0], work, 50), expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_forked_after_gpu_use_gets_an_error_and_does_not_wait():
    backend = CudaBackend(Cupy(), 0)
    tallies(backend, jobs("cusum"), 10)

    def child():
        signal.alarm(20)
        with pytest.raises(gs.BackendError, match="forked"):
            tallies(backend, jobs("cusum"), 10)
        with pytest.raises(gs.BackendError, match="forked"):
            select("cuda")
        assert select("auto")[0].name == "cpu"

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 0
