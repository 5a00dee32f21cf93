"""Writing what a command was asked for."""

from pathlib import Path
from typing import Any

from gpusurv.common import files
from gpusurv.report.export import to_csv, to_json


def write_csv(path: Path | None, rows: Any) -> None:
    if path is not None:
        import pandas as pd

        files.write_output(path, to_csv(pd.DataFrame(rows)))


def write_plot(path: Path | None, result: Any) -> None:
    if path is not None:
        from gpusurv.report.plots import plot

        plot(result, path)


def print_json(value: Any) -> None:
    print(to_json(value))
