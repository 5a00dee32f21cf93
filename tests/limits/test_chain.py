"""The Markov chain's quick ways to an ARL, against following it period by period."""

import pytest
from support import assert_within

import gpusurv as gs
from gpusurv.markov import chain as chains
from gpusurv.runs.scenario import Change, Scenario

CASES = {
    "two-sided": (gs.Ewma(weight=0.1, side="both", limit=5.3), gs.Poisson(4)),
    "upper": (gs.Ewma(weight=0.3, limit=1.6), gs.Poisson(0.5)),
    "lower": (gs.Ewma(weight=0.05, side="lower", start=19.5, limit=21.5), gs.Poisson(20)),
    "cusum": (gs.Cusum(start=1, limit=3.5), gs.NegativeBinomial(6, 4)),
}


def chain_of(chart, model):
    return chains.Chain(Scenario.checked(model), chart, Change())


@pytest.mark.parametrize("nodes", [128, 512], ids=["as a matrix", "by guided steps"])
@pytest.mark.parametrize("name", CASES)
def test_solving_gives_the_arl_of_following(name, nodes):
    chart, model = CASES[name]
    chain, (limit,) = chain_of(chart, model), chart.limits
    followed, _ = chain.survival(limit, nodes).moments()
    assert chain._solved(limit, nodes, None) == pytest.approx(followed, rel=2e-8)


def test_a_guide_saves_a_third_of_the_steps(monkeypatch):
    (chart, model), solve, steps = CASES["two-sided"], chains.summed_mass, []

    def counting(step, start, guide):
        def counted(mass):
            steps[-1] += 1
            return step(mass)

        for one in (None, guide):
            steps.append(0)
            found = solve(counted, start, one)
        return found

    monkeypatch.setattr(chains, "summed_mass", counting)
    chain_of(chart, model).arl(chart.limit)
    unguided, guided = steps
    assert guided <= unguided * 2 / 3


@pytest.mark.parametrize(
    ("mean", "weight", "side"), [(0.5, 0.3, "upper"), (4, 0.1, "upper"), (100, 0.05, "both")]
)
def test_a_poisson_ewmas_limit_keeps_its_promise_in_simulation(mean, weight, side):
    found = gs.calibrate(gs.Ewma(weight=weight, side=side), gs.Poisson(mean), 100, method="markov")
    runs = gs.run_length(found, replications=500_000)
    assert_within(runs.arl, 100, runs.se)
