"""Every speed claim, in one run: `python -m benchmarks.speed [SECTION ...]`. docs/speed.md has the
figures."""

import ctypes
import functools
import math
import os
import platform
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

import gpusurv as gs
from benchmarks import commands, peers, release, with_numba, with_numpy
from benchmarks.workloads import SEASONAL, WORKLOADS, Row, race, target
from gpusurv.engine import Job, toolchain
from gpusurv.engine.cache import load_library
from gpusurv.engine.cpu import allowed_cores
from gpusurv.engine.devices import cuda_workers
from gpusurv.engine.program import inline_headers
from gpusurv.report import terminal


def _has_gpu() -> bool:
    try:
        return bool(cuda_workers(None))
    except gs.BackendError:
        return False


def _ours(
    jobs: list[Job], replications: int, backend: str, threads: int | None = 1, isa: str = ""
) -> Any:
    """Returns the number of runs, their mean length and its standard error."""

    def run() -> tuple[int, float, float]:
        if isa:
            os.environ["GPUSURV_TARGET"] = isa
        tallies = gs.Engine(backend, threads=threads).run(jobs, replications, "")
        if isa:
            del os.environ["GPUSURV_TARGET"]
        error = float(np.mean([tally.se[0] for tally in tallies]))
        return replications * len(jobs), float(np.mean([tally.mean[0] for tally in tallies])), error

    return run


def _theirs(script: Any, replications: int) -> Any:
    def run() -> tuple[int, float, float]:
        lengths = script(replications)
        return len(lengths), lengths.mean(), lengths.std() / math.sqrt(len(lengths))

    return run


def _philox() -> Any:
    text = inline_headers(Path(__file__).with_name("ceiling.cpp").read_text())
    produce = load_library(text, toolchain.compilers()[0], toolchain.host_target()).produce
    produce.restype = ctypes.c_uint64
    return lambda: (produce(5_000_000, 1, ctypes.byref(ctypes.c_uint32())), 1.0, 0.0)


def kernels() -> Iterator[Row]:
    """Steps a second on one core. Equal steps give equal precision, so the scripts do fewer
    runs."""
    numba.set_num_threads(1)
    for name, work in WORKLOADS.items():
        jobs, many, few = work.jobs(), work.replications, work.fewer
        with_numba.BASELINES[name](2)
        runners = {
            "cpu": _ours(jobs, many, "cpu"),
            "NumPy script": _theirs(with_numpy.BASELINES[name], few),
            "Numba loop": _theirs(with_numba.BASELINES[name], few),
        }
        if toolchain.host_target() == "avx512":
            runners["cpu, AVX2"] = _ours(jobs, many, "cpu", isa="avx2")
        if _has_gpu():
            runners["cuda"] = _ours(jobs, 20 * many, "cuda", None)
        if name == "seasonal CUSUM":
            runners |= {
                "numpy": _ours(jobs, few, "numpy"),
                "two threads": _ours(jobs, 2 * many, "cpu", 2),
            }
        results = race({**runners, "Philox": _philox()}, 5 if name == "seasonal CUSUM" else 3)
        _, arl, error = results["cpu"][1]
        for runner in runners:
            _, other, own = results[runner][1]
            assert abs(other - arl) < 5 * math.hypot(error, own), (
                f"{runner} computes something else"
            )
        speed = {
            runner: runs * (mean + jobs[0].origin * (runner != "Philox")) / seconds
            for runner, (seconds, (runs, mean, _)) in results.items()
        }
        terminal.say(
            f"{name}, million steps a second: "
            + ", ".join(f"{k} {v / 1e6:,.1f}" for k, v in speed.items())
        )
        yield from _ratios(
            name, speed, math.ceil(jobs[0].source.words / 4) * 4 if jobs[0].source.words > 1 else 1
        )


def _ratios(name: str, speed: dict[str, float], words: int) -> Iterator[Row]:
    script, best = speed["NumPy script"], max(speed["NumPy script"], speed["Numba loop"])
    first = name == "seasonal CUSUM"
    least = {"seasonal CUSUM": 80, "adaptive MEWMA": 20, "PCUSUM": 20}
    yield target(f"{name} against the NumPy script", speed["cpu"] / script, least=least.get(name))
    yield target(
        f"{name} against the faster of NumPy and Numba",
        speed["cpu"] / best,
        least=None if first else 25,
    )
    yield target(
        f"{name} against the Philox ceiling",
        words * speed["cpu"] / speed["Philox"],
        least=0.35 if first else None,
    )
    for other in ("cpu, AVX2", "cuda"):
        if other in speed:
            yield target(
                f"{name} ({other}) against the faster of NumPy and Numba", speed[other] / best
            )
    if first:
        yield target("the numpy backend against the NumPy script", speed["numpy"] / script, least=1)
        yield target("two threads against one", speed["two threads"] / speed["cpu"], least=1.8)


def calibration() -> Iterator[Row]:
    options: Any = {"backend": "cpu", "threads": 1}
    for name, most in (("seasonal CUSUM", 1.2), ("multi-chart", 4)):
        chart, (model,) = WORKLOADS[name].chart, WORKLOADS[name].models
        found = gs.calibrate(chart, model, 500, **options)
        times = race(
            {
                "calibrate": functools.partial(gs.calibrate, chart, model, 500, **options),
                "arl": functools.partial(gs.run_length, found.chart, model, **options),
            },
            5,
        )
        yield target(
            f"{name}: calibration against one ARL estimate",
            times["calibrate"][0] / times["arl"][0],
            most=most,
        )
    runs = 20_000
    times = race(
        {
            "ours": lambda: gs.calibrate(
                gs.Cusum(), SEASONAL, 500, replications=runs, **options
            ).limits[0],
            "stored": lambda: with_numpy.stored_path_bisection(runs),
        },
        1,
    )
    assert abs(times["ours"][1] - times["stored"][1]) < 0.04, "the two limits differ"
    yield target(
        f"calibration against stored-path bisection, {runs:,} runs each",
        times["stored"][0] / times["ours"][0],
        least=100,
    )
    yield from commands.memory(runs)


SECTIONS = {
    "kernels": kernels,
    "calibration": calibration,
    "commands": commands.commands,
    "scaling": commands.scaling,
    "peers": peers.peers,
    "release": release.release,
}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{name[1] if name else platform.processor()}, {allowed_cores()} cores, "
        f"{toolchain.host_target()}, "
        f"{'a' if _has_gpu() else 'no'} GPU; Python {platform.python_version()}, "
        f"NumPy {np.__version__}, Numba {numba.__version__}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GpusurvWarning)
    terminal.say(hardware())
    terminal.table([row for section in sys.argv[1:] or SECTIONS for row in SECTIONS[section]()])
