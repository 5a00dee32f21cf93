"""The `cuda` backend: kernels/cuda.cu through CuPy.

Only CuPy's allocator, copies and RawModule are used, so no kernel but ours is compiled, unless
a custom chart runs on CuPy arrays.
"""

import dataclasses
import math
import os
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gpusurv.common.arrays import Array
from gpusurv.common.errors import BackendError
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Backend, Lengths, Stop
from gpusurv.engine.program import Batch, Kernel
from gpusurv.engine.tally import Integers

OPTIONS = ("--std=c++17", "--fmad=false", "--prec-div=true", "--prec-sqrt=true")

_CONTROL = 32  # The words of kernels/cuda.cu's Control.
_PARKED = 16  # Where its three counts of parked runs begin.
_LISTED = 22  # Where it counts the sums that are not zero.
# Large tallies are mostly zeros, so only the other sums are read back. That takes a second copy,
# which is not worth waiting for below so many words.
_WORTH_LISTING = 1 << 15
_PLACE_BITS = 10  # Of an entry in that list, as in kernels/cuda.cu.
_COPIES = 16  # Of a lone job's tally, so that atomic sums do not all meet at one address.
_WORDS_IN_COPIES = 1 << 24  # 134 MB
# State that is not in rows has to fit in registers. At 500 values a kernel takes most of a minute
# to compile, and spills 10 kB in each thread.
_MOST_SINGLE_VALUES = 96
_WHEN_MEMORY_IS_SHORT = "See with nvidia-smi what else is using it, or use the cpu backend"

_started_in: int | None = None  # The process that first used a GPU.


def check_not_forked() -> None:
    """A fork copies neither CUDA's contexts nor our threads, so a call would wait for ever."""
    if _started_in not in (None, os.getpid()):
        raise BackendError(
            "this process was forked from one that had used a GPU, and CUDA cannot run in it; "
            "start processes with multiprocessing's spawn method, or use the cpu backend"
        )


def _has_a_kernel(batch: Batch) -> bool:
    """Otherwise it runs on CuPy's arrays."""
    return bool(batch.kernel.chart) and batch.jobs[0].traced.single_values <= _MOST_SINGLE_VALUES


def _from_list(listed: Array, segments: int, words: int) -> Integers:
    """The sums, from what `list_sums` in kernels/cuda.cu wrote."""
    firsts, counts = listed[: 2 * segments].reshape(segments, 2).T
    entries, order = listed[2 * segments :], np.argsort(firsts)
    places = np.repeat(order << _PLACE_BITS, counts[order]) + entries % (1 << _PLACE_BITS)
    sums = np.zeros(words, dtype=np.int64)
    sums[places] = entries >> _PLACE_BITS
    return sums


@dataclasses.dataclass(frozen=True)
class _Compiled:
    simulate: Any
    fold: Any
    list_sums: Any
    slot_words: int
    stored_rows: int  # Of a wide chart's state, which lies in the store.
    threads: int  # As many as the device holds at once.


class CudaBackend(Backend):
    """One device. All its CUDA calls come from a thread of its own: making a device current
    creates a context on it, so putting the caller's device back would claim memory there."""

    name = "cuda"
    chunk = 1 << 23
    cycles = 50_000_000  # Of a launch: some 30 ms, far below a display watchdog's two seconds.

    def __init__(
        self, cupy: Any, device: int, threads: int | None = None, block: int = 128
    ) -> None:
        global _started_in
        _started_in = _started_in or os.getpid()
        self.cupy, self.device, self.threads, self.block = cupy, device, threads, block
        self._compiled: dict[Kernel, _Compiled] = {}
        self._tables: weakref.WeakKeyDictionary[Batch, Any] = weakref.WeakKeyDictionary()
        self._thread = ThreadPoolExecutor(1)
        self.call(cupy.cuda.Device(device).use)
        self.processors = self.call(
            lambda: cupy.cuda.Device(device).attributes["MultiProcessorCount"]
        )

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run a function on the device's thread."""
        check_not_forked()
        errors = RuntimeError, MemoryError, OSError, self.cupy.cuda.compiler.CompileException
        try:
            return self._thread.submit(function, *arguments).result()
        except BackendError:
            raise
        except errors as error:
            cause = str(error).strip().splitlines() or [type(error).__name__]
            if "CUDA_ERROR_OUT_OF_MEMORY" in cause[0]:  # From the driver, and not CuPy's pool.
                raise BackendError(
                    f"GPU {self.device} has too little free memory to start this chart's kernel. "
                    f"{_WHEN_MEMORY_IS_SHORT}"
                ) from error
            raise BackendError(f"GPU {self.device} failed: {cause[0]}") from error

    def prepare(self, batch: Batch) -> None:
        if not _has_a_kernel(batch):
            return
        _ = batch.packed_for_a_gpu
        if batch.kernel not in self._compiled:
            self._compiled[batch.kernel] = self.call(self._compile, batch.kernel)

    def _compile(self, kernel: Kernel) -> _Compiled:
        cupy = self.cupy
        module = cupy.RawModule(code=kernel.text("cuda.cu"), options=OPTIONS)
        answer, simulate = cupy.zeros(2, dtype=np.uint32), module.get_function("simulate")
        module.get_function("slot_words")((1,), (1,), (answer,))
        blocks = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(
            simulate.kernel.ptr, self.block, 0
        )
        threads = self.threads or max(blocks, 1) * self.block * self.processors
        slot_words, stored_rows = answer.get().tolist()
        fold, list_sums = module.get_function("fold"), module.get_function("list_sums")
        return _Compiled(simulate, fold, list_sums, slot_words, stored_rows, threads)

    def run(
        self, batch: Batch, first: int, count: int, lengths: Lengths | None, stop: Stop
    ) -> Integers:
        self.prepare(batch)
        run = self._fit if _has_a_kernel(batch) else ArrayBackend(self.cupy).run
        return self.call(run, batch, first, count, lengths, stop)

    def _fit(
        self, batch: Batch, first: int, count: int, lengths: Lengths | None, stop: Stop
    ) -> Integers:
        """Run the batch, in smaller pieces if memory is short. The next run starts afresh."""
        jobs, compiled = batch.rows, self._compiled[batch.kernel]
        threads = min(compiled.threads, jobs * count)
        while True:
            # Jobs are handed out in order, so only so many are under way at once.
            at_once = min(jobs, -(-threads // count))
            room = max(_WORDS_IN_COPIES // (jobs * batch.tally_words), 1)
            copies = min(-(-_COPIES // at_once), -(-threads // self.block), room)
            needs = {
                "the model's tables": batch.packed_for_a_gpu[0].nbytes,
                "the results": (8 * copies + 2) * jobs * batch.tally_words  # With their list.
                + getattr(lengths, "nbytes", 0),
                "the charts' state": 4
                * threads
                * (compiled.slot_words + compiled.stored_rows + batch.store + 2),
            }
            try:
                return self._launch(batch, first, count, lengths, stop, threads, copies)
            except self.cupy.cuda.memory.OutOfMemoryError:
                pass  # Leave the handler first: the traceback holds the buffers.
            self._tables.clear()
            self.cupy.get_default_memory_pool().free_all_blocks()
            largest = max(needs, key=needs.__getitem__)
            if len(batch.jobs) > 1 and (largest != "the charts' state" or threads <= self.block):
                tallies = np.zeros((jobs, batch.tally_words), dtype=np.int64)
                middle = len(batch.jobs) // 2
                front, back = Batch(batch.jobs[:middle]), Batch(batch.jobs[middle:])
                for part, rows in ((front, slice(front.rows)), (back, slice(front.rows, jobs))):
                    kept = None if lengths is None else lengths[rows]
                    tallies[rows, : part.tally_words] = self._fit(part, first, count, kept, stop)
                return tallies
            if lengths is not None and count > self.block and largest == "the results":
                half = count // 2
                early = self._fit(batch, first, half, lengths[:, :half], stop)
                return early + self._fit(batch, first + half, count - half, lengths[:, half:], stop)
            if threads <= self.block:
                raise BackendError(
                    f"GPU {self.device} has too little free memory: the job needs at least "
                    f"{sum(needs.values()) / 1e6:.2g} MB, mostly for {largest}. "
                    f"{_WHEN_MEMORY_IS_SHORT}"
                )
            threads = max(threads // 2, self.block)

    def _launch(
        self,
        batch: Batch,
        first: int,
        count: int,
        lengths: Lengths | None,
        stop: Stop,
        threads: int,
        copies: int,
    ) -> Integers:
        # NumPy scalars keep their width. CuPy would pass a Python int as 64 bits.
        cupy, u32, compiled = self.cupy, np.uint32, self._compiled[batch.kernel]
        if batch not in self._tables:
            self._tables[batch] = tuple(map(cupy.asarray, batch.packed_for_a_gpu))
        jobs, few = batch.rows, 64 * self.processors
        words = jobs * batch.tally_words
        sums = cupy.zeros(_CONTROL + copies * words, dtype=np.int64)
        kept = cupy.zeros(1 if lengths is None else lengths.shape, dtype=u32)
        before = *self._tables[batch], *map(u32, (jobs, first, count, threads, few))
        after = (
            u32(self.cycles),
            cupy.empty(threads * compiled.slot_words, dtype=u32),
            cupy.empty(2 * threads, dtype=u32),
            cupy.empty(max(1, threads * (compiled.stored_rows + batch.store)), dtype=np.float32),
            sums,
            u32(batch.tally_words),
            u32(copies),
            kept,
            u32(lengths is not None),
        )
        listing = words >= _WORTH_LISTING
        segments, room = math.ceil(words / (1 << _PLACE_BITS)), words // 2
        listed = cupy.empty(2 * segments + room if listing else 1, dtype=np.int32)
        launched, waiting = 0, threads
        while True:
            # Enough launches to pack the last runs, if none meets its time limit.
            for _ in range(max(math.ceil(math.log(waiting / few, 1.5)) + 1, 4 if launched else 1)):
                arguments = *before, u32(launched), *after
                compiled.simulate((-(-waiting // self.block),), (self.block,), arguments)
                launched += 1
            if copies > 1:
                compiled.fold((-(-words // 256),), (256,), (sums, u32(words), u32(copies)))
            if listing:
                listing_arguments = sums, u32(words), u32(launched), listed, u32(room)
                compiled.list_sums((-(-segments // 32),), (32,), listing_arguments)
            # The copy waits for the kernels.
            found = sums[: _CONTROL if listing else _CONTROL + words].get()
            if not (waiting := int(found[_PARKED + launched % 3])) or stop.value:
                break
        if lengths is not None:
            lengths[...] = kept.get()
        if not listing:
            tallies = found[_CONTROL:]
        elif waiting or found[_LISTED] > room:
            tallies = sums[_CONTROL : _CONTROL + words].get()
        else:
            tallies = _from_list(listed[: 2 * segments + found[_LISTED]].get(), segments, words)
        return tallies.reshape(jobs, -1)
