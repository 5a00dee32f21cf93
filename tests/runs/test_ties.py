"""Limits 2e-7 above and below a value that the statistic takes, against plain float64."""

import math

import numpy as np
import pytest
from scipy import stats
from support import assert_within, dated, design_of

import gpusurv as gs

ONE, HAIR = gs.Poisson(1), 2e-7


def in_float64(step, start, limit, runs=40_000):
    random, z, lengths, time = np.random.default_rng(3), np.full(runs, float(start)), [], 0
    while len(z):
        z, time = step(z, random.poisson(1, len(z))), time + 1
        lengths += [time] * int((z > limit).sum())
        z = z[z <= limit]
    return np.mean(lengths), np.std(lengths) / math.sqrt(runs)


def ratio(shift):
    return lambda z, x: np.maximum(z + x * math.log(shift) - (shift - 1), 0)


def deviance(z, x):
    square = 2 * (x * np.log(np.maximum(x, 1)) - (x - 1))
    return np.maximum(z + np.sign(x - 1) * np.sqrt(square) - 0.5, 0)


# The chart's keywords, its recursion, its start, and counts that lead to the value.
CASES = {
    "ratio": (gs.Cusum, {"shift": 3.0252}, ratio(3.0252), 0, [3, 3]),
    "lattice": (gs.Cusum, {"score": "count", "k": 1.5}, lambda z, x: (z + x - 1.5).clip(0), 0, [4]),
    "deviance": (gs.Cusum, {}, deviance, 0, [4]),
    "ewma": (gs.Ewma, {"weight": 0.7}, lambda z, x: 0.3 * z + 0.7 * x, 1, [3]),
    "shewhart": (gs.Shewhart, {"score": "rossi"}, lambda z, x: (x - 3) / 2 + x**0.5, 0, [3]),
}  # fmt: skip


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("name", CASES)
def test_simulation_chain_and_monitor_give_the_float64_answer(name, side):
    kind, keywords, step, value, counts = CASES[name]
    start = value
    for x in counts:
        value = float(step(np.float64(value), x))
    chart = kind(**keywords, limit=value + side * HAIR)
    expected, error = in_float64(step, start, chart.limit)
    other, _ = in_float64(step, start, value - side * HAIR)
    assert abs(other - expected) > 8 * error  # The two sides can be told apart.
    runs = gs.run_length(chart, ONE, replications=100_000)
    assert_within(runs.arl, expected, runs.se, error)
    assert_within(gs.run_length(chart, ONE, method="markov").arl, runs.arl, runs.se)
    last = gs.monitor(design_of(chart, ONE), dated(counts, columns=["n"])).iloc[-1]
    assert (last.alarm, last.threshold) == (side < 0, counts[-1] + (side > 0))


def exact_arl(shift, limit):
    """Between returns to 0 the sum is decided by the periods and the cases: nothing is rounded."""
    mass, periods, signals = np.ones(1), 0.0, 0.0
    for time in range(1, 1000):
        periods += mass.sum()
        mass = np.convolve(mass, stats.poisson.pmf(np.arange(25), 1))
        total = np.arange(len(mass)) * math.log(shift) - time * (shift - 1)
        signals += mass[total > limit].sum()
        mass = (mass * (total > 0))[total <= limit]
    return periods / signals


@pytest.mark.parametrize(
    ("shift", "limit", "arl"), [(3.0252, 2.591463, 65.5), (2.5, 4.744361, 799.5)]
)
def test_engmann_and_hans_limits(shift, limit, arl):
    chart, exact = gs.Cusum(shift=shift, limit=limit), exact_arl(shift, limit)
    assert round(exact, 1) == arl
    assert gs.run_length(chart, ONE, method="markov").arl == pytest.approx(exact, rel=1e-6)
    runs = gs.run_length(gs.MultiChart([chart, gs.Shewhart(limit=30)]), ONE)
    assert_within(runs.arl, exact, runs.se)


def test_a_warning_limit_and_a_cell():
    high = stats.poisson.sf([1, 2], 1)
    for warning, p in zip((2 - HAIR, 2 + HAIR), high, strict=True):
        runs = gs.run_length(gs.Shewhart(warning=warning, run=2, limit=50), ONE, precision=0.01)
        assert_within(runs.arl, (1 + p) / p**2, runs.se)
    p = stats.poisson.sf(1, 1)
    for side in (-1, 1):
        chart = gs.Pcusum(cuts=[1], probabilities=[1 - p, p], limit=1 / p - 1.5 + side * HAIR)
        runs = gs.run_length(chart, ONE, replications=10_000)
        assert_within(runs.probability(1), p * (side < 0), 0.0045)


def test_what_cannot_be_decided_is_given_both_ways():
    model = gs.Independent([gs.Poisson(3), gs.Poisson(5)])
    low, high = (gs.run_length(gs.Dcusum(limit=h), model, precision=0.01).arl for h in (9.8, 10.2))
    with pytest.warns(gs.GpusurvWarning, match=f"{low:.1f} if that value signals, and {high:.1f}"):
        gs.run_length(gs.Dcusum(limit=10 - HAIR), model, precision=0.01)
    counts = dated([1, 2, 3, 2, 1, 2, 3, 9], columns=["n"])
    value = gs.monitor(design_of(gs.Ears(), ONE), counts).statistic.iloc[-1]
    with pytest.warns(gs.GpusurvWarning, match="to within rounding"):
        gs.monitor(design_of(gs.Ears(limit=value - HAIR), ONE), counts)
