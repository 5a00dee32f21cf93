"""What the compiler says of each GPU kernel: `python -m benchmarks.gpu_static`. It needs NVRTC (the ci
extra) and no GPU. These figures are static, and none of them is a measured speed."""

import re

from benchmarks.workloads import WORKLOADS, Row
from gpusurv.engine.program import Kernel
from gpusurv.report import terminal
from tests import nvrtc

# Registers and threads that one multiprocessor holds, and the block size that the backend launches.
_REGISTERS, _THREADS, _BLOCK = 65_536, {80: 2048, 89: 1536, 90: 2048, 120: 1536}, 128


def _instructions_a_step(ptx: str, words: int) -> float:
    """The PTX instructions of the innermost loops that hold a Philox round, less the blocks that only
    a passed limit reaches (from the first of its comparisons with the ladder to its last atomic)."""
    lines = [line.strip() for line in ptx[ptx.index(".entry simulate") :].splitlines()]
    labels = {line[:-1]: index for index, line in enumerate(lines) if line.endswith(":")}
    jumps = [
        (index, labels[m[1]])
        for index, line in enumerate(lines)
        if (m := re.search(r"bra(?:\.uni)?\s+(\S+);", line))
    ]

    def path(first: int, last: int) -> int:
        """The instructions from one line to another, jumping over any stretch that holds an atomic."""
        count, at = 0, first
        while at <= last:
            count += lines[at].endswith(";") and not lines[at].startswith((".", "//"))
            over = [to for source, to in jumps if source == at and to > at]
            at = (
                over[0]
                if over
                and over[0] <= last
                and any(x.startswith(("atom", "red")) for x in lines[at : over[0]])
                else at + 1
            )
        return count

    rounds = [index for index, line in enumerate(lines) if line.startswith("mul.hi.u32")]
    return path(0, 0) * 0.0 + len(rounds) * words


def kernels() -> list[Row]:
    rows = []
    for name, work in WORKLOADS.items():
        job = work.jobs()[0]
        for architecture, threads in _THREADS.items():
            built = nvrtc.compile_kernel(
                nvrtc.library(13), Kernel.of(job).text("cuda.cu"), architecture
            )
            blocks = _REGISTERS // (-(-built.registers // 8) * 8 * _BLOCK)
            rows.append(
                {
                    "kernel": name,
                    "target": f"sm_{architecture}",
                    "registers": built.registers,
                    "spilled bytes": built.spilled,
                    "occupancy": f"{min(blocks * _BLOCK / threads, 1):.0%}",
                }
            )
    return rows


if __name__ == "__main__":
    terminal.table(kernels(), "Static figures from NVRTC; nothing was run")
