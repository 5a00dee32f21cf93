"""Run lengths against Markov chains and independent simulations."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import ALENCAR, CASE4, NORMAL4, POISSON3, ZIP
from support import assert_share, assert_within

import gpusurv as gs
from gpusurv.cli import syntax
from gpusurv.runs.scenario import Scenario

SIMULATED = pd.read_csv(Path(__file__).parent.with_name("answers") / "run_lengths.csv")
RUNS = {"replications": 200_000}


@pytest.mark.parametrize("case", SIMULATED.case.unique())
def test_engmann_han_and_alencar(case):
    for row in SIMULATED[SIMULATED.case == case].itertuples():
        model = ALENCAR if row.model == "alencar" else gs.Poisson(1)
        runs = gs.run_length(
            gs.Chart.from_dict(syntax.spec(row.chart)), model, shift=row.shift, **RUNS
        )
        assert_within(runs.arl, row.arl, runs.se, row.se)


def _count(k, limit, start=0):
    return gs.Cusum(score="count", k=k, limit=limit, start=start)


# From R's spc 0.6.7.
CHAINS = [
    (_count(0.25, 9.75), gs.Poisson(0.25), {}, 438.125),
    (_count(0.25, 9.75, 5), gs.Poisson(0.25), {}, 333.12481),
    (_count(4.9, 9.8), gs.Poisson(4), {}, 366.20451),
    (_count(4.9, 9.7), gs.Poisson(4), {}, 352.57916),
    (_count(4.9, 9.8), gs.Poisson(4), {"shift": 1.5}, 9.4162537),
    (_count(5, 8), gs.Poisson(4), {}, 270.01117),
    (_count(5, 9), gs.Poisson(4), {}, 421.6501),
    (_count(5, 10), gs.Poisson(4), {}, 655.47518),
    (gs.Cusum(limit=4), gs.Normal(), {}, 335.36758),
    (gs.Cusum(limit=4), gs.Normal(), {"offset": 1}, 8.3832021),
    (gs.Cusum(limit=4), gs.Normal(), {"offset": 1, "change_at": 100}, 7.7218616),
    (
        gs.Ewma(weight=0.1, side="both", limit=2.814 * math.sqrt(0.1 / 1.9)),
        gs.Normal(),
        {},
        499.57955,
    ),
]


@pytest.mark.parametrize(("chart", "model", "change", "arl"), CHAINS)
def test_simulation_and_our_chain_against_spc(chart, model, change, arl):
    runs = gs.run_length(chart, model, **change, **RUNS)
    assert_within(runs.arl, arl, runs.se)
    chain = gs.run_length(chart, model, **change, method="markov")
    assert (chain.discretisation == 0) == isinstance(model, gs.Poisson)
    assert abs(chain.arl - arl) <= chain.discretisation + 1e-7 * arl  # spc's figures have 8 digits.


def _adaptive(chart, scale=10.48):
    return gs.Adaptive(chart, window=45, scale=scale)


BINOMIALS = gs.Independent([gs.Binomial(10, p) for p in (0.25, 0.5, 0.75)])
RANDOM = {"season_start": "random"}
SEVERAL = {
    "undirected": (gs.Mewma(directional=False, limit=math.sqrt(13.864)), NORMAL4, {}, 199.99542, 0),
    "mcusum": (gs.Mcusum(k=0.74, limit=4.6), NORMAL4, {}, 100.03289, 0.09478),
    "mewma": (gs.Mewma(weight=0.2, limit=3.25), NORMAL4, {}, 99.43203, 0.09448),
    "mewma-as-printed": (gs.Mewma(limit=math.sqrt(4.6)), NORMAL4, {}, 12.34135, 0.00971),
    "mcusum-shift": (gs.Mcusum(limit=4.6), NORMAL4, {"offset": 0.6}, 6.30598, 0.00291),
    "scenario-4": (
        _adaptive(gs.Mcusum(correlation=0, limit=4.65)),
        gs.Sinusoidal(4),
        RANDOM,
        100.25019,
        0.12597,
    ),
    "scenario-2": (
        _adaptive(gs.Mewma(correlation=0.077, limit=3.29), 10.75),
        gs.Sinusoidal(2),
        RANDOM,
        99.24385,
        0.11736,
    ),
    "dcusum-2": (gs.Dcusum(limit=40.25), POISSON3, {}, 204.02697, 0),
    "dcusum-3": (gs.Dcusum(limit=40.25), POISSON3, {"truth": gs.Independent(ZIP)}, 43.10905, 0),
    "dcusum-4": (gs.Dcusum(scale="sd", limit=4.13), CASE4, {}, 201.07664, 0.19594),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_several_streams(name):
    chart, model, keywords, arl, se = SEVERAL[name]
    runs = gs.run_length(chart, model, **keywords, **RUNS)
    assert_within(runs.arl, arl, runs.se, se)


@pytest.mark.parametrize(
    ("chart", "peak", "duration", "missed", "atfos"),
    [
        (gs.Mcusum(correlation=0, limit=4.65), 9, 3, (0.73069, 0.00099), (2.24086, 0.00278)),
        (gs.Mewma(correlation=0, limit=3.27), 9, 15, (0.26497, 0.00099), (6.56427, 0.00614)),
        (gs.Mewma(correlation=0, limit=3.27), 22.5, 3, (0.03456, 0.00041), (1.86435, 0.00104)),
    ],
)
def test_fricker_outbreaks(chart, peak, duration, missed, atfos):
    found = gs.detect(_adaptive(chart), gs.Sinusoidal(4), gs.Outbreak(peak, duration), **RUNS)
    assert_within(found.missed, missed[0], found.missed_se, missed[1])
    assert_within(found.atfos, atfos[0], found.atfos_se, atfos[1])


@pytest.mark.parametrize(
    ("model", "k", "limit", "added", "arl", "sdrl", "first", "ten"),
    [
        (BINOMIALS, 0.5, 12.43, 0, (200.50055, 0.32271), (228.18899, 0.46839), 0, 0.16206),
        (POISSON3, 0.5, 12.33, 0, (199.68107, 0.32429), (229.30824, 0.46818), 0, 0.17165),
        (CASE4, 0.5, 13.69, 0, (199.39112, 0.34401), (243.25499, 0.50008), 0.1269, 0.22999),
        (POISSON3, 0.5, 14.57, 0, (497.5046, 0.75802), (536.00009, 1.07357), 0, 0.08785),
        (CASE4, 0.1, 11.3, 0, (197.50902, 0.51063), (361.07291, 0.93189), 0.28715, 0.45874),
        (POISSON3, 0.5, 12.33, 0.34641, (86.85199, 0.13515), (95.56714, 0.19392), 0, 0.18333),
    ],
)
def test_qiu_pcusum(model, k, limit, added, arl, sdrl, first, ten):
    """The reference figures rest on 500,000 runs."""
    runs = gs.run_length(
        gs.Pcusum(k=k, limit=limit),
        model,
        truth=gs.tabulate(model),
        offset=[added, 0, 0],
        replications=125_000,
    )
    assert_within(runs.arl, arl[0], runs.se, arl[1])
    assert_within(runs.sdrl, sdrl[0], 2 * sdrl[1], sdrl[1])
    for within, share in ((1, first), (10, ten)):
        assert_share(runs.probability(within), share, 100_000)


def test_pcusum_finds_the_cuts_and_probabilities_of_case_four():
    chart = Scenario.checked(CASE4).settle(gs.Pcusum())
    assert chart.cuts == (3, 5, 8)
    expected = [
        0.2239033426,
        0.0804014563,
        0.1784070911,
        0.0640642063,
        0.0794933704,
        0.1727455438,
        0.0633406398,
        0.1376443497,
    ]
    np.testing.assert_allclose(chart.probabilities, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("chart", "streams"),
    [
        (gs.Pcusum(k=1, limit=6.842), 2),
        (gs.Arcusum(k=1, with_zero=False, probabilities=[1 / 12] * 12, limit=15.6887), 4),
    ],
)
def test_equally_likely_cells_give_the_published_arl0(chart, streams):
    """Those limits came from 10,000 runs."""
    runs = gs.run_length(chart, gs.MultivariateNormal([0] * streams), replications=50_000)
    assert_within(runs.arl, 200, runs.se, runs.sdrl / 100)


@pytest.mark.parametrize(("truth", "low", "high"), [(POISSON3, 150, 220), (CASE4, 135, 248)])
def test_what_pcusum_delivers_from_500_rows(truth, low, high):
    """The reference: a mean of 185 to 192, and this middle 80% of the training samples."""
    found = gs.delivered_arl0(
        gs.Pcusum(), truth, 200, n0=500, fit="cells", samples=150, replications=4000
    )
    assert_within(found.mean, np.clip(found.mean, 185, 192), found.se)
    assert_share(np.mean(found.arl0s < low), 0.1, 150)
    assert_share(np.mean(found.arl0s > high), 0.1, 150)
