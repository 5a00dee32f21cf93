"""Counts that depend on the last one."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Model, Stream
from gpusurv.models.poisson import Poisson
from gpusurv.models.sources.alias import alias_table
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.chained import Chained
from gpusurv.models.sources.table import score_table, table_width
from gpusurv.models.tabulated import Tabulated
from gpusurv.numerics import matrices


@dataclasses.dataclass(frozen=True)
class OnTheLast(Model):
    """A chain on the states 0, 1, 2 and so on. It starts in its stationary distribution, and a
    change leaves it in the state that it has reached."""

    serial = True

    @property
    @abstractmethod
    def states(self) -> int: ...

    @abstractmethod
    def moves(self, states: int) -> Floats:
        """[from, to] over at least its own states, and a last row for the start."""

    def observed(self, states: int) -> Floats:
        """What is seen in each state."""
        return np.arange(float(states))

    @property
    def period(self) -> int:
        return 1

    @property
    def mechanism(self) -> Hashable:
        return "chain"

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        states = max(phase.states for phase in phases)
        width = table_width(states, max(states + 1, period) * len(phases))
        moves = np.concatenate([phase.moves(states) for phase in phases])
        seen = [phase.observed(width)[:, None].repeat(period, axis=1) for phase in phases]
        scores = [score_table(np.concatenate([channel(x).T for x in seen])) for channel in channels]
        return Chained(alias_table(np.pad(moves, ((0, 0), (0, width - states)))), scores, period)


@dataclasses.dataclass(frozen=True)
class MarkovChain(OnTheLast, kind="chain"):
    """Counts whose distribution is given by the count before.

    Parameters
    ----------
    transitions : matrix
        Row i has the probabilities of the counts 0, 1, 2 and so on after a count of i.
    values : sequence of float, optional
        What is observed in each state, if that is not its number. Shifts and offsets move these.

    Examples
    --------
    >>> gs.MarkovChain([[0.9, 0.1], [0.3, 0.7]]).margins[0].means
    array([0.25])
    """

    transitions: matrices.Matrix
    values: Sequence[float] | Floats | None = None

    def __post_init__(self) -> None:
        self._set(transitions=matrices.rows("transitions", self.transitions, least=0))
        matrix = np.array(self.transitions)
        if matrix.shape != (self.states, self.states):
            raise InputError("transitions must be square, and it is {} by {}".format(*matrix.shape))
        checks.whole("the number of states", self.states, least=2, most=bounds.CHAIN_STATES)
        for row in np.flatnonzero(np.abs(matrix.sum(axis=1) - 1) > 1e-6):
            raise InputError(f"row {row} of transitions adds up to {matrix[row].sum():.7g}, not 1")
        if self.values is not None:
            self._set(values=checks.reals("values", self.values))
            if len(self.values) != self.states:
                raise InputError(f"there are {len(self.values)} values for {self.states} states")
        _ = self.margins

    @property
    def states(self) -> int:
        return len(self.transitions)

    @functools.cached_property
    def _stationary(self) -> Floats:
        from scipy.sparse.csgraph import connected_components

        matrix = np.array(self.transitions)
        count, classes = connected_components(matrix > 0, connection="strong")
        source, target = np.nonzero(matrix)
        can_be_left = set(classes[source][classes[source] != classes[target]].tolist())
        if count - len(can_be_left) > 1:
            raise InputError(
                "this chain has no single stationary distribution to start in: it has sets of "
                "states that never lead to each other"
            )
        equations = (matrix / matrix.sum(axis=1, keepdims=True)).T - np.eye(self.states)
        equations[0] = 1  # One equation follows from the others. In its place, the total is 1.
        return np.maximum(np.linalg.solve(equations, np.arange(self.states) == 0), 0)

    @functools.cached_property
    def margins(self) -> tuple[Stream, ...]:
        return (Tabulated(self._stationary, self.observed(self.states)),)

    def moves(self, states: int) -> Floats:
        """From a state that only another phase has, it moves as from its own last one."""
        rows = np.take(self.transitions, np.arange(states), axis=0, mode="clip")
        return np.pad(np.vstack([rows, self._stationary]), ((0, 0), (0, states - self.states)))

    def observed(self, states: int) -> Floats:
        values = np.arange(float(self.states)) if self.values is None else self.values
        return np.take(values, np.arange(states), mode="clip")

    def changed(self, shift: Floats, offset: Floats) -> Self:
        return dataclasses.replace(self, values=self.observed(self.states) * shift[0] + offset[0])


@dataclasses.dataclass(frozen=True)
class Inar(OnTheLast, kind="inar"):
    """Poisson INAR(1): each of the last period's cases stays with probability `thinning`, and new
    ones arrive. Counts are Poisson with this `mean`, and `thinning` is their autocorrelation.

    A change in the mean changes the arrivals, so the counts move to it over a few periods.

    Examples
    --------
    >>> gs.Inar(mean=1.28, thinning=0.29).margins
    (Poisson(mean=1.28),)
    """

    mean: float
    thinning: float

    def __post_init__(self) -> None:
        self._set(
            mean=checks.real("mean", self.mean, above=0, most=bounds.INAR_MEAN),
            thinning=checks.real("thinning", self.thinning, least=0, below=1),
        )

    @property
    def margins(self) -> tuple[Stream, ...]:
        return (Poisson(self.mean),)

    @property
    def states(self) -> int:
        return int(Poisson(self.mean).support()[1][0]) + 1

    def moves(self, states: int) -> Floats:
        from scipy import linalg

        staying = np.zeros((states, states))
        staying[0, 0] = 1
        for count in range(1, states):  # Pascal's triangle of binomial probabilities.
            staying[count] = staying[count - 1] * (1 - self.thinning)
            staying[count, 1:] += staying[count - 1, :-1] * self.thinning
        counts = np.arange(float(states))[:, None]
        arriving, start = (
            Poisson(mean).weights(counts)[:, 0]
            for mean in (self.mean * (1 - self.thinning), self.mean)
        )
        return np.vstack([staying @ np.triu(linalg.toeplitz(arriving)), start])

    def changed(self, shift: Floats, offset: Floats) -> Self:
        return dataclasses.replace(self, mean=self.mean * shift[0] + offset[0])
