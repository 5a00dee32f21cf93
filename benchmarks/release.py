"""This checkout against the last release, which is taken from git into a temporary folder."""

import compileall
import functools
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.workloads import Row, ratio
from gpusurv.report.terminal import say

RELEASE = "d54f265"
ROOT = Path(__file__).parents[1]
_ROUNDS = 3
# The calls that in_either.py times: how a row names each, and how many times as fast it should be.
_CALLS = {
    "multi_chart": ("a multi-chart's calibration", 2),
    "normal_cusum": ("the chain's limit for a normal CUSUM", 80),
    "normal_ewma": ("the chain's limit for a normal EWMA", 80),
}


@functools.cache
def _release() -> tempfile.TemporaryDirectory[str] | None:
    """The folder lasts until the benchmark ends."""
    try:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        return None
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder.name, filter="data")
    return folder


def both_trees() -> dict[str, Path]:
    """The checkout and the release, or neither."""
    if (release := _release()) is None:
        say(f"Skipped the comparison with the release: it needs git, and the commit {RELEASE}.")
        return {}
    return {"ours": ROOT, "release": Path(release.name)}


@functools.cache
def _compile(tree: Path) -> None:
    """To bytecode, as an installed package is."""
    compileall.compile_dir(tree / "gpusurv", quiet=1)


def environment(tree: Path, isa: str) -> dict[str, str]:
    """For a process that runs the gpusurv of that tree, with kernels for that instruction set."""
    _compile(tree)
    own = {"PYTHONPATH": str(tree), "GPUSURV_TARGET": isa, "OPENBLAS_NUM_THREADS": "1"}
    return {**os.environ, **own}


def timed_call(tree: Path, isa: str, name: str, *arguments: object) -> tuple[float, list[float]]:
    """The seconds that a function of in_either.py gives, and the limits that it found."""
    script = Path(__file__).with_name("in_either.py")
    command = [sys.executable, "-P", str(script), name, *map(str, arguments)]
    seconds, limits = json.loads(subprocess.check_output(command, env=environment(tree, isa)))
    return seconds, limits


def limits(instruction_sets: Sequence[str]) -> Iterator[Row]:
    """The two sides take turns, and each keeps its best time."""
    if not (trees := both_trees()):
        return
    for isa in instruction_sets:
        for name, (what, target) in _CALLS.items():
            rounds = [
                [timed_call(tree, isa, name) for tree in trees.values()] for _ in range(_ROUNDS)
            ]
            (ours, our_limits), (theirs, their_limits) = map(min, zip(*rounds, strict=True))
            yield ratio(
                f"{what}, {isa}: times the release's speed",
                theirs / ours,
                target=target,
                note=f"takes {ours * 1e3:.3g} ms against {theirs * 1e3:.0f}; "
                f"the first limit is {our_limits[0]:.6g} against {their_limits[0]:.6g}",
            )
