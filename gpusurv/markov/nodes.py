"""One period of the chain, on an even grid or with nodes of its own for likely values."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from gpusurv.charts.attainable import MATTERS, SAME, Outcomes, attainable, statistic
from gpusurv.charts.base import Linear
from gpusurv.common.arrays import Floats

# From the mass and the season: the surviving mass, not yet normalised, and the chance of a signal.
# It is linear in the mass, and rounding may leave a trace below 0.
Advance = Callable[[Floats, int], tuple[Floats, float]]

_MOST_EXACT, _MOST_OUTCOMES = 6000, 512  # For each phase. More would make a period slow.


def spread_over_nodes(positions: Floats, weights: Floats, nodes: int) -> Floats:
    """Shares each weight between its two neighbouring nodes, which keeps the mean."""
    clipped = np.clip(positions, 0, nodes - 1)
    left = np.minimum(clipped.astype(np.int64), max(nodes - 2, 0))
    share = clipped - left
    both = np.bincount(left, weights * (1 - share), nodes + 1)
    return (both + np.bincount(left + 1, weights * share, nodes + 1))[:nodes]


def on_grid(
    linear: Linear, outcomes: Outcomes, lowest: float, spacing: float, nodes: int
) -> Advance:
    decay, two_sided = linear.decay, linear.centre is not None
    index = np.arange(nodes)
    # So long that what wraps round falls outside the part that is kept.
    size = 1 << (2 * nodes - 1).bit_length()
    tables = []
    for x, p in outcomes:
        moves = (x - (1 - decay) * lowest) / spacing
        kernel = spread_over_nodes(moves + nodes, p, 2 * nodes + 1)  # From -nodes to nodes.
        over = np.cumsum(kernel[::-1])[:nodes]
        under = np.cumsum(kernel)[:nodes][::-1]
        tables.append(
            (
                np.fft.rfft(np.bincount(np.arange(len(kernel)) % size, kernel, size)),
                over + under if two_sided else over,
                under,
            )
        )

    left = np.minimum((decay * index).astype(np.int64), max(nodes - 2, 0))
    neighbours, share = np.append(left, left + 1), decay * index - left
    shares = np.array([1 - share, share])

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
class ExactNodes:
    """A grid blurs a value over its neighbours, which near the limit puts part of it on the wrong
    side. So the likely `values` are followed exactly, and only the rest goes on the grid."""

    linear: Linear
    top: float
    values: Floats

    @classmethod
    def near(
        cls, linear: Linear, phases: Sequence[Outcomes], top: float, spacing: float
    ) -> "ExactNodes | None":
        """If a likely value is near the limit."""
        if sum(len(x) for x, _ in phases[0]) > _MOST_OUTCOMES:
            return None
        found = [attainable(linear, own, top, steps=600, paths=60, least=1e-13) for own in phases]
        values, shares = (
            np.concatenate(own) for own in zip(*((f.values, f.shares) for f in found), strict=True)
        )
        gaps = statistic(linear, values) - top
        if not (np.abs(gaps[shares > MATTERS]) < 8 * spacing).any():
            return None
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

    def advance(self, outcomes: Outcomes, lowest: float, spacing: float, nodes: int) -> Advance:
        from scipy import sparse

        linear, exact = self.linear, len(self.values)
        rough, tables = on_grid(linear, outcomes, lowest, spacing, nodes), []
        for x, p in outcomes:
            z = linear.decay * self.values[:, None] + x
            z = z if linear.floor is None else np.maximum(z, linear.floor)
            signals = statistic(linear, z) > self.top
            source, outcome = np.nonzero(~signals)
            z, chance = z[~signals], p[outcome]
            own, place = self._find(z), np.clip((z - lowest) / spacing, 0, nodes - 1 - 1e-9)
            left = np.where(own < 0, exact + place.astype(int), own)
            share = np.where(own < 0, place % 1, 0)
            weights = np.append(chance * (1 - share), chance * share)
            cells = np.append(left, left + 1), np.tile(source, 2)
            moves = sparse.csr_array((weights, cells), shape=(exact + nodes, exact))
            moves.eliminate_zeros()
            tables.append((moves, signals @ p))
        floor = None if linear.floor is None else int(self._find(np.array(linear.floor)))

        def advance(mass: Floats, season: int) -> tuple[Floats, float]:
            moves, signal = tables[season]
            moved, (blurred, hazard) = moves @ mass[:exact], rough(mass[exact:], season)
            if floor is not None:  # The grid's first node is the floor, where all is exact again.
                moved[floor], blurred[0] = moved[floor] + blurred[0], 0
            moved[exact:] += blurred
            return moved, hazard + float(mass[:exact] @ signal)

        return advance
