"""Timings that work on this checkout and on the first release. release.py runs it on both."""

import dataclasses
import functools
import importlib
import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gpusurv as gs
from benchmarks.workloads import WORKLOADS
from gpusurv.engine import toolchain
from gpusurv.engine.program import Kernel


def cpu_seconds(work: Callable[[], Any], rounds: int) -> float:
    """The release has its own workloads.py, whose `race` takes elapsed time."""

    def once() -> float:
        began = time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        work()
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began

    return min(once() for _ in range(rounds))


def _page(xp: Any, state: Any, x: Any) -> Any:
    total = xp.maximum(state[0] + (x[0] - 0.5), 0)
    return [total], total


def kernels() -> dict[str, float]:
    workloads, engine = dict(WORKLOADS), gs.Engine("cpu", threads=1)
    if hasattr(gs, "kernel_source"):
        custom = gs.Custom(initial=[0], step=_page, score="deviance", limit=4.1)
        workloads["custom CUSUM"] = dataclasses.replace(WORKLOADS["seasonal CUSUM"], chart=custom)
    chain = functools.partial(
        gs.calibrate, gs.Cusum(score="count", k=4.9), gs.Poisson(4), 400, method="markov"
    )
    return {"Markov limit": cpu_seconds(chain, 20)} | {
        name: cpu_seconds(functools.partial(engine.run, work.jobs(), work.replications, ""), 4)
        for name, work in workloads.items()
    }


def compiling() -> dict[str, float]:
    """Every kernel of the tests, and the widest states."""
    cases, nvrtc = map(importlib.import_module, ("cases", "nvrtc"))
    cases.CASES["pcusum-10"] = gs.Pcusum(limit=1), gs.Independent([gs.Poisson(5)] * 10)
    cases.CASES["mewma-64"] = gs.Mewma(limit=1), gs.Independent([gs.Poisson(5)] * 64)
    flags, found = (
        (*toolchain.FLAGS, *toolchain.TARGETS[toolchain.host_target()]),
        dict[str, float](),
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in cases.CASES:
            kernel = Kernel.of(cases.jobs(name)[0])
            build = toolchain.compilers()[0].build
            builds = {"host": functools.partial(build, kernel.text("cpu.cpp"), flags, Path(folder))}
            if library := nvrtc.library(13):
                text = kernel.text("cuda.cu")
                builds["NVRTC"] = functools.partial(nvrtc.compile_kernel, library, text, 90)
            found |= {f"{name}, {by}": cpu_seconds(work, 1) for by, work in builds.items()}
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]]()))
