"""Jobs as the compiled backends take them: source text, and one array of words."""

import dataclasses
import functools
import operator
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Argument, Array
from gpusurv.engine.job import Job
from gpusurv.engine.variants import Variants

# A wheel has the kernels inside the package, and a checkout beside it.
_PACKAGE = Path(__file__).parents[1]
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.with_name("kernels")
_ALIGN = 16  # Words in a cache line.

Words = NDArray[np.uint32]


@dataclasses.dataclass(frozen=True)
class Kernel:
    """Names the code, and nothing that is only data: a new k, limit or mean compiles nothing."""

    source: str
    headers: tuple[str, ...]
    chart: str  # Empty for a step that cannot be traced.
    records: bool = False
    brief: bool = False

    @classmethod
    def of(cls, job: Job) -> "Kernel":
        headers = tuple(sorted(set(job.source.headers)))
        return cls(job.source.cpp, headers, job.code, job.records, job.brief)

    def text(self, entry: str) -> str:
        """A whole translation unit for the entry file `entry`."""
        includes = "".join(f'#include "{name}"\n' for name in ("simulation.h", *self.headers))
        flags = f"{self.records}, {self.brief}".lower()
        kernel = f"using Kernel = Simulation<{self.source}, Traced, {flags}>;"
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


def _for_each_variant(head: Words, arguments: Sequence[Argument], variants: Variants) -> Array:
    """The first variant's numbers, repeated with each variant's seed and its arrays' offsets."""
    arrays = {at: own for at, own in enumerate(arguments) if isinstance(own, np.ndarray)}
    varying = {at: own for at, own in arrays.items() if variants.stack_for(own) is not None}
    assert len(varying) == len(variants.tables), "a table varies that the job does not read"
    strides = np.zeros(len(head), dtype=np.int64)
    for at in arrays:  # An offset counts from the variant's own first word.
        strides[at] = (varying[at].size if at in varying else 0) - len(head)
    heads = head + np.arange(len(variants))[:, None] * strides
    heads[:, 0], heads[:, 1] = variants.seeds & 0xFFFFFFFF, variants.seeds >> 32  # As in Job.plan.
    return heads.ravel()


def packed(
    jobs: Sequence[Sequence[Argument]], variants_of: Sequence[Variants | None] = ()
) -> tuple[Words, NDArray[np.uint64]]:
    """The numbers of each job or variant, and after them all the arrays; and where each one's
    numbers begin. An array that jobs share is there once."""
    variants_of = variants_of or [None] * len(jobs)
    sizes = [_padded(len(arguments)) for arguments in jobs]
    rows = [len(variants) if variants else 1 for variants in variants_of]
    begin, end = 0, sum(map(operator.mul, sizes, rows))
    heads, arrays = [], dict[int, tuple[int, Array]]()
    for arguments, variants, size in zip(jobs, variants_of, sizes, strict=True):
        head = np.zeros(size, dtype=np.uint32)
        reals = head.view(np.float32)
        for at, argument in enumerate(arguments):
            if type(argument) is np.float32:
                reals[at] = argument
            elif isinstance(argument, np.ndarray):
                stack = variants.stack_for(argument) if variants else None
                array = argument if stack is None else stack
                if id(array) not in arrays:
                    arrays[id(array)] = end, array
                    end += _padded(array.size)
                head[at] = arrays[id(array)][0] - begin
            else:
                head[at] = argument
        heads.append(_for_each_variant(head, arguments, variants) if variants else head)
        begin += len(heads[-1])
    words = aligned_words(end)
    words[:begin] = np.concatenate(heads)
    for at, array in arrays.values():
        assert array.dtype in (np.float32, np.uint32)
        words[at : at + array.size] = array.ravel().view(np.uint32)
    each = np.repeat(sizes, rows)
    return words, (np.cumsum(each) - each).astype(np.uint64)


class Batch:
    """Jobs of one shape, which run in one launch."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs
        self.kernel, self.store = Kernel.of(jobs[0]), max(job.store for job in jobs)
        self.tally_words = max(job.tally_words for job in jobs)  # Shorter tallies are padded.
        self.rows = sum(job.rows for job in jobs)

    @staticmethod
    def shape(job: Job) -> tuple[Kernel, int]:
        return Kernel.of(job), max(job.store, 32)  # Small stores are padded, to share a launch.

    def _packed(self, *, derived: bool) -> tuple[Words, NDArray[np.uint64]]:
        arguments = [job.arguments(derived=derived) for job in self.jobs]
        return packed(arguments, [job.variants for job in self.jobs])

    @functools.cached_property
    def packed(self) -> tuple[Words, NDArray[np.uint64]]:
        """All the jobs' words, and where each row's begin. kernels/part.h reads them."""
        return self._packed(derived=True)

    @functools.cached_property
    def packed_for_a_gpu(self) -> tuple[Words, NDArray[np.uint64]]:
        return self._packed(derived=False)

    def __reduce__(self) -> tuple[type["Batch"], tuple[Sequence[Job]]]:
        return Batch, (self.jobs,)  # A worker packs its own, aligned copy.
