"""A zone is an area, its centre, together with the areas nearest to it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import spatial

from gpusurv.common.arrays import Array, Floats
from gpusurv.methods.scan.places import GLOBE, Rows, coordinates_of, match_names, names_in

# Doubling keeps the zones few, and any round cluster is within a factor of 1.4 of one of them.
SIZES = (1, 2, 4, 8, 16, 32)
_BORDERING = 6  # An area of a flat map has six neighbours on average.

Indices = NDArray[np.intp]


@dataclasses.dataclass(frozen=True, eq=False)
class Zones:
    """No two have the same areas. They are in order of their centres, and then of their sizes."""

    nearest: Indices  # [area, rank]: the area itself, and then the others from near to far.
    centres: Indices  # [zone]
    sizes: Indices  # [zone]
    borders: list[set[int]]  # [area]: the areas that touch it.
    _bits: dict[int, tuple[int, int]] = dataclasses.field(default_factory=dict)

    @classmethod
    def nested(
        cls,
        lists: Sequence[Sequence[int]],
        bordering: Sequence[int],
        sizes: Sequence[Sequence[int]],
    ) -> Self:
        """The beginnings of each area's list that have one of its `sizes`. The first `bordering`
        areas after the area itself touch it."""
        zones: dict[frozenset[int], tuple[int, int]] = {}
        nearest = np.zeros((len(lists), max(map(len, lists))), dtype=np.intp)
        borders = [set[int]() for _ in lists]
        for centre, own in enumerate(lists):
            nearest[centre, : len(own)] = own
            for size in sorted({min(size, len(own)) for size in sizes[centre]}):
                zones.setdefault(frozenset(own[:size]), (centre, size))
            for other in own[1 : 1 + bordering[centre]]:
                borders[centre].add(other)
                borders[other].add(centre)
        centres, zone_sizes = np.array(list(zones.values())).T
        return cls(nearest, centres, zone_sizes, borders)

    @property
    def areas(self) -> int:
        return len(self.nearest)

    def __len__(self) -> int:
        return len(self.centres)

    def members(self, zone: int) -> list[int]:
        return self.nearest[self.centres[zone], : self.sizes[zone]].tolist()

    def bits(self, zone: int) -> tuple[int, int]:
        """A bit for each of its areas; and the same with the areas that border it."""
        if zone not in self._bits:
            members = self.members(zone)
            reached = set(members).union(*(self.borders[area] for area in members))
            self._bits[zone] = sum(1 << a for a in members), sum(1 << a for a in reached)
        return self._bits[zone]

    @functools.cached_property
    def single(self) -> Indices:
        """[area]: the zone of that area alone."""
        return np.flatnonzero(self.sizes == 1)

    @functools.cached_property
    def _by_size(self) -> dict[int, Indices]:
        return {int(size): np.flatnonzero(self.sizes == size) for size in np.unique(self.sizes)}

    def sums(self, values: Array) -> Array:
        """From [area, ...] to [zone, ...], as running sums along each area's list."""
        found = np.empty((len(self), *values.shape[1:]), dtype=values.dtype)
        running = np.zeros_like(values)
        for rank in range(max(self._by_size)):
            running += values[self.nearest[:, rank]]
            if (zones := self._by_size.get(rank + 1)) is not None:
                found[zones] = running[self.centres[zones]]
        return found


def _largest(areas: int) -> int:
    """More than half of the map is no cluster: the chart on the total looks for such a rise."""
    return min(SIZES[-1], max(areas // 2, 1))


def points_of(places: Rows, areas: Sequence[str]) -> Floats:
    """[area, axis], such that the nearer of two points is the nearer on the ground."""
    points = coordinates_of(places, areas)
    if places[0] != GLOBE:
        return points
    longitude, latitude = np.radians(points).T
    across = np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )


def nearest_points(points: Floats, count: int) -> list[list[int]]:
    """Each point, and then those nearest to it. Of two equally near, the earlier comes first."""
    ranks = np.arange(1, min(2 * count, len(points)) + 1)  # Enough to hold the last rank's ties.
    distances, others = spatial.KDTree(points).query(points, k=ranks)
    rounded = distances.astype(np.float32)
    ordered = np.take_along_axis(others, np.lexsort((others, rounded)), axis=1).tolist()
    return [
        [own, *(other for other in row if other != own)][:count] for own, row in enumerate(ordered)
    ]


def zones_by_distance(places: Rows, areas: Sequence[str]) -> Zones:
    lists = nearest_points(points_of(places, areas), _largest(len(areas)))
    return Zones.nested(lists, [_BORDERING] * len(areas), [SIZES] * len(areas))


def neighbour_graph(neighbours: Rows, areas: Sequence[str]) -> list[set[int]]:
    """The neighbours of each area. Places without counts come after the areas."""
    pairs, names = neighbours[1:], names_in(neighbours)
    counted = [names[index] for index in match_names(areas, names, "neighbours")]
    number = {name: index for index, name in enumerate(dict.fromkeys([*counted, *names]))}
    graph = [set[int]() for _ in names]
    for area, other in pairs:
        if other and other != area:
            graph[number[area]].add(number[other])
            graph[number[other]].add(number[area])
    return graph


def zones_by_borders(neighbours: Rows, areas: Sequence[str]) -> Zones:
    """Near means few borders to cross. An area with all that touch it is a zone too."""
    graph, count = neighbour_graph(neighbours, areas), len(areas)
    lists = [_outwards(graph, centre, count) for centre in range(count)]
    bordering = [sum(other < count for other in graph[centre]) for centre in range(count)]
    return Zones.nested(lists, bordering, [(*SIZES, 1 + own) for own in bordering])


def _outwards(graph: list[set[int]], centre: int, areas: int) -> list[int]:
    """Ring by ring. Within a ring, the area that shares most borders with those taken is next,
    which keeps a zone compact."""
    found, taken, ring = [centre], {centre}, set(graph[centre])
    next_ring = set[int]()
    while ring and len(found) < _largest(areas):
        best = max(sorted(ring), key=lambda area: len(graph[area] & taken))
        taken.add(best)
        ring.remove(best)
        next_ring |= graph[best]
        if best < areas:
            found.append(best)
        if not ring:
            ring, next_ring = next_ring - taken, set()
    return found
