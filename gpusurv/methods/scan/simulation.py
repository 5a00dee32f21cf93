"""Runs of the scan on a model, on any backend. They return the zones that passed a floor."""

import ctypes
import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Argument, Array
from gpusurv.engine.backend import Backend, Stop
from gpusurv.engine.cache import load_library
from gpusurv.engine.cpu import CpuBackend
from gpusurv.engine.cuda import OPTIONS, CudaBackend
from gpusurv.engine.program import aligned_words, inline_headers, packed
from gpusurv.engine.toolchain import Compiler
from gpusurv.methods.scan.process import Source
from gpusurv.methods.scan.step import State, Step

# A zone whose best squared score passed the floor. kernels/scan/step.h writes these.
EXCEEDANCE = np.dtype([("run", "u4"), ("period", "u4"), ("zone", "u4"), ("square", "f4")])
Exceedances = NDArray[Any]

WIDEST_VECTOR = 16  # Runs. A CPU does a whole vector of them, however few are asked for.
_NUMPY_NUMBERS = 1 << 18  # Zones times runs in one call, so that its arrays stay small.
_GPU_BYTES = 1 << 29  # For the states of the runs in one call.
_PHASES = 4  # Of a period, in kernels/scan/cuda.cu.


@dataclasses.dataclass(frozen=True, eq=False)
class Scenario:
    """Runs that start from the same `weights`, and last as long as the source has levels."""

    source: Source
    step: Step
    weights: Array  # [area]
    stream: int  # With the seed, it sets these runs' random numbers apart from any others.
    seed: int
    floor: float  # Of the score.

    @property
    def periods(self) -> int:
        return len(self.source.level_rows)

    @property
    def cost(self) -> int:
        """Of one run, in the engine's units."""
        return self.periods * self.step.divisors.flat.size

    @property
    def state_words(self) -> int:
        """Of one run. `Layout` in kernels/scan/step.h says what they are."""
        pace = self.step.sharing.pace
        return self.step.zones.areas * (4 + 2 * pace.lag + 2 * len(pace.windows)) + 4

    def text(self, entry: str) -> str:
        windows = len(self.step.sharing.pace.windows)
        return inline_headers(f'constexpr int kWindows = {windows};\n#include "scan/{entry}"\n')

    @functools.cached_property
    def words(self) -> NDArray[np.uint32]:
        """In the order of the members of `Scan` in kernels/scan/step.h."""
        source, step, zones = self.source, self.step, self.step.zones
        first_zones = np.searchsorted(zones.centres, np.arange(zones.areas + 1))
        arguments: list[Argument] = [
            zones.areas,
            zones.nearest.shape[1],
            step.sharing.pace.lag,
            source.alias.shape[1],
            self.stream,
            self.seed & 0xFFFFFFFF,
            self.seed >> 32,
            np.float32(self.floor**2),
            *step.sharing.constants,
            step.scale_rate,
            source.last_row,
            source.spread,
            source.correlation,
            source.innovation,
            np.array(step.sharing.pace.windows, dtype=np.uint32),
            zones.nearest.astype(np.uint32),
            first_zones.astype(np.uint32),
            zones.sizes.astype(np.uint32),
            source.alias,
            source.values,
            source.quantiles,
            source.area_rows,
            source.level_rows,
            self.weights.astype(np.float32),
            np.stack(step.divisors, axis=-1),
            np.stack(step.of_areas, axis=-1),
        ]
        return packed([arguments])[0]


def simulate(
    scenario: Scenario,
    first: int,
    count: int,
    workers: list[Backend],
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Exceedances:
    """Those of `count` runs from `first` on, in the order of alarms."""
    worker = workers[0]
    if isinstance(worker, CpuBackend):
        run, size = _on_a_cpu, WIDEST_VECTOR
        _library(scenario.text("cpu.cpp"), worker.compiler, worker.target)  # Compile it once.
    elif isinstance(worker, CudaBackend):
        run, size = _on_a_gpu, _GPU_BYTES // (4 * scenario.state_words)
        size = min(size, -(-count // len(workers)))
    else:
        run, size = _in_numpy, _NUMPY_NUMBERS // len(scenario.step.zones)
    size, stop, found = max(size, 1), Stop(), []

    def shard(number: int) -> Exceedances:
        done = number * size
        own = workers[number % len(workers)]
        return run(own, scenario, first + done, min(size, count - done), stop)

    pool = ThreadPoolExecutor(len(workers))  # The main thread stays free to take Ctrl-C.
    try:
        progress(0, count)
        for own in pool.map(shard, range(-(-count // size))):
            found.append(own)
            progress(min(len(found) * size, count), count)
    finally:
        stop.value = 1
        pool.shutdown(cancel_futures=True)
    return in_order_of_alarms(np.concatenate(found))


def in_order_of_alarms(found: Exceedances) -> Exceedances:
    """By run, by period, and from the highest down."""
    return found[np.lexsort((found["zone"], -found["square"], found["period"], found["run"]))]


def exceedances(squared_scores: Array, floor: float, first_run: int, period: int) -> Exceedances:
    """Those of one step's scores, which are [zone, window, lane]."""
    best = squared_scores.max(axis=1)
    zones, lanes = np.nonzero(best > np.float32(floor**2))
    found = np.zeros(len(zones), dtype=EXCEEDANCE)
    found["run"], found["period"] = first_run + lanes, period
    found["zone"], found["square"] = zones, best[zones, lanes]
    return found


def _in_numpy(worker: Any, scenario: Scenario, first: int, count: int, stop: Stop) -> Exceedances:
    state = State.first(np.repeat(scenario.weights[:, None], count, axis=1))
    hidden, runs = np.zeros_like(state.weights), first + np.arange(count)
    found = []
    for period in range(scenario.periods):
        hidden, counts = scenario.source.draw(hidden, runs, period, scenario.stream, scenario.seed)
        state, squared_scores = scenario.step(state, counts)
        found.append(exceedances(squared_scores, scenario.floor, first, period))
        if stop.value:
            break
    return np.concatenate(found)


@functools.cache
def _library(text: str, compiler: Compiler, target: str) -> ctypes.CDLL:
    library, pointer, u32 = load_library(text, compiler, target), ctypes.c_void_p, ctypes.c_uint32
    library.simulate.restype = ctypes.c_uint64
    library.simulate.argtypes = [pointer, u32, u32, u32, pointer, pointer, ctypes.c_uint64, pointer]
    return library


def _on_a_cpu(worker: Any, scenario: Scenario, first: int, count: int, stop: Stop) -> Exceedances:
    library = _library(scenario.text("cpu.cpp"), worker.compiler, worker.target)
    states = aligned_words(WIDEST_VECTOR * scenario.state_words)
    room = 4 * count * scenario.periods
    while True:  # If there was too little room, the kernel has said how much it needs.
        found = np.empty(room, dtype=EXCEEDANCE)
        needed = library.simulate(
            scenario.words.ctypes.data,
            first,
            count,
            scenario.periods,
            states.ctypes.data,
            found.ctypes.data,
            room,
            ctypes.addressof(stop),
        )
        if needed <= room:
            return found[:needed].copy()
        room = needed


@functools.cache
def _gpu_kernel(worker: CudaBackend, text: str) -> Any:
    return worker.cupy.RawModule(code=text, options=OPTIONS).get_function("simulate")


def _on_a_gpu(worker: Any, scenario: Scenario, first: int, count: int, stop: Stop) -> Exceedances:
    def launch(first: int, count: int, room: int) -> Exceedances:
        # NumPy scalars keep their width. CuPy would pass a Python int as 64 bits.
        cupy, u32 = worker.cupy, np.uint32
        kernel = _gpu_kernel(worker, scenario.text("cuda.cu"))
        words, needed = cupy.asarray(scenario.words), cupy.zeros(1, dtype=np.uint64)
        states = cupy.empty(count * scenario.state_words, dtype=np.float32)
        found = cupy.empty(room * EXCEEDANCE.itemsize // 4, dtype=u32)
        grid = (-(-count * scenario.step.zones.areas // worker.block),)
        for period in range(scenario.periods):
            for phase in range(_PHASES):
                numbers = map(u32, (first, count, period, phase))
                kernel(grid, (worker.block,), (words, *numbers, states, found, u32(room), needed))
            if stop.value:
                break
        used = int(needed.get()[0])
        if used > room:
            return launch(first, count, used)
        return found.get().view(EXCEEDANCE)[:used].copy()

    def within_memory(first: int, count: int) -> Exceedances:
        try:
            return launch(first, count, 4 * count * scenario.periods)
        except worker.cupy.cuda.memory.OutOfMemoryError:
            if count == 1:
                raise
        half = count // 2  # Outside the handler, whose traceback holds the buffers.
        return np.concatenate(
            [within_memory(first, half), within_memory(first + half, count - half)]
        )

    return worker.call(within_memory, first, count)
