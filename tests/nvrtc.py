"""NVIDIA's run-time compiler, called directly. CuPy's wrapper needs a driver, and this does not."""

import ctypes
import dataclasses
import functools
import re
import site
from pathlib import Path

from gpusurv.engine.cuda import OPTIONS

ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@functools.cache
def library(major: int) -> ctypes.CDLL | None:
    for folder in site.getsitepackages():
        for path in Path(folder).glob(f"nvidia/*/lib/libnvrtc.so.{major}"):
            for builtins in path.parent.glob(f"libnvrtc-builtins.so.{major}*"):
                ctypes.CDLL(str(builtins))
            return ctypes.CDLL(str(path))
    return None


def architectures(nvrtc: ctypes.CDLL) -> list[int]:
    count = ctypes.c_int()
    nvrtc.nvrtcGetNumSupportedArchs(ctypes.byref(count))
    found = (ctypes.c_int * count.value)()
    nvrtc.nvrtcGetSupportedArchs(found)
    return list(found)


@dataclasses.dataclass(frozen=True)
class Built:
    ptx: str
    cubin: bytes
    registers: int
    spilled: int
    stack: int


def compile_kernel(
    nvrtc: ctypes.CDLL, text: str, architecture: int, options: tuple[str, ...] = OPTIONS
) -> Built:
    """To machine code, with the options that CuPy would pass. The figures are those of
    `simulate`."""
    program = ctypes.c_void_p()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), text.encode(), b"kernel.cu", 0, None, None)

    def output(name: str) -> bytes:
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{name}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{name}")(program, buffer)
        return buffer.raw

    flags = [*options, *ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    try:
        status = nvrtc.nvrtcCompileProgram(
            program, len(flags), (ctypes.c_char_p * len(flags))(*map(str.encode, flags))
        )
        log = output("ProgramLog").decode()
        if status or "warning" in log:
            raise RuntimeError(log)
        pattern = (
            r"for simulate\n.*?(\d+) bytes stack frame, "
            r"(\d+) bytes spill stores.*?Used (\d+) registers"
        )
        stack, spilled, registers = map(int, re.findall(pattern, log, re.DOTALL)[0])
        return Built(output("PTX").decode(), output("CUBIN"), registers, spilled, stack)
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
