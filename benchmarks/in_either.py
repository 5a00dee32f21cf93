"""Calls that are timed in a fresh process: `python in_either.py FUNCTION [ARGUMENT ...]` prints the
seconds and the limits. release.py runs it on this checkout and on the release."""

import json
import sys
import time
import warnings
from collections.abc import Callable, Sequence

import gpusurv as gs

Timed = tuple[float, Sequence[float]]

_CPU_SECONDS = 1.0  # A call is repeated for so long, and at least once after the first.


def _best(call: Callable[[], gs.Calibration]) -> Timed:
    limits, seconds = call().limits, list[float]()  # The first call imports and compiles.
    while sum(seconds) < _CPU_SECONDS:
        began = time.process_time()
        call()
        seconds.append(time.process_time() - began)
    return min(seconds), limits


def multi_chart() -> Timed:
    chart = gs.MultiChart([gs.Cusum(score="lr", shift=shift) for shift in (1.5, 2.0, 2.5)])
    return _best(lambda: gs.calibrate(chart, gs.Poisson(1), 500, backend="cpu"))


def normal_cusum() -> Timed:
    return _best(lambda: gs.calibrate(gs.Cusum(), gs.Normal(), 500, method="markov"))


def normal_ewma() -> Timed:
    chart = gs.Ewma(weight=0.1, side="both")
    return _best(lambda: gs.calibrate(chart, gs.Normal(), 500, method="markov"))


def each_stream(path: str, since: str, until: str, arl0: str, threads: str) -> Timed:
    """In elapsed seconds, without the imports and the reading of the file."""
    from gpusurv.data.read import load

    counts, calibrate_each = load(path, {"count": "*"}), gs.calibrate_each
    began = time.perf_counter()
    designs = calibrate_each(
        counts, arl0=float(arl0), since=since, until=until, backend="cpu", threads=int(threads)
    )
    return time.perf_counter() - began, [design.limits[0] for design in designs.values()]


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GpusurvWarning)
    _, function, *arguments = sys.argv
    print(json.dumps(globals()[function](*arguments)))
