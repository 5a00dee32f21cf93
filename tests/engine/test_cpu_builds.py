"""The CPU kernels on each instruction set and compiler, and their cache."""

import concurrent.futures
import functools
import os
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cases import jobs
from stand_in import tallies

import gpusurv as gs
from gpusurv.engine import cache, toolchain
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Stop
from gpusurv.engine.cpu import CpuBackend
from gpusurv.engine.program import Batch, inline_headers
from gpusurv.numerics.philox import philox

SOME = ("adaptive-line", "blocks", "glr-negbin", "pooled")
# Random123's known answers: the counter, the key and the output.
PHILOX = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def _zig():
    return toolchain.zig() or pytest.skip("ziglang is not installed")


@pytest.mark.parametrize("target", ["numpy", *toolchain.supported_targets()])
def test_philox_known_answers(target):
    text = '#include "philox.h"\nextern "C" void run(u32* w) { U32 out[4];'
    text += (
        "philox(splat(w[0]), w[1], w[2], w[3], {w[4], w[5]}, out); for (int i = 0; i < 4; "
        "++i) w[i] = out[i][kLanes - 1]; }"
    )
    for counter, key, expected in PHILOX:
        words = np.array(counter + key, dtype=np.uint32)
        if target == "numpy":
            words[:4] = np.ravel(
                philox(np, tuple(np.array([c]) for c in counter), key[0] | key[1] << 32)
            )
        else:
            cache.load_library(inline_headers(text), toolchain.compilers()[0], target).run(
                np.ctypeslib.as_ctypes(words)
            )
        assert words[:4].tolist() == expected


@pytest.mark.parametrize("build", [*toolchain.supported_targets()[1:], "zig"])
@pytest.mark.long
def test_other_instruction_sets_and_clang_give_the_same_digits(build):
    compiler, target = (
        (_zig(), toolchain.host_target()) if build == "zig" else (toolchain.compilers()[0], build)
    )
    for work in map(jobs, SOME):
        np.testing.assert_array_equal(
            tallies(CpuBackend(compiler, target), work, 200), tallies(ArrayBackend(), work, 200)
        )


@pytest.mark.skipif(platform.machine() != "x86_64", reason="not an x86 compiler")
def test_avx512_builds_whatever_this_cpu_has(tmp_path):
    flags = (*toolchain.FLAGS, *toolchain.TARGETS["avx512"])
    assert toolchain.compilers()[0].build(
        Batch(jobs("cusum")[:1]).kernel.text("cpu.cpp"), flags, tmp_path
    )


# With no C library, which Zig would first have to build.
ARM_MAIN = """
alignas(64) static u32 words[1 << 22];
static F32 scratch[1 << 14];
static u64 sums[1 << 14];
static long call(long number, long a, void* b, long c) {
  register long x8 asm("x8") = number, x0 asm("x0") = a, x1 asm("x1") = (long)b, x2 asm("x2") = c;
  asm volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2) : "memory");
  return x0;
}
extern "C" void _start() {
  call(63, 0, words, sizeof words);
  const u64 offset = 0;
  const int stop = 0;
  simulate(words, &offset, 1, 0, 200, 64, STORE, scratch, sums, 0, nullptr, &stop);
  call(64, 1, sums, sizeof sums);
  call(93, 0, nullptr, 0);
}
extern "C" void* memcpy(void* to, const void* from, unsigned long size) {
  while (size--) ((volatile char*)to)[size] = ((const char*)from)[size];
  return to;
}
extern "C" void* memset(void* to, int value, unsigned long size) {
  while (size--) ((volatile char*)to)[size] = value;
  return to;
}
"""


@pytest.mark.parametrize("name", ["cusum", "adaptive-line"])
def test_arm_builds_and_under_emulation_gives_the_same_digits(name, tmp_path):
    batch = Batch(jobs(name)[1:2])
    (tmp_path / "arm.cpp").write_text(batch.kernel.text("cpu.cpp") + ARM_MAIN)
    flags = [flag for flag in toolchain.FLAGS if flag not in ("-shared", "-fPIC")]
    command = [
        *_zig().command[:3],
        "c++",
        "-target",
        "aarch64-linux-none",
        "-nostdlib",
        "-rtlib=none",
        "-fno-stack-protector",
        *flags,
        f"-DSTORE={batch.store}",
    ]
    subprocess.run([*command, "arm.cpp", "-o", "arm"], check=True, capture_output=True)
    qemu = shutil.which("qemu-aarch64") or pytest.skip(
        "it built, and there is no qemu-aarch64 to run it"
    )
    batch.packed[0].tofile("words")
    with open("words") as words, open("sums", "w") as sums:
        subprocess.run([qemu, "arm"], stdin=words, stdout=sums, check=True)
    ours = np.fromfile("sums", dtype=np.int64)[: batch.tally_words]
    np.testing.assert_array_equal(ours, ArrayBackend().run(batch, 0, 200, None, Stop())[0])


TINY = 'extern "C" int answer() { return 42; }'
LOAD = f"""
from gpusurv.engine import cache
from gpusurv.engine import toolchain
print(cache.load_library({TINY!r}, toolchain.compilers()[0], "baseline").answer())
"""


def _load_in_a_process(folder):
    environment = {**os.environ, "GPUSURV_CACHE": str(folder)}
    return subprocess.run(
        [sys.executable, "-c", LOAD], env=environment, capture_output=True, text=True
    ).stdout


def test_the_cache_survives_two_processes_and_a_truncated_file(tmp_path):
    with concurrent.futures.ThreadPoolExecutor() as pool:
        assert list(pool.map(_load_in_a_process, [tmp_path] * 2)) == ["42\n"] * 2
    (library,) = tmp_path.iterdir()
    whole = library.read_bytes()
    library.write_bytes(whole[: len(whole) // 3])
    assert _load_in_a_process(tmp_path) == "42\n"
    assert library.read_bytes() == whole


def test_a_home_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "home").write_text("Not even root can make a folder in a file.")
    assert _load_in_a_process(tmp_path / "home" / "cache") == "42\n"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="one instruction set")
def test_different_cpus_keep_apart_in_one_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUSURV_CACHE", str(tmp_path))
    text = 'extern "C" int answer() {\n#ifdef __AVX2__\nreturn 2;\n#endif\nreturn 1; }'
    load = functools.partial(cache.load_library, text, toolchain.compilers()[0])
    assert [load(target).answer() for target in ("avx2", "baseline", "avx2")] == [2, 1, 2]
    assert len(list(tmp_path.iterdir())) == 2


def test_with_no_compiler_auto_runs_numpy_and_cpu_is_an_error(monkeypatch):
    monkeypatch.setenv("GPUSURV_CXX", "no-compiler-at-all")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.warns(gs.GpusurvWarning, match="slow numpy backend"):
        assert gs.run_length(gs.Cusum(limit=1), gs.Poisson(4), replications=50).backend == "numpy"
    with pytest.raises(gs.BackendError, match="no-compiler-at-all"):
        gs.run_length(gs.Cusum(limit=1), gs.Poisson(4), backend="cpu")
