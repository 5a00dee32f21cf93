"""What is drawn, against SciPy's distributions and theory."""

import numpy as np
import pytest
from cases import CASE4
from scipy import integrate, special, stats
from support import assert_share, assert_within

import gpusurv as gs
from gpusurv.models.coarse import coarsened
from gpusurv.models.paths import paths
from gpusurv.models.sources.alias import alias_table, quantise


def draws(model, count=200_000):
    return paths([model], 8, count // 8, seed=3).reshape(-1, model.streams)


def assert_fits(x, cdf):
    """Pearson's test on about 40 classes, at the level of four standard errors."""
    edges = np.unique(
        np.quantile(x, [1e-4, 1e-3, *np.linspace(0.01, 0.99, 40), 0.999], method="lower")
    )
    edges = edges[cdf(edges) < 1 - 5 / len(x)]
    expected = np.diff([0, *cdf(edges), 1]) * len(x)
    observed = np.bincount(np.searchsorted(edges, x), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > 6e-5


@pytest.mark.parametrize("mean", [0.01, 0.3, 1, 7.5, 90, 2000, 50_000])
@pytest.mark.parametrize("size", [None, 0.8, 70])
def test_poisson_and_negative_binomial(mean, size):
    model = gs.NegativeBinomial(mean, size) if size else gs.Poisson(mean)
    exact = stats.nbinom(size, size / (size + mean)) if size else stats.poisson(mean)
    assert_fits(draws(model)[:, 0], exact.cdf)
    (values,), (chances,) = model.outcomes()
    assert exact.cdf(values[0] - 1) + exact.sf(values[-1]) < 2**-32
    np.testing.assert_allclose(np.cumsum(chances), exact.cdf(values), atol=1e-9)


def _com(x):
    weights = np.exp(np.arange(200) * np.log(9) - 1.5 * special.gammaln(np.arange(200) + 1))
    return np.cumsum(weights / weights.sum())[x.astype(int)]


def _lognormal(x):
    def given(z):
        return stats.poisson.cdf(x, 5 * np.exp(0.3**0.5 * z - 0.15)) * stats.norm.pdf(z)

    return integrate.quad_vec(given, -8, 8)[0]


@pytest.mark.parametrize(
    ("model", "cdf"),
    [
        (gs.Normal(3, 2), stats.norm(3, 2).cdf),
        (gs.Binomial(10, 0.75), stats.binom(10, 0.75).cdf),
        (gs.Binomial(100_000, 0.4), stats.binom(100_000, 0.4).cdf),
        (gs.ZeroInflatedPoisson(6, 0.2), lambda x: 0.2 + 0.8 * stats.poisson.cdf(x, 6)),
        (gs.ComPoisson(9, 1.5), _com),
        (gs.RoundedNormal(10, 30), stats.norm(10, 30).cdf),
        (
            gs.Tabulated([0.2, 0.5, 0.3], [7, 0, 2]),
            lambda x: np.interp(x, [0, 2, 7], [0.5, 0.8, 1]),
        ),
        (gs.PoissonLognormal([5], [[0.3]]), _lognormal),
        (
            gs.Correlated([gs.NegativeBinomial(300, 0.8)] * 2, 0.5),
            stats.nbinom(0.8, 0.8 / 300.8).cdf,
        ),
        (gs.Correlated([gs.Poisson(0.3)] * 2, -0.5), stats.poisson(0.3).cdf),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_other_families(model, cdf):
    assert_fits(draws(model)[:, -1], cdf)


def test_an_alias_table_gives_each_outcome_exactly_its_weight():
    chances = np.random.default_rng(0).dirichlet(np.full(64, 0.2), 50)
    table, given = alias_table(chances).astype(np.int64), np.zeros((50, 64), dtype=np.int64)
    rows = np.arange(50)[:, None]
    np.add.at(given, (rows, np.arange(64)), table >> 6)
    np.add.at(given, (rows, table & 63), 2**26 - (table >> 6))
    np.testing.assert_array_equal(given, quantise(chances))


def test_a_sequence_repeats_and_periods_are_independent():
    x = paths([gs.Poisson([1, 50, 9])], 7, 50_000, seed=1)[..., 0]
    means = np.resize([1, 50, 9], 7)
    assert np.abs((x.mean(axis=0) - means) / np.sqrt(means / len(x))).max() < 4
    assert np.abs(np.corrcoef(x.T) - np.eye(7)).max() < 4 / len(x) ** 0.5


def test_an_autoregression_is_stationary_from_its_first_period():
    x = paths([gs.Autoregressive(gs.Normal(), [0.5, 0.3])], 12, 100_000, seed=1)[..., 0]
    first = 0.5 / (1 - 0.3)
    for t in (0, 1, 9):
        for lag, expected in enumerate((1, first, 0.5 * first + 0.3)):
            products = x[:, t] * x[:, t + lag]
            assert_within(products.mean(), expected, products.std() / len(x) ** 0.5)


def test_dependent_counts_keep_their_margin():
    x = paths([gs.Autoregressive(gs.Poisson([40, 3]), 0.8)], 6, 100_000, seed=1)[..., 0]
    assert_fits(x[:, 5], stats.poisson(3).cdf)
    both = np.mean((x[:, 4] <= 39) & (x[:, 5] <= 2))
    corner = special.ndtri([stats.poisson.cdf(39, 40), stats.poisson.cdf(2, 3)])
    assert_share(both, stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf(corner), len(x))


def test_blocks_go_on_to_the_next_residual_at_the_stated_rate():
    model = gs.BlockBootstrap(gs.Normal(), np.arange(50) / 16, block=4)
    x = np.rint(16 * paths([model], 5, 40_000, seed=1)[..., 0])
    assert_share(np.mean(np.diff(x) % 50 == 1), 0.75 + 0.25 / 50, np.diff(x).size)
    assert_fits(x[:, -1], stats.randint(0, 50).cdf)


@pytest.mark.parametrize(
    ("model", "covariance"),
    [
        (CASE4, 3.2 * 1.8),
        (gs.MultivariateNormal([1, 2], [[4, -1], [-1, 1]]), -1),
        (gs.PoissonLognormal([3, 5], [[0.2, 0.1], [0.1, 0.2]]), 15 * np.expm1(0.1)),
        (gs.Resampled([[0, 0], [2, 4]]), 2),
    ],
)
def test_covariance_of_the_first_and_last_stream(model, covariance):
    x = draws(model)
    products = (x[:, 0] - x[:, 0].mean()) * (x[:, -1] - x[:, -1].mean())
    assert_within(products.mean(), covariance, products.std() / len(x) ** 0.5 + 1e-5)


@pytest.mark.parametrize(
    "model",
    [
        gs.Binomial(20, 0.3),
        gs.ZeroInflatedPoisson(6, 0.2),
        gs.ComPoisson(9, 1.5),
        gs.ComPoisson(2, 0.5),
        CASE4,
        gs.PoissonLognormal([3], [[0.2]]),
        gs.Tabulated([0.5, 0.5]),
    ],
    ids=lambda model: model.kind,
)
def test_a_shift_multiplies_the_mean_and_an_offset_adds(model):
    after = model.changed(np.full(model.streams, 1.5), np.eye(model.streams)[0])
    for s, (a, b) in enumerate(zip(model.margins, after.margins, strict=True)):
        np.testing.assert_allclose(b.means, 1.5 * a.means + (s == 0), rtol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        gs.Binomial(20, 0.3),
        gs.ZeroInflatedPoisson(6, 0.2),
        gs.ComPoisson(9, 1.5),
        gs.NegativeBinomial(4, 3),
    ],
)
def test_the_log_ratio_is_that_of_the_probabilities(model):
    before, after = (m.outcomes()[1][0, :9] for m in (model, model.with_means(1.5 * model.means)))
    np.testing.assert_allclose(
        model.log_ratio(np.arange(9.0), 1.5), np.log(after / before), atol=1e-7
    )


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (gs.Binomial(10, 0.75), ["probability"]),
        (gs.ZeroInflatedPoisson(2, 0.3), ["rate", "zero"]),
        (gs.ComPoisson(9, 1.5), ["dispersion", "means"]),
        (gs.ComPoisson(2, 0.5), ["dispersion", "rate"]),
        (gs.PoissonLognormal([3, 5], [[0.2, 0.1], [0.1, 0.3]]), ["mean", "covariance"]),
    ],
)
def test_fits_recover_their_parameters(model, names):
    known = {"trials": 10} if model.kind == "binomial" else {}
    fits = [model.fit(np.squeeze(part), **known) for part in np.split(draws(model, 400_000), 25)]
    for name in names:
        values = np.array([getattr(fit, name) for fit in fits])
        assert (np.abs(values.mean(axis=0) - getattr(model, name)) < 4 * stats.sem(values)).all()


def test_simulate_labels_its_outbreaks_and_made_the_example():
    frame = gs.simulate(
        gs.Sinusoidal(6), 60, outbreak=gs.Outbreak(profile=[500, 900], streams=[2]), at=[10, 40]
    )
    assert (
        np.flatnonzero(frame.outbreak).tolist()
        == np.flatnonzero(frame["stream 3"] > 300).tolist()
        == [10, 11, 40, 41]
    )
    assert frame["stream 1"].max() < 300
    from gpusurv.examples import generate

    assert generate().to_csv(lineterminator="\n") == gs.example_path().read_text()


@pytest.mark.parametrize("model", [gs.Poisson(50_000), gs.NegativeBinomial([3000, 40], 0.8)])
def test_coarse_classes_give_nearly_the_exact_run_length(model):
    chart = gs.Cusum(limit=2.5)
    exact, coarse = (
        gs.run_length(chart, model, truth=truth, replications=20_000)
        for truth in (model, coarsened(model))
    )
    assert coarsened(model) != model
    assert_within(coarse.arl, exact.arl, coarse.se, exact.se)


def test_counts_too_wide_for_a_table_against_theory():
    model, limit = gs.NegativeBinomial([30_000] * 51 + [30_001], 0.7), 150_000
    runs = gs.run_length(gs.Shewhart(score="count", limit=limit), model)
    assert_within(runs.arl, 1 / stats.nbinom.sf(limit, 0.7, 0.7 / 30_000.7), runs.se)
