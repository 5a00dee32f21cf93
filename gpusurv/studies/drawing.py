"""The papers' figures."""

import textwrap
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gpusurv.report.figures import COLOURS, date_axis, grid, log_axis
from gpusurv.studies.reproduction import Drawing


def _lines(axes: Any, drawing: Drawing, part: pd.DataFrame, names: Any) -> None:
    for name, colour, marker in zip(names, COLOURS, "os^vDPX*", strict=False):
        points = part[part[drawing.line] == name]
        style = "" if name in drawing.dots else "--" if name in drawing.dashed else "-"
        marked = name in drawing.dots or len(points) < 25
        axes.plot(
            points[drawing.x].to_numpy(),
            points[drawing.y].to_numpy(),
            linestyle=style,
            linewidth=1.2 if len(points) < 500 else 0.6,
            marker=marker if marked else "",
            markersize=3.5 if len(points) < 200 else 1.2,
            color=colour,
            label=name,
        )
    if drawing.x == "date":
        date_axis(axes)
    if drawing.log:
        log_axis(axes)


def _panels(drawing: Drawing, table: pd.DataFrame) -> Figure:
    across, down = (
        [None] if by is None else table[by].unique() for by in (drawing.across, drawing.down)
    )
    height = 2 + min(2.2 * len(down), 1.6 * len(down) + 2)
    figure, panels = grid(len(down), len(across), height, 10, sharey=drawing.log)
    for row, low in zip(panels, down, strict=True):
        for axes, side in zip(row, across, strict=True):
            chosen = {by: v for by, v in ((drawing.across, side), (drawing.down, low)) if by}
            part = (
                table[(table[list(chosen)] == list(chosen.values())).all(axis=1)]
                if chosen
                else table
            )
            if drawing.kind == "boxes":
                groups = dict(list(part.groupby(drawing.x, sort=False)[drawing.y]))
                axes.boxplot(list(groups.values()))
                axes.set_xticklabels(groups)
            else:
                _lines(axes, drawing, part, table[drawing.line].unique())
            if len(drawing.labels) == 1:
                axes.set(ylabel=chosen.pop(str(drawing.across)))
            axes.set(
                title=", ".join(f"{by} {v}".removeprefix("panel ") for by, v in chosen.items())
            )
    figure.supxlabel(drawing.labels[0], fontsize=9)
    if drawing.labels[1:]:
        figure.supylabel(drawing.labels[1], fontsize=9)
    return figure


def _cloud(drawing: Drawing, table: pd.DataFrame) -> Figure:
    figure, panels = grid(1, 1, 7, 8, subplot_kw={"projection": "3d"})
    for (name, part), marker in zip(table.groupby(drawing.line, sort=False), "o^", strict=False):
        points = (part[column] for column in (drawing.x, drawing.y, drawing.across))
        panels[0, 0].scatter(*points, marker=marker, label=name)
    panels[0, 0].set(**dict(zip(("xlabel", "ylabel", "zlabel"), drawing.labels, strict=True)))
    return figure


def draw(drawing: Drawing, table: pd.DataFrame) -> Figure:
    figure = (_cloud if drawing.kind == "cloud" else _panels)(drawing, table)
    figure.suptitle(
        textwrap.fill(f"{drawing.name.capitalize()}. {drawing.title}", 130), fontsize=10
    )
    handles, names = figure.axes[0].get_legend_handles_labels()
    if len(names) > 1:
        figure.legend(handles, names, loc="outside right center")
    return figure
