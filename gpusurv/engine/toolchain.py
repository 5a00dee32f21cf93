"""The host's C++ compiler, and the instruction set to build for."""

import dataclasses
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from gpusurv.common import checks
from gpusurv.common.errors import BackendError

# Named instruction sets, and not -march=native: the name is part of the cache key, so machines
# that share a home each load code that they can run.
TARGETS = {
    "avx512": ("-mavx2", "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"),
    "avx2": ("-mavx2",),
    "baseline": (),
}
_NEEDS = {
    "avx512": ("AVX512F", "AVX512DQ", "AVX512BW", "AVX512VL"),
    "avx2": ("AVX2",),
    "baseline": (),
}

FLAGS = (
    "-std=c++17",
    "-O2",
    "-shared",
    *(() if platform.system() == "Windows" else ("-fPIC",)),
    "-fno-exceptions",
    "-fno-rtti",
    "-ffp-contract=off",  # A fused multiply and add would round differently from NumPy.
    "-fno-math-errno",
)
# Zig is for machines with no compiler, which have none of the C library's headers either.
_FOR_ZIG = ("-ffreestanding", "-nostdlib", "-fno-stack-protector", "-mcpu=baseline")


def supported_targets() -> list[str]:
    """Best first. NumPy's probe also checks that the system saves the wide registers."""
    try:
        from numpy._core._multiarray_umath import __cpu_features__ as features
    except ImportError:
        features = {}
    return [name for name, needs in _NEEDS.items() if all(map(features.get, needs))]


def host_target() -> str:
    supported = supported_targets()
    asked = os.environ.get("GPUSURV_TARGET")
    return checks.choice("GPUSURV_TARGET for this CPU", asked, supported) if asked else supported[0]


@dataclasses.dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    program: str  # The file whose size and date stand for its version.

    def identity(self) -> str:
        stat = os.stat(self.program)
        system = f"{platform.system()} {platform.machine()}"
        return f"{self.command} {stat.st_size} {stat.st_mtime_ns} {system}"

    def build(self, text: str, flags: tuple[str, ...], folder: Path) -> bytes:
        source, library = folder / "kernel.cpp", folder / "kernel.so"
        source.write_text(text, encoding="utf-8")
        environment = dict(os.environ)
        for name in ("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"):  # The home may be read-only.
            environment.setdefault(name, str(folder / "zig"))
        try:
            done = subprocess.run(
                [*self.command, *flags, str(source), "-o", str(library)],
                capture_output=True,
                text=True,
                errors="replace",
                env=environment,
                check=False,
            )
        except OSError as error:
            raise BackendError(f"{self.command[0]} cannot be run: {error.strerror}") from error
        if done.returncode or not library.exists():
            lines = done.stderr.strip().splitlines() or ["no message"]
            cause = next((line for line in lines if "error" in line), lines[-1])
            raise BackendError(f"{shlex.join(self.command)} could not build the kernel: {cause}")
        return library.read_bytes()


def zig() -> Compiler | None:
    spec = importlib.util.find_spec("ziglang")
    if spec is None or spec.origin is None:
        return None
    return Compiler((sys.executable, "-m", "ziglang", "c++", *_FOR_ZIG), spec.origin)


def _words(command: str) -> list[str]:
    """A program's path may hold spaces, and on Windows its backslashes escape nothing."""
    if shutil.which(command):
        return [command]
    try:
        if platform.system() == "Windows":
            return [word.strip('"') for word in shlex.split(command, posix=False)]
        return shlex.split(command)
    except ValueError as error:
        raise BackendError(f"GPUSURV_CXX cannot be read as a command: {error}") from None


def _found(path: str, options: list[str]) -> Compiler:
    if platform.system() == "Windows" and "clang" not in Path(path).name:
        # GCC does not align the stack for AVX on Windows, and an aligned move would then crash.
        options = [*options, "-Wa,-muse-unaligned-vector-move"]
    return Compiler((path, *options), path)


def compilers() -> list[Compiler]:
    """In order of preference. GPUSURV_CXX names the only one to use."""
    named = os.environ.get("GPUSURV_CXX", "").strip()
    commands = [_words(named)] if named else [["g++"], ["clang++"], ["c++"]]
    found = [
        _found(path, command[1:]) for command in commands if (path := shutil.which(command[0]))
    ]
    if named in ("", "zig") and (fallback := zig()):
        found = [fallback] if named else [*found, fallback]
    if found:
        return found
    if named:
        raise BackendError(
            f"the compiler {named!r} in GPUSURV_CXX was not found; correct or unset it"
        )
    raise BackendError(
        "no C++ compiler was found; install g++ or clang++, or run `pip install ziglang`"
    )
