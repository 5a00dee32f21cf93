"""Calibration, comparison and tuning."""

import numpy as np
import pytest
from cases import ALENCAR, POISSON3, WEEK
from scipy import stats
from support import assert_share, assert_within

import gpusurv as gs

MULTI = gs.MultiChart([gs.Cusum(shift=s) for s in (1.5, 2, 2.5)])


@pytest.mark.parametrize(
    ("chart", "model"),
    [
        (gs.Cusum(), ALENCAR),
        (gs.Ewma(side="both"), WEEK),
        (gs.Cusum(warning=2.7, run=4), WEEK),
        (MULTI, gs.Poisson(1)),
        (gs.Pcusum(), POISSON3),
    ],
)
def test_a_limit_gives_its_target_on_another_seed(chart, model):
    found = gs.calibrate(chart, model, 200, replications=100_000)
    again = gs.run_length(found.chart, model, replications=100_000, seed=2)
    assert_within(again.arl, found.arl0, again.se, found.arl0_se)
    assert found.arl0 >= 200 and (
        found.below.arl0 < 200 if found.below else found.arl0 < 200 + found.arl0_se
    )


@pytest.mark.long
def test_the_interval_covers_the_chains_value_95_times_in_100():
    covered = []
    for seed in range(300):
        found = gs.calibrate(
            gs.Cusum(score="count", k=4.9), gs.Poisson(4), 60, replications=2000, seed=seed
        )
        exact = gs.run_length(found.chart, found.model, method="markov").arl
        covered.append(abs(found.arl0 - exact) < 1.96 * found.arl0_se)
    assert_share(np.mean(covered), 0.95, len(covered))


@pytest.mark.parametrize("method", ["simulation", "markov"])
def test_the_limit_lies_inside_the_lowest_step_that_reaches_the_target(method):
    found = gs.calibrate(gs.Cusum(score="count", k=5), gs.Poisson(4), 300, method=method)
    assert 9.2 < found.limits[0] < 9.8 and 8.2 < found.below.limits[0] < 8.8
    assert_within(found.arl0, 421.6501, found.arl0_se, 1e-4)
    assert_within(found.below.arl0, 270.01117, found.below.arl0_se, 1e-4)


@pytest.mark.parametrize(
    ("target", "chance", "within"),
    [
        ({"false_alarm": (0.1, 52)}, 0.1, 52),
        ({"median": 100}, 0.5, 99),
        ({"quantile": (0.25, 40)}, 0.25, 39),
    ],
)
def test_other_targets_against_the_geometric_law(target, chance, within):
    found = gs.calibrate(gs.Shewhart(), gs.Normal(), **target, replications=100_000)
    assert_share(1 - stats.norm.cdf(found.limits[0]) ** within, chance, 100_000)
    assert_within(found.arl0, 1 / stats.norm.sf(found.limits[0]), found.arl0_se)


def test_the_distribution_and_censoring_against_the_geometric_law():
    p, chart = stats.poisson.sf(9, 4), gs.Shewhart(limit=9)
    runs = gs.run_length(chart, gs.Poisson(4))
    for q in (0.1, 0.5, 0.99):
        assert_share(
            runs.probability(int(stats.geom.ppf(q, p))),
            stats.geom.cdf(stats.geom.ppf(q, p), p),
            runs.replications,
        )
    assert runs.probability(runs.median - 1) < 0.5 <= runs.probability(runs.median)
    with pytest.warns(gs.GpusurvWarning, match="lower bound"):
        cut = gs.run_length(chart, gs.Poisson(4), horizon=50)
    assert_share(cut.censored / cut.replications, (1 - p) ** 50, cut.replications)
    assert cut.median == np.inf


@pytest.mark.parametrize("chart", [gs.Cusum(limit=3), gs.Ewma(limit=0.8)])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"shift": 1.3, "change_at": 12, "season_start": 3},
        {"shift": 1.3, "change_at": 30, "resets": True},
        {"truth": gs.NegativeBinomial(WEEK.mean, 9)},
    ],
)
def test_seasonal_simulation_against_the_chain(chart, keywords):
    runs, chain = (
        gs.run_length(chart, WEEK, **keywords, method=m) for m in ("simulation", "markov")
    )
    assert_within(runs.arl, chain.arl, runs.se, chain.discretisation)


def test_a_random_start_is_the_mean_over_the_season():
    chart = gs.Cusum(score="count", k=5, limit=3)
    runs = gs.run_length(chart, WEEK, season_start="random")
    assert_within(
        runs.arl,
        np.mean(
            [gs.run_length(chart, WEEK, season_start=s, method="markov").arl for s in range(7)]
        ),
        runs.se,
    )


def test_one_pass_gives_the_digits_of_separate_runs():
    curve = gs.arl_curve(gs.Cusum(), WEEK, limits=[1, 2, 3], replications=5000)
    assert curve.arl.tolist() == [
        gs.run_length(gs.Cusum(limit=h), WEEK, replications=5000).arl for h in (1, 2, 3)
    ]


def test_members_get_equal_arl0s_and_a_jump_is_reported():
    found = gs.calibrate(MULTI, gs.Poisson(1), 200)
    own = [member.arl0 for member in found.members]
    assert max(own) / min(own) < 1.15 and sum(member.first for member in found.members) > 1
    for member, chart in zip(found.members, found.chart.members, strict=True):
        alone = gs.run_length(chart, gs.Poisson(1), seed=5)
        assert_within(member.arl0, alone.arl, member.arl0_se, alone.se)
    coarse = gs.calibrate(
        gs.MultiChart([gs.Shewhart(), gs.Cusum(score="count", k=2)]), gs.Poisson(1), 100
    )
    assert coarse.below.arl0 < 100 < coarse.arl0


def test_compare_has_the_papers_indices_and_honest_paired_errors():
    charts = {"a": gs.Cusum(shift=1.5, limit=2.609375), "b": gs.Cusum(shift=2, limit=3.238342)}
    found = [
        gs.compare(charts, gs.Poisson(1), shifts=[1.5, 3], replications=1000, seed=seed)
        for seed in range(60)
    ]
    arls = found[0].table.arl[:2]
    assert found[0].summary.loc[0, ["etd", "etde"]].tolist() == pytest.approx(
        [arls @ [1 / 3, 2 / 3], arls.mean()]
    )
    for row in range(4):
        differences, errors = np.transpose(
            [one.differences.loc[row, ["difference", "se"]].tolist() for one in found]
        )
        assert_within(differences.std(ddof=1) / errors.mean(), 1, (2 * 59) ** -0.5)
    assert found[0].differences.se[0] < 0.7 * np.hypot(*found[0].table.se[[0, 2]])


def test_compare_calibrates_and_averages_a_multi_charts_members():
    found = gs.compare([MULTI, *MULTI.members], gs.Poisson(1), 100, shifts=[2], replications=5000)
    assert (found.summary.arl0 >= 100).all()
    assert found.table.members_average[0] == pytest.approx(found.table.arl[1:].mean())


def test_tune_finds_the_optimal_k_and_reports_a_fresh_figure():
    """For a shift of 1 in normal scores the best k is 1/2 (Moustakides)."""
    best = gs.tune(gs.Cusum(k=2), gs.Normal(), 200, offsets=1, replications=100_000)
    exact, optimal = (
        gs.calibrate(gs.Cusum(k=k), gs.Normal(), 200, method="markov").chart
        for k in (best.values[0], 0.5)
    )
    delays = [
        gs.run_length(c, gs.Normal(), offset=1, method="markov").arl
        for c in (best.chart, exact, optimal)
    ]
    assert_within(best.value, delays[0], best.se)
    assert_within(delays[1], delays[2], best.trials.se.min())
    assert best.calibration.seed == 2


def test_tune_goes_to_negative_k_weights_shifts_and_outbreaks():
    few = {"replications": 4000}
    assert -4.6 < gs.tune(gs.Cusum(shift=2), ALENCAR, 500, shifts=1.25, **few).values[0] < -3
    small, large = (
        gs.tune(gs.Ewma(), gs.Poisson(20), 100, shifts=shift, **few).values[0]
        for shift in (1.1, 1.7)
    )
    assert small < 0.2 < large
    pair = gs.MultiChart([gs.Cusum(shift=1.1), gs.Cusum(shift=1.2)])
    assert gs.tune(
        pair, gs.Poisson(1), 50, shifts=[2, 4], values=[[1.1, 1.2], [2, 4]], **few
    ).values == (2, 4)
    assert gs.tune(
        gs.Cusum(), gs.Poisson(20), 100, outbreaks=gs.Outbreak(15, 1), values=[0.1, 1.5], **few
    ).values == (1.5,)


def test_rogersons_formulas_deliver_and_his_scaling_evens_the_limits():
    k, limit = gs.rogerson(500, 7)
    arls = [
        gs.run_length(gs.Cusum(k=k, limit=limit), gs.Normal(), offset=o, method="markov").arl
        for o in (0, 2 * k)
    ]
    assert arls == pytest.approx([500, 7], rel=0.05)  # They rest on Siegmund's approximation.
    chart = gs.Cusum(score="rogerson", shift=2)
    scaled = gs.rogerson_scaling(chart, gs.Poisson([2, 6]), 200)
    h = {
        mean: gs.calibrate(chart, gs.Poisson(mean), 200, method="markov").limits[0]
        for mean in (2, 4, 6)
    }
    # `calibrate` moves up to 2% from the edge of a step, where the scaling stays.
    np.testing.assert_allclose(scaled.scaling, [(2, h[4] / h[2]), (6, h[4] / h[6])], rtol=0.02)


def test_outbreaks_against_a_shewhart_charts_exact_figures():
    outbreak = gs.Outbreak(profile=[2, 6, 3])
    found = gs.detect(gs.Shewhart(limit=9), gs.Poisson(4), outbreak)
    quiet = np.cumprod([1, *stats.poisson.cdf(9, 4 + np.array(outbreak.excess))])
    assert_within(found.missed, quiet[-1], found.missed_se)
    assert_within(found.atfos, -np.diff(quiet) @ [1, 2, 3] / (1 - quiet[-1]), found.atfos_se)


def test_early_alarms_are_flagged():
    assert gs.calibrate(gs.Pcusum(), POISSON3, 200, precision=0.01).alarms_early
    assert not gs.calibrate(gs.Cusum(), WEEK, 200, precision=0.01).alarms_early


def test_the_window_helper_against_theory():
    """On a level mean a line's squared forecast error is 1 + (4n + 2) / (n (n - 1))."""
    found = gs.choose_window(gs.Normal(), windows=[7, 14, 56, 100])
    n = found.errors.index.to_numpy()
    np.testing.assert_allclose(
        found.errors.linear, 1 + (4 * n + 2) / (n * (n - 1)), rtol=4 * (4 / 90_000) ** 0.5
    )
    assert (found.form, gs.choose_window(gs.Sinusoidal(2)).window < found.window) == (
        "linear",
        True,
    )


@pytest.mark.parametrize(
    ("chart", "limit"),
    [
        (gs.Cusum(), 4.38912974),
        (gs.Ewma(weight=0.1, side="both"), 0.645646993),
    ],
)
def test_the_chains_limit_on_normal_scores_is_that_of_spc(chart, limit):
    """From xcusum.crit and xewma.crit."""
    found = gs.calibrate(chart, gs.Normal(), 500, method="markov")
    assert found.limits[0] == pytest.approx(limit, rel=2e-5)


@pytest.mark.parametrize(
    ("chart", "model"),
    [
        (gs.Ewma(weight=0.1), gs.Normal(3, 2)),
        (gs.Cusum(side="lower", start=1), gs.Normal()),
        (gs.Ewma(weight=0.1, side="both"), gs.Poisson(4)),
        (gs.Cusum(k=0.2), gs.NegativeBinomial(30, 5)),
    ],
)
def test_the_chains_shortcuts_agree_with_following_it_period_by_period(chart, model):
    found = gs.calibrate(chart, model, 500, method="markov")
    followed = gs.run_length(found, method="markov")
    error = 3e-4 if model.kind == "normal" else 1e-7  # Quadrature against the grid, or one grid.
    assert 499.5 < found.arl0 == pytest.approx(followed.arl, rel=error)
    assert found.probability == pytest.approx(followed.probability(10), rel=1e-3)
