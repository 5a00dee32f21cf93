"""Finding the backends that work here. Each is tried with a real kernel before it is trusted."""

import dataclasses
import functools
import importlib
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.charts.cusum import Cusum
from gpusurv.common.errors import BackendError, InputError, warn
from gpusurv.engine import toolchain
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Backend, Stop
from gpusurv.engine.cpu import CpuBackend, allowed_cores
from gpusurv.engine.cuda import CudaBackend
from gpusurv.engine.job import Job
from gpusurv.engine.program import Batch
from gpusurv.models import Poisson

BACKENDS = ("auto", "cuda", "cpu", "numpy")

Devices = tuple[int, ...] | str | None


class NoCupyError(BackendError):
    pass


def _probe(backend: Backend) -> None:
    model = Poisson(4)
    job = Job.build(Cusum().bind(model), model, [model])  # The default chart's own kernel.
    batch = Batch([dataclasses.replace(job, limits=np.array([[0.5]]), horizon=8)])
    ours, theirs = (b.run(batch, 0, 40, None, Stop()) for b in (backend, ArrayBackend()))
    if not np.array_equal(ours, theirs):
        raise BackendError("a test kernel ran, but its result differs from NumPy's")


def _import_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise NoCupyError(
                "CuPy is not installed; install gpusurv's cuda13 or cuda12 extra, "
                "whichever CUDA version nvidia-smi shows"
            ) from None
        raise BackendError(
            f"CuPy does not load ({_last_line(error)}); reinstall gpusurv's cuda13 or cuda12 extra"
        ) from error


def _last_line(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return lines[-1] if lines else type(error).__name__


def _count_devices(cupy: Any) -> int:
    runtime = cupy.cuda.runtime
    try:
        return runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        driver = runtime.driverGetVersion()
        if driver == 0:
            raise BackendError(
                "there is no NVIDIA driver; install one, or start the container with --gpus all"
            ) from None
        if error.status == 35:  # cudaErrorInsufficientDriver
            raise BackendError(
                "the NVIDIA driver is too old: "
                f"it supports CUDA {driver // 1000}.{driver % 1000 // 10}; "
                "update it, or install the gpusurv extra for that CUDA version"
            ) from None
        raise BackendError(
            f"the driver finds no usable GPU ({error}); check nvidia-smi and CUDA_VISIBLE_DEVICES"
        ) from None


@functools.cache
def _cuda(cupy: Any, device: int) -> CudaBackend:
    try:
        cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, OSError) as error:
        raise BackendError(
            f"NVRTC, CUDA's compiler library, is missing ({_last_line(error)}); "
            "install gpusurv's cuda13 or cuda12 extra, which brings it"
        ) from None
    try:
        backend = CudaBackend(cupy, device)
    except RuntimeError as error:
        raise BackendError(f"GPU {device} cannot be used: {error}") from error
    _probe(backend)
    return backend


def cuda_workers(devices: Devices) -> list[Backend]:
    cupy = _import_cupy()
    count = _count_devices(cupy)
    chosen: Sequence[int] = range(count) if isinstance(devices, str) else devices or (0,)
    for device in chosen:
        if device >= count:
            raise InputError(f"there is no GPU {device}: this machine has {count}, numbered from 0")
    return [_cuda(cupy, device) for device in chosen]


@functools.cache
def _cpu(compilers: tuple[toolchain.Compiler, ...], target: str) -> CpuBackend:
    failures = []
    for compiler in compilers:
        backend = CpuBackend(compiler, target)
        try:
            _probe(backend)
        except BackendError as error:
            failures.append(error)
        else:
            return backend
    raise BackendError(
        f"{failures[0]}; install a recent g++ or clang++, or run `pip install ziglang`"
    )


def cpu_workers(threads: int | None) -> list[Backend]:
    return [_cpu(tuple(toolchain.compilers()), toolchain.host_target())] * (
        threads or allowed_cores()
    )


_said: set[str] = set()


def _say_once(message: str) -> None:
    if message not in _said:
        _said.add(message)
        warn(message)


def _has_nvidia_driver() -> bool:
    return os.path.exists("/proc/driver/nvidia") or os.path.exists("/dev/dxg")


def select(name: str, threads: int | None = None, devices: Devices = None) -> list[Backend]:
    """The workers of the backend asked for, or with `auto` of the best one that works."""
    if name == "numpy":
        return [ArrayBackend()]
    if name != "auto" or devices:
        name = "cuda" if name == "auto" else name
        try:
            return cuda_workers(devices) if name == "cuda" else cpu_workers(threads)
        except BackendError as error:
            raise BackendError(f"the {name} backend cannot run: {error}") from error
    try:
        return cuda_workers(None)
    except BackendError as error:
        # With neither CuPy nor a driver, nobody expects a GPU.
        if not isinstance(error, NoCupyError) or _has_nvidia_driver():
            _say_once(f"not using a GPU: {error}")
    try:
        return cpu_workers(threads)
    except BackendError as error:
        _say_once(f"using the slow numpy backend: {error}")
    return [ArrayBackend()]
