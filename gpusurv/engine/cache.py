"""Compiled kernels, kept between runs.

A file is named by what went into it and by a digest of its own bytes, and appears through a rename.
So processes need no lock, and a damaged file is noticed before it is loaded.
"""

import contextlib
import ctypes
import hashlib
import os
import tempfile
from pathlib import Path

import platformdirs

from gpusurv.common.errors import BackendError, InputError
from gpusurv.common.files import write_atomically
from gpusurv.engine.toolchain import FLAGS, TARGETS, Compiler


def cache_folder() -> Path:
    return Path(os.environ.get("GPUSURV_CACHE") or platformdirs.user_cache_dir("gpusurv"))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def load_library(text: str, compiler: Compiler, target: str) -> ctypes.CDLL:
    flags = (*FLAGS, *TARGETS[target])
    key = f"{target}-" + _digest(f"{compiler.identity()} {flags} {text}".encode())
    folder = cache_folder()
    with contextlib.suppress(OSError):
        for path in folder.glob(f"{key}-*.so"):
            with contextlib.suppress(OSError):
                if path.stem.endswith(_digest(path.read_bytes())):
                    return ctypes.CDLL(str(path.absolute()))

    try:
        with tempfile.TemporaryDirectory(prefix="gpusurv-", ignore_cleanup_errors=True) as scratch:
            content = compiler.build(text, flags, Path(scratch))
            path = folder / f"{key}-{_digest(content)}.so"
            with contextlib.suppress(OSError, InputError):  # A read-only home only costs time.
                folder.mkdir(parents=True, exist_ok=True)
                write_atomically(path, content)
                return ctypes.CDLL(str(path.absolute()))
            return ctypes.CDLL(str(Path(scratch, "kernel.so")))
    except OSError as error:
        raise BackendError(
            f"the compiled kernel cannot be loaded ({error}); "
            "set GPUSURV_CACHE to a folder that can be written and run from"
        ) from error
