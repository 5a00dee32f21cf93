"""Which backend does a job."""

import functools
import math
import os

from gpusurv.common.errors import BackendError, warn
from gpusurv.engine import devices, toolchain
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Backend
from gpusurv.engine.cpu import CpuBackend, allowed_cores
from gpusurv.engine.devices import Devices
from gpusurv.engine.probe import probe

BACKENDS = ("auto", "cuda", "cpu", "numpy")

# About what a core does, in `Job.cost`'s units, while CuPy loads, a context starts and NVRTC runs.
_WHILE_A_GPU_STARTS = {"cpu": 1e9, "numpy": 2e7}


@functools.cache
def _cpu(compilers: tuple[toolchain.Compiler, ...], target: str) -> CpuBackend:
    failures = []
    for compiler in compilers:
        backend = CpuBackend(compiler, target)
        try:
            probe(backend)
        except BackendError as error:
            failures.append(error)
        else:
            return backend
    raise BackendError(
        f"{failures[0]}; install a recent g++ or clang++, or run `pip install ziglang`"
    )


@functools.cache
def _compilers(*environment: str | None) -> tuple[toolchain.Compiler, ...]:
    return tuple(toolchain.compilers())


def cpu_workers(threads: int | None) -> list[Backend]:
    compilers = _compilers(*map(os.environ.get, ("GPUSURV_CXX", "PATH")))
    return [_cpu(compilers, toolchain.host_target())] * (threads or allowed_cores())


_said: set[str] = set()


def _say_once(message: str) -> None:
    if message not in _said:
        _said.add(message)
        warn(message)


def _host(threads: int | None) -> list[Backend]:
    try:
        return cpu_workers(threads)
    except BackendError as error:
        _say_once(f"using the slow numpy backend: {error}")
    return [ArrayBackend()]


def select(
    name: str, threads: int | None = None, gpus: Devices = None, cost: float = math.inf
) -> list[Backend]:
    """The workers of the backend asked for, or with `auto` of the best one for work of this
    cost."""
    if name == "numpy":
        return [ArrayBackend()]
    if name != "auto" or gpus:
        name = "cuda" if name == "auto" else name
        try:
            return devices.cuda_workers(gpus) if name == "cuda" else cpu_workers(threads)
        except BackendError as error:
            raise type(error)(f"the {name} backend cannot run: {error}") from error
    cores = threads or allowed_cores()
    small = cost < _WHILE_A_GPU_STARTS["cpu"] * cores and not _gpu.cache_info().currsize
    if small and (cost < _WHILE_A_GPU_STARTS["numpy"] or _has_cpu()):
        return _host(threads)
    return _gpu() or _host(threads)


def _has_cpu() -> bool:
    try:
        return bool(cpu_workers(1))
    except BackendError:
        return False


@functools.cache
def _gpu() -> list[Backend]:
    try:
        return devices.cuda_workers(None) if devices.expected() else []
    except BackendError as error:
        _say_once(f"not using a GPU: {error}")
        return []


if hasattr(os, "register_at_fork"):  # A forked child has to find out that the GPU is not its own.
    os.register_at_fork(after_in_child=_gpu.cache_clear)
