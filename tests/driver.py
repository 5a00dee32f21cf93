"""A stand-in for NVIDIA's driver, under the real CuPy and NVRTC. It is not a GPU.

`Driver().install()` must come before CuPy is imported, and lasts for the process. CuPy is made to
ask NVRTC for PTX, which ptx.py turns into host code. The CUDA runtime is linked into CuPy, so its
entry points are overwritten with jumps to the methods below. x86-64 Linux only.
"""

import collections
import ctypes
import dataclasses
import inspect
import mmap
import os
import subprocess
import tempfile
import threading
import traceback
from ctypes import c_int, c_size_t, c_void_p
from pathlib import Path

import ptx

from gpusurv.engine import toolchain
from gpusurv.engine.cache import load_library

_libc = ctypes.CDLL(None)
_OUT_OF_MEMORY, _UNAVAILABLE = 2, 46
_NO_MEMORY = ctypes.create_string_buffer(b"CUDA_ERROR_OUT_OF_MEMORY")
_MESSAGE = ctypes.create_string_buffer(b"CUDA_ERROR_INJECTED")


def _answer(address, value, kind=c_int):
    kind.from_address(address).value = value


def _int(argument):
    return argument & 0xFFFFFFFF


@dataclasses.dataclass
class Driver:
    """The fields are the machine and its faults. A status is a CUDA error's number."""

    devices: int = 1
    processors: int = 1
    capability: int = 90
    memory: int = 1 << 36
    version: int = 13000
    count_status: int = 0
    launch_status: int = 0
    unavailable: tuple = ()
    tick: int = 100_000  # The cycles that pass between two looks at the clock.
    idle: bool = False  # Whether `simulate` does nothing.

    def __post_init__(self):
        self.counts, self.contexts, self.grids = collections.Counter(), set(), []
        self._thread, self._blocks, self._handles, self._kept = threading.local(), {}, [None], []

    def _current(self):
        return getattr(self._thread, "device", 0)

    def _handle(self, address, thing):
        self._handles.append(thing)
        _answer(address, len(self._handles) - 1, c_size_t)

    def cudaGetDeviceCount(self, count):
        _answer(count, self.devices)
        return self.count_status

    def cudaDriverGetVersion(self, version):
        _answer(version, self.version)

    def cudaGetDevice(self, device):
        _answer(device, self._current())

    def cudaSetDevice(self, device):
        if _int(device) in self.unavailable:
            return _UNAVAILABLE
        self._thread.device = _int(device)
        self.contexts.add(_int(device))

    def cudaDeviceGetAttribute(self, value, attribute, device):
        known = {16: self.processors, 75: self.capability // 10, 76: self.capability % 10}
        _answer(value, known.get(_int(attribute), 0))

    def cudaMemGetInfo(self, free, total):
        self.contexts.add(self._current())  # CuPy calls this to make sure of a context.
        _answer(free, self.memory, c_size_t)
        _answer(total, self.memory, c_size_t)

    def cudaMalloc(self, address, size):
        self.contexts.add(self._current())
        if size + sum(map(len, self._blocks.values())) > self.memory:
            self.counts["refusals"] += 1
            return _OUT_OF_MEMORY
        block = mmap.mmap(-1, size)
        start = ctypes.addressof(ctypes.c_char.from_buffer(block))
        ctypes.memset(start, 0xAB, size)
        self._blocks[start] = block
        _answer(address, start, c_size_t)

    def cudaFree(self, address):
        self._blocks.pop(address, None)

    def cudaHostAlloc(self, address, size, flags):
        self._kept.append(mmap.mmap(-1, size))
        _answer(address, ctypes.addressof(ctypes.c_char.from_buffer(self._kept[-1])), c_size_t)

    def cudaMemcpy(self, to, source, size, kind):
        ctypes.memmove(to, source, size)
        self.counts["bytes up" if _int(kind) == 1 else "bytes down"] += size

    def cudaMemcpyAsync(self, to, source, size, kind, stream):
        self.cudaMemcpy(to, source, size, kind)

    def cudaMemsetAsync(self, address, value, size, stream):
        ctypes.memset(address, value & 0xFF, size)

    def cudaStreamSynchronize(self, stream):
        self.counts["synchronisations"] += 1

    def cudaStreamIsCapturing(self, stream, status):
        _answer(status, 0)

    def cudaEventCreateWithFlags(self, event, flags):
        _answer(event, 1, c_size_t)

    def cudaPointerGetAttributes(self, attributes, address):
        ctypes.memset(attributes, 0, 24)

    def _succeed(self):
        pass

    cudaEventRecord = cudaEventQuery = cudaEventDestroy = cudaFreeHost = cuModuleUnload = _succeed

    def cuModuleLoadData(self, module, image):
        text = ctypes.string_at(image).decode()
        plain = toolchain.compilers()[0]
        compiler = toolchain.Compiler((*plain.command, "-w", "-fwrapv"), plain.program)
        self._handle(module, load_library(ptx.as_cpp(text), compiler, "baseline"))

    def cuModuleGetFunction(self, function, module, name):
        self._handle(function, getattr(self._handles[module], ctypes.string_at(name).decode()))

    def cuOccupancyMaxActiveBlocksPerMultiprocessor(self, blocks, function, threads, shared):
        _answer(blocks, 1280 // _int(threads))

    def cuLaunchKernel(self, handle, x, y, z, threads, ty, tz, shared, stream, given, extra):
        function = self._handles[handle]
        assert {*map(_int, (y, z, ty, tz))} == {1}
        self.counts["launches"] += 1
        if function.__name__ == "simulate":
            self.grids.append((self._current(), _int(x) * _int(threads)))
        if not self.launch_status and not (self.idle and function.__name__ == "simulate"):
            function(_int(x), _int(threads), c_void_p(given), self.tick)
        return self.launch_status

    def cuGetErrorName(self, status, text):
        message = _NO_MEMORY if _int(status) == _OUT_OF_MEMORY else _MESSAGE
        _answer(text, ctypes.addressof(message), c_size_t)

    cuGetErrorString = cuGetErrorName

    def _divert(self, name, address):
        method = getattr(self, name)

        def call(*arguments):
            try:
                return method(*arguments) or 0
            except Exception:
                traceback.print_exc()
                return 999

        arguments = [c_size_t] * len(inspect.signature(method).parameters)
        self._kept.append(callback := ctypes.CFUNCTYPE(c_int, *arguments)(call))
        jump = b"\xff\x25\0\0\0\0" + bytes(ctypes.cast(callback, c_void_p))  # jmp [rip]
        page = address - address % mmap.PAGESIZE
        assert not _libc.mprotect(c_size_t(page), c_size_t(address + len(jump) - page), 7)
        ctypes.memmove(address, jump, len(jump))

    def install(self):
        os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="")
        runtime = [name for name in dir(self) if name.startswith("cuda")]
        driver = [name for name in dir(self) if name.startswith("cu") and name not in runtime]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "libcuda.so.1")
            stubs = "".join(f'void {name}() {{ asm(".skip 16"); }}\n' for name in driver)
            build = ["cc", "-shared", f"-Wl,-soname,{path.name}", "-xc", "-", "-o", path]
            subprocess.run(build, input=stubs, text=True, check=True)
            library = ctypes.CDLL(str(path))
        for name in driver:
            self._divert(name, ctypes.cast(getattr(library, name), c_void_p).value)

        from cupy_backends.cuda.api import runtime as module

        table = subprocess.check_output(["nm", "--defined-only", module.__file__], text=True)
        offsets = {name: int(at, 16) for at, _, name in map(str.split, table.splitlines())}
        known = ctypes.cast(ctypes.CDLL(module.__file__).PyInit_runtime, c_void_p).value
        for name in runtime:
            self._divert(name, known - offsets["PyInit_runtime"] + offsets[name])
        return self
