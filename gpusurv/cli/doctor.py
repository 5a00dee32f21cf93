import dataclasses

import typer

from gpusurv.cli import groups


def command(json: groups.Json = False) -> None:
    """Check which backends work here, and how fast.

    Exits with 1 if a backend gets a known answer wrong or differs from NumPy, or if a GPU is there
    and does not work.

    \b
    Example:
      gpusurv doctor
    """
    from gpusurv.cli import outputs
    from gpusurv.report import terminal
    from gpusurv.runs.checkup import BACKENDS, check_up

    found = [check_up(name) for name in BACKENDS]
    if json:
        outputs.print_json({"backends": {one.backend: dataclasses.asdict(one) for one in found}})
    else:
        terminal.checkups(found)
    if any(one.faulty for one in found):
        raise typer.Exit(1)
