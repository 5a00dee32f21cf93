"""What a source and a chart's recursion share: each has a twin in a kernel header."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = Any  # A NumPy or CuPy array.
Floats = NDArray[Any]  # Real numbers, in float64.
Argument = int | np.float32 | NDArray[np.float32] | NDArray[np.uint32]


class Part:
    """One half of a simulation, as array code here and as a C++ type in `headers`."""

    cpp: str  # Empty if there is no twin.
    headers: tuple[str, ...]
    arguments: Sequence[Argument]  # In the order that the C++ constructor reads them.
    states = 0  # Rows of float32 state in the array code. They start at 0.
    store = 0  # Words of the kernel's per-lane Store.
