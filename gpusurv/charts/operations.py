"""What a chart's step may do, and how that is done on arrays. engine/tracing.py does it in C++.

A value has one number for each replication, on its last axis. Rows are values stacked on a first
axis. Values and rows take + - * /, comparisons and `&`; all arithmetic is float32. The time and
loop indices are whole numbers that all replications share, and may index rows and tables.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpusurv.common.arrays import Array

# A GPU takes subnormal numbers for 0, and a CPU does not. Numbers above this are multiples of
# 2^-123, so no sum or difference of them is subnormal.
TINY = 1e-30

State = Any  # Values, rows and windows, nested in tuples.


@dataclasses.dataclass(frozen=True)
class Window:
    """The rows of the last `length` periods. `window[0]` is the newest."""

    length: int
    channels: int
    periods: tuple[Array, ...] = ()

    def push(self, rows: Array) -> "Window":
        return Window(self.length, self.channels, (rows, *self.periods[: self.length - 1]))

    def __getitem__(self, age: int) -> Array:
        return self.periods[age]


def leaves(state: State, name: str = "value") -> Iterator[tuple[str, Any]]:
    """Each with the name of the field that holds it."""
    if not isinstance(state, tuple):
        yield name, state
        return
    for own, item in zip(getattr(state, "_fields", [name] * len(state)), state, strict=True):
        yield from leaves(item, own)


def map_leaves(function: Callable[..., Any], state: State, *others: State) -> State:
    if not isinstance(state, tuple):
        return function(state, *others)
    items = [map_leaves(function, *each) for each in zip(state, *others, strict=True)]
    return getattr(state, "_make", tuple)(items)


class Operations:
    """`module` is NumPy or CuPy. A last axis of length 1 stands for all replications."""

    def __init__(self, module: Any = np, dtype: Any = np.float32) -> None:
        self.module, self.dtype = module, dtype

    def __getattr__(self, name: str) -> Any:
        if name not in ("maximum", "minimum", "where", "sqrt", "abs"):
            raise AttributeError(f"a step has no operation {name}")
        return vars(self).setdefault(name, getattr(self.module, name))

    def full(self, value: Any, rows: int | None = None) -> Array:
        return self.module.full(1 if rows is None else (rows, 1), value, dtype=self.dtype)

    def arange(self, rows: int) -> Array:
        return self.module.arange(rows, dtype=np.float32)[:, None]

    def window(self, length: Any, channels: int) -> Any:
        return Window(int(length), channels)

    def real(self, value: Any) -> Array:
        """A whole number as a real one; a comparison as 1 or 0."""
        return value.astype(np.float32) if hasattr(value, "astype") else np.float32(value)

    def flushed(self, value: Array) -> Array:
        """0 in place of what is tiny. A product that may shrink without end needs this."""
        if self.dtype == np.float64:
            return value
        return self.where(self.abs(value) < TINY, 0, value)

    def bits(self, value: Array) -> Array:
        return value.view(np.int32)

    def from_bits(self, bits: Array) -> Array:
        return bits.view(np.float32)

    def take(self, table: Array, first: Any, index: Array) -> Array:
        """For each replication, the entry at `first` + `index`, a real number."""
        return table.take(first + index.astype(np.int64))

    def stack(self, values: Sequence[Array]) -> Array:
        if len(values) == 1:
            return values[0][None]
        return self.module.stack(self.module.broadcast_arrays(*values))

    def each(self, count: int, row: Callable[[Any], Array]) -> Array:
        return self.stack([row(index) for index in range(count)])

    def keep(self, rows: Array) -> Array:
        """A kernel works rows out wherever they are used, unless they are kept."""
        return rows

    def loop(self, count: Any, body: Callable[[Any, State], State], carried: State) -> State:
        for index in range(count):
            carried = body(index, carried)
        return carried

    def sum(self, count: Any, term: Callable[[Any], Array]) -> Array:
        """In order. Adding to -0 changes nothing, so a compiler drops that first addition."""
        return self.loop(count, lambda index, total: total + term(index), self.full(-0.0))

    def total(self, rows: Array) -> Array:
        return self.sum(len(rows), lambda index: rows[index])

    def when(self, now: Any, then: Callable[[], State], otherwise: Callable[[], State]) -> State:
        """A choice by the time. `where` makes one by a value."""
        return then() if now else otherwise()


class _Scalars(Operations):
    """For one replication of a step that has no rows. It gives the digits of the arrays, since its
    numbers are float32 too, in a fifth of the time."""

    sqrt, abs = np.sqrt, np.abs

    def maximum(self, a: Any, b: Any) -> Any:
        return a if a > b else np.float32(b)

    def minimum(self, a: Any, b: Any) -> Any:
        return a if a < b else np.float32(b)

    def where(self, condition: Any, a: Any, b: Any) -> Any:
        return np.float32(a if condition else b)

    def full(self, value: Any, rows: int | None = None) -> Array:
        return np.float32(value)


NUMPY, SCALARS, FLOAT64 = Operations(), _Scalars(), Operations(dtype=np.float64)
