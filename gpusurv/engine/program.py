"""Jobs as the compiled backends take them: source text, and one array of words."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Argument
from gpusurv.engine.job import Job

# A wheel has the kernels inside the package, and a checkout beside it.
_PACKAGE = Path(__file__).parents[1]
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.with_name("kernels")
_ALIGN = 16  # Words in a cache line.


@dataclasses.dataclass(frozen=True)
class Kernel:
    """Names the code, and nothing that is only data: a new k, limit or mean compiles nothing."""

    source: str
    headers: tuple[str, ...]
    chart: str  # Empty for a step that cannot be traced.
    records: bool = False

    @classmethod
    def of(cls, job: Job) -> "Kernel":
        return cls(job.source.cpp, tuple(sorted(set(job.source.headers))), job.code, job.records)

    def text(self, entry: str) -> str:
        """A whole translation unit for the entry file `entry`."""
        includes = "".join(f'#include "{name}"\n' for name in ("simulation.h", *self.headers))
        kernel = f"using Kernel = Simulation<{self.source}, Traced, {str(self.records).lower()}>;"
        return inline_headers(f'{includes}{self.chart}{kernel}\n#include "{entry}"\n')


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


def packed(
    jobs: Sequence[Sequence[Argument]],
) -> tuple[NDArray[np.uint32], NDArray[np.uint64]]:
    """Each job's numbers, and after them all the arrays. One that jobs share is there once."""
    begins = np.cumsum([0, *(_padded(len(arguments)) for arguments in jobs)]).tolist()
    heads: list[Any] = [0] * begins[-1]
    end = begins[-1]
    arrays, reals = dict[int, tuple[int, Any]](), dict[int, Any]()
    for begin, arguments in zip(begins, jobs, strict=False):
        for at, argument in enumerate(arguments, begin):
            if type(argument) is np.float32:
                reals[at] = argument
            elif isinstance(argument, np.ndarray):
                if id(argument) not in arrays:
                    arrays[id(argument)] = end, argument
                    end += _padded(argument.size)
                heads[at] = arrays[id(argument)][0] - begin
            else:
                heads[at] = argument
    words = aligned_words(end)
    words[: len(heads)] = heads
    words.view(np.float32)[list(reals)] = list(reals.values())
    for begin, array in arrays.values():
        assert array.dtype in (np.float32, np.uint32)
        words[begin : begin + array.size] = array.ravel().view(np.uint32)
    return words, np.array(begins[:-1], dtype=np.uint64)


class Batch:
    """Jobs of one shape, which run in one launch."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs
        self.kernel, self.store = Kernel.of(jobs[0]), max(job.store for job in jobs)
        self.tally_words = max(job.tally_words for job in jobs)  # Shorter tallies are padded.

    @staticmethod
    def shape(job: Job) -> tuple[Kernel, int]:
        return Kernel.of(job), max(job.store, 32)  # Small stores are padded, to share a launch.

    @functools.cached_property
    def packed(self) -> tuple[NDArray[np.uint32], NDArray[np.uint64]]:
        """All the jobs' words, and where each job begins. kernels/part.h reads them."""
        return packed([job.arguments(derived=True) for job in self.jobs])

    @functools.cached_property
    def packed_for_a_gpu(self) -> tuple[NDArray[np.uint32], NDArray[np.uint64]]:
        return packed([job.arguments(derived=False) for job in self.jobs])

    def __reduce__(self) -> tuple[type["Batch"], tuple[Sequence[Job]]]:
        return Batch, (self.jobs,)  # A worker packs its own, aligned copy.
