"""The scan's kernels against its step in NumPy. Nothing here runs on a GPU."""

import dataclasses
import functools
import itertools
import re

import numpy as np
import nvrtc
import pytest
from engine.test_nvrtc import FORBIDDEN, TARGETS
from stand_in import Cupy

from gpusurv.engine import toolchain
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.cpu import CpuBackend
from gpusurv.engine.cuda import CudaBackend
from gpusurv.engine.selection import select
from gpusurv.methods.scan.process import Process, Source
from gpusurv.methods.scan.simulation import Scenario, simulate
from gpusurv.methods.scan.step import PACES, Dispersions, Sharing, Step
from gpusurv.methods.scan.zones import zones_by_borders

AREAS, RUNS = 23, 19  # Neither fills a pair, a vector or a block.
# The frequency; the levels, with periods without a case; and the process's other parameters.
CASES = {
    "common": ("weekly", [3e4, 900, 0, 60], (1.5, 0.05, 0.3, 0.8)),
    "sparse": ("weekly", [0.5, 4], ()),
    "daily": ("daily", [30, 5], (1, 0.1, 0.2, 0.5)),
}


@functools.cache
def scenario(name):
    """A chain of areas and an island, so that the zones differ in size."""
    frequency, levels, parameters = CASES[name]
    random, pace = np.random.default_rng(1), PACES[frequency]
    names = [str(area) for area in range(AREAS)]
    pairs = [("area", "neighbour"), *itertools.pairwise(names[:-1]), (names[-1], "")]
    zones = zones_by_borders(tuple(pairs), names)
    shares = random.dirichlet(np.full(AREAS, 2))
    source = Source(Process(shares, np.resize(levels, 40).astype(float), *parameters))
    shape = len(zones), len(pace.windows)
    dispersions = Dispersions(random.uniform(0.6, 2, shape), random.uniform(0, 0.03, shape))
    step = Step(zones, Sharing(pace, 2, 0.1), dispersions)
    return Scenario(source, step, 1 + 500 * shares, stream=3, seed=2**40 + 7, floor=1.0)


@functools.cache
def expected(name):
    found = simulate(scenario(name), 5, RUNS, [ArrayBackend()])
    assert len(found) > 200 and set(found["run"]) == set(range(5, 5 + RUNS))
    return found


@pytest.mark.parametrize("name", CASES)
def test_the_cpu_gives_numpy_s_bits_on_any_number_of_threads(name):
    for threads in (1, 2):
        found = simulate(scenario(name), 5, RUNS, select("cpu", threads))
        np.testing.assert_array_equal(found, expected(name))


@pytest.mark.parametrize("name", ["common", "sparse"])
def test_the_gpu_s_code_gives_them_with_its_threads_in_any_order(name):
    backend = CudaBackend(Cupy(shuffle=True), 0, block=32)
    np.testing.assert_array_equal(simulate(scenario(name), 5, RUNS, [backend]), expected(name))


def test_a_gpu_that_is_short_of_memory_takes_fewer_runs_at_a_time():
    class Small(Cupy):
        def empty(self, shape, dtype):
            if dtype == np.float32 and shape > 6 * scenario("sparse").state_words:
                raise MemoryError
            return super().empty(shape, dtype)

    found = simulate(scenario("sparse"), 5, RUNS, [CudaBackend(Small(), 0)])
    np.testing.assert_array_equal(found, expected("sparse"))


def test_a_higher_floor_loses_no_zone_above_it():
    """The kernel skips the logarithm where a bound says that it may."""
    found = simulate(dataclasses.replace(scenario("common"), floor=2.5), 5, RUNS, select("cpu", 1))
    every = expected("common")
    assert 0 < len(found) < len(every)
    np.testing.assert_array_equal(found, every[every["square"] > 2.5**2])


@pytest.mark.long
@pytest.mark.parametrize("build", [*toolchain.supported_targets()[1:], "zig"])
def test_other_instruction_sets_and_clang_give_the_same_bits(build):
    backend = CpuBackend(toolchain.compilers()[0], build)
    if build == "zig":
        compiler = toolchain.zig() or pytest.skip("ziglang is not installed")
        backend = CpuBackend(compiler, toolchain.host_target())
    found = simulate(scenario("common"), 5, RUNS, [backend])
    np.testing.assert_array_equal(found, expected("common"))


def _compiles_cleanly(name, major, target):
    library = nvrtc.library(major) or pytest.skip(f"NVRTC {major} is not installed")
    if target not in nvrtc.architectures(library):
        pytest.skip(f"NVRTC {major} does not know sm_{target}")
    built = nvrtc.compile_kernel(library, scenario(name).text("cuda.cu"), target)
    assert (built.spilled, built.stack) == (0, 0)
    assert not re.findall(FORBIDDEN, built.ptx)


@pytest.mark.parametrize(("name", "major", "target"), [("common", 13, 90), ("daily", 12, 75)])
def test_it_compiles_for_a_gpu_without_spills_or_inexact_arithmetic(name, major, target):
    _compiles_cleanly(name, major, target)


@pytest.mark.long
@pytest.mark.parametrize("major", [12, 13])
@pytest.mark.parametrize("target", TARGETS)
def test_every_target(major, target):
    _compiles_cleanly("common" if major == 12 else "daily", major, target)


def agrees_on_the_real_cupy(driver):
    found = simulate(scenario("common"), 5, RUNS, select("cuda"))
    np.testing.assert_array_equal(found, expected("common"))
    assert driver.grids


@pytest.mark.long
def test_the_real_cupy_and_nvrtc_s_ptx_give_the_same_bits(monkeypatch):
    from engine import test_real_cupy

    for mark in test_real_cupy.pytestmark:
        if mark.name == "skipif" and mark.args[0]:
            pytest.skip(mark.kwargs["reason"])
    monkeypatch.setattr(test_real_cupy, "__file__", __file__)  # The file that the process runs.
    test_real_cupy.in_a_process(agrees_on_the_real_cupy)
