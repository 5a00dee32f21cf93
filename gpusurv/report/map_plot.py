"""The plot of a scan: the map, and beside it the total and the latest clusters."""

from typing import Any

import pandas as pd
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from gpusurv.report.figures import label
from gpusurv.report.map import BORDER, CLOSED, LOOKS, MOST_NAMED, NOT_TO_SCALE, MapPicture
from gpusurv.report.monitoring_plot import add_headline, draw_stream

_CLUSTERS_DRAWN = 3
_HALO = [withStroke(linewidth=2.5, foreground="white")]


def _draw_map(axes: Any, picture: MapPicture) -> None:
    points = picture.points
    borders = [points[list(pair)] for pair in picture.map.borders]
    axes.add_collection(LineCollection(borders, colors=BORDER, linewidths=0.8, zorder=1))
    for outline in picture.outlines:
        if outline.open:
            fill, edge = (LOOKS["open"].fill, 0.15), LOOKS["open"].fill
            axes.fill(*outline.corners.T, facecolor=fill, edgecolor=edge)
        else:
            axes.fill(*outline.corners.T, fill=False, edgecolor=CLOSED, linestyle="--", lw=0.8)
        axes.annotate(
            str(outline.number),
            outline.top,
            (0, 2),
            textcoords="offset points",
            ha="center",
            fontsize=12 if outline.open else 9,
            fontweight="bold" if outline.open else "normal",
            path_effects=_HALO,
        )
    for kind, look in LOOKS.items():
        if not (areas := picture.areas_of(kind)):
            continue
        dots = EllipseCollection(
            widths=2 * picture.radius,
            heights=2 * picture.radius,
            angles=0,
            units="xy",
            offsets=points[areas],
            offset_transform=axes.transData,
            facecolors=look.fill,
            edgecolors=look.edge,
            linewidths=0.6,
            zorder=2,
        )
        axes.add_collection(dots)
        axes.plot([], [], "o", markersize=7, mfc=look.fill, mec=look.edge, label=look.words)
    if not all(outline.open for outline in picture.outlines):
        axes.plot([], [], "--", color=CLOSED, linewidth=0.8, label="a cluster that has closed")
    if len(points) <= MOST_NAMED:
        for name, (x, y) in zip(picture.map.names, points, strict=True):
            below = y - 1.3 * picture.radius
            axes.text(x, below, label(name, 16), ha="center", va="top", size=7, path_effects=_HALO)
    axes.set(xlim=(0, picture.size[0]), ylim=(0, picture.size[1]), aspect="equal")
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, fontsize=8)
    if not picture.map.to_scale:
        axes.set_title(NOT_TO_SCALE, fontsize=8)


def _draw_cluster(axes: Any, frame: pd.DataFrame, cluster: dict[str, Any]) -> None:
    """Its areas added up, and drawn like any stream."""
    areas = cluster["areas"]
    more = f" and {len(areas) - 1} more" if len(areas) > 1 else ""
    name = f"Cluster {cluster['cluster']}: {label(areas[0], 18)}{more}"
    rows = frame[frame.stream.isin(areas)]
    inside = rows.cluster.eq(cluster["cluster"]).fillna(False)
    rows = rows.assign(
        expected=rows.expected.where(rows.observed.notna()),
        alarm=rows.alarm & inside,
        ongoing=rows.status.eq("ongoing") & inside,
    )
    by_date = rows.groupby("date")
    sums = by_date[["observed", "expected"]].sum(min_count=1)
    sums["alarm"], sums["silenced"] = by_date.alarm.any(), by_date.silenced.max()
    sums["status"] = "ok"
    for status, holds in (
        ("missing", sums.observed.isna()),
        ("incomplete", rows.status.eq("incomplete").groupby(rows.date).any()),
        ("ongoing", by_date.ongoing.any()),
        ("alarm", sums.alarm),
    ):
        sums.loc[holds, "status"] = status
    sums = sums.reset_index().assign(stream=name)
    sums.attrs = {"frequency": frame.attrs["frequency"]}
    draw_stream(axes, sums, name)


def figure(frame: pd.DataFrame, note: str = "") -> Figure:
    places, clusters = frame.attrs["map"], frame.attrs["clusters"]
    by_urgency = sorted(clusters, key=lambda own: (own["open"], own["first_alarm"]), reverse=True)
    present = set(frame.stream)
    drawn = [own for own in by_urgency if present.issuperset(own["areas"])][:_CLUSTERS_DRAWN]
    totals = sorted(present - set(places.names))
    found = Figure(figsize=(12, 7.5), dpi=120, layout="constrained")
    cells = found.add_gridspec(max(len(totals) + len(drawn), 2), 2)
    _draw_map(found.add_subplot(cells[:, 0]), MapPicture.of(places, frame.attrs))
    panels = [found.add_subplot(cells[row, 1]) for row in range(len(totals) + len(drawn))]
    for axes, name in zip(panels, totals, strict=False):
        draw_stream(axes, frame, name)
    for axes, cluster in zip(panels[len(totals) :], drawn, strict=True):
        _draw_cluster(axes, frame, cluster)
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, names = axes.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    if entries:
        found.legend(entries.values(), entries, loc="outside lower right", ncols=4, fontsize=8)
    add_headline(found, frame, note)
    return found
