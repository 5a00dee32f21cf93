"""Where to draw each area."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gpusurv.common.arrays import Floats
from gpusurv.methods.base import Map
from gpusurv.methods.scan.places import GLOBE, Rows, coordinates_of
from gpusurv.methods.scan.zones import neighbour_graph

_LANDMARKS = 50  # Areas from which the distances to all others are taken. More would add little.
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_NUDGE = 0.15  # Of the distance between neighbours. It parts areas that have the same neighbours.


def map_of(chart: Any, areas: Sequence[str]) -> Map:
    borders = []
    if chart.neighbours:
        graph = neighbour_graph(chart.neighbours, areas)
        borders = [
            (a, b) for a in range(len(areas)) for b in sorted(graph[a]) if a < b < len(areas)
        ]
    if chart.places:
        return Map(tuple(areas), _projected(chart.places, areas), borders, to_scale=True)
    return Map(tuple(areas), _spread_out(graph)[: len(areas)], borders, to_scale=False)


def _projected(places: Rows, areas: Sequence[str]) -> Floats:
    points = coordinates_of(places, areas)
    if places[0] != GLOBE:
        return points
    longitude, latitude = points.T
    middle = np.angle(np.exp(1j * np.radians(longitude)).sum(), deg=True)  # Even across 180.
    east = (longitude - middle + 180) % 360 - 180
    return np.column_stack([east * np.cos(np.radians(latitude.mean())), latitude])


def _spread_out(graph: list[set[int]]) -> Floats:
    """Points whose distances are like the numbers of borders between the areas, by classical
    scaling on a few landmarks."""
    count = len(graph)
    starts = np.cumsum([0, *map(len, graph)])
    others = np.array([other for own in graph for other in sorted(own)], dtype=int)
    matrix = sparse.csr_matrix((np.ones(len(others)), others, starts), shape=(count, count))
    landmarks = np.unique(np.linspace(0, count - 1, _LANDMARKS).astype(int))
    distances = csgraph.shortest_path(matrix, unweighted=True, indices=landmarks).T
    reached = np.isfinite(distances)
    squares = np.where(reached, distances, distances[reached].max() + 1) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    directions, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    points = directions[:, :2] * np.sqrt(lengths[:2])
    points *= math.sqrt(squares.max()) / max(np.ptp(points), 1e-9)
    angles = _GOLDEN_ANGLE * np.arange(count)
    return points + _NUDGE * np.column_stack([np.cos(angles), np.sin(angles)])
