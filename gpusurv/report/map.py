"""The map of a scan: a dot for each area, and an outline round each cluster. It needs no tiles and
no borders, so it works offline. The report draws it as SVG, and map_plot.py with Matplotlib."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from markupsafe import Markup
from scipy import spatial

from gpusurv.common import text
from gpusurv.common.arrays import Floats
from gpusurv.methods.base import Map
from gpusurv.monitoring.periods import Periods
from gpusurv.monitoring.result import Monitoring
from gpusurv.report import templating
from gpusurv.report.picture import COLOURS


class Look(NamedTuple):
    words: str
    fill: str
    edge: str


# Later ones are drawn on top.
LOOKS = {
    "clear": Look("in no open cluster", "#c3cad1", "#c3cad1"),
    "unchecked": Look("not checked", "white", COLOURS["unsure"]),
    "open": Look("in an open cluster", COLOURS["ongoing"], "white"),
    "new": Look("in a new alarm", COLOURS["alarm"], COLOURS["count"]),
}
CLOSED, BORDER = "#535d66", "#d5dade"
NOT_TO_SCALE = "The areas are placed by which of them touch, and not where they lie."

SIDE = 1000  # Of the square that the map is fitted into.
_RADIUS = (3, 22)  # The least and the most, of a dot.
_RADIUS_TO_SPACING = 0.36
_OUTLINE_GAP = 2.0  # From a dot's centre to its cluster's outline, in radii.
_CLOSED_DRAWN = 8  # The latest so many closed clusters are outlined. More would hide the open ones.
_MOST_LISTED, _AREAS_LISTED = 100, 12
MOST_NAMED = 30  # On a map of so few areas, each has its name beside it.


class Outline(NamedTuple):
    number: int
    corners: Floats
    open: bool

    @property
    def top(self) -> Floats:
        return self.corners[self.corners[:, 1].argmax()]


@dataclasses.dataclass(frozen=True)
class MapPicture:
    """North is up, and `points` lie between 0 and `size`."""

    map: Map
    points: Floats
    size: Floats
    radius: float
    kinds: list[str]  # For each area, a key of `LOOKS`.
    outlines: list[Outline]

    @classmethod
    def of(cls, places: Map, summary: Mapping[str, Any]) -> Self:
        """`summary` has `latest`, `new` and `clusters`, as the JSON of `monitor` does."""
        latest, clusters = summary["latest"], summary["clusters"]
        points = places.points - places.points.min(axis=0)
        points = points * SIDE / (points.max() or 1)
        spacing = np.median(spatial.KDTree(points).query(points, k=2)[0][:, 1])
        radius = float(np.clip(_RADIUS_TO_SPACING * spacing, *_RADIUS))
        margin = _OUTLINE_GAP * radius + SIDE / 20  # Room for a cluster's number, and for names.
        points = points + margin

        rows = {row["stream"]: row for row in latest}
        judged = ("ok", "high", "ongoing", "alarm")
        kinds = {
            name: "clear" if rows[name]["status"] in judged else "unchecked"
            for name in places.names
        }
        still_open = [cluster for cluster in clusters if cluster["open"]]
        for cluster in still_open:
            kinds.update(dict.fromkeys(cluster["areas"], "open"))
        for alarm in summary["new"]:
            kinds.update({name: "new" for name in alarm["drivers"] if name in kinds})

        position = dict(zip(places.names, points, strict=True))
        closed = [cluster for cluster in clusters if not cluster["open"]][-_CLOSED_DRAWN:]
        outlines = [
            Outline(
                own["cluster"],
                _around(np.array([position[name] for name in own["areas"]]), radius),
                own["open"],
            )
            for own in (*closed, *still_open)
        ]
        size = points.max(axis=0) + margin
        return cls(places, points, size, radius, list(kinds.values()), outlines)

    def areas_of(self, kind: str) -> list[int]:
        return [area for area, own in enumerate(self.kinds) if own == kind]


def _around(points: Floats, radius: float) -> Floats:
    """The convex hull of a circle round each point."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    circle = _OUTLINE_GAP * radius * np.column_stack([np.cos(angles), np.sin(angles)])
    rims = (points[:, None] + circle).reshape(-1, 2)
    return rims[spatial.ConvexHull(rims).vertices]


def section(found: Monitoring) -> Markup:
    """The report's map and its table of clusters. It is empty if the design has no map."""
    if found.map is None:
        return Markup()
    summary = found.summary()
    picture, clusters = MapPicture.of(found.map, summary), summary["clusters"]
    environment = templating.environment()
    environment.filters.update(
        some=lambda names: text.some(names, _AREAS_LISTED),
        when=Periods(found.frequency, spelled=True).date,
        x=lambda point: round(point[0]),
        y=lambda point: round(picture.size[1] - point[1]),  # SVG counts downwards.
    )
    by_urgency = sorted(clusters, key=lambda own: (own["open"], own["first_alarm"]), reverse=True)
    page = environment.get_template("map.html").render(
        picture=picture,
        latest={row["stream"]: row for row in found.latest},
        clusters=by_urgency[:_MOST_LISTED],
        unlisted=len(by_urgency[_MOST_LISTED:]),
        named=len(picture.kinds) <= MOST_NAMED,
        looks=LOOKS,
        closed=CLOSED,
        border=BORDER,
        not_to_scale=NOT_TO_SCALE,
    )
    return Markup(page)
