"""Whole commands, each in a process of its own, in CPU seconds unless it says otherwise."""

import functools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import gpusurv as gs
from benchmarks.release import ROOT, released
from benchmarks.workloads import SEASONAL, Row, race, ratio, weekly_counts
from gpusurv.report.terminal import say


def _gpusurv(folder: str, words: str, *more: object, tree: Path = ROOT) -> float:
    """Returns the peak memory of its largest process, in GB."""
    command = [sys.executable, "-m", "gpusurv", *words.split(), *map(str, more)]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(tree)}
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert not process.returncode, f"{words} failed"
    return usage.ru_maxrss * 1024 / 1e9


def memory() -> Iterator[Row]:
    """The kernels allocate nothing themselves, so Python's tracer sees it all."""
    peaks = []
    for runs in (250_000, 2_500_000):
        tracemalloc.start()
        gs.calibrate(gs.Cusum(), SEASONAL, 500, replications=runs, backend="cpu")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    yield ratio("memory at ten times the replications", peaks[1] / peaks[0])


def _streams(folder: str, count: int) -> str:
    """Five years of history and one to watch, in long form. Returns how to calibrate on it."""
    counts = weekly_counts(count, 312)
    long = counts.melt(var_name="area", value_name="cases", ignore_index=False)
    long.to_csv(Path(folder, f"{count}.csv"))
    return f"calibrate {count}.csv --by area --until {counts.index[259]:%Y-%m-%d} --arl0 260"


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, released() as release:

        def against(what: str, words: str, *more: object, rounds: int = 3, own: str = "") -> Row:
            def run(tree: Path) -> float:
                line = words.format(tree.name) + f" {own}" * (tree == ROOT)
                return _gpusurv(folder, line, *more, tree=tree)

            times = race(
                {tree.name: functools.partial(run, tree) for tree in (ROOT, release)}, rounds
            )
            (ours, _), (theirs, _) = times.values()
            return ratio(
                f"{what}: times the release's speed",
                theirs / ours,
                note=f"{ours:.1f} s, against {theirs:.1f}",
            )

        deaths = Path(os.environ.get("GPUSURV_REAL_DATA", ""), "ons_daily_deaths_1970-2018.csv")
        if deaths.is_file():
            daily = "calibrate --since 2010-01-01 --until 2014-12-31 --arl0 500 -o d.json"
            yield against("calibrate, five years of daily deaths", daily, deaths.absolute())
            yield against(
                "the same at its precision", daily, deaths.absolute(), own="--precision 0.002"
            )
        else:
            say("Daily deaths skipped: set GPUSURV_REAL_DATA.")
        weekly = _streams(folder, 200) + " -o d.json"
        yield against("calibrate, 200 weekly streams", weekly)
        yield against("the same at its precision", weekly, rounds=1, own="--precision 0.005")
        yield against(
            "calibrate, 400 weekly streams", _streams(folder, 400) + " -o {}.json", rounds=1
        )
        yield against("monitor, 400 streams", "monitor {}.json 400.csv --csv rows.csv")


def scaling() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        lines = {count: f"{_streams(folder, count)} -o d.json" for count in (400, 4000)}
        runners = {
            f"{count} on {threads}": functools.partial(
                _gpusurv, folder, f"{line} --threads {threads}"
            )
            for count, line in lines.items()
            for threads in (1, 2)
        }
        times = race(runners, 1, time.perf_counter)
    (few, _), (many, peak) = times["400 on 1"], times["4000 on 1"]
    yield ratio(
        "4,000 streams over 400, on one thread", many / few, note=f"{many:.0f} s, {peak:.2f} GB"
    )
    for count in lines:
        one, two = (times[f"{count} on {threads}"][0] for threads in (1, 2))
        yield ratio(
            f"{count:,} streams: two threads over one", one / two, note=f"{two:.1f} s elapsed"
        )
