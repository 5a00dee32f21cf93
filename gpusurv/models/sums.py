"""Streams that share cases."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np

from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Stream
from gpusurv.models.counts import Counts
from gpusurv.models.independent import Independent
from gpusurv.models.resampled import Joint
from gpusurv.numerics import matrices

MOST_ROWS = 1 << 23
_NEGLIGIBLE = 2.0**-46


def combinations(streams: Sequence[Stream], adding: Floats) -> tuple[Floats, Floats] | None:
    """Every row that sums of constant independent streams give, with its probability; or None if
    there are too many."""
    rows, chances = np.zeros((1, len(adding))), np.ones(1)
    for stream, column in zip(streams, adding.T, strict=True):
        (values,), (own,) = stream.outcomes()
        if len(rows) * len(values) > MOST_ROWS:
            return None
        before, value = np.nonzero(np.outer(chances, own) > _NEGLIGIBLE)
        rows, chances = rows[before] + values[value, None] * column, chances[before] * own[value]
    return rows, chances / chances.sum()


@dataclasses.dataclass(frozen=True)
class Sums(Joint, kind="sums"):
    """Each stream is a sum of independent counts, as in Qiu, He and Wang's case IV.

    Parameters
    ----------
    models : list of Model
        The independent parts, each with a constant mean.
    matrix : matrix
        A row for each stream, with 1 for each part that it includes.

    Examples
    --------
    >>> model = gs.Sums([gs.Poisson(mean=4), gs.Poisson(mean=6)], matrix=[[1, 0], [1, 1]])
    >>> model.margins[1].means.round(6)
    array([10.])
    """

    models: Sequence[Stream]
    matrix: matrices.Matrix

    def __post_init__(self) -> None:
        parts = Independent(self.models).margins
        if not all(isinstance(part, Counts) and part.period == 1 for part in parts):
            raise InputError("the parts of sums must be counts with a constant mean")
        self._set(models=parts, matrix=matrices.rows("matrix", self.matrix, least=0))
        if len(self.matrix[0]) != len(parts):
            raise InputError(
                f"each row of matrix needs {len(parts)} numbers, one for each of the models"
            )

    def listed(self) -> tuple[Floats, Floats]:
        found = combinations(self.models, np.array(self.matrix))
        if found is None:
            raise InputError(
                f"these sums have over {MOST_ROWS:,} combinations of counts; use a correlated model"
            )
        return found

    def changed(self, shift: Floats, offset: Floats) -> Self:
        """The parts' means move as little as gives the streams theirs."""
        adding, means = np.array(self.matrix), np.concatenate([m.means for m in self.models])
        wanted = adding @ means * (shift - 1) + offset
        moves = np.sqrt(means) * np.linalg.lstsq(adding * np.sqrt(means), wanted)[0]
        if not np.allclose(adding @ moves, wanted):
            raise InputError("no change in the parts of these sums moves the streams in that way")
        moved = Independent(self.models).changed(np.ones(len(means)), moves)
        return dataclasses.replace(self, models=moved.models)
