"""Whole commands on real files at default settings, each in a process of its own.

GPUSURV_REAL_DATA names the folder of publishers' files, and the folder `areas` lies beside it.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.release import ROOT, both_trees, environment, timed_call
from benchmarks.workloads import Row, race, ratio
from gpusurv.engine.cpu import allowed_cores
from gpusurv.report.terminal import say

_DEATHS = "ons_daily_deaths_1970-2018.csv"
_DISTRICTS = "../areas/campylobacter.csv"
_SINCE, _UNTIL, _ARL0 = "2014-01-01", "2018-12-31", 260  # For the districts.
_ROUNDS = 3
_TARGET_FOR_TWO_CORES = 1.7


class Command(NamedTuple):
    what: str
    file: str
    before_the_file: str
    after_the_file: str
    target: float | None = None  # How many times as fast as the release it should be.


_CALIBRATE_DISTRICTS = Command(
    "calibrate, five years of 400 districts",
    _DISTRICTS,
    "calibrate",
    f"--count * --since {_SINCE} --until {_UNTIL} --arl0 {_ARL0} -o districts.json",
    target=3,
)
COMMANDS = [
    _CALIBRATE_DISTRICTS,
    Command(
        "monitor --csv, the next year of those districts",
        _DISTRICTS,
        "monitor districts.json",
        "--until 2019-12-31 --csv rows.csv",
    ),
    Command(
        "calibrate, five years of daily deaths",
        _DEATHS,
        "calibrate",
        "--since 2010-01-01 --until 2014-12-31 --arl0 500 -o deaths.json",
    ),
    Command(
        "backtest, daily deaths from 2005",
        _DEATHS,
        "backtest",
        "--since 2005-01-01 --arl0 365",
        target=2,
    ),
]


def _real_file(name: str, what: str) -> Path | None:
    folder = os.environ.get("GPUSURV_REAL_DATA")
    if folder and (path := Path(folder, name).resolve()).is_file():
        return path
    say(f"Skipped {what}: it needs the file $GPUSURV_REAL_DATA/{name}.")
    return None


def _run(command: Command, file: Path, tree: Path, isa: str, folder: Path, *more: str) -> None:
    words = [*command.before_the_file.split(), str(file), *command.after_the_file.split(), *more]
    done = subprocess.run(
        [sys.executable, "-m", "gpusurv", *words],
        cwd=folder,
        env=environment(tree, isa),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"`gpusurv {' '.join(words)}` failed in {tree}: {done.stderr}")


def commands(instruction_sets: Sequence[str]) -> Iterator[Row]:
    """In CPU seconds over all cores. Each side has a folder for its own design files."""
    if not (trees := both_trees()):
        return
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        folders = {"ours": Path(ours), "release": Path(theirs)}
        for command in COMMANDS:
            if (file := _real_file(command.file, command.what)) is None:
                continue
            for isa in instruction_sets:
                runners = {
                    side: functools.partial(_run, command, file, tree, isa, folders[side])
                    for side, tree in trees.items()
                }
                (own, _), (other, _) = race(runners, _ROUNDS).values()
                yield ratio(
                    f"{command.what}, {isa}: times the release's speed",
                    other / own,
                    target=command.target,
                    note=f"takes {own:.2f} s against {other:.2f}",
                )


def cores(instruction_sets: Sequence[str]) -> Iterator[Row]:
    """Two against one, in elapsed time. Only an idle machine gives a fair figure."""
    command = _CALIBRATE_DISTRICTS
    if allowed_cores() < 2:
        say("Skipped two cores against one: there is only one.")
        return
    if (file := _real_file(command.file, "two cores against one")) is None:
        return

    def row(what: str, one: float, two: float) -> Row:
        return ratio(
            f"{what}: two cores over one",
            one / two,
            target=_TARGET_FOR_TWO_CORES,
            note=f"takes {two:.2f} s elapsed against {one:.2f}",
        )

    for isa in instruction_sets:
        with tempfile.TemporaryDirectory() as folder:
            run = functools.partial(_run, command, file, ROOT, isa, Path(folder), "--backend=cpu")
            runners = {n: functools.partial(run, f"--threads={n}") for n in ("1", "2")}
            (one, _), (two, _) = race(runners, _ROUNDS, time.perf_counter).values()
        yield row(f"{command.what}, {isa}", one, two)
        call = functools.partial(timed_call, ROOT, isa, "each_stream", file, _SINCE, _UNTIL, _ARL0)
        rounds = [[call(threads) for threads in (1, 2)] for _ in range(_ROUNDS)]
        (one, limits), (two, on_two) = map(min, zip(*rounds, strict=True))
        assert limits == on_two, "two cores find other limits than one"
        yield row(f"the same without imports, reading and writing, {isa}", one, two)
