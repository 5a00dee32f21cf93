"""The `cuda` backend's own code and kernels, run on the stand-in. Nothing here runs on a GPU."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from cases import CASES, jobs
from stand_in import Cupy, tallies
from support import ROOT

import gpusurv as gs
from gpusurv.engine import selection, toolchain
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.cuda import CudaBackend

CHART, MODEL = gs.Cusum(limit=3), gs.Poisson(9)


@pytest.mark.parametrize("name", CASES)
def test_every_chart_equals_numpy_on_awkward_grids(name):
    work = jobs(name)
    expected = tallies(ArrayBackend(), work, 150)
    for threads, block in ((1, 1), (4 * 45, 32), (4096, 128)):  # One; ragged; more than the runs.
        backend = CudaBackend(Cupy(shuffle=True), 0, threads, block)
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
zeros = cupy.zeros
cupy.zeros = lambda n, dtype: zeros(n - 1 if np.ndim(n) == 0 and n > 999 else n, dtype)
tallies(CudaBackend(cupy, 0, 4096, 8), cases[0][0], 300)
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


def test_too_little_memory_means_smaller_batches():
    work = jobs("adaptive-line")[:2]
    expected = tallies(ArrayBackend(), work, 3000)
    tables = 4 * max(job.words for job in work)
    cupy = Cupy(memory=tables // 3)
    np.testing.assert_array_equal(tallies(CudaBackend(cupy, 0, 4096, 32), work, 3000), expected)
    assert cupy.refusals > 3
    with pytest.raises(gs.BackendError, match="too little free memory"):
        tallies(CudaBackend(Cupy(memory=1000), 0), work, 100)


@pytest.fixture
def install(monkeypatch):
    monkeypatch.setattr(selection, "_said", set())

    def installed(cupy):
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        return cupy

    return installed


def test_auto_takes_the_gpu_and_several_devices_share_a_job(install):
    cupy = install(Cupy(devices=3))
    expected = gs.calibrate(CHART, MODEL, 50, replications=3000, backend="numpy")
    found = gs.calibrate(CHART, MODEL, 50, replications=3000, devices=[0, 2], batch=100)
    assert (found.backend, found.limits, found.arl0) == ("cuda", expected.limits, expected.arl0)
    assert {device for _, device, *_ in cupy.launches} == {0, 2}
    assert gs.run_length(CHART, MODEL, replications=100).backend == "cuda"
    with pytest.raises(gs.InputError, match="no GPU 3"):
        gs.run_length(CHART, MODEL, devices=[3])


def _without_nvrtc():
    def missing():
        raise RuntimeError("CuPy failed to load libnvrtc.so.13")

    cupy = Cupy()
    cupy.cuda.nvrtc.getVersion = missing
    return cupy


def _idle():
    cupy = Cupy()
    launch = cupy._launch
    cupy._launch = lambda library, name, *rest: name == "simulate" or launch(library, name, *rest)
    return cupy


@pytest.mark.parametrize(
    ("cupy", "cause"),
    [
        (lambda: None, "CuPy is not installed; install"),
        (lambda: Cupy(driver=0, status=35), "no NVIDIA driver; install"),
        (lambda: Cupy(driver=12020, status=35), "too old: it supports CUDA 12.2; update"),
        (lambda: Cupy(status=100), "no usable GPU"),
        (_without_nvrtc, "NVRTC.*is missing.*install"),
        (_idle, "differs from NumPy"),
    ],
)
def test_each_failure_is_named_and_cuda_by_name_never_falls_back(install, cupy, cause):
    install(cupy())
    with pytest.raises(gs.BackendError, match=cause):
        gs.run_length(CHART, MODEL, backend="cuda")


def test_auto_says_once_why_it_fell_back(install):
    install(Cupy(driver=12020, status=35))
    with pytest.warns(gs.GpusurvWarning, match="too old") as said:
        backends = {gs.run_length(CHART, MODEL, replications=100).backend for _ in range(2)}
    assert (backends, len(said)) == ({"cpu"}, 1)


@pytest.mark.long
def test_doctor_checks_each_backend(install, cli, monkeypatch):
    install(Cupy())
    found = cli("doctor --json").json["backends"]
    assert list(found) == ["cuda", "cpu", "numpy"]
    for backend in found.values():
        assert (
            backend["known_answers"] and backend["same_digits"] and backend["steps_per_second"] > 0
        )


def test_doctor_gives_the_fixes(install, cli, monkeypatch):
    install(None)
    monkeypatch.setenv("GPUSURV_CXX", "no-such-compiler")
    done = cli("doctor")
    assert done.status == 0
    assert "cuda: CuPy is not installed" in done.out and "cpu: the compiler" in done.out
