"""Any probability table for several streams; in particular, the rows of a history."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.models.base import Model, Stream
from gpusurv.models.sources.alias import alias_table
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.table import TableSource, score_table, table_width
from gpusurv.models.tabulated import Tabulated, probabilities_of
from gpusurv.numerics import matrices


@dataclasses.dataclass(frozen=True)
class Joint(Model):
    """A model that lists every row of counts that it can give."""

    @abstractmethod
    def listed(self) -> tuple[Floats, Floats]:
        """The rows, and their probabilities."""

    @functools.cached_property
    def table(self) -> tuple[Floats, Floats]:
        return self.listed()

    @property
    def period(self) -> int:
        return 1

    @property
    def streams(self) -> int:
        return self.table[0].shape[1]

    @functools.cached_property
    def margins(self) -> tuple[Stream, ...]:
        rows, probabilities = self.table
        return tuple(Tabulated.fit(column, probabilities) for column in rows.T)

    @property
    def mechanism(self) -> Hashable:
        return "rows"

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        tables = [phase.table for phase in phases]
        width = table_width(max(len(rows) for rows, _ in tables), period * len(phases))
        padded = np.array([np.pad(p, (0, width - len(p))) for _, p in tables])
        positions = np.arange(width)[:, None].repeat(period, axis=1)
        scores = [
            np.concatenate(
                [
                    score_table(channel(rows[:, c % self.streams].take(positions, mode="clip")).T)
                    for rows, _ in tables
                ]
            )
            for c, channel in enumerate(channels)
        ]
        return TableSource([alias_table(padded).repeat(period, axis=0)], scores)


@dataclasses.dataclass(frozen=True)
class Resampled(Joint, kind="resampled"):
    """Rows drawn with replacement, which assumes nothing about their distribution.

    Calibrating on the rows of a history gives any chart bootstrap limits. A table has no rate to
    change, so shifts and offsets move the values themselves.

    Parameters
    ----------
    rows : matrix or pandas frame
        A column for each stream.
    probabilities : sequence of float, optional
        One for each row. By default they are equal.

    Examples
    --------
    >>> gs.Resampled([[0, 2], [1, 5], [5, 2]]).margins[0].means
    array([2.])
    """

    rows: matrices.Matrix
    probabilities: Sequence[float] | Floats | None = None

    def __post_init__(self) -> None:
        self._set(rows=matrices.rows("rows", self.rows, least=-bounds.MEAN, most=bounds.MEAN))
        checks.whole("the number of streams in one model", len(self.rows[0]), most=bounds.STREAMS)
        if self.probabilities is not None:
            self._set(probabilities=probabilities_of(self.probabilities, len(self.rows)))

    @classmethod
    def fit(cls, rows: Any) -> Self:
        return cls(rows)

    def listed(self) -> tuple[Floats, Floats]:
        equal = np.full(len(self.rows), 1 / len(self.rows))
        given = self.probabilities
        return np.array(self.rows), equal if given is None else np.array(given)

    def changed(self, shift: Floats, offset: Floats) -> Self:
        return dataclasses.replace(self, rows=self.table[0] * shift + offset)
