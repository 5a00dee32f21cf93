"""Every speed claim, in one run: `python -m benchmarks.speed [SECTION ...]`. docs/speed.md has the
figures. It ends with a table of the rows that have a target."""

import argparse
import ctypes
import dataclasses
import functools
import itertools
import math
import os
import platform
import re
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

import gpusurv as gs
from benchmarks import (
    commands,
    gpu_counts,
    gpu_static,
    peers,
    release,
    with_numba,
    with_numpy,
    with_tables,
)
from benchmarks.workloads import SEASONAL, WORKLOADS, Row, Workload, race, ratio
from gpusurv.engine import Job, toolchain
from gpusurv.engine.cache import load_library
from gpusurv.engine.cpu import allowed_cores
from gpusurv.engine.devices import cuda_workers
from gpusurv.engine.program import inline_headers
from gpusurv.report import terminal

# How many times as fast as Numba on tables these workloads should be.
_TARGETS_OVER_TABLES = {"multi-chart": 2.5, "adaptive MEWMA": 2.5, "default chart": 2.5}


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


def _enough_for_a_gpu(jobs: list[Job], for_a_core: int) -> int:
    """Replications that keep it busy for some tenths of a second, however fast it is."""
    replications, engine = max(for_a_core // 64, 50), gs.Engine("cuda")
    engine.run(jobs, 50, "")  # It compiles.
    while True:
        began = time.perf_counter()
        engine.run(jobs, replications, "")
        if time.perf_counter() - began > 0.2:
            return replications
        replications *= 4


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


def instruction_sets() -> list[str]:
    return [name for name in toolchain.supported_targets() if name != "baseline"] or ["baseline"]


def kernels(names: Iterable[str] = WORKLOADS) -> Iterator[Row]:
    """Steps a second on one core. Equal steps give equal precision, so the rivals do fewer runs."""
    numba.set_num_threads(1)
    tabled, sets = with_tables.baselines(), instruction_sets()
    stream_steps: dict[str, list[float]] = {}
    for name in names:
        work = WORKLOADS[name]
        jobs, many, few = work.jobs(), work.replications, work.fewer
        runners = {isa: _ours(jobs, many, "cpu", isa=isa) for isa in sets}
        for rival, scripts, runs in (
            ("NumPy script", with_numpy.BASELINES, few),
            ("Numba loop", with_numba.BASELINES, few),
            ("Numba on tables", tabled, 5 * few),
        ):
            if name in scripts:
                runners[rival] = _theirs(scripts[name], runs)
        rivals = [runner for runner in runners if runner not in sets]
        elapsed = {}  # These are timed by the clock, and the others in CPU seconds.
        if _has_gpu():
            elapsed["cuda"] = _ours(jobs, _enough_for_a_gpu(jobs, many), "cuda", None)
        if name == "seasonal CUSUM":
            runners["numpy"] = _ours(jobs, few, "numpy")
            elapsed["two threads"] = _ours(jobs, 2 * many, "cpu", 2)
        results = race({**runners, "Philox": _philox()}, 4) | race(elapsed, 4, time.perf_counter)
        _, arl, error = results[sets[0]][1]
        for runner in (*runners, *elapsed):
            _, other, own = results[runner][1]
            assert abs(other - arl) < 5 * math.hypot(error, own), (
                f"{runner} computes something else"
            )
        speed = {
            runner: runs * (mean + jobs[0].origin * (runner != "Philox")) / seconds
            for runner, (seconds, (runs, mean, _)) in results.items()
        }
        each = ", ".join(f"{runner} {steps / 1e6:,.4g}" for runner, steps in speed.items())
        terminal.say(f"{name}, million steps a second: {each}")
        for ours, rival in itertools.product([r for r in (*sets, "cuda") if r in speed], rivals):
            yield ratio(
                f"{name}, {ours}: times the speed of the {rival}",
                speed[ours] / speed[rival],
                target=_TARGETS_OVER_TABLES.get(name) if rival == "Numba on tables" else None,
            )
        for isa in sets if "pooled" in name else ():
            stream_steps.setdefault(isa, []).append(speed[isa] * work.models[0].streams)
        if "two threads" in speed:
            yield ratio(f"{name}: two threads over one", speed["two threads"] / speed[sets[0]])
    for isa, speeds in stream_steps.items():
        what = f"pooled CUSUMs, {isa}: a stream's step among 1,000, over its time among 100"
        yield ratio(what, speeds[0] / speeds[-1])


def _page(xp: Any, state: Any, x: Any) -> Any:
    total = xp.maximum(state[0] + (x[0] - 0.5), 0)
    return [total], total


def _shiryaev_roberts(xp: Any, state: Any, x: Any) -> Any:
    total = (1 + state[0]) * xp.exp(x[0] - 0.5)
    return [total], total


def custom() -> Iterator[Row]:
    """What a step of one's own costs, and then an `exp` in it. On counts the draw is cheapest, so
    the step matters most."""
    built_in = WORKLOADS["seasonal CUSUM"]
    own = dataclasses.replace(
        built_in, chart=gs.Custom(initial=[0], step=_page, score="deviance", limit=4.1)
    )
    for isa in instruction_sets():
        runners = {
            name: _ours(work.jobs(), work.replications, "cpu", isa=isa)
            for name, work in (("custom", own), ("built in", built_in))
        }
        (custom_time, _), (built_in_time, _) = race(runners).values()
        what = f"a custom CUSUM, {isa}: time over the built-in one's"
        yield ratio(what, custom_time / built_in_time)
    charts = {"CUSUM": (_page, 4.5), "Shiryaev-Roberts": (_shiryaev_roberts, 390)}
    for model, isa in itertools.product((gs.Normal(), gs.Poisson(9)), instruction_sets()):
        runners = {}
        for name, (step, limit) in charts.items():
            work = Workload(gs.Custom(initial=[0], step=step, limit=limit), [model], 200_000, 0)
            runners[name] = _ours(work.jobs(), work.replications, "cpu", isa=isa)
        page, roberts = (runs * arl / seconds for seconds, (runs, arl, _) in race(runners).values())
        what = f"Shiryaev-Roberts on {model.describe()}, {isa}: share of a custom CUSUM's speed"
        yield ratio(what, roberts / page, note=f"{roberts / 1e6:,.0f} million steps a second")


def calibration() -> Iterator[Row]:
    options: Any = {"backend": "cpu", "threads": 1}
    for name in ("seasonal CUSUM", "multi-chart"):
        chart, (model,) = WORKLOADS[name].chart, WORKLOADS[name].models
        found = gs.calibrate(chart, model, 500, **options)
        times = race(
            {
                "calibrate": functools.partial(gs.calibrate, chart, model, 500, **options),
                "arl": functools.partial(gs.run_length, found.chart, model, **options),
            }
        )
        yield ratio(
            f"{name}: a calibration, in ARL estimates", times["calibrate"][0] / times["arl"][0]
        )

    def ours(runs: int, seed: int) -> float:
        return gs.calibrate(
            gs.Cusum(), SEASONAL, 500, replications=runs, seed=seed, **options
        ).limits[0]

    def repeated(search: Any, runs: int) -> Any:
        return np.array([search(runs, seed) for seed in range(1, 61)])

    searches = {"ours": ours, "theirs": with_tables.seasonal_limit()}
    searches["theirs"](1, 1)
    for runs in (10_000, 100_000):
        found = race(
            {name: functools.partial(repeated, search, runs) for name, search in searches.items()},
            1,
        )
        (own, limits), (other, theirs) = found.values()
        assert abs(limits.mean() - theirs.mean()) < theirs.std() + limits.std(), "the limits differ"
        what = f"a limit from {runs:,} runs: times the speed of stochastic approximation on tables"
        yield ratio(
            what, other / own, note=f"sd of the limit {limits.std():.4f}, theirs {theirs.std():.4f}"
        )
    yield _memory()


def _memory() -> Row:
    """The kernels allocate nothing themselves, so Python's tracer sees it all."""
    peaks = []
    for runs in (250_000, 2_500_000):
        tracemalloc.start()
        gs.calibrate(gs.Cusum(), SEASONAL, 500, replications=runs, backend="cpu")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return ratio("memory at ten times the replications", peaks[1] / peaks[0])


SECTIONS: dict[str, Callable[[], Iterable[Row]]] = {
    "kernels": kernels,
    "custom": custom,
    "calibration": calibration,
    "limits": lambda: release.limits(instruction_sets()),
    "peers": peers.peers,
    "commands": lambda: commands.commands(instruction_sets()),
    "cores": lambda: commands.cores(instruction_sets()),
    "gpu-lanes": gpu_counts.busy,
    "gpu-memory": gpu_counts.memory,
    "gpu-traffic": gpu_counts.traffic,
    "gpu-cores": gpu_counts.cores,
    "gpu-registers": gpu_static.kernels,
}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    gpu = "a GPU" if _has_gpu() else "no GPU"
    if "driver" in sys.modules:  # benchmarks/on_the_stand_in.py put it there.
        gpu = "a stand-in for a GPU"
    return (
        f"{name[1] if name else platform.processor()}, {allowed_cores()} cores, "
        f"{' and '.join(instruction_sets())}, "
        f"{gpu}; Python {platform.python_version()}, "
        f"NumPy {np.__version__}, Numba {numba.__version__}"
    )


def _verdict(row: Row) -> Row:
    met = "yes" if row["measured"] >= row["target"] else "NO"
    return {"what": row["what"], "measured": row["measured"], "target": row["target"], "met": met}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    sections = parser.parse_args().section or list(SECTIONS)
    if unknown := [name for name in sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}; choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore", gs.GpusurvWarning)
    terminal.say(hardware())
    verdicts = []
    for section in sections:
        if rows := list(SECTIONS[section]()):
            remark = ": counted on the host; nothing ran on a GPU"
            terminal.table(rows, section + remark if section.startswith("gpu-") else section)
        verdicts += [_verdict(row) for row in rows if "measured" in row and row.get("target")]
    if verdicts:
        terminal.table(verdicts, "targets")


if __name__ == "__main__":
    main()
