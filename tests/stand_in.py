"""A stand-in for CuPy that compiles the real entry points for the host, and runs them thread by
thread.

It has only what the `cuda` backend uses. test_cupy.py checks all of it against the real package.
"""

import contextlib
import ctypes
import functools
import threading
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from gpusurv.engine import toolchain
from gpusurv.engine.cache import load_library


class OutOfMemoryError(MemoryError):
    pass


class CompileException(Exception):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class DeviceArray:
    """Like CuPy's, it cannot be read without a copy."""

    def __init__(self, values, device):
        self._values, self.device = values, device

    def get(self):
        return self._values.copy()


@functools.cache
def _library(code, flags):
    prelude = Path(__file__).with_name("host_cuda.h").read_text()
    plain = toolchain.compilers()[0]
    compiler = toolchain.Compiler((*plain.command, "-w", *flags), plain.program)
    return load_library(
        f"{prelude}{code}LAUNCHER(simulate) LAUNCHER(slot_words)", compiler, "baseline"
    )


class Cupy:
    def __init__(self, devices=1, memory=None, shuffle=False, flags=(), driver=13000, status=None):
        self.memory, self.shuffle, self.flags = memory, shuffle, flags
        self.used, self.refusals, self.launches, self.active = 0, 0, [], {}

        def count():
            if status:
                raise CUDARuntimeError(status)
            return devices

        self.cuda = SimpleNamespace(
            Device=self._device,
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            compiler=SimpleNamespace(CompileException=CompileException),
            nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
            runtime=SimpleNamespace(
                getDeviceCount=count,
                driverGetVersion=lambda: driver,
                CUDARuntimeError=CUDARuntimeError,
            ),
        )

    @property
    def _current(self):
        """Like CUDA's, the current device belongs to a thread."""
        return self.active.get(threading.get_ident(), 0)

    def _device(self, number):
        @contextlib.contextmanager
        def entered():
            before, self.active[threading.get_ident()] = self._current, number
            yield
            self.active[threading.get_ident()] = before

        device = entered()
        device.attributes = {"MultiProcessorCount": 1}
        return device

    def get_default_memory_pool(self):
        return SimpleNamespace(free_all_blocks=lambda: None)

    def asarray(self, a):
        if self.memory is not None and self.used + a.nbytes > self.memory:
            self.refusals += 1
            raise OutOfMemoryError
        array = DeviceArray(a.copy(), self._current)
        self.used += a.nbytes
        weakref.finalize(array, self._free, a.nbytes)
        return array

    def _free(self, size):
        self.used -= size

    def zeros(self, shape, dtype):
        return self.asarray(np.zeros(shape, dtype))

    def RawModule(self, code, options):
        assert "--fmad=false" in options
        library = _library(code, self.flags)
        return SimpleNamespace(
            get_function=lambda name: functools.partial(self._launch, library, name)
        )

    def _launch(self, library, name, grid, block, args):
        shape = np.array([*(*grid, 1)[:2], *block], dtype=np.uint32)
        assert shape.min() >= 1 and shape[1] <= 65535 and shape[2] <= 1024
        values = []
        for argument in args:
            if isinstance(argument, DeviceArray):
                assert argument.device == self._current, "an array of another device"
                values.append(np.array(argument._values.ctypes.data, dtype=np.uint64))
            else:
                assert isinstance(argument, np.generic), "CuPy would widen a Python number"
                values.append(np.array(argument))
        self.launches.append(
            (
                name,
                self._current,
                [f"{v.dtype.kind}{8 * v.itemsize}" for v in values],
                [isinstance(a, DeviceArray) for a in args],
            )
        )
        order = np.arange(shape.prod(), dtype=np.uint32)
        if self.shuffle:
            np.random.default_rng(len(self.launches)).shuffle(order)
        pointers = np.array([value.ctypes.data for value in values], dtype=np.uint64)
        getattr(library, f"launch_{name}")(
            *(ctypes.c_void_p(a.ctypes.data) for a in (pointers, shape, order))
        )


def tallies(backend, jobs, replications):
    from gpusurv.engine.backend import Stop
    from gpusurv.engine.shards import Pass

    work = Pass(jobs, paired=True)
    for batch in work.batches:
        backend.prepare(batch)
    sums = work.run(backend, 3, replications, Stop())
    return np.concatenate([sums.words, sums.products.ravel().astype(np.int64)])
