"""Writing what a command was asked for."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpusurv.common import files
from gpusurv.common.errors import InputError
from gpusurv.report.export import to_csv, to_json


def check(*paths: Path | None, plot: Path | None = None, reads: Sequence[Path | None] = ()) -> None:
    """Before any work is done. No output may replace an input, or another output."""
    if plot is not None:
        files.plot_format(plot)
    taken = [os.path.realpath(path) for path in reads if path]
    for path in filter(None, (*paths, plot)):
        files.check_writable(path)
        if os.path.realpath(path) in taken:
            raise InputError(
                f"writing {path} would replace a file that this command reads or writes; "
                "name another"
            )
        taken.append(os.path.realpath(path))


def write_csv(path: Path | None, rows: Any) -> None:
    if path is not None:
        import pandas as pd

        files.write_atomically(path, to_csv(pd.DataFrame(rows)))


def write_plot(path: Path | None, result: Any) -> None:
    if path is not None:
        from gpusurv.report.plots import plot

        plot(result, path)


def print_json(value: Any) -> None:
    print(to_json(value))
