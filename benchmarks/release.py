"""This checkout against the first release, which is taken from git into a temporary folder.

Each side runs `in_either.py` in a process of its own, and they take turns.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.workloads import Row, ratio

RELEASE = "4d4af8a"
ROOT = Path(__file__).parents[1]


@contextlib.contextmanager
def released() -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
        yield Path(folder)


def _seconds(tree: Path, section: str, **environment: str) -> dict[str, float]:
    done = subprocess.run(
        [sys.executable, "-P", str(Path(__file__).with_name("in_either.py")), section],
        env={
            **os.environ,
            "PYTHONPATH": f"{tree}{os.pathsep}{tree / 'tests'}",
            "OPENBLAS_NUM_THREADS": "1",
            **environment,
        },
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


def best_times(section: str, rounds: int = 3, **environment: str) -> list[dict[str, float]]:
    """The checkout's and the release's."""
    with released() as release:
        runs = [
            [_seconds(t, section, **environment) for t in (ROOT, release)] for _ in range(rounds)
        ]
    return [
        {name: min(run[name] for run in side) for name in side[0]}
        for side in zip(*runs, strict=True)
    ]


def release(instruction_sets: list[str]) -> Iterator[Row]:
    for isa in instruction_sets:
        ours, theirs = best_times("kernels", GPUSURV_TARGET=isa)
        for name in theirs:
            yield ratio(f"{name}, {isa}: times the release's speed", theirs[name] / ours[name])
        custom = ours["custom CUSUM"] / ours["seasonal CUSUM"]
        yield ratio(f"a custom CUSUM, {isa}: time over the built-in one's", custom)


def compiling() -> Iterator[Row]:
    ours, theirs = best_times("compiling", 1)
    for compiler in ("host", "NVRTC"):
        ratios = {name: ours[name] / theirs[name] for name in theirs if name.endswith(compiler)}
        if ratios:
            worst = max(ratios, key=ratios.__getitem__)
            yield ratio(f"compile time over the release's, at worst ({worst})", ratios[worst])
