"""A stand-in for CuPy that compiles kernels/cuda.cu for the host, as tests/host_cuda.h has it.

It serves what real PTX cannot: the sanitisers, and threads in lockstep. driver.py does the rest.
"""

import ctypes
import functools
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from gpusurv.engine import toolchain
from gpusurv.engine.cache import load_library


class DeviceArray(np.ndarray):
    bytes_down = 0  # From all of them.

    def get(self):
        DeviceArray.bytes_down += self.nbytes
        return np.array(self)


@functools.cache
def _library(code, flags):
    prelude = Path(__file__).with_name("host_cuda.h").read_text()
    plain = toolchain.compilers()[0]
    compiler = toolchain.Compiler((*plain.command, "-w", *flags), plain.program)
    launchers = " ".join(
        f"LAUNCHER({name})" for name in re.findall(r"__global__ void (\w+)\(", code)
    )
    return load_library(f"{prelude}{code}{launchers}", compiler, "baseline")


class Cupy:
    def __init__(self, processors=1, blocks=1, shuffle=False, flags=()):
        self.shuffle, self.flags, self.launches = shuffle, flags, 0
        self.lane_ticks = self.warp_ticks = self.window_loads = self.window_sectors = 0
        self.control_atomics = self.tally_atomics = 0  # Of the latest batch; see host_cuda.h.
        device = SimpleNamespace(use=lambda: None, attributes={"MultiProcessorCount": processors})
        self.cuda = SimpleNamespace(
            Device=lambda number: device,
            memory=SimpleNamespace(OutOfMemoryError=MemoryError),
            compiler=SimpleNamespace(CompileException=SyntaxError),
            driver=SimpleNamespace(occupancyMaxActiveBlocksPerMultiprocessor=lambda *_: blocks),
        )

    def asarray(self, array):
        return array.copy().view(DeviceArray)

    def zeros(self, shape, dtype):
        return self.asarray(np.zeros(shape, dtype))

    def empty(self, shape, dtype):
        return self.asarray(np.full(shape, 0xABABABAB, np.uint32).view(dtype))

    def RawModule(self, code, options):
        def get_function(name):
            function = functools.partial(self._launch, _library(code, self.flags), name)
            function.kernel = SimpleNamespace(ptr=0)
            return function

        return SimpleNamespace(get_function=get_function)

    def _launch(self, library, name, grid, block, arguments):
        shape = np.array([*grid, *block], dtype=np.uint32)
        values = [np.array(a.ctypes.data if isinstance(a, DeviceArray) else a) for a in arguments]
        order = np.arange(shape.prod(), dtype=np.uint32)
        self.launches += 1
        if self.shuffle:
            np.random.default_rng(self.launches).shuffle(order)
        pointers = np.array([value.ctypes.data for value in values], dtype=np.uint64)
        getattr(library, f"launch_{name}")(
            *(ctypes.c_void_p(a.ctypes.data) for a in (pointers, shape, order))
        )
        for counter in ("lane_ticks", "warp_ticks", "window_loads", "window_sectors"):
            counted = ctypes.c_uint64.in_dll(library, counter)
            setattr(self, counter, getattr(self, counter) + counted.value)
            counted.value = 0
        for counter in ("control_atomics", "tally_atomics"):
            setattr(self, counter, ctypes.c_uint64.in_dll(library, counter).value)


def tallies(backend, jobs, replications):
    from gpusurv.engine.backend import Stop
    from gpusurv.engine.shards import Pass

    work = Pass(jobs, paired=True)
    for batch in work.batches:
        backend.prepare(batch)
    sums = work.run(backend, 3, replications, Stop())
    return np.concatenate([sums.words, sums.products.ravel().astype(np.int64)])
