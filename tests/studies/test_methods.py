"""The papers' lesser methods, each against its definition."""

import numpy as np
import pytest
from cases import CASE4, POISSON3
from scipy import stats
from support import assert_share, assert_within, statistics

import gpusurv as gs
from gpusurv.charts import scores
from gpusurv.models.families import fit_constant, with_correlation


def test_saghir_and_lins_chart_on_a_poisson_total():
    chance = stats.poisson.cdf(3, 16) + stats.poisson.sf(28, 16)  # 16, give or take three times 4.
    runs = gs.run_length(gs.Dshewhart(limit=3), POISSON3, precision=0.01)
    assert_within(runs.arl, 1 / chance, runs.se)


def test_a_fit_has_the_streams_correlation():
    truth = np.array([[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]])
    count, margins = 20_000, [gs.Poisson(mean) for mean in (1, 4, 10)]
    rows = gs.simulate(gs.Correlated(margins, truth), count).to_numpy(dtype=float)
    model = with_correlation(fit_constant("compoisson", rows, "abc"), rows)
    np.testing.assert_allclose(model.correlation, truth, atol=4 / count**0.5)
    found = gs.delivered_arl0(gs.Dcusum(), CASE4, 200, n0=500, fit="compoisson", samples=2)
    assert {model.kind for model in found.models} == {"correlated"}


@pytest.mark.parametrize("width", [0.2, 1, 3.5])
def test_jitter_of_any_width_splits_a_stream_in_half(width):
    model = gs.Poisson(2.4)
    chart = gs.calibrate(gs.Pcusum(jitter=width), model, 20, replications=500).chart
    assert chart.probabilities == pytest.approx((0.5, 0.5))
    # Only a high period passes this limit at once.
    lopsided = gs.Pcusum(jitter=width, probabilities=(0.9, 0.1), limit=5)
    assert_share(gs.run_length(lopsided, model, replications=20_000).probability(1), 0.5, 20_000)


def self_starting(counts, first, limit, afresh):
    kept, gaps, expected, found, cut = [], np.zeros(2), np.zeros(2), [], None
    for time, x in enumerate(counts):
        if time == first or (afresh and time > first and time % first == 0):
            tried = [*([] if cut is None else [cut]), *counts[time - first : time]]
            cut = min(tried, key=lambda c: abs(np.mean(np.array(kept) <= c) - 0.5).round(9))
        statistic = np.nan
        if time >= first:
            f = (np.bincount(np.array(kept) > cut, minlength=2) + 0.5) / (len(kept) + 1)
            gaps, expected = gaps + np.eye(2)[int(x > cut)] - f, expected + f
            square = max((gaps**2 / expected).sum(), 0.5)
            statistic = square - 0.5
            gaps, expected = (
                own * statistic / square * (statistic <= limit) for own in (gaps, expected)
            )
        kept += [x] * (not statistic > limit)
        found.append(statistic)
    return found


@pytest.mark.parametrize("learn", ["quiet", "afresh"])
def test_a_self_starting_chart_learns_nothing_from_a_signal(learn):
    counts = np.random.default_rng(4).poisson(np.repeat([8, 14, 25], [12, 60, 30]))
    expected = self_starting(counts, 10, 2.2, learn == "afresh")
    found, always = (
        statistics(gs.Pcusum(self_starting=10, learn=way, limit=2.2), gs.Poisson(8), counts)
        for way in (learn, "always")
    )
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert np.nanmax(np.abs(always - expected)) > 0.1


def test_equation_4_with_anscombes_constants():
    model, x = gs.NegativeBinomial(30, size=8), np.arange(400.0)
    z, chances = scores.anscombe(x[:, None], model)[:, 0], stats.nbinom.pmf(x, 8, 8 / 38)
    assert z[45] == pytest.approx(
        7.5**0.5 * np.diff(np.arcsinh((np.array([30.375, 45.375]) / 7.25) ** 0.5))[0]
    )
    assert chances @ (z - chances @ z) ** 2 == pytest.approx(0.25, rel=0.01)


def test_tune_chooses_a_warning_limit_and_its_run():
    def arl(limit, warning, run, shift):
        above, between = (
            stats.norm.sf(limit - shift),
            np.diff(stats.norm.cdf([warning - shift, limit - shift]))[0],
        )
        visits = (1 - between**run) / (1 - between)
        return visits / (above * visits + between**run)

    found = gs.tune(gs.Shewhart(), gs.Normal(), 200, parameter="warning", offsets=1, precision=0.01)
    rule = found.chart.limit, *found.values
    assert (found.chart.warning, found.chart.run) == found.values
    assert_within(arl(*rule, 0), 200, found.calibration.arl0_se)
    assert_within(arl(*rule, 1), found.value, found.se)
    assert found.value < 0.75 / stats.norm.sf(stats.norm.isf(1 / 200) - 1)
