import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Context

import gpusurv as gs
from gpusurv.common.errors import InputError

_STEPS = (
    "calibrate {0}/counts.csv --by district --until 2024-12-31 --arl0 260 -o {0}/design.json",
    "monitor {0}/design.json {0}/counts.csv --plot {0}/chart.png --report {0}/report.html "
    "--title 'Synthetic cases in six districts'",
)
_MADE = ("counts.csv", "design.json", "chart.png", "report.html")


def command(
    context: Context,
    folder: Annotated[Path, Argument(help="Where the files go.")] = Path("gpusurv-example"),
) -> None:
    """Run the main job on synthetic counts.

    Writes weekly counts for six districts, calibrates on 2020 to 2024, and monitors 2025. One
    district has an outbreak in September.

    \b
    Example:
      gpusurv example
    """
    from gpusurv.common import files
    from gpusurv.examples.districts import districts
    from gpusurv.report.terminal import say

    counts = folder / "counts.csv"
    content = districts().to_csv(index=False, lineterminator="\n").encode()
    examples = (content, gs.example_path().read_bytes())
    ours = counts.is_file() and files.read_bytes(counts) in examples
    if not ours and (taken := [name for name in _MADE if (folder / name).exists()]):
        raise InputError(
            f"{folder / taken[0]} is not the example's, and would be replaced; name another folder"
        )
    files.make_folder(folder)
    files.write_atomically(counts, content)
    say(f"{counts} holds synthetic counts. An outbreak begins in Riverside on 2025-09-15.")
    for step in _STEPS:
        arguments = [word.format(folder) for word in shlex.split(step)]
        say("", f"$ gpusurv {shlex.join(arguments)}", style="bold")
        context.find_root().command.main(arguments, standalone_mode=False)
    say("", f"Open {folder / 'report.html'} in a browser.")
