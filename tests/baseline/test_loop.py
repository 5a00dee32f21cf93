"""The one fitting loop."""

import numpy as np
import pytest
import statsmodels.api as sm
from support import dated

import gpusurv as gs
from gpusurv.numerics import glm

WEEKS = np.arange(260)


def influenza(seed):
    """Sharp waves of any height, and two winters with none."""
    random = np.random.default_rng(seed)
    heights = np.repeat(np.exp(random.normal(9, 1, 5)) * [1, 1, 1e-3, 1e-3, 1], 52)
    peaks = np.repeat(random.normal(24, 6, 5), 52)
    means = 1 + heights * np.exp(-0.5 * ((WEEKS % 52 - peaks) / 3) ** 2)
    return dated(random.poisson(means), "2018-10-01", "7D", columns=["cases"])


@pytest.mark.parametrize("seed", range(8))
def test_wild_waves_reach_the_maximum_of_the_likelihood(seed):
    counts = influenza(seed)
    found = gs.fit_baseline(counts)
    x = found.only.terms.matrix(found.history.dates)
    family = sm.families.NegativeBinomial(alpha=1 / found.size)
    model, at = sm.GLM(counts.cases.to_numpy(), x, family), np.array(found.only.coefficients)
    assert found.only.converged and found.log_likelihood == pytest.approx(model.loglike(at))
    assert np.abs(model.score(at)).max() < 1e-4


def test_a_step_that_overshoots_is_halved():
    """From far too high a mean, a whole step on overdispersed counts goes far too low."""
    y, terms = np.array([[0.0, 1, 2, 5]]), glm.Regressors(np.ones((4, 1)))
    weighting = glm.Weighting(np.ones((1, 4)), np.array([[0.1]]))
    found = glm.iterate(terms, y, weighting, start=np.array([[10.0]]))
    assert found.converged and found.means == pytest.approx(2)


@pytest.mark.parametrize("chart", [None, gs.Cusum()], ids=str)
def test_a_fit_that_does_not_converge_is_reported(chart, monkeypatch):
    monkeypatch.setattr(glm, "_MOST_ITERATIONS", 2)
    counts = dated(np.random.default_rng(0).negative_binomial(2, 0.1, (260, 1)), freq="7D")
    with pytest.warns(gs.GpusurvWarning, match="regression for cases did not converge"):
        gs.calibrate(chart, counts.set_axis(["cases"], axis=1), arl0=20, replications=100)


def test_farrington_does_not_judge_a_week_whose_fit_does_not_converge(monkeypatch):
    counts = gs.simulate(gs.Poisson(20), 270, frequency="weekly")["count"]
    design = gs.calibrate(gs.Farrington(alpha=0.01), counts[:260], replications=100)
    monkeypatch.setattr(glm, "_MOST_ITERATIONS", 0)
    assert set(gs.monitor(design, counts).status) == {"unjudged"}
