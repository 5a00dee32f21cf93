"""Windows, macOS, and a Linux with no C library's headers. Only the Windows kernel is run, under
Wine."""

import dataclasses
import os
import platform
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cases import jobs
from stand_in import tallies

import gpusurv as gs
from gpusurv.engine import devices, toolchain
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Stop
from gpusurv.engine.cpu import CpuBackend
from gpusurv.engine.program import Batch
from gpusurv.runs.scenario import Scenario


def _zig(*options):
    plain = toolchain.zig() or pytest.skip("ziglang is not installed")
    return toolchain.Compiler((*plain.command, *options), plain.program)


@pytest.mark.long
def test_the_compiler_extra_needs_no_header_of_the_c_library():
    backend, work = CpuBackend(_zig("-nostdlibinc"), toolchain.host_target()), jobs("cusum")
    np.testing.assert_array_equal(tallies(backend, work, 200), tallies(ArrayBackend(), work, 200))


@pytest.mark.long
@pytest.mark.parametrize(
    ("system", "target"), [("aarch64-macos", "baseline"), ("x86_64-macos", "avx2")]
)
def test_a_kernel_builds_for_macos(system, target, tmp_path):
    flags = (*toolchain.FLAGS, *toolchain.TARGETS[target])
    text = Batch(jobs("adaptive-line")).kernel.text("cpu.cpp")
    library = _zig("-target", system).build(text, flags, tmp_path)
    assert library.startswith(b"\xcf\xfa\xed\xfe") and b"_simulate\0" in library  # Mach-O


# It loads the DLL as ctypes would, and passes a job's words from its input to `simulate`.
WINDOWS_MAIN = """
using u32 = unsigned;
using u64 = unsigned long long;
extern "C" {
void* LoadLibraryA(const char*);
void* GetProcAddress(void*, const char*);
void* GetStdHandle(int);
int ReadFile(void*, void*, u32, u32*, void*);
int WriteFile(void*, void*, u32, u32*, void*);
void ExitProcess(u32);
alignas(64) static u32 words[1 << 22], scratch[1 << 20];
static u64 sums[1 << 14];
void start() {
  using Simulate = void(u32*, u64*, u32, u32, u32, u32, u32, u32*, u64*, u64, u32*, int*);
  auto* simulate = (Simulate*)GetProcAddress(LoadLibraryA(".\\\\kernel.so"), "simulate");
  if (!simulate) ExitProcess(3);
  u32 size;
  u64 offset = 0;
  int stop = 0;
  ReadFile(GetStdHandle(-10), words, sizeof words, &size, nullptr);
  simulate(words, &offset, 1, 0, 200, 64, STORE, scratch, sums, 0, nullptr, &stop);
  WriteFile(GetStdHandle(-11), sums, sizeof sums, &size, nullptr);
  ExitProcess(0);
}
}
"""


@pytest.mark.long
@pytest.mark.skipif(platform.machine() != "x86_64", reason="Wine runs this CPU's code")
def test_a_kernel_builds_for_windows_and_under_wine_gives_the_same_digits(tmp_path):
    """Its state is large, so that it needs Windows's probes of the stack, and memcpy."""
    compiler = _zig("-target", "x86_64-windows-gnu")
    model = gs.Independent([gs.Poisson(5)] * 8)
    job = Scenario.checked(model).job(gs.Pcusum(self_starting=10, limit=280), 1)
    batch = Batch([dataclasses.replace(job, horizon=40)])
    flags = (*toolchain.FLAGS, *toolchain.TARGETS[toolchain.host_target()])
    assert compiler.build(batch.kernel.text("cpu.cpp"), flags, tmp_path).startswith(b"MZ")

    wine = shutil.which("wine") or pytest.skip("it built, and there is no Wine to run it")
    Path("main.cpp").write_text(WINDOWS_MAIN)
    linking = ["-lkernel32", "-Wl,--entry=start", "-Wl,--subsystem,console", "-o", "main.exe"]
    subprocess.run(
        [*compiler.command, "-O2", f"-DSTORE={batch.store}", "main.cpp", *linking], check=True
    )
    batch.packed[0].tofile("words")
    prefix = Path(os.environ["GPUSURV_CACHE"], "wine")
    environment = {
        **os.environ,
        "WINEPREFIX": str(prefix),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml=",
    }
    with open("words") as words, open("sums", "w") as sums:
        subprocess.run([wine, "main.exe"], stdin=words, stdout=sums, env=environment, check=True)
    ours = np.fromfile("sums", dtype=np.int64)[: batch.tally_words]
    np.testing.assert_array_equal(ours, ArrayBackend().run(batch, 0, 200, None, Stop())[0])


@pytest.mark.parametrize(
    ("named", "program"),
    [
        (r"C:\tools\clang++.exe -O1", r"C:\tools\clang++.exe"),
        (r'"C:\Program Files\clang++.exe" -O1', r"C:\Program Files\clang++.exe"),
        (r"C:\Program Files\clang++.exe", r"C:\Program Files\clang++.exe"),
    ],
)
def test_a_compilers_path_keeps_its_backslashes_on_windows(named, program, monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.setattr(shutil, "which", lambda name: name if name == program else None)
    monkeypatch.setenv("GPUSURV_CXX", named)
    assert toolchain.compilers()[0].command[0] == program


def test_a_driver_is_found_on_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.setenv("SYSTEMROOT", str(tmp_path))
    assert not devices.has_driver()
    (tmp_path / "System32").mkdir()
    (tmp_path / "System32" / "nvcuda.dll").touch()
    assert devices.has_driver()
