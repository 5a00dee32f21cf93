"""Calibration on the Markov chain."""

import bisect
import functools
import math
from collections.abc import Callable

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
from gpusurv.markov.chain import NEVER, NODES, Chain
from gpusurv.numerics.centring import rounded_near
from gpusurv.runs.scenario import Change, Scenario

_COARSE = NODES // 16  # Nodes for a first answer, which is then mended on the full grid.
_NEAR = 0.02  # Of the ARL: so near the target, the coarse grid has said all that it can.
_ABOVE = 2e-5  # Of the ARL: the search aims so far above the target, and may miss by as much.
_MOST_SECANTS = 8


def _edges(chain: Chain, high: float) -> Floats:
    """The values that the statistic can take, which are the edges of the staircase's steps."""
    if chain.linear.decay == 1:
        return np.arange(chain.linear.start, high * chain.scale + 2) / chain.scale
    values = np.concatenate([x for x, _ in chain.after])
    return np.unique(np.round(chain.recursion.outward(statistic(chain.linear, values)), 7))


def markov_limit(chain: Chain, target: Target, name: str) -> tuple[float, float | None]:
    """The limit, and one inside the step below if the chain is exact."""

    @functools.cache
    def excess(limit: float, nodes: int = _COARSE) -> float:
        if target.within is None:
            level = chain.arl(limit, nodes)
        else:
            chance = chain.chance_within(limit, target.within, nodes)
            level = target.level_of(np.array(chance)).item()
        return math.log(min(max(level / target.level, 1e-9), 1e9))

    linear, (mean, sd) = chain.linear, chain.moments
    sd = max(sd, 1e-6) / chain.scale
    low = float(statistic(linear, np.array(linear.start)))
    low = mean - 8 * sd if linear.decay == 0 else low / chain.scale + 1e-6 * sd
    low += chain.recursion.origin
    start, high = low, low + 2 * sd
    if excess(high) > 0 and excess(low) > 0:
        lowest = target.words(target.level * math.exp(excess(low)))
        reason = "it never signals" if excess(low) > 20 else f"even its lowest limit gives {lowest}"
        advice = (
            "lower k or the start"
            if linear.decay == 1
            else "ask for fewer false alarms, or lower the start"
        )
        raise InputError(f"{name} cannot reach {target}: {reason}; {advice}")
    while excess(high) < 0:
        low, high = high, high + (high - start) / 2
    if chain.exact(high) and not chain.scenario.truth.margins[0].continuous:
        edges = _edges(chain, high)
        inside = [
            round_middle(a, b) for a, b in zip(edges, [*edges[1:], edges[-1] + 1], strict=True)
        ]
        step = bisect.bisect_left(inside, 0.0, key=excess)
        if excess(inside[min(step, len(inside) - 1)]) > 20:
            raise InputError(f"{name} cannot reach {target}: the next step never signals")
        return inside[step], inside[step - 1] if step else None
    return _root(excess, start, low, high), None


def _root(excess: Callable[..., float], start: float, low: float, high: float) -> float:
    """A round limit just above the one at which `excess` is 0 on the full grid. The coarse grid
    has it between `low` and `high`, and gives the first guess and the slope."""
    for _ in range(_MOST_SECANTS):
        slope = (excess(high) - excess(low)) / (high - low)
        limit = min(
            max(low - excess(low) / slope, low + (high - low) / 16), high - (high - low) / 16
        )
        if min(-excess(low), excess(high)) < _NEAR and excess(high) - excess(low) < 1:
            limit = low - excess(low) / slope
            break
        low, high = (limit, high) if excess(limit) < 0 else (low, limit)
    tried: list[float] = []
    while len(tried) < _MOST_SECANTS and limit > start:
        tried.append(round_middle(limit - _ABOVE / slope, limit + _ABOVE / slope))
        found = excess(tried[-1], NODES)
        if 0 <= found <= 2 * _ABOVE:
            return tried[-1]
        if len(tried) > 1 and tried[-1] != tried[-2]:
            secant = (found - excess(tried[-2], NODES)) / (tried[-1] - tried[-2])
            slope = secant if secant > 0 else slope
        limit = tried[-1] + (_ABOVE - found) / slope
    return _root_at_a_jump(lambda limit: excess(limit, NODES), start, tried or [high])


def _root_at_a_jump(excess: Callable[[float], float], start: float, tried: list[float]) -> float:
    from scipy import optimize

    low = max((limit for limit in tried if excess(limit) < 0), default=start)
    high = min((limit for limit in tried if limit > low and excess(limit) >= 0), default=max(tried))
    while excess(high) < 0:
        high += high - start
    tolerance = 1e-6 * (high - start)
    root = optimize.brentq(excess, low, high, xtol=tolerance) if excess(low) < 0 else low
    return round_middle(root + tolerance, root + 3 * tolerance)


def _on_lattice(chain: Chain, target: Target) -> list[OperatingPoint]:
    """The step that reaches the target and the one below, if one factorisation gives them."""
    if not chain.on_lattice or chain.period > 1 or chain.before or target.within:
        return []
    ((steps, chances),), start = chain.after, int(chain.linear.start)
    mean, sd = chain.moments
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
        with_found_limits(chart, (tried,), target)  # For its checks.
        exact = chain.exact_nodes(tried)
        arl, early = (
            chain.arl(tried, NODES, exact),
            chain.chance_within(tried, within, NODES, exact),
        )
        if arl > NEVER:
            raise InputError(f"{chart.name} cannot reach {target}: the next step never signals")
        error = chain.error(tried, arl, exact)
        level = arl if target.arl0 else target.level_of(np.array(early))
        sharp = error > (0.03 if rise == 0.02 else 0.01) * arl
        if not sharp and level > 0.999 * target.level:
            break
    else:
        raise InputError(
            f"near {target}, the ARL of {chart.name} jumps too sharply for the Markov "
            "chain's grid; use the simulation"
        )
    points = [OperatingPoint((tried,), arl, 0.0, early)]
    if lower is not None:
        points.append(
            OperatingPoint((lower,), chain.arl(lower), 0.0, chain.chance_within(lower, within))
        )
    return points, error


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
