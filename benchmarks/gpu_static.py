"""What the compiler says of each GPU kernel: `python -m benchmarks.gpu_static`. It needs NVRTC (the
ci extra) and no GPU. These figures are static, and none of them is a measured speed."""

import struct

from benchmarks.workloads import WORKLOADS, Row
from gpusurv.engine.program import Kernel
from gpusurv.report import terminal
from tests import nvrtc

# Registers and threads that one multiprocessor holds, and the block size that the backend launches.
_REGISTERS, _THREADS, _BLOCK = 65_536, {80: 2048, 89: 1536, 90: 2048, 120: 1536}, 128


# Straight-line ticks, so that two lengths of it differ by the code of a tick and nothing else.
_PROBE = """
extern "C" __global__ void probe(const u32* __restrict__ words, float* store, Slot* slots) {
  const Kernel kernel(Reader{words, 0});
  Slot slot = slots[threadIdx.x];
  constexpr int kWords = decltype(kernel.source)::kWords;
  constexpr int kStates = decltype(kernel.source)::kStates;
  U32 drawn[(kWords + 3) / 4 * 4];
#pragma unroll
  for (u32 i = 0; i < STEPS; ++i) {
#pragma unroll
    for (int call = 0; call < (kWords + 3) / 4; ++call) {
      if (kWords == 1 && i % 4) continue;
      philox(slot.watch.replication, slot.clock.time, call, 0,
             kernel.plan.key, drawn + 4 * call);
    }
    F32 channels[decltype(kernel.chart)::kChannels], statistics[Kernel::kMembers];
    const Now now{slot.clock.time, slot.clock.season++, slot.clock.time++};
    const U32* own = drawn + (kWords == 1 ? i % 4 : 0);
    kernel.source.draw(slot.state.value, own, now, {store, 128}, channels);
    kernel.chart.step(slot.state.value + kStates, channels, now, {store, 128}, statistics);
    for (int m = 0; m < Kernel::kMembers; ++m) slot.busy += statistics[m] > slot.watch.limit[m];
  }
  slots[threadIdx.x] = slot;
}
"""


def kernels() -> list[Row]:
    rows, library = [], nvrtc.library(13)
    if library is None:
        terminal.say("A GPU's registers are skipped: they need NVRTC, from the ci extra.")
        return []
    for name, work in list(WORKLOADS.items())[:4]:
        text = Kernel.of(work.jobs()[0]).text("cuda.cu")
        for architecture, threads in _THREADS.items():
            built, short, long = (
                nvrtc.compile_kernel(library, source, architecture)
                for source in (text, *(text + _PROBE.replace("STEPS", n) for n in ("4", "12")))
            )
            blocks = _REGISTERS // (-(-built.registers // 8) * 8 * _BLOCK)
            rows.append(
                {
                    "kernel": name,
                    "target": f"sm_{architecture}",
                    "registers": built.registers,
                    "spilled bytes": built.spilled,
                    "occupancy": f"{min(blocks * _BLOCK / threads, 1):.0%}",
                    "instructions a step": round((_code(long.cubin) - _code(short.cubin)) / 16 / 8),
                }
            )
    return rows


def _code(cubin: bytes) -> int:
    """The bytes in the executable sections of an ELF file. An instruction takes 16."""
    (table,) = struct.unpack_from("<Q", cubin, 40)
    (size, count) = struct.unpack_from("<HH", cubin, 58)
    sections = (struct.unpack_from("<IIQQQQ", cubin, table + n * size) for n in range(count))
    return sum(length for _, _, flags, _, _, length in sections if flags & 4)


if __name__ == "__main__":
    terminal.table(kernels(), "Static figures from NVRTC; nothing was run")
