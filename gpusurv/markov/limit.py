"""Calibration on the Markov chain."""

import bisect
import functools
import math

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.attainable import statistic
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.limits.calibration import Calibration, OperatingPoint
from gpusurv.limits.find import late, setting, with_found_limits
from gpusurv.limits.search import round_middle
from gpusurv.limits.target import EARLY, Target
from gpusurv.markov import lattice
from gpusurv.markov.chain import Chain, markov_run_lengths
from gpusurv.numerics.centring import rounded_near
from gpusurv.runs.scenario import Change, Scenario


def _edges(chain: Chain, high: float) -> Floats:
    """The values that the statistic can take, which are the edges of the staircase's steps."""
    if chain.linear.decay == 1:
        return np.arange(chain.linear.start, high * chain.scale + 2) / chain.scale
    values = np.concatenate([x for x, _ in chain.after])
    return np.unique(np.round(chain.recursion.outward(statistic(chain.linear, values)), 7))


def markov_limit(chain: Chain, target: Target, name: str) -> tuple[float, float | None]:
    """The limit, and one inside the step below if the chain is exact."""

    @functools.cache
    def excess(limit: float) -> float:
        survival = chain.survival(limit)
        if target.within is None:
            level = survival.moments()[0]
        else:
            level = target.level_of(1 - survival.at(np.array([target.within])))[0]
        return math.log(np.clip(level / target.level, 1e-9, 1e9))

    linear, (mean, sd) = chain.linear, chain.moments()
    sd = max(sd, 1e-6) / chain.scale
    low = float(statistic(linear, np.array(linear.start)))
    low = mean - 8 * sd if linear.decay == 0 else low / chain.scale + 1e-6 * sd
    low += chain.recursion.origin
    if excess(low) > 0:
        lowest = target.words(target.level * math.exp(excess(low)))
        reason = "it never signals" if excess(low) > 20 else f"even its lowest limit gives {lowest}"
        advice = (
            "lower k or the start"
            if linear.decay == 1
            else "ask for fewer false alarms, or lower the start"
        )
        raise InputError(f"{name} cannot reach {target}: {reason}; {advice}")
    high = low + sd
    while excess(high) < 0:
        high += high - low
    if chain.exact(high) and not chain.scenario.truth.margins[0].continuous:
        edges = _edges(chain, high)
        inside = [
            round_middle(a, b) for a, b in zip(edges, [*edges[1:], edges[-1] + 1], strict=True)
        ]
        step = bisect.bisect_left(inside, 0.0, key=excess)
        if excess(inside[min(step, len(inside) - 1)]) > 20:
            raise InputError(f"{name} cannot reach {target}: the next step never signals")
        return inside[step], inside[step - 1] if step else None
    from scipy import optimize

    tolerance = 1e-5 * sd
    root = optimize.brentq(excess, low, high, xtol=tolerance)
    return round_middle(root + tolerance, root + 3 * tolerance), None


def _on_lattice(chain: Chain, target: Target) -> list[OperatingPoint]:
    """The step that reaches the target and the one below, if one factorisation gives them."""
    if not chain.on_lattice or chain.period > 1 or chain.before or target.within:
        return []
    ((steps, chances),), start = chain.after, int(chain.linear.start)
    mean, sd = chain.moments()
    states = start + 8 + int(sd * min(sd / max(-2 * mean, 1e-9) * math.log(target.level), 6))
    while states <= lattice.MOST_STATES:
        q = lattice.moves(steps, chances, states)
        arls = lattice.arls(q, start)
        if not len(arls) or arls[start] > target.level:
            break
        if arls[-1] >= target.level:
            top = int(np.argmax(arls >= target.level))
            return [
                OperatingPoint(
                    (round_middle(n / chain.scale, (n + 1) / chain.scale),),
                    float(arls[n]),
                    0.0,
                    lattice.chance_within(q[: n + 1, : n + 1], start, EARLY),
                )
                for n in (top, top - 1)
                if n >= start and arls[top] < 1e8
            ]
        states += states // 2
    return []


def _searched(
    chain: Chain, chart: Chart, target: Target
) -> tuple[list[OperatingPoint], float | None]:
    within, origin = target.within or EARLY, chain.recursion.origin
    limit, lower = markov_limit(chain, target, chart.name)
    # On counts the search ends at a jump, which the grid blurs. A little higher is inside the step.
    for rise in (0, 0.001, 0.003, 0.01, 0.02):
        tried = rounded_near(limit + rise * abs(limit - origin), origin, 5) if rise else limit
        runs = markov_run_lengths(
            chain.scenario, with_found_limits(chart, (tried,), target), Change()
        )
        level = runs.arl if target.arl0 else target.level_of(np.array(runs.probability(within)))
        sharp = (runs.discretisation or 0) > (0.03 if rise == 0.02 else 0.01) * runs.arl
        if not sharp and level > 0.999 * target.level:
            break
    else:
        raise InputError(
            f"near {target}, the ARL of {chart.name} jumps too sharply for the Markov "
            "chain's grid; use the simulation"
        )
    points = [OperatingPoint((tried,), runs.arl, 0.0, runs.probability(within))]
    if lower is not None:
        survival = chain.survival(lower)
        early = 1 - float(survival.at(np.array([within]))[0])
        points.append(OperatingPoint((lower,), survival.moments()[0], 0.0, early))
    return points, runs.discretisation


def markov_calibration(scenario: Scenario, chart: Chart, target: Target) -> Calibration:
    chain = Chain(late(scenario, target), chart, Change())
    points = _on_lattice(chain, target)
    (found, *below), error = (points, 0.0) if points else _searched(chain, chart, target)
    return Calibration(
        chart=with_found_limits(chart, found.limits, target),
        arl0=found.arl0 or 0,
        arl0_se=0.0,
        replications=0,
        seed=None,
        backend="markov",
        **setting(scenario),
        target=target,
        probability=found.probability or 0,
        probability_se=0.0,
        below=next(iter(below), None),
        discretisation=error,
    )
