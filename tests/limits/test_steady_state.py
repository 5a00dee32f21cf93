"""Targets that count from a late period, among the runs that reach it."""

import numpy as np
import pytest
from cases import POISSON3
from scipy import stats
from support import assert_share, assert_within

import gpusurv as gs


def by_matrices(limit, first):
    """A CUSUM of Poisson(4) counts less 5, with a head start of 4."""
    states = np.arange(int(limit) + 1)
    q = stats.poisson.pmf(states - states[:, None] + 5, 4)
    q[:, 0] = stats.poisson.cdf(5 - states, 4)
    there = np.linalg.matrix_power(q, first - 1)[4]
    return there @ np.linalg.solve(np.eye(len(q)) - q, np.ones(len(q))) / there.sum()


@pytest.mark.parametrize("first", [1, 60])
@pytest.mark.parametrize("method", ["simulation", "markov"])
def test_against_a_chain_written_out(method, first):
    chart = gs.Cusum(score="count", k=5, start=4)
    found = gs.calibrate(chart, gs.Poisson(4), 160, change_at=first, method=method)
    (limit,) = found.limits
    assert by_matrices(limit - 1, first) < 160 <= by_matrices(limit, first)
    assert_within(found.arl0, by_matrices(limit, first), found.arl0_se, 1e-7)
    assert_within(found.below.arl0, by_matrices(limit - 1, first), found.below.arl0_se, 1e-7)


def test_pcusum_keeps_its_late_promise_through_a_file(cli):
    models = " ".join(f"--model poisson:mean={mean}" for mean in (3, 5, 8))
    shown = cli(
        f"calibrate {models} --chart pcusum:k=0.1 --arl0 200 "
        "--change-at 101 --precision 0.01 -o d.json"
    )
    assert "from period 101" in shown.out
    design = gs.load_design("d.json")
    late, early = (gs.run_length(design, seed=7, precision=0.01, change_at=n) for n in (None, 1))
    assert_within(late.arl, 200, late.se, design.arl0_se)
    assert_within(
        late.sdrl,
        design.arl0_se
        * np.sqrt(1 - late.discarded / late.replications)
        * np.sqrt(design.replications),
        4 * late.se,
    )
    assert early.arl < 100


def test_a_late_chance_of_an_alarm():
    found = gs.calibrate(
        gs.Ewma(), gs.Normal(), false_alarm=(0.2, 30), change_at=50, precision=0.01
    )
    runs = gs.run_length(found, seed=7, replications=100_000)
    assert_share(
        runs.probability(30), 0.2, runs.replications - runs.discarded, found.probability_se
    )
    with pytest.raises(gs.InputError, match="hardly any run reaches"):
        gs.calibrate(gs.Ewma(), gs.Normal(), 50, change_at=1000)


def test_what_is_delivered_late_by_a_fit_that_is_right():
    chart = gs.calibrate(gs.Pcusum(k=0.1), POISSON3, 100, replications=500).chart
    found = gs.delivered_arl0(
        chart, POISSON3, 100, n0=10, fit=lambda rows: POISSON3, samples=8, change_at=51
    )
    assert_within(found.mean, 100, 2)  # The precision of one sample.
    assert gs.run_length(found.charts[0], POISSON3, precision=0.02).arl < 70
