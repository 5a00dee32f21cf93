"""Many jobs that differ only in their seeds and in a few small tables, as one."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.charts.base import Traceable
from gpusurv.common.arrays import Array
from gpusurv.models.sources.base import Part


@dataclasses.dataclass(frozen=True, eq=False)
class Variants:
    """The job's source and recursion are those of its first variant. `tables` pairs each of their
    arrays that varies with the same for every variant, stacked along a first axis."""

    seeds: NDArray[np.uint64]
    tables: Sequence[tuple[Array, Array]]

    def __len__(self) -> int:
        return len(self.seeds)

    def stack_for(self, table: Array) -> Array | None:
        """None for a table that all variants share."""
        for first, stack in self.tables:
            if table is first:
                return stack
        return None

    def table_of(self, variant: int, table: Array) -> Array:
        stack = self.stack_for(table)
        return table if stack is None else stack[variant]


def with_tables(value: Any, change: Callable[[Array], Array]) -> Any:
    """A copy of a source or a recursion, with `change` applied to each of its arrays."""
    if isinstance(value, Part | Traceable):
        changed = copy.copy(value)
        own = {k: v for k, v in vars(value).items() if k != "arguments"}  # Only kernels read those.
        vars(changed).update({k: with_tables(v, change) for k, v in own.items()})
        return changed
    if isinstance(value, list | tuple):
        return type(value)(with_tables(item, change) for item in value)
    return change(value) if isinstance(value, np.ndarray) else value
