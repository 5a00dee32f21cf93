"""Names for kinds of array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = Any  # A NumPy or CuPy array.
Floats = NDArray[Any]  # Real numbers, in float64.
Argument = int | np.float32 | NDArray[np.float32] | NDArray[np.uint32]
