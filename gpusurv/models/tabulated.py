"""Any probability table for one stream."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.counts import Counts


def probabilities_of(given: Any, outcomes: int) -> tuple[float, ...]:
    found = checks.reals("probabilities", given, least=0)
    if len(found) != outcomes:
        raise InputError(f"there are {len(found):,} probabilities for {outcomes:,} outcomes")
    if abs(sum(found) - 1) > 1e-6:
        raise InputError(f"the probabilities add up to {sum(found):.7g}, not 1")
    return found


@dataclasses.dataclass(frozen=True)
class Tabulated(Counts, kind="table"):
    """Each of `values` (by default 0, 1, 2 and so on) with its probability.

    A table has no rate to change, so shifts and offsets move the values themselves.

    Examples
    --------
    >>> gs.Tabulated([0.5, 0.25, 0.25]).means
    array([0.75])
    """

    probabilities: Sequence[float] | Floats
    values: Sequence[float] | Floats | None = None

    def __post_init__(self) -> None:
        size = len(checks.reals("probabilities", self.probabilities))
        given = np.arange(size) if self.values is None else self.values
        values = np.array(checks.reals("values", given, least=-bounds.MEAN, most=bounds.MEAN))
        chances = np.array(probabilities_of(self.probabilities, len(values)))
        order = values.argsort()
        self._set(
            values=tuple(values[order].tolist()), probabilities=tuple(chances[order].tolist())
        )

    @classmethod
    def fit(cls, counts: Any, weights: Floats | None = None) -> Self:
        """The share that each value has among those observed."""
        values, which = np.unique(checks.reals("counts", counts), return_inverse=True)
        totals = np.bincount(which, weights)
        return cls(totals / totals.sum(), values)

    @functools.cached_property
    def means(self) -> Floats:
        return np.array([np.dot(np.asarray(self.values), self.probabilities)])

    @functools.cached_property
    def variances(self) -> Floats:
        return np.array([np.dot((np.asarray(self.values) - self.means) ** 2, self.probabilities)])

    def changed(self, shift: Floats, offset: Floats) -> Self:
        return dataclasses.replace(self, values=np.asarray(self.values) * shift[0] + offset[0])

    def support(self) -> tuple[Floats, Floats]:
        """Of positions in the table, which `grid` turns into values."""
        return np.zeros(1), np.array([len(self.probabilities) - 1.0])

    def grid(self, width: int) -> Floats:
        return np.asarray(self.values).take(np.arange(width), mode="clip")[:, None]

    def weights(self, x: Floats) -> Floats:
        return np.pad(self.probabilities, (0, len(x) - len(self.probabilities)))[:, None]
