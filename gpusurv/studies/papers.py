"""A reproduction of a paper, on the terminal and in a folder."""

from pathlib import Path
from typing import Any

import pandas as pd

from gpusurv.common import files
from gpusurv.report import terminal, words
from gpusurv.report.export import to_csv
from gpusurv.studies.reproduction import AGREES, Drawing, Reproduction

_LONGEST_SHOWN = 45


def show(found: Reproduction, *, every_cell: bool) -> None:
    cells = found.cells
    for table, rows in cells.groupby("table", sort=False):
        agree = int((rows.verdict == AGREES).sum())
        title = (
            f"{'Table ' * table.isdigit()}{table.capitalize()}: "
            f"{agree} of {len(rows)} figures agree"
        )
        shown = rows if every_cell else rows[rows.verdict != AGREES]
        if shown.empty:
            terminal.say(title, "", style="bold")
        else:
            terminal.table(
                shown.drop(columns="table").astype({"published": str}).to_dict("records"), title
            )
    long = [
        name
        for name, table in found.tables.items()
        if len(table) > _LONGEST_SHOWN and not every_cell
    ]
    for name, table in found.tables.items():
        if name not in long:
            terminal.table(table.to_dict("records"), name.capitalize())
    if long:
        terminal.say(
            f"--all shows {', '.join(long)} too; -o FOLDER writes every table, and the plots."
        )
    terminal.say(
        *found.notes,
        ", ".join(f"{count} {verdict}" for verdict, count in found.verdicts.items()) + ".",
    )
    terminal.say(words.source(found), style="dim")


def _draw(drawing: Drawing, table: pd.DataFrame) -> Any:
    from gpusurv.report.figures import COLOURS, grid, log_axis

    across, down = (
        [None] if by is None else table[by].unique() for by in (drawing.across, drawing.down)
    )
    figure, panels = grid(
        len(down), len(across), 1.8 + 2.2 * len(down), 10, sharey=True, sharex="col"
    )
    for row, low in zip(panels, down, strict=True):
        for axes, side in zip(row, across, strict=True):
            chosen = {
                by: value for by, value in ((drawing.across, side), (drawing.down, low)) if by
            }
            part = (
                table[(table[list(chosen)] == list(chosen.values())).all(axis=1)]
                if chosen
                else table
            )
            for line, colour in zip(table[drawing.line].unique(), COLOURS, strict=False):
                points = part[part[drawing.line] == line]
                axes.plot(
                    points[drawing.x], points[drawing.y], marker="o", color=colour, label=line
                )
            axes.set(title=", ".join(f"{by} {value}" for by, value in chosen.items()))
            if drawing.log:
                log_axis(axes)
    figure.supxlabel(drawing.x, fontsize=9)
    figure.supylabel(drawing.y, fontsize=9)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=8)
    return figure


def write(found: Reproduction, folder: Path) -> None:
    from gpusurv.report.figures import save, styled

    def path(name: str, suffix: str) -> Path:
        return folder / f"{found.paper}-{name.replace(' ', '-')}.{suffix}"

    for name, table in {"cells": found.cells, **found.tables}.items():
        files.write_output(path(name, "csv"), to_csv(table))
    for drawing in found.drawings:
        with styled():
            save(_draw(drawing, found.tables[drawing.table]), path(drawing.name, "png"))
