"""Finding the GPUs that work, and saying why the others do not."""

import contextlib
import functools
import importlib
import importlib.util
import os
import platform
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpusurv.common.errors import BackendError, InputError
from gpusurv.engine.backend import Backend
from gpusurv.engine.cache import cache_folder
from gpusurv.engine.cuda import CudaBackend, check_not_forked
from gpusurv.engine.probe import probe

Devices = tuple[int, ...] | str | None

_OLDEST = {12: 50, 13: 75}  # The least compute capability that each version of NVRTC compiles for.
_INSUFFICIENT_DRIVER, _NO_DEVICE = 35, 100  # From CUDA's cudaError.
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76  # From CUDA's cudaDeviceAttr.


class NoGpuError(BackendError):
    """There is none, or no CuPy. Any other error is that of a GPU which should have worked."""


def has_driver() -> bool:
    if platform.system() == "Windows":
        return Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "nvcuda.dll").exists()
    return os.path.exists("/proc/driver/nvidia") or os.path.exists("/dev/dxg")  # Linux, or WSL.


def _has_cupy() -> bool:
    return bool(sys.modules["cupy"] if "cupy" in sys.modules else importlib.util.find_spec("cupy"))


def likely() -> bool:
    """Whether a GPU will probably work. This loads nothing."""
    return has_driver() and _has_cupy()


def expected() -> bool:
    """Whether anyone would expect a GPU here. This loads nothing."""
    return has_driver() or _has_cupy()


def _writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


def _find_cupy_a_cache() -> None:
    """CuPy makes its cache folder when it is imported, and fails if it cannot."""
    if _writable(
        Path(os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache"))
    ):
        return
    if "cupy" not in sys.modules and _writable(ours := cache_folder() / "cupy"):
        os.environ["CUPY_CACHE_DIR"] = str(ours)
    else:  # The folder then only has to exist.
        os.environ.update(CUPY_CACHE_DIR=os.path.dirname(__file__), CUPY_CACHE_IN_MEMORY="1")


def _import_cupy() -> Any:
    if not _has_cupy():
        raise NoGpuError(
            "CuPy is not installed; install gpusurv's cuda13 or cuda12 extra, "
            "whichever CUDA version nvidia-smi shows"
        )
    _find_cupy_a_cache()
    try:
        return importlib.import_module("cupy")
    except (ImportError, OSError) as error:
        raise (BackendError if has_driver() else NoGpuError)(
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
            raise NoGpuError(
                "there is no NVIDIA driver; install one, or start the container with --gpus all"
            ) from None
        if error.status == _INSUFFICIENT_DRIVER:
            raise BackendError(
                "the NVIDIA driver is too old: "
                f"it supports CUDA {driver // 1000}.{driver % 1000 // 10}; "
                "update it, or install the gpusurv extra for that CUDA version"
            ) from None
        raise (NoGpuError if error.status == _NO_DEVICE else BackendError)(
            f"the driver finds no usable GPU ({error}); check nvidia-smi and CUDA_VISIBLE_DEVICES"
        ) from None


@functools.cache
def _cuda(cupy: Any, device: int) -> CudaBackend:
    try:
        cuda = cupy.cuda.nvrtc.getVersion()[0]
    except (RuntimeError, OSError) as error:
        raise BackendError(
            f"NVRTC, CUDA's compiler library, is missing ({_last_line(error)}); "
            "install gpusurv's cuda13 or cuda12 extra, which brings it"
        ) from None
    try:
        major = cupy.cuda.runtime.deviceGetAttribute(_CAPABILITY_MAJOR, device)
        minor = cupy.cuda.runtime.deviceGetAttribute(_CAPABILITY_MINOR, device)
    except RuntimeError as error:
        raise BackendError(f"GPU {device} cannot be used: {error}") from error
    if (capability := 10 * major + minor) < _OLDEST.get(cuda, _OLDEST[13]):
        raise BackendError(
            f"GPU {device} (compute capability {major}.{minor}) is too old for CUDA {cuda}; "
            + (
                f"run `pip uninstall cupy-cuda{cuda}x` and install gpusurv's cuda12 extra"
                if capability >= _OLDEST[12]
                else "use the cpu backend"
            )
        )
    backend = CudaBackend(cupy, device)
    probe(backend)
    return backend


def cuda_workers(devices: Devices) -> list[Backend]:
    """By default, the first GPU that works."""
    check_not_forked()
    cupy = _import_cupy()
    count = _count_devices(cupy)
    chosen: Sequence[int] = devices if isinstance(devices, tuple) and devices else range(count)
    if max(chosen) >= count:
        raise InputError(
            f"there is no GPU {max(chosen)}: this machine has {count}, numbered from 0"
        )
    if devices:
        return [_cuda(cupy, device) for device in chosen]
    failures = []
    for device in chosen:
        try:
            return [_cuda(cupy, device)]
        except BackendError as error:
            failures.append(str(error))
    raise BackendError("; ".join(dict.fromkeys(failures)))
