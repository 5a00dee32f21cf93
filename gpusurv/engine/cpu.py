"""The `cpu` backend: kernels/cpu.cpp through ctypes, which releases the GIL."""

import ctypes
import functools
import math
import os
from pathlib import Path

import numpy as np

from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Backend, Lengths, Stop
from gpusurv.engine.cache import load_library
from gpusurv.engine.program import Batch, Kernel, aligned_words
from gpusurv.engine.tally import Integers
from gpusurv.engine.toolchain import Compiler

_BLOCK = 4096  # A larger block wastes less on its last, nearly empty vectors.
_BLOCK_WORDS = 5 << 14  # But its state should stay in the second-level cache.


def allowed_cores() -> int:
    """The cores in the affinity mask, or fewer under a container's CPU quota."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # No such file, or a quota of "max".
        return cores


def declare(library: ctypes.CDLL) -> ctypes.CDLL:
    pointer, u32 = ctypes.c_void_p, ctypes.c_uint32
    library.lane_words.restype = u32
    library.simulate.restype = None
    library.simulate.argtypes = [
        pointer,  # words
        pointer,  # job_offsets
        u32,  # jobs
        u32,  # first
        u32,  # count
        u32,  # block
        u32,  # store
        pointer,  # scratch
        pointer,  # tallies
        ctypes.c_uint64,  # tally_words
        pointer,  # lengths
        pointer,  # stop
    ]
    return library


@functools.cache
def _library(kernel: Kernel, compiler: Compiler, target: str) -> ctypes.CDLL:
    return declare(load_library(kernel.text("cpu.cpp"), compiler, target))


class CpuBackend(Backend):
    name = "cpu"
    chunk = 4 * _BLOCK

    def __init__(self, compiler: Compiler, target: str) -> None:
        self.compiler, self.target = compiler, target

    def for_batch(self, batch: Batch) -> Backend:
        return self if batch.kernel.chart else ArrayBackend()

    def prepare(self, batch: Batch) -> None:
        if batch.kernel.chart:
            _library(batch.kernel, self.compiler, self.target)
            _ = batch.packed

    def run(
        self, batch: Batch, first: int, count: int, lengths: Lengths | None, stop: Stop
    ) -> Integers:
        library = _library(batch.kernel, self.compiler, self.target)
        words, offsets = batch.packed
        lane = library.lane_words() + batch.store
        block = min(_BLOCK, max(256, _BLOCK_WORDS // lane // 16 * 16))
        scratch = aligned_words(block * lane)
        tallies = np.zeros((len(offsets), batch.tally_words), dtype=np.int64)
        library.simulate(
            words.ctypes.data,
            offsets.ctypes.data,
            len(offsets),
            first,
            count,
            block,
            batch.store,
            scratch.ctypes.data,
            tallies.ctypes.data,
            batch.tally_words,
            None if lengths is None else lengths.ctypes.data,
            ctypes.addressof(stop),
        )
        return tallies
