"""Jobs as the compiled backends take them: source text, and one array of words."""

import dataclasses
import functools
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpusurv.engine.job import Job
from gpusurv.parts import Argument

KERNELS = Path(__file__).parents[1] / "kernels"
_ALIGN = 16  # Words in a cache line.


@dataclasses.dataclass(frozen=True)
class Kernel:
    """Names the code, and nothing that is only data: a new k, limit or mean compiles nothing."""

    cpp: str  # Empty for a chart that is array code alone.
    headers: tuple[str, ...]

    @classmethod
    def of(cls, job: Job) -> "Kernel":
        parts = (job.source, job.recursion)
        headers = tuple(sorted({header for part in parts for header in part.headers}))
        cpp = job.recursion.cpp and f"Simulation<{job.source.cpp}, {job.recursion.cpp}>"
        return cls(cpp, headers)

    def text(self, entry: str) -> str:
        """A whole translation unit for the entry file `entry`."""
        includes = "".join(f'#include "{name}"\n' for name in ("simulation.h", *self.headers))
        return inline_headers(f'{includes}using Kernel = {self.cpp};\n#include "{entry}"\n')


def inline_headers(text: str, seen: set[str] | None = None) -> str:
    """Our headers are pasted in, since CuPy's cache and ours look at the source text alone."""
    included = set() if seen is None else seen

    def paste(match: re.Match[str]) -> str:
        if match[1] in included:
            return ""
        included.add(match[1])
        header = (KERNELS / match[1]).read_text(encoding="utf-8")
        return inline_headers(header.replace("#pragma once", ""), included)

    return re.sub(r'^#include "(.+)"$', paste, text, flags=re.MULTILINE)


def _padded(size: int) -> int:
    return -(-size // _ALIGN) * _ALIGN


def aligned_words(size: int) -> NDArray[np.uint32]:
    spare = np.zeros(size + _ALIGN, dtype=np.uint32)
    return spare[-(spare.ctypes.data // 4) % _ALIGN :][:size]


def _layout(arguments: Sequence[Argument]) -> tuple[list[tuple[int, NDArray[np.uint32]]], int]:
    """Where each piece of one job goes, and the job's size in words."""
    head = np.zeros(len(arguments), dtype=np.uint32)
    pieces, end = [(0, head)], _padded(len(head))
    placed: dict[int, int] = {}
    for index, argument in enumerate(arguments):
        if isinstance(argument, np.ndarray):
            assert argument.dtype in (np.float32, np.uint32)
            if id(argument) not in placed:
                placed[id(argument)] = end
                pieces.append((end, argument.ravel().view(np.uint32)))
                end += _padded(argument.size)
            head[index] = placed[id(argument)]
        else:
            head[index] = argument.view(np.uint32) if isinstance(argument, np.float32) else argument
    return pieces, end


class Batch:
    """Jobs of one shape, which run in one launch."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs
        self.kernel, self.store = self.shape(jobs[0])
        self.tally_words = max(job.tally_words for job in jobs)  # Shorter tallies are padded.

    @staticmethod
    def shape(job: Job) -> tuple[Kernel, int]:
        return Kernel.of(job), job.store

    @functools.cached_property
    def packed(self) -> tuple[NDArray[np.uint32], NDArray[np.uint64]]:
        """All the jobs' words, and where each job begins. kernels/part.h reads them."""
        layouts = [_layout(job.arguments) for job in self.jobs]
        begins = np.cumsum([0, *(size for _, size in layouts)])
        words = aligned_words(int(begins[-1]))
        for begin, (pieces, _) in zip(begins, layouts, strict=False):
            for offset, piece in pieces:
                words[begin + offset :][: piece.size] = piece
        return words, begins[:-1].astype(np.uint64)

    def fingerprint(self) -> bytes:
        return hashlib.sha256(self.kernel.cpp.encode() + self.packed[0].tobytes()).digest()

    def __reduce__(self) -> tuple[type["Batch"], tuple[Sequence[Job]]]:
        return Batch, (self.jobs,)  # A worker packs its own, aligned copy.
