"""R's surveillance and spc packages, on the questions that both they and gpusurv answer."""

import functools
import shutil
import statistics
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gpusurv as gs
from benchmarks.workloads import SEASONAL, Row, race, ratio
from gpusurv.markov.chain import NODES, Chain
from gpusurv.report.terminal import say
from gpusurv.runs.scenario import Change, Scenario

_RUNS_IN_R = 400
_FINER = 32  # Times our nodes, for the chain that judges both sides' limits.
_LIMITS = {
    "xcusum.crit": (gs.Cusum(), gs.Normal()),
    "xewma.crit": (gs.Ewma(weight=0.1, side="both"), gs.Normal()),
    "pois.ewma.crit.two": (gs.Ewma(weight=0.1, side="both"), gs.Poisson(4)),
    "pois.ewma.crit.upper": (gs.Ewma(weight=0.1), gs.Poisson(4)),
}


def _miss(chart: gs.Chart, model: gs.Model, limit: float, arl0: float) -> float:
    """How far the limit's ARL0 is from the target, as a share of that."""
    chain = Chain(Scenario.checked(model), chart, Change())
    return abs(chain.arl(limit, _FINER * NODES, chain.exact_nodes(limit)) / arl0 - 1)


def _poisson_ewmas(output: str) -> Iterator[Row]:
    """For each mean, over the weights, targets and sides that R tried."""
    by_mean: dict[str, list[tuple[float, float, float]]] = {}
    for line in output.splitlines():
        if not line.startswith("ewma "):
            continue
        _, mean, weight, target, sided, their_seconds, their_limit = line.split()
        chart = gs.Ewma(weight=float(weight), side="both" if sided == "two" else "upper")
        model, arl0 = gs.Poisson(float(mean)), float(target)
        search = functools.partial(gs.calibrate, chart, model, arl0, method="markov")
        seconds, found = race({"ours": search})["ours"]
        ours = _miss(chart, model, found.limits[0], arl0)
        theirs = _miss(chart, model, float(their_limit), arl0)
        by_mean.setdefault(mean, []).append((float(their_seconds) / seconds, ours, theirs))
    for mean, cases in by_mean.items():
        speeds, own, other = zip(*cases, strict=True)
        note = (
            f"{min(speeds):.2g} to {max(speeds):.2g}; the ARL0 misses by "
            f"{statistics.median(own):.3%} (at most {max(own):.3%}), and R's by "
            f"{statistics.median(other):.3%} ({max(other):.3%})"
        )
        what = f"Markov chain against pois.ewma.crit, median of {len(cases)} at mean {mean}"
        yield ratio(what, statistics.median(speeds), note=note)


def peers() -> Iterator[Row]:
    script = ["Rscript", str(Path(__file__).with_name("peers.R"))]
    done = (
        subprocess.run(script, capture_output=True, text=True, check=False)
        if shutil.which("Rscript")
        else None
    )
    if done is None or done.returncode:
        say("Peers skipped: they need R with the surveillance and spc packages.")
        return
    lines = [line.split() for line in done.stdout.splitlines() if line.startswith("peer ")]
    theirs = {name: (float(seconds), float(answer)) for _, name, seconds, answer in lines}
    seasonal, lattice = gs.Cusum(score="lr", shift=1.25, limit=4), gs.Cusum(score="count", k=4.9)
    options: Any = {"backend": "cpu", "threads": 1}
    ours = race(
        {
            "simulated chance": lambda: gs.run_length(
                seasonal, SEASONAL, horizon=365, **options
            ).probability(365),
            "chain's chance": lambda: gs.run_length(
                seasonal, SEASONAL, method="markov"
            ).probability(365),
            "simulated limit": lambda: gs.calibrate(lattice, gs.Poisson(4), 400, **options).limits[
                0
            ],
            "chain's limit": lambda: gs.calibrate(
                lattice, gs.Poisson(4), 400, method="markov"
            ).limits[0],
        },
        rounds=10,
    )
    say(
        "Answers: "
        + ", ".join(f"{name} {answer:.4g}" for name, (_, answer) in (theirs | ours).items())
    )
    per_run = theirs["glrnb"][0] / _RUNS_IN_R * 250_000
    yield ratio("simulation against glrnb, for equal runs", per_run / ours["simulated chance"][0])
    for own, kind in (("simulation", "simulated"), ("Markov chain", "chain's")):
        yield ratio(
            f"{own} against LRCUSUM.runlength",
            theirs["LRCUSUM.runlength"][0] / ours[f"{kind} chance"][0],
        )
        for peer in ("findH", "pois.cusum.crit"):
            yield ratio(f"{own} against {peer}", theirs[peer][0] / ours[f"{kind} limit"][0])
    for peer, (chart, model) in _LIMITS.items():
        search = functools.partial(gs.calibrate, chart, model, 500, method="markov")
        ((seconds, found),) = race({peer: search}, rounds=20).values()
        other, limit = theirs[peer]
        at_theirs = gs.run_length(chart.with_limits([limit]), model, method="markov").arl
        note = (
            f"{seconds * 1e3:.1f} ms against {other * 1e3:.1f}; the limit {found.limits[0]:.7g} "
            f"against {limit:.7g}, whose ARL0 is {at_theirs:.1f} on our grid"
        )
        target = 1 if peer.startswith("pois.") else None
        yield ratio(f"Markov chain against {peer}", other / seconds, target=target, note=note)
    yield from _poisson_ewmas(done.stdout)
