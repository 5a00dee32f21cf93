"""The `cuda` backend: kernels/cuda.cu through CuPy.

Only CuPy's allocator, copies and RawModule are used, so no kernel but ours is compiled, unless
a custom chart runs on CuPy arrays.
"""

import time
from typing import Any

import numpy as np

from gpusurv.common.errors import BackendError
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Backend, Lengths, Stop
from gpusurv.engine.program import Batch, Kernel
from gpusurv.engine.tally import Integers

OPTIONS = ("--std=c++17", "--fmad=false", "--prec-div=true", "--prec-sqrt=true")

_LAUNCH_SECONDS = 0.05  # Far below a display watchdog's two seconds.
_MOST_JOBS = 65535  # CUDA's limit on a grid's y.


class CudaBackend(Backend):
    """One device. `threads` is the most that run at once, and halves when memory runs out."""

    name = "cuda"
    chunk = 1 << 23

    def __init__(
        self, cupy: Any, device: int, threads: int | None = None, block: int = 128
    ) -> None:
        self.cupy, self.device, self.block = cupy, device, block
        self.threads = threads or 1024 * cupy.cuda.Device(device).attributes["MultiProcessorCount"]
        self.copies = 16
        self._compiled: dict[Kernel, tuple[Any, int]] = {}

    def prepare(self, batch: Batch) -> None:
        if batch.kernel in self._compiled or not batch.kernel.chart:
            return
        cupy = self.cupy
        try:
            with cupy.cuda.Device(self.device):
                module = cupy.RawModule(code=batch.kernel.text("cuda.cu"), options=OPTIONS)
                answer = cupy.zeros(1, dtype=np.uint32)
                module.get_function("slot_words")((1,), (1,), (answer,))
                self._compiled[batch.kernel] = module.get_function("simulate"), int(answer.get()[0])
        except (RuntimeError, MemoryError, cupy.cuda.compiler.CompileException) as error:
            raise self._failure(error) from error

    def _failure(self, error: Exception) -> BackendError:
        cause = str(error).strip().splitlines() or [type(error).__name__]
        return BackendError(f"GPU {self.device} failed: {cause[0]}")

    def run(
        self, batch: Batch, first: int, count: int, lengths: Lengths | None, stop: Stop
    ) -> Integers:
        self.prepare(batch)
        try:
            with self.cupy.cuda.Device(self.device):
                run = self._fit if batch.kernel.chart else ArrayBackend(self.cupy).run
                return run(batch, first, count, lengths, stop)
        except (RuntimeError, MemoryError) as error:
            raise error if isinstance(error, BackendError) else self._failure(error) from error

    def _fit(
        self, batch: Batch, first: int, count: int, lengths: Lengths | None, stop: Stop
    ) -> Integers:
        """Run the batch, in smaller pieces if the device's memory does not hold it."""
        jobs = len(batch.jobs)
        while jobs <= _MOST_JOBS:
            try:
                return self._launch(batch, first, count, lengths, stop)
            except self.cupy.cuda.memory.OutOfMemoryError:
                pass  # Leave the handler first: the traceback holds the buffers.
            self.cupy.get_default_memory_pool().free_all_blocks()
            in_use = min(self.threads, count * jobs)
            if in_use <= self.block and self.copies == 1:
                break
            self.threads, self.copies = max(in_use // 2, self.block), max(self.copies // 2, 1)

        if jobs > 1:
            tallies = np.zeros((jobs, batch.tally_words), dtype=np.int64)
            for rows in (slice(0, jobs // 2), slice(jobs // 2, jobs)):
                part, kept = Batch(batch.jobs[rows]), None if lengths is None else lengths[rows]
                tallies[rows, : part.tally_words] = self._fit(part, first, count, kept, stop)
            return tallies
        if lengths is not None and count > self.block:
            half = count // 2
            early = self._fit(batch, first, half, lengths[:, :half], stop)
            return early + self._fit(batch, first + half, count - half, lengths[:, half:], stop)
        raise BackendError(
            f"GPU {self.device} has too little free memory for the model's tables "
            f"({batch.packed[0].nbytes / 1e6:.1f} MB); free some, or use the cpu backend"
        )

    def _launch(
        self, batch: Batch, first: int, count: int, lengths: Lengths | None, stop: Stop
    ) -> Integers:
        cupy, u32 = self.cupy, np.uint32
        simulate, slot_words = self._compiled[batch.kernel]
        jobs = len(batch.jobs)
        threads = max(1, min(count, self.threads // jobs))
        grid = (-(-threads // self.block), jobs)
        copies = min(self.copies, grid[0])
        words, offsets = map(cupy.asarray, batch.packed)
        slots = cupy.zeros(jobs * threads * slot_words, dtype=u32)
        stores = cupy.zeros(max(1, jobs * threads * batch.store), dtype=np.float32)
        tallies = cupy.zeros((jobs, copies, batch.tally_words), dtype=np.int64)
        kept = cupy.zeros(1 if lengths is None else lengths.shape, dtype=u32)
        unfinished = cupy.zeros(1, dtype=u32)

        launch, ticks = 0, 16
        while not stop.value:
            launch += 1
            began = time.perf_counter()
            # NumPy scalars keep their width. CuPy would pass a Python int as 64 bits.
            simulate(
                grid,
                (self.block,),
                (
                    *(
                        words,
                        offsets,
                        u32(first),
                        u32(count),
                        u32(threads),
                        u32(ticks),
                        slots,
                        stores,
                    ),
                    *(tallies, np.uint64(batch.tally_words), u32(copies)),
                    *(kept, u32(lengths is not None), u32(launch), unfinished),
                ),
            )
            if unfinished.get()[0] != launch:  # The copy waits for the kernel.
                break
            growth = _LAUNCH_SECONDS / max(time.perf_counter() - began, 1e-6)
            ticks = int(np.clip(ticks * min(growth, 4), 1, 1 << 20))
        if lengths is not None:
            lengths[...] = kept.get()
        return tallies.get().sum(axis=1)
