"""One period of the chain, on an even grid or with nodes of its own for likely values."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpusurv.charts.attainable import MATTERS, SAME, Outcomes, attainable, statistic
from gpusurv.charts.base import Linear
from gpusurv.common.arrays import Floats
from gpusurv.engine.tally import Integers
from gpusurv.markov.lattice import toeplitz

# From the mass and the season: the surviving mass, not yet normalised, and the chance of a signal.
# It is linear in the mass, and rounding may leave a trace below 0.
Advance = Callable[[Floats, int], tuple[Floats, float]]

_MOST_EXACT, _MOST_OUTCOMES = 6000, 512  # For each phase. More would make a period slow.
_TRACE = 1e-13  # A path with a smaller chance is left to the grid.
_LIKELY = MATTERS / 300  # Paths with a smaller chance hardly add to a value that matters.


def spread_over_nodes(positions: Floats, weights: Floats, nodes: int) -> Floats:
    """Shares each weight between its two neighbouring nodes, which keeps the mean."""
    clipped = np.clip(positions, 0, nodes - 1)
    left = np.minimum(clipped.astype(np.int64), max(nodes - 2, 0))
    share = clipped - left
    both = np.bincount(left, weights * (1 - share), nodes + 1)
    return (both + np.bincount(left + 1, weights * share, nodes + 1))[:nodes]


def _jumps(
    linear: Linear, x: Floats, p: Floats, lowest: float, spacing: float, nodes: int
) -> Floats:
    """The chance that a period's input moves the decayed statistic by -nodes to nodes."""
    moves = (x - (1 - linear.decay) * lowest) / spacing
    return spread_over_nodes(moves + nodes, p, 2 * nodes + 1)


def _decayed(decay: float, nodes: int) -> tuple[Integers, Floats]:
    """Each node decays to between two others: the lower one, and the upper one's share."""
    positions = decay * np.arange(nodes)
    left = np.minimum(positions.astype(np.int64), max(nodes - 2, 0))
    return left, positions - left


def as_a_matrix(
    linear: Linear, x: Floats, p: Floats, lowest: float, spacing: float, nodes: int
) -> Floats:
    """What `on_grid` does in one period, as [from, to]. It takes at least two nodes."""
    jumps = _jumps(linear, x, p, lowest, spacing, nodes)
    moves = toeplitz(jumps, held=linear.centre is None)
    left, share = _decayed(linear.decay, nodes)
    return moves[left] * (1 - share[:, None]) + moves[left + 1] * share[:, None]


def on_grid(
    linear: Linear, outcomes: Outcomes, lowest: float, spacing: float, nodes: int
) -> Advance:
    decay, two_sided = linear.decay, linear.centre is not None
    # So long that what wraps round falls outside the part that is kept.
    size = 1 << (2 * nodes - 1).bit_length()
    tables = []
    for x, p in outcomes:
        kernel = _jumps(linear, x, p, lowest, spacing, nodes)
        over = np.cumsum(kernel[::-1])[:nodes]
        under = np.cumsum(kernel)[:nodes][::-1]
        tables.append(
            (
                np.fft.rfft(np.bincount(np.arange(len(kernel)) % size, kernel, size)),
                over + under if two_sided else over,
                under,
            )
        )

    left, share = _decayed(decay, nodes)
    neighbours, shares = np.append(left, left + 1), np.array([1 - share, share])

    def advance(mass: Floats, season: int) -> tuple[Floats, float]:
        spectrum, signal, under = tables[season]
        if decay != 1:
            mass = np.bincount(neighbours, (mass * shares).ravel(), nodes + 1)[:nodes]
        moved = np.fft.irfft(np.fft.rfft(mass, size) * spectrum, size)[nodes : 2 * nodes]
        if not two_sided:
            moved[0] += mass @ under
        return moved, float(mass @ signal)

    return advance


@dataclasses.dataclass(frozen=True)
class _Landings:
    """Where one period takes the exact values without a signal, one value after another."""

    values: Floats
    own_nodes: Integers  # -1 for a value that is left to the grid.
    chances: Floats
    ends: Integers  # Of each exact value's landings.
    signal: Floats  # Each exact value's chance of one.

    def moves(self, lowest: float, spacing: float, nodes: int) -> Any:
        """A sparse matrix from the exact values, to those and then the grid's nodes."""
        from scipy import sparse

        exact, on_the_grid = len(self.ends), self.own_nodes < 0
        place = np.clip((self.values - lowest) / spacing, 0, nodes - 1 - 1e-9)
        below = place.astype(np.int32)
        left = np.where(on_the_grid, exact + below, self.own_nodes)
        to_the_right = self.chances * (place - below) * on_the_grid
        weights = np.column_stack([self.chances - to_the_right, to_the_right]).ravel()
        rows = np.column_stack([left, left + 1]).ravel()
        columns = np.append(0, 2 * self.ends)
        return sparse.csc_array((weights, rows, columns), shape=(exact + nodes, exact))


@dataclasses.dataclass(frozen=True)
class ExactNodes:
    """A grid blurs a value over its neighbours, which near the limit puts part of it on the wrong
    side. So the likely `values` are followed exactly, and only the rest goes on the grid."""

    linear: Linear
    top: float
    values: Floats
    _known: dict[tuple[bytes, bytes], _Landings] = dataclasses.field(default_factory=dict)

    @classmethod
    def near(
        cls, linear: Linear, phases: Sequence[Outcomes], top: float, spacing: float
    ) -> "ExactNodes | None":
        """If a likely value is near the limit."""
        if sum(len(x) for x, _ in phases[0]) > _MOST_OUTCOMES:
            return None

        def listed(least: float) -> tuple[Floats, Floats, Floats]:
            """The values, their shares of the runs, and how far they are above the limit."""
            found = [attainable(linear, o, top, steps=600, paths=60, least=least) for o in phases]
            values = np.concatenate([own.values for own in found])
            shares = np.concatenate([own.shares for own in found])
            return values, shares, statistic(linear, values) - top

        # With no floor to start afresh from, a value's share is its own chance, so the question
        # needs only the likely paths.
        values, shares, gaps = listed(_LIKELY if linear.floor is None else _TRACE)
        if not (np.abs(gaps[shares > MATTERS]) < 8 * spacing).any():
            return None
        if linear.floor is None:
            values, shares, gaps = listed(_TRACE)
        values = values[gaps <= 0][np.argsort(-shares[gaps <= 0])[: len(phases) * _MOST_EXACT]]
        values = np.sort(np.append(values, linear.start))
        return cls(linear, top, values[np.append(True, np.diff(values) > SAME)])

    def _find(self, z: Floats) -> Floats:
        """Each one's node, or -1."""
        at = np.minimum(np.searchsorted(self.values, z - 2 * SAME), len(self.values) - 1)
        return np.where(np.abs(self.values[at] - z) <= 2 * SAME, at, -1)

    def start(self, nodes: int) -> Floats:
        return 1.0 * (
            np.arange(len(self.values) + nodes) == self._find(np.array(self.linear.start))
        )

    def _landings(self, x: Floats, p: Floats) -> _Landings:
        """They are the same on every grid, and the slowest part, so they are kept."""
        key = x.tobytes(), p.tobytes()
        if key not in self._known:
            linear = self.linear
            z = linear.decay * self.values[:, None] + x
            z = z if linear.floor is None else np.maximum(z, linear.floor)
            signals = statistic(linear, z) > self.top
            stays = ~signals & (p > 0)
            self._known[key] = _Landings(
                values=z[stays],
                own_nodes=self._find(z[stays]),
                chances=np.broadcast_to(p, z.shape)[stays],
                ends=np.cumsum(stays.sum(axis=1)),
                signal=signals @ p,
            )
        return self._known[key]

    def advance(self, outcomes: Outcomes, lowest: float, spacing: float, nodes: int) -> Advance:
        linear, exact = self.linear, len(self.values)
        rough, tables = on_grid(linear, outcomes, lowest, spacing, nodes), []
        for x, p in outcomes:
            landings = self._landings(x, p)
            tables.append((landings.moves(lowest, spacing, nodes), landings.signal))
        floor = None if linear.floor is None else int(self._find(np.array(linear.floor)))

        def advance(mass: Floats, season: int) -> tuple[Floats, float]:
            moves, signal = tables[season]
            moved, (blurred, hazard) = moves @ mass[:exact], rough(mass[exact:], season)
            if floor is not None:  # The grid's first node is the floor, where all is exact again.
                moved[floor], blurred[0] = moved[floor] + blurred[0], 0
            moved[exact:] += blurred
            return moved, hazard + float(mass[:exact] @ signal)

        return advance
