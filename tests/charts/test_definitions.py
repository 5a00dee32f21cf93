"""Each chart against its published formula, written out plainly in float64."""

import itertools

import numpy as np
import pytest
from cases import NORMAL4, POISSON3
from scipy import optimize, stats
from support import assert_within, statistics

import gpusurv as gs
from gpusurv.charts import scores
from gpusurv.charts.filters import Line
from gpusurv.charts.operations import NUMPY
from gpusurv.numerics import loglinear
from gpusurv.runs.scenario import Scenario

NEVER = 1e9
COUNTS = np.random.default_rng(0).poisson([3, 5, 8], (120, 3))
COVARIANCE = np.array([[3, 1, 0.5], [1, 5, -1], [0.5, -1, 8]])


def assert_path(chart, model, counts, expected, tolerance=2e-4):
    np.testing.assert_allclose(
        statistics(chart, model, counts)[-len(expected) :], expected, rtol=tolerance, atol=tolerance
    )


def test_scores_against_their_equations():
    x, mean, size = np.array([0.0, 7, 30, 55]), 30, 70
    model = gs.NegativeBinomial(mean, size)

    def logpmf(m):
        return stats.nbinom.logpmf(x, size, size / (size + m))

    expected = {
        "pearson": (x - mean) / np.sqrt(mean + mean**2 / size),
        "deviance": np.sign(x - mean) * np.sqrt(2 * (logpmf(x) - logpmf(mean))),
        "rossi": (x - mean) / mean**0.5 / 2 + (x**0.5 - mean**0.5),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(scores.PLAIN[name](x, model), values, atol=1e-6)
    np.testing.assert_allclose(scores.lr(x, model, 2), logpmf(60) - logpmf(30))
    np.testing.assert_allclose(scores.rogerson(x, gs.Poisson(mean), 2), x - mean / np.log(2))


def test_two_sided_cusum_with_a_head_start():
    up = down = 1.0
    expected = []
    for z in (COUNTS[:, 1] - 5) / 5**0.5:
        up, down = max(0, up + z - 0.3), max(0, down - z - 0.3)
        expected.append(max(up, down))
    assert_path(
        gs.Cusum(score="pearson", k=0.3, side="both", start=1, limit=NEVER),
        gs.Poisson(5),
        COUNTS[:, 1],
        expected,
    )


def test_a_lower_chart_mirrors_an_upper_one():
    for chart in (gs.Cusum, gs.Ewma):
        up, down = (
            gs.run_length(chart(side=side, limit=0.9), gs.Normal(), offset=o)
            for side, o in (("upper", 0.3), ("lower", -0.3))
        )
        assert_within(up.arl, down.arl, up.se, down.se)


def test_a_run_rule_against_theory():
    p, q = stats.norm.sf(2.5), stats.norm.sf(1) - stats.norm.sf(2.5)
    runs = gs.run_length(gs.Shewhart(warning=1, limit=2.5), gs.Normal())
    assert_within(runs.arl, (1 + q) / (p + p * q + q * q), runs.se)


@pytest.mark.parametrize("directional", [True, False])
def test_mcusum(directional):
    s, inverse, expected = np.zeros(3), np.linalg.inv(COVARIANCE), []
    for x in COUNTS - [3, 5, 8]:
        d = np.sqrt((s + x) @ inverse @ (s + x))
        s = (s + x) * max(1 - 0.74 / d, 0) if d else s * 0
        s = np.maximum(s, 0) if directional else s
        expected.append(np.sqrt(s @ inverse @ s))
    assert_path(
        gs.Mcusum(covariance=COVARIANCE, directional=directional, limit=NEVER),
        POISSON3,
        COUNTS,
        expected,
    )


def test_mewma_with_a_full_matrix_and_exact_covariance():
    r = 0.2 / (1 + 2 * 0.5) * np.where(np.eye(3), 1, 0.5)
    z, w, expected = np.zeros(3), np.zeros((3, 3)), []
    for x in (COUNTS - [3, 5, 8]) / np.sqrt([3, 5, 8]):
        z = r @ x + (np.eye(3) - r) @ z
        w = r @ np.where(np.eye(3), 1, 0.3) @ r.T + (np.eye(3) - r) @ w @ (np.eye(3) - r).T
        expected.append(np.sqrt(z @ np.linalg.solve(w, z)))
    chart = gs.Mewma(off_diagonal=0.5, exact=True, directional=False, correlation=0.3, limit=NEVER)
    assert_path(chart, POISSON3, COUNTS, expected)


def _pearson_cusum(shares, probabilities, k=0.5):
    """Equations 5 and 6 of Qiu, He and Wang."""
    observed = expected = 0
    for g, f in zip(shares, probabilities, strict=False):
        c = ((observed + g - expected - f) ** 2 / (expected + f)).sum()
        observed, expected = (observed + g) * max(1 - k / c, 0), (expected + f) * max(1 - k / c, 0)
        yield ((observed - expected) ** 2 / expected).sum() if c > k else 0


def test_pcusum():
    f = np.random.default_rng(1).dirichlet(np.full(8, 9))
    shares = np.eye(8)[(np.greater(COUNTS, [2, 4, 7])) @ [4, 2, 1]]
    assert_path(
        gs.Pcusum(probabilities=f, limit=NEVER),
        POISSON3,
        COUNTS,
        list(_pearson_cusum(shares, itertools.repeat(f))),
    )


def test_self_starting_pcusum():
    cuts = [
        min(x, key=lambda cut, x=x: abs((x <= cut).mean() - 0.5).round(9)) for x in COUNTS[:30].T
    ]
    shares = np.eye(8)[(cuts < COUNTS) @ [4, 2, 1]]
    so_far = [(shares[:t].sum(axis=0) + 0.5) / (t + 4) for t in range(30, 120)]
    assert_path(
        gs.Pcusum(self_starting=True, limit=NEVER),
        POISSON3,
        COUNTS,
        list(_pearson_cusum(shares[30:], so_far)),
    )


def test_arcusum_shares_ties():
    counts = np.random.default_rng(2).poisson(2, (100, 3))
    ranked = np.column_stack([counts - 2, np.zeros(100)])
    pairs = list(itertools.permutations(range(4), 2))
    marks = np.array(
        [[row[i] == row.min() and row[j] == row.max() for i, j in pairs] for row in ranked]
    )
    f = np.full(12, 1 / 12)
    expected = list(_pearson_cusum(marks / marks.sum(axis=1, keepdims=True), itertools.repeat(f)))
    assert_path(
        gs.Arcusum(probabilities=f, limit=NEVER),
        gs.Independent([gs.Poisson(2)] * 3),
        counts,
        expected,
    )


def test_sncusum_also_where_v_is_singular():
    counts, total, expected = COUNTS.copy(), 0, []
    counts[20:40, 1] = counts[20:40, 0] + 2
    for signs in np.split(np.sign(counts - [2, 4, 7]), 12):
        s = signs.sum(axis=0)
        total = max(0, total + s @ np.linalg.pinv(signs.T @ signs) @ s - 2.5)
        expected.append(total)
    found = statistics(gs.Sncusum(centre=2, limit=NEVER), POISSON3, counts)
    np.testing.assert_allclose(found[9::10], expected, atol=1e-4)


def test_jitter_splits_each_stream_in_half():
    chart = Scenario.checked(POISSON3).settle(gs.Pcusum(jitter=True, limit=12))
    np.testing.assert_allclose(chart.probabilities, 1 / 8)
    jittered, continuous = (
        gs.run_length(chart, m, replications=50_000)
        for m in (POISSON3, gs.MultivariateNormal([0] * 3))
    )
    assert_within(jittered.arl, continuous.arl, jittered.se, continuous.se)


def test_backward_elimination_finds_the_model_and_fills_empty_cells():
    a, b, c = np.indices((2, 2, 2)).reshape(3, -1)
    assert loglinear.select(100 * 2.0**a * 3.0**b * 1.5**c) == ((0,), (1,), (2,))
    assert loglinear.select(100 * 4.0 ** (a * c)) == ((0, 2), (1,))
    assert loglinear.select(100 * 4.0 ** (a * b * c)) == ((0, 1, 2),)
    assert loglinear.fit(np.array([9.0, 0, 4, 7]), ((0, 1),)).expected[1] == pytest.approx(0.5)
    bits = np.indices((2,) * 8).reshape(8, -1)
    assert max(loglinear.select(20 * 3.0 ** (bits[1] * bits[6])), key=len) == (1, 6)


@pytest.mark.parametrize(
    ("form", "weekdays", "log"),
    [("linear", False, False), ("quadratic", False, True), ("linear", True, False)],
)
def test_the_sliding_forecast_is_the_least_squares_one(form, weekdays, log):
    y, n = np.log1p(COUNTS[:, 2]) if log else COUNTS[:, 2], 23
    t = np.arange(n + 1)
    x = np.column_stack(
        [t**p for p in range(2 + (form == "quadratic"))]
        + [t % 7 == d for d in range(1, 7) if weekdays]
    )
    expected = [(y[i] - x[n] @ np.linalg.lstsq(x[:n], y[i - n : i])[0]) / 2 for i in range(n, 120)]
    chart = gs.Adaptive(gs.Shewhart(limit=NEVER), n, form, weekdays, log, scale=2)
    assert_path(chart, gs.Poisson(8), COUNTS[:, 2], expected)


@pytest.mark.long
def test_the_sliding_sums_do_not_drift_over_a_million_steps():
    """After each lap of the ring the state is what a fresh start gives, bit for bit."""
    n, steps = 45, 45 * 22_223 + 17
    y = np.random.default_rng(0).normal(500, 100, (steps, 1, 1)).astype(np.float32)
    line = Line(1, n)
    long = fresh = line.start(NUMPY)
    for time, value in enumerate(y):
        long = line.learn(NUMPY, long, value, time)
    for time, value in enumerate(y[-n - 17 :]):
        fresh = line.learn(NUMPY, fresh, value, time)
    np.testing.assert_array_equal(long[1:], fresh[1:])
    direct = np.polyval(np.polyfit(np.arange(n), y[-n:, 0, 0].astype(float), 1), n)
    np.testing.assert_allclose(line.forecast(NUMPY, long), direct, rtol=1e-5)


def test_one_step_residuals_of_an_autoregression_have_the_textbook_arl():
    model = gs.Autoregressive(gs.Normal(), [0.5, 0.2])
    sd = np.sqrt((1 + 0.2) * ((1 - 0.2) ** 2 - 0.5**2) / (1 - 0.2))
    runs = gs.run_length(
        gs.OneStep(gs.Cusum(limit=4), ar=[0.5, 0.2], centre=0, scale=sd), model, replications=50_000
    )
    assert_within(runs.arl, 335.36758, runs.se)


def test_ears_c3():
    y = COUNTS[:, 2]
    c2 = np.array(
        [(y[t] - y[t - 9 : t - 2].mean()) / y[t - 9 : t - 2].std(ddof=1) for t in range(9, 120)]
    )
    assert_path(
        gs.Ears(method="C3"),
        gs.Poisson(8),
        y,
        np.convolve(np.maximum(c2 - 1, 0), np.ones(3), "valid"),
    )


def test_glr_is_the_maximised_likelihood_within_its_window():
    means, y = np.resize([9.0, 8, 8, 7, 7, 4, 3], 40), COUNTS[:40, 2]

    def ratio(span):
        def loss(rise):
            return -stats.nbinom.logpmf(y[span], 5, 5 / (5 + rise * means[span])).sum()

        return max(loss(1) - optimize.minimize_scalar(loss, bounds=(1, 20)).fun, 0)

    expected = [max(ratio(slice(k, t + 1)) for k in range(max(t - 5, 0), t + 1)) for t in range(40)]
    assert_path(gs.Glr(window=6, limit=NEVER), gs.NegativeBinomial(means, 5), y, expected, 2e-3)


def test_32_streams_with_any_covariance_against_chi_square():
    root = np.random.default_rng(0).normal(size=(32, 60))
    model = gs.MultivariateNormal([0] * 32, root @ root.T)
    chart = gs.Mewma(weight=1, directional=False, limit=stats.chi2.isf(0.05, 32) ** 0.5)
    runs = gs.run_length(chart, model, replications=20_000)
    assert_within(runs.arl, 20, runs.se)
    assert gs.run_length(gs.Mewma(limit=3.25), NORMAL4, offset=-0.1, replications=2000).arl > 150
