"""Counts, and not timings, of what a GPU would be asked to do: `python -m benchmarks.gpu_counts`.

It needs the ci extra and no GPU. The busy share comes from stepping kernels/cuda.cu's threads in
lockstep on the host, and the traffic from the real CuPy on a stand-in driver.
"""

import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import gpusurv as gs
from benchmarks.workloads import SEASONAL, WINDOW, WORKLOADS, Row, ratio, weekly_counts
from gpusurv.engine.backend import Stop
from gpusurv.engine.cuda import CudaBackend
from gpusurv.engine.program import Batch
from gpusurv.report import terminal

_PROCESSORS = 132


def busy() -> Iterator[Row]:
    """A warp spends 32 lane-steps for as long as any of its lanes has a run."""
    batch = Batch(WORKLOADS["seasonal CUSUM"].jobs())
    for runs, blocks in ((250_000, 8), (10**6, 8), (10**6, 16)):
        cupy = importlib.import_module("stand_in").Cupy(_PROCESSORS, blocks)
        CudaBackend(cupy, 0).run(batch, 0, runs, None, Stop())
        yield {
            "replications": runs,
            "threads": 128 * blocks * _PROCESSORS,
            "busy": f"{cupy.lane_ticks / 32 / cupy.warp_ticks:.1%}",
        }


def memory() -> Iterator[Row]:
    """At a 33rd of the size: 4 multiprocessors, and 8,000 runs for 250,000."""
    stand_in = importlib.import_module("stand_in")
    cupy = stand_in.Cupy(4, 4, flags=(f"-DWINDOW={WINDOW}",))
    CudaBackend(cupy, 0).run(Batch(WORKLOADS["adaptive MEWMA"].jobs()), 0, 8000, None, Stop())
    yield ratio("sectors in a warp's load from a window", cupy.window_sectors / cupy.window_loads)
    (job,) = WORKLOADS["seasonal CUSUM"].jobs()
    for jobs in (1, 16):
        cupy = stand_in.Cupy(4, 8)
        CudaBackend(cupy, 0).run(Batch([job] * jobs), 0, 8000, None, Stop())
        yield ratio(f"copies of each tally, with {jobs} job(s)", max(cupy.copies, default=1))


def traffic() -> Iterator[Row]:
    """With kernels already compiled, and passes that meet no launch's time limit."""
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
    for name, job in jobs.items():
        driver.counts.clear()
        job()
        yield {"calibration": name, **dict(sorted(driver.counts.items()))}


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    warnings.simplefilter("ignore", gs.GpusurvWarning)
    for section in sys.argv[1:] or ("busy", "memory", "traffic"):
        terminal.table(list(globals()[section]()), "Counts on the host; nothing ran on a GPU")
    sys.stdout.flush()
    os._exit(0)  # CuPy would call the stand-in driver while Python is being taken down.
