"""A reproduction of a paper, on the terminal and in a folder."""

from pathlib import Path

from gpusurv.common import files
from gpusurv.report import terminal, words
from gpusurv.report.export import to_csv
from gpusurv.studies.reproduction import AGREES, Reproduction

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
        if len(table) > (500 if every_cell else _LONGEST_SHOWN)
    ]
    for name, table in found.tables.items():
        if name not in long:
            terminal.table(table.to_dict("records"), name.capitalize())
    if long:
        terminal.say(f"Not shown: {', '.join(long)}. -o FOLDER writes every table, and the plots.")
    terminal.say(
        *found.notes,
        ", ".join(f"{count} {verdict}" for verdict, count in found.verdicts.items()) + ".",
    )
    terminal.say(words.source(found), style="dim")


def write(found: Reproduction, folder: Path) -> None:
    from gpusurv.report.figures import save, styled
    from gpusurv.studies.drawing import draw

    def path(name: str, suffix: str) -> Path:
        return folder / f"{found.paper}-{name.replace(' ', '-')}.{suffix}"

    for name, table in {"cells": found.cells, **found.tables}.items():
        files.write_output(path(name, "csv"), to_csv(table))
    for drawing in found.drawings:
        with styled():
            save(draw(drawing, found.tables[drawing.table]), path(drawing.name, "png"))
