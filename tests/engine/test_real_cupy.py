"""The real CuPy and NVRTC's real PTX, on a stand-in for the driver. Nothing here runs on a GPU."""

import importlib.util
import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from cases import CASES, jobs
from stand_in import tallies
from support import ROOT

import gpusurv as gs
from gpusurv.cli import main
from gpusurv.engine import processes, selection
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.cuda import CudaBackend
from gpusurv.engine.devices import cuda_workers
from gpusurv.engine.selection import select

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(
        not importlib.util.find_spec("cupy") or platform.machine() != "x86_64",
        reason="it needs CuPy, on x86-64",
    ),
]
CHART, MODEL = gs.Cusum(limit=3), gs.Poisson(9)
LARGE = {"threads": 1, "replications": 10**5, "horizon": 200}


def in_a_process(check, *arguments, environment=(), **machine):
    """The driver cannot be taken out again, so `check(driver, ...)` gets a process of its own."""
    script = (
        f"import driver, runpy; machine = driver.Driver(**{machine}).install()\n"
        f"runpy.run_path({__file__!r})[{check.__name__!r}](machine, *{arguments})\n"
        "import os; os._exit(0)"  # CuPy would call the driver while Python is being taken down.
    )
    path = os.pathsep.join([str(ROOT / "tests"), os.environ["PYTHONPATH"]])
    cache = os.path.join(os.environ["GPUSURV_CACHE"], "ptx")
    variables = {**os.environ, "PYTHONPATH": path, "CUPY_CACHE_DIR": cache, **dict(environment)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr[-3000:]


def exit_status(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    return stopped.value.code or 0


def kernels_agree(driver, names):
    (backend,) = cuda_workers(None)
    backend.cycles = 300_000
    for name in names:
        work = jobs(name)
        expected = tallies(ArrayBackend(), work, 150)
        np.testing.assert_array_equal(tallies(backend, work, 150), expected, name)
    assert driver.counts["synchronisations"] > 3 * len(names)  # Runs were parked and resumed.


@pytest.mark.parametrize("part", range(4))
def test_every_kernel_equals_numpy(part):
    in_a_process(kernels_agree, list(CASES)[part::4])


def named_devices(driver):
    expected = gs.calibrate(CHART, MODEL, 50, replications=3000, backend="numpy")
    found = gs.calibrate(CHART, MODEL, 50, replications=3000, devices=[1, 2], batch=100)
    assert (found.backend, found.limits, found.arl0) == ("cuda", expected.limits, expected.arl0)
    assert driver.contexts == {device for device, _ in driver.grids} == {1, 2}
    with pytest.raises(gs.InputError, match="no GPU 3"):
        gs.run_length(CHART, MODEL, devices=[3])


def test_named_devices_share_a_job_and_no_other_gets_a_context():
    in_a_process(named_devices, devices=3)


def auto_by_size(driver):
    small = gs.calibrate(CHART, MODEL, 200)
    assert small.backend == "cpu" and "cupy" not in sys.modules and not driver.contexts
    selection._WHILE_A_GPU_STARTS["cpu"] /= 100  # So that a large job is quick here.
    found = gs.run_length(gs.Cusum(limit=9), MODEL, **LARGE)
    assert "cuda" in found.backend and driver.contexts == {1}
    assert found.arl == gs.run_length(gs.Cusum(limit=9), MODEL, backend="cpu", **LARGE).arl


def test_auto_leaves_small_jobs_to_the_cpu_and_passes_over_a_gpu_that_is_taken():
    in_a_process(auto_by_size, devices=2, unavailable=(0,))


def broken(driver, cause, status):
    with pytest.raises(gs.BackendError, match=cause):
        gs.run_length(CHART, MODEL, backend="cuda")
    with pytest.warns(gs.GpusurvWarning, match=f"not using a GPU.*{cause}") as said:
        assert select("auto")[0].name == select("auto")[0].name == "cpu"
    assert len(said) == 1 and exit_status("doctor") == status
    tests = str(ROOT / "tests" / "engine" / "test_agreement.py")
    assert pytest.main([tests, "-x", "-m", "gpu", "-p", "no:cacheprovider"]) == status


@pytest.mark.parametrize(
    ("machine", "cause", "status"),
    [
        ({"version": 0, "count_status": 35}, "no NVIDIA driver; install", 0),
        ({"count_status": 100}, "no usable GPU", 0),
        ({"version": 12020, "count_status": 35}, "too old: it supports CUDA 12.2; update", 1),
        ({"capability": 70}, "7.0.*too old for CUDA 13.*cuda12 extra", 1),
        ({"launch_status": 719}, "GPU 0 failed", 1),
        ({"idle": True}, "differs from NumPy", 1),
    ],
)
def test_a_broken_gpu_is_named_and_fails_doctor_and_the_gpu_tests(machine, cause, status):
    in_a_process(broken, cause, status, **machine)


def doctor(driver):
    assert exit_status("doctor") == 0 and driver.grids
    loaded = open("/proc/self/maps").read()  # noqa: SIM115
    assert "libnvrtc" in loaded
    assert not any(f"libcu{name}" in loaded for name in ("blas", "fft", "rand", "solver", "sparse"))


def test_doctor_passes_without_a_home_and_loads_no_library_but_nvrtc():
    nowhere = {"HOME": "/proc/none", "CUPY_CACHE_DIR": "/proc/none/cupy"}
    in_a_process(doctor, environment=nowhere | {"GPUSURV_CACHE": "/proc/none/ours"})


def short_of_memory(driver):
    import cupy

    (backend,) = cuda_workers(None)
    work = jobs("adaptive-line")[:2]
    expected, plenty = tallies(ArrayBackend(), work, 3000), driver.memory
    np.testing.assert_array_equal(tallies(backend, work, 3000), expected)
    full = max(threads for _, threads in driver.grids)
    assert full == 1280 * driver.processors  # What the driver says that the device holds.
    for driver.memory in (cupy.get_default_memory_pool().total_bytes() // 3, plenty):
        cupy.get_default_memory_pool().free_all_blocks()
        driver.grids.clear()
        np.testing.assert_array_equal(tallies(backend, work, 3000), expected)
    assert driver.counts["refusals"] and driver.grids[0][1] == full
    driver.memory = 0
    cupy.get_default_memory_pool().free_all_blocks()
    with pytest.raises(gs.BackendError, match="too little free memory.*what else is using it"):
        tallies(backend, work, 100)


def test_a_shortage_of_memory_lasts_only_as_long_as_it_does():
    in_a_process(short_of_memory, processors=4)


def traffic(driver):
    gs.run_length(CHART, MODEL, replications=100, backend="cuda")
    uploads = []
    for batch in (None, 500):
        driver.counts.clear()
        gs.run_length(CHART, MODEL, replications=5000, backend="cuda", batch=batch)
        uploads.append(driver.counts["bytes up"])
    assert uploads[0] == uploads[1] > 0
    frame = gs.read_counts(gs.example_path()).iloc[:, [0] * 60].set_axis(range(60), axis=1)
    baseline = gs.fit_baseline(frame + np.random.default_rng(0).poisson(3, frame.shape))
    driver.counts.clear()
    gs.calibrate_each(baseline, arl0=50, backend="cuda", replications=50)
    assert driver.counts["synchronisations"] <= 5  # Two passes of two, and one for a new kernel.
    assert driver.counts["bytes down"] < 60 * 48 * 750  # Under a byte for each process and rung.


def test_tables_go_up_once_and_many_streams_share_their_launches():
    in_a_process(traffic, processors=132, tick=0)


def subnormal(driver):
    def product(xp, state, x):
        ratio = state[0] * xp.where(x[0] > 0, 1e9, 1e-10)
        return [ratio], ratio

    chart = gs.Custom(initial=[1], step=product, limit=1e11)
    found = {
        gs.run_length(chart, gs.Normal(), replications=500, horizon=100, backend=backend).arl
        for backend in ("cuda", "cpu", "numpy")
    }
    assert len(found) == 1


def test_a_product_that_becomes_subnormal_is_the_same_on_every_backend():
    in_a_process(subnormal)


def no_room_to_launch(driver):
    gs.run_length(CHART, MODEL, replications=100, backend="cuda")
    driver.launch_status = 2
    with pytest.raises(gs.BackendError, match="too little free memory to start"):
        gs.run_length(CHART, MODEL, replications=100, backend="cuda")


def test_a_launch_that_finds_no_memory_says_so():
    in_a_process(no_room_to_launch)


def fitting_in_processes(driver):
    from gpusurv.designs import streams

    streams._WORTH_A_FORK = streams._WORTH_A_PROCESS = 2
    holder, run, questions = os.getpid(), CudaBackend.run, []

    def run_only_here(*arguments):  # A fork has this too, and a new interpreter has no driver.
        assert os.getpid() == holder
        return run(*arguments)

    def answer(question, answer=processes._answer):
        questions.append(question)
        return answer(question)

    CudaBackend.run, processes._answer = run_only_here, answer
    counts = gs.simulate(gs.Independent([gs.Poisson(9)], copies=4), 100, frequency="weekly")
    asked = {"arl0": 30, "replications": 100, "threads": 2}
    assert gs.Engine("cuda", threads=2).cores == 2
    found = gs.calibrate_each(gs.Cusum(), counts, backend="cuda", **asked)
    assert questions  # A worker sent its passes here.
    expected = gs.calibrate_each(gs.Cusum(), counts, backend="numpy", **asked)
    for name, design in found.items():
        assert (design.backend, design.limits) == ("cuda", expected[name].limits)


@pytest.mark.parametrize("threads", ["1", "2"])  # With one, the workers are forks.
def test_every_core_fits_while_one_process_holds_the_gpu(threads):
    in_a_process(fitting_in_processes, environment={"OPENBLAS_NUM_THREADS": threads})
