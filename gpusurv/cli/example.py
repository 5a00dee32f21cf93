from pathlib import Path
from typing import Annotated

from typer import Argument, Context

import gpusurv as gs
from gpusurv.common.errors import InputError

_STEPS = (
    "calibrate {0}/counts.csv --until 2024-12-31 --arl0 260 -o {0}/design.json",
    "monitor {0}/design.json {0}/counts.csv --plot {0}/chart.png --report {0}/report.html",
)
_MADE = ("counts.csv", "design.json", "chart.png", "report.html")


def command(
    context: Context,
    folder: Annotated[Path, Argument(help="Where the files go.")] = Path("gpusurv-example"),
) -> None:
    """Run the main job on synthetic counts.

    Writes six years of synthetic weekly counts, calibrates on the first five and monitors the last.

    \b
    Example:
      gpusurv example
    """
    from gpusurv.common import files
    from gpusurv.report.terminal import say

    counts, content = folder / "counts.csv", gs.example_path().read_bytes()
    ours = counts.is_file() and files.read_bytes(counts) == content
    if not ours and (taken := [name for name in _MADE if (folder / name).exists()]):
        raise InputError(
            f"{folder / taken[0]} is not the example's, and would be replaced; name another folder"
        )
    files.make_folder(folder)
    files.write_atomically(counts, content)
    say(f"{counts} holds synthetic counts, with an outbreak in September 2025.")
    for step in _STEPS:
        arguments = [word.format(folder) for word in step.split()]
        say("", f"$ gpusurv {' '.join(arguments)}", style="bold")
        context.find_root().command.main(arguments, standalone_mode=False)
