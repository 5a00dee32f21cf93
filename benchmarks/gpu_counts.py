"""Counts, and not timings, of what a GPU would be asked to do: `python -m benchmarks.gpu_counts`.

It needs the ci extra and no GPU. The busy share comes from stepping kernels/cuda.cu's threads in
lockstep on the host, and the traffic from the real CuPy on a stand-in driver.
"""

import importlib
import importlib.util
import json
import os
import platform
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gpusurv as gs
from benchmarks.workloads import SEASONAL, WINDOW, WORKLOADS, Row, ratio, weekly_counts
from gpusurv.engine.backend import Stop
from gpusurv.engine.cpu import allowed_cores
from gpusurv.engine.cuda import CudaBackend
from gpusurv.engine.program import Batch
from gpusurv.report import terminal
from tests import nvrtc, stand_in

_PROCESSORS = 132
_ROOT = Path(__file__).parents[1]


def busy() -> Iterator[Row]:
    """A warp spends 32 lane-steps for as long as any of its lanes has a run."""
    batch = Batch(WORKLOADS["seasonal CUSUM"].jobs())
    for runs, blocks in ((250_000, 8), (10**6, 8), (10**6, 16)):
        cupy = stand_in.Cupy(_PROCESSORS, blocks)
        CudaBackend(cupy, 0).run(batch, 0, runs, None, Stop())
        yield {
            "replications": runs,
            "threads": 128 * blocks * _PROCESSORS,
            "busy": f"{cupy.lane_ticks / 32 / cupy.warp_ticks:.1%}",
        }


def memory() -> Iterator[Row]:
    """At a 33rd of the size: 4 multiprocessors, and 8,000 runs for 250,000."""
    cupy = stand_in.Cupy(4, 4, flags=(f"-DWINDOW={WINDOW}",))
    CudaBackend(cupy, 0).run(Batch(WORKLOADS["adaptive MEWMA"].jobs()), 0, 8000, None, Stop())
    yield ratio("sectors in a warp's load from a window", cupy.window_sectors / cupy.window_loads)
    (job,) = WORKLOADS["seasonal CUSUM"].jobs()
    runs = 20_000
    for jobs in (1, 16):
        cupy = stand_in.Cupy(4, 8, flags=("-DATOMICS",))
        CudaBackend(cupy, 0).run(Batch([job] * jobs), 0, runs, None, Stop())
        what = f"atomic operations a run, with {jobs} job(s), on the cache line"
        yield ratio(f"{what} that is its tally's busiest", cupy.tally_atomics / runs)
        yield ratio(f"{what} that hands out the runs", cupy.control_atomics / runs / jobs)


def _traffic() -> Iterator[Row]:
    """With kernels already compiled, and passes that meet no launch's time limit."""
    sys.path.append(str(_ROOT / "tests"))
    driver = importlib.import_module("driver").Driver(processors=_PROCESSORS, tick=0).install()
    history = gs.fit_baseline(gs.example_path(), until="2024-12-31")
    streams = gs.fit_baseline(weekly_counts(400, 260))
    jobs = {
        "the default, for the example": lambda: gs.calibrate(history, arl0=260, backend="cuda"),
        "a CUSUM, for the example": lambda: gs.calibrate(gs.Cusum(), history, 260, backend="cuda"),
        "a CUSUM, for a model": lambda: gs.calibrate(gs.Cusum(), SEASONAL, 500, backend="cuda"),
        "the default, for 400 streams": lambda: gs.calibrate_each(
            streams, arl0=260, backend="cuda"
        ),
    }
    gs.calibrate(history, arl0=260, backend="cuda", replications=50)

    def count_workers(event: str, arguments: tuple[Any, ...]) -> None:
        started = event == "subprocess.Popen" and arguments[0] == sys.executable
        driver.counts["workers"] += started or event == "os.fork"

    sys.addaudithook(count_workers)
    for name, job in jobs.items():
        driver.counts.clear()
        job()
        yield {
            "calibration": name,
            "processes that fit": 1 + driver.counts["workers"],
            "launches": driver.counts["launches"],
            "synchronisations": driver.counts["synchronisations"],
            "MB up": float(f"{driver.counts['bytes up'] / 1e6:.2g}"),
            "MB down": float(f"{driver.counts['bytes down'] / 1e6:.2g}"),
        }


def print_traffic() -> None:
    warnings.simplefilter("ignore", gs.GpusurvWarning)
    print(json.dumps(list(_traffic())), flush=True)
    os._exit(0)  # CuPy would call the stand-in driver while Python is being taken down.


def traffic() -> list[Row]:
    """In a process of its own, since the stand-in driver cannot be taken out again."""
    on_linux_x86 = (platform.system(), platform.machine()) == ("Linux", "x86_64")
    if not (on_linux_x86 and importlib.util.find_spec("cupy") and nvrtc.library(13)):
        terminal.say("A GPU's traffic is skipped: it needs the ci extra, on Linux for x86-64.")
        return []
    script = "from benchmarks.gpu_counts import print_traffic; print_traffic()"
    return json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=_ROOT))


def cores() -> Iterator[Row]:
    """What each backend allows. `traffic` counts the processes that a GPU's job did start."""
    for backend in ("cuda", "cpu", "numpy"):
        what = f"cores that may fit many streams with the {backend} backend, of {allowed_cores()}"
        yield ratio(what, gs.Engine(backend).cores)


SECTIONS = {"busy": busy, "memory": memory, "traffic": traffic, "cores": cores}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        terminal.table(list(SECTIONS[section]()), "Counts on the host; nothing ran on a GPU")
