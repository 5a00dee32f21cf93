"""Whole commands, each in a process of its own."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gpusurv as gs
from benchmarks.workloads import SIZE, WEEKLY, Row, race, target
from gpusurv.engine.cpu import allowed_cores

_PEAK = """
import tracemalloc, gpusurv as gs
from benchmarks.with_numpy import SEASONAL, stored_path_bisection
def ours(runs): gs.calibrate(gs.Cusum(), SEASONAL, 500, replications=runs, backend="cpu")
ours(100)
tracemalloc.start()
{}
print(tracemalloc.get_traced_memory()[1])
"""
_CALIBRATE = "numpy, scipy.special, pandas, pydantic, typer, rich.table"


def _python(*arguments: object) -> str:
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, check=True, capture_output=True, text=True, env=environment
    ).stdout


def _gpusurv(*arguments: object) -> str:
    return _python("-m", "gpusurv", *arguments)


def memory(runs: int) -> Iterator[Row]:
    """Peak allocations. The kernels allocate nothing themselves, so Python's tracer sees it all."""
    calls = (f"ours({runs})", f"stored_path_bisection({runs})", "ours(250_000)", "ours(2_500_000)")
    ours, stored, usual, tenfold = (int(_python("-c", _PEAK.format(call))) for call in calls)
    yield target("its memory against that of the stored paths", ours / stored, most=0.1)
    yield target("memory at ten times the replications", tenfold / usual, most=1.05)


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        design = Path(folder, "design.json")
        counts = gs.example_path()
        chart = Path(folder, "chart.png")
        times = race(
            {
                "help": lambda: _gpusurv("--help"),
                "two imports": lambda: _python("-c", "import numpy, typer"),
                "job": lambda: (
                    _gpusurv(
                        "calibrate",
                        counts,
                        "--until",
                        "2024-12-31",
                        "--arl0",
                        260,
                        "-o",
                        design,
                        "--backend",
                        "cpu",
                    ),
                    _gpusurv("monitor", design, counts, "--plot", chart),
                ),
                "imports": lambda: (
                    _python("-c", f"import {_CALIBRATE}"),
                    _python(
                        "-c",
                        f"import {_CALIBRATE}, matplotlib.figure, matplotlib.backends.backend_agg",
                    ),
                ),
            },
            4,
        )
    yield target(
        "--help against importing NumPy and Typer",
        times["help"][0] / times["two imports"][0],
        most=1.5,
    )
    yield target(
        "calibrate and monitor against importing their libraries",
        times["job"][0] / times["imports"][0],
        most=2,
    )
    for paper in ("engmann-han", "alencar"):
        ((seconds, _),) = race({paper: functools.partial(_gpusurv, "reproduce", paper)}, 1).values()
        yield target(f"reproduce {paper}, seconds on {allowed_cores()} cores", seconds, most=60)


def _weekly_file(path: Path, streams: int, weeks: int) -> Path:
    means = np.tile(WEEKLY[np.linspace(0, len(WEEKLY) - 1, streams).astype(int)], weeks // 52)
    counts = np.random.default_rng(1).negative_binomial(SIZE, SIZE / (SIZE + means))
    frame = pd.DataFrame(
        counts.T, pd.date_range("1970-01-05", periods=weeks, freq="7D", name="week")
    )
    frame.rename(columns="area {}".format).melt(
        var_name="area", value_name="cases", ignore_index=False
    ).to_csv(path)
    return path


def scaling() -> Iterator[Row]:
    """From a long-form file to a design for each stream, with default options."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = {}
        for shape in ((40, 260), (400, 260), (40, 2600)):
            file = _weekly_file(Path(folder, "counts.csv"), *shape)
            run = functools.partial(
                _gpusurv,
                "calibrate",
                file,
                "--by",
                "area",
                "--arl0",
                260,
                "-o",
                Path(folder, "design.json"),
            )
            ((seconds[shape], _),) = race({"": run}, 2 if shape == (40, 260) else 1).values()
    yield target(
        f"400 weekly streams from file to designs, seconds on {allowed_cores()} cores",
        seconds[400, 260],
        most=60,
    )
    yield target("ten times the streams", seconds[400, 260] / seconds[40, 260], most=10)
    yield target("ten times the rows", seconds[40, 2600] / seconds[40, 260], most=10)
