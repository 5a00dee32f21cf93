"""Other people's charts on other people's processes, against the figures that they published."""

import json
import math
import warnings

import numpy as np
import pytest
from scipy import special, stats
from support import assert_share, assert_within, dated, design_of, statistics

import gpusurv as gs
from gpusurv.models.base import as_model
from gpusurv.models.paths import paths

RUNS = {"replications": 20_000}


def assert_published(runs, figure):
    """Within four standard errors, and half of the figure's last digit."""
    rounding = 0.5 * 10.0 ** -len(figure.partition(".")[2])
    assert abs(runs.arl - float(figure)) <= 4 * runs.se + rounding, f"{runs.arl} ± {runs.se}"


def _shiryaev_roberts(xp, state, x):
    total = (1 + state[0]) * xp.exp(x[0] - 0.5)
    return [total], total


def _beta_mix():
    scores = stats.beta(1, 3).ppf((np.arange(2000) + 0.5) / 2000)
    return gs.PatientMix(special.expit(-3.6798 + 0.0768 * 71 * scores))


LOWER = {"score": "count", "k": 0.25, "side": "lower", "limit": 9.9}
FAST_START = gs.Cusum(side="both", start=2, limit=4)
ROBERTS = gs.Custom(initial=[0], step=_shiryaev_roberts, limit=390)
SQUARES = gs.Cusum(score=lambda x, model: x**2, k=1.46, limit=10)


def _drift(slope):
    return {"after": gs.Normal(slope * np.arange(1, 3001))}


# From the manuals of R's spc 0.7.2 and the tests of vlad 0.2.2, which cite the papers named here.
PUBLISHED = {
    "Lucas 1985": (gs.Cusum(**LOWER), gs.Poisson(0.25), [({}, "437")]),
    "Lucas 1985, head start": (gs.Cusum(**LOWER, start=5), gs.Poisson(0.25), [({}, "318")]),
    "Lucas and Crosier 1982": (
        FAST_START,
        gs.Normal(),
        [
            ({"offset": mu}, arl)
            for mu, arl in ((0, "149"), (0.5, "20.1"), (1, "5.29"), (2, "2.01"))
        ],
    ),
    "Knoth 2006, Shiryaev-Roberts": (
        ROBERTS,
        gs.Normal(),
        [({"offset": mu}, arl) for mu, arl in ((0, "697"), (0.5, "33"), (1, "10.4"), (2, "4.4"))],
    ),
    "Knoth 2006, variance": (
        SQUARES,
        gs.Normal(),
        [
            ({"after": stats.norm(0, sd)}, arl)
            for sd, arl in ((1, "260.7369"), (1.2, "43.6867"), (1.5, "13.6268"))
        ],
    ),
    "the same on chi-square": (
        gs.Cusum(score="count", k=1.46, limit=10),
        stats.chi2(1),
        [({}, "260.7369"), ({"shift": 1.44}, "43.6867")],
    ),
    # The manual prints 14.7 for the last. The xDcusum.arl of spc 0.6.7 itself gives 14.042.
    "Zou and others 2009": (
        gs.Cusum(limit=5.62),
        gs.Normal(),
        [(_drift(0.0005), "412"), (_drift(0.01), "61.8"), (_drift(0.1), "14.042")],
    ),
    "vlad, worse": (gs.Cusum(odds=2, limit=4.5), _beta_mix(), [({}, "4485.203")]),
    "vlad, better": (gs.Cusum(odds=0.5, limit=4.5), _beta_mix(), [({}, "5731.772")]),
    "exponential, closed form": (
        gs.Cusum(score="count", k=3, limit=2.5),
        stats.expon(),
        [({}, "225.41819")],
    ),
    "INAR(1), exact chain": (
        gs.Cusum(score="count", k=3, limit=3.5),
        gs.Inar(1.28, 0.29),
        [({}, "506.915")],
    ),
    "steady state": (
        gs.Cusum(limit=4),
        gs.Normal(),
        [({"after": gs.Normal(1), "change_at": 50}, "7.72")],
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_run_lengths(name):
    chart, model, cases = PUBLISHED[name]
    for change, figure in cases:
        assert_published(gs.run_length(chart, model, **change, **RUNS), figure)


@pytest.mark.parametrize(
    "name", ["vlad, worse", "exponential, closed form", "Knoth 2006, variance", "steady state"]
)
def test_the_markov_chain_gives_them_too(name):
    chart, model, cases = PUBLISHED[name]
    change, figure = cases[-1]
    found = gs.run_length(chart, model, **change, method="markov")
    assert found.arl == pytest.approx(float(figure), rel=1e-3)


def test_a_truth_with_a_late_change_is_as_it_was_and_warns(cli):
    late = {"truth": gs.Normal(1), "change_at": 20, **RUNS}
    with pytest.warns(gs.GpusurvWarning, match="holds from period 1.*after="):
        assert gs.run_length(gs.Cusum(limit=4), gs.Normal(), **late).arl < 6
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gs.run_length(gs.Cusum(limit=9), gs.Normal(), offset=1, **late)
    job = "arl --model normal --chart cusum:limit=4 --change-at 20 --replications 2000"
    assert "--after" in cli(f"{job} --truth normal:mean=1").err
    (row,) = cli(f"{job} --after normal:mean=1 --json").json["results"]
    assert row["after"] == "normal:mean=1"
    assert_within(row["arl"], 7.72, row["se"])


def _shewhart_on_the_total(limit):
    return gs.Custom(initial=[], step=lambda xp, state, x: ([], x.sum(axis=0)), limit=limit)


PAIR = [gs.Normal(), gs.Normal()]


@pytest.mark.parametrize(
    ("chart", "before", "after", "chance"),
    [
        (gs.Shewhart(limit=9), gs.Poisson(4), stats.expon(scale=5), math.exp(-9 / 5)),
        (gs.Shewhart(limit=3), gs.Normal(), stats.geom(0.3), 0.7**3),
        (
            _shewhart_on_the_total(3),
            gs.Correlated(PAIR, -0.5),
            gs.Correlated(PAIR, 0.9),
            special.ndtr(-3 / 3.8**0.5),
        ),
    ],
)
@pytest.mark.long
def test_a_change_into_another_kind_of_model(chart, before, after, chance):
    runs = gs.run_length(chart, before, after=after, change_at=7, **RUNS)
    assert_within(runs.arl, 1 / chance, runs.se)
    assert 0 < runs.discarded < 0.1 * runs.replications


@pytest.mark.long
@pytest.mark.parametrize("before", [gs.Normal(), gs.Autoregressive(gs.Normal(), [0, 0, 0])])
def test_an_autoregression_carries_on_from_the_last_observation(before):
    """In the runs that reach the change, that observation is a normal one below the limit."""
    z = np.linspace(-8, 1, 9001)
    exact = np.average(special.ndtr((0.9 * z - 1) / math.sqrt(0.19)), weights=stats.norm.pdf(z))
    late = {"change_at": 8, "horizon": 1, "replications": 100_000}
    after = gs.Autoregressive(gs.Normal(), 0.9)
    runs = gs.run_length(gs.Shewhart(limit=1), before, after=after, **late)
    assert_share(runs.probability(1), exact, runs.replications - runs.discarded)


def test_a_chain_carries_on_from_the_last_count():
    """The runs that reach the change are below the limit, and then hardly move."""
    late = {"after": gs.Inar(4, 0.999), "change_at": 3, "horizon": 1}
    runs = gs.run_length(gs.Shewhart(limit=6), gs.Inar(4, 0.2), **late, **RUNS)
    assert runs.probability(1) < 0.005


def test_compare_and_tune_take_later_models_and_odds(cli):
    size = {"replications": 2000}
    later = [gs.Poisson(6), stats.nbinom(3, 1 / 3)]
    found = gs.compare([gs.Cusum(), gs.Shewhart()], gs.Poisson(4), 100, after=later, **size)
    shifted = gs.compare([gs.Cusum()], gs.Poisson(4), 100, shifts=1.5, **size)
    assert found.table.arl[0] == shifted.table.arl[0] != found.table.arl[1]
    assert found.table.change[0] == "after poisson:mean=6"
    best = gs.tune(gs.Cusum(), gs.Normal(), 100, after=gs.Normal(2), values=[0.1, 1, 2.2], **size)
    assert best.values == (1,)
    job = "--model patients:risks=[0.1,0.3] --chart cusum:odds=2 --arl0 200 --replications 4000"
    assert cli(f"tune {job} --odds 3 --parameter odds --values 1.2,3,40 --json").json["values"] == [
        3
    ]


class Triangle(stats.rv_continuous):
    def _cdf(self, x):
        return x**2

    def _ppf(self, q):
        return np.sqrt(q)


@pytest.mark.parametrize(
    "given",
    [
        stats.weibull_min(1.5, scale=3),
        stats.cauchy(),
        stats.beta(0.5, 0.5),
        stats.logistic,
        Triangle(a=0, b=1)(loc=2),
        stats.geom(0.1),
        stats.skellam(3, 7),
        stats.zipf(3.5),
        stats.poisson(4, loc=0.1),
        stats.nbinom(3, 0.2),
        stats.rv_discrete(values=([1, 5, 9], [0.8, 0.19, 0.01])),
    ],
)
def test_any_scipy_distribution_is_a_model_and_can_be_stored(given):
    limit = float(given.ppf(0.97)) + 1e-4
    runs = gs.run_length(gs.Shewhart(score="count", limit=limit), given, **RUNS)
    assert_within(runs.arl, 1 / given.sf(limit), runs.se)
    model = as_model(given)
    assert gs.Model.from_dict(json.loads(json.dumps(model.to_dict()))) == model


@pytest.mark.skipif(not hasattr(stats, "Uniform"), reason="SciPy is older than its new interface")
def test_scipys_new_distributions_are_models_too():
    runs = gs.run_length(gs.Shewhart(limit=1.9), stats.Uniform(a=0, b=2), **RUNS)
    assert_within(runs.arl, 20, runs.se)


def test_a_design_on_times_between_events_is_stored_and_monitored(cli):
    job = "--model scipy:name=expon,scale=10 --chart cusum:shift=0.5 --arl0 100"
    assert cli(f"calibrate {job} --replications 2000 -o design.json").status == 0
    design = gs.load_design("design.json")
    assert design.model == as_model(stats.expon(scale=10))
    rows = gs.monitor(design, dated([0.5] * 5), treat="fraction=keep")
    np.testing.assert_allclose(rows.statistic[:2], np.array([1, 2]) * (math.log(2) - 0.05))
    assert rows.alarm.any()


@pytest.mark.parametrize("score", [lambda x, model: x**3, lambda x, model: np.tanh(x)])
def test_a_score_that_bends_is_not_taken_for_a_line(score):
    chart = gs.Shewhart(score=score, limit=float(score(1.5, None)))
    runs = gs.run_length(chart, gs.Normal(), **RUNS)
    assert_within(runs.arl, 1 / special.ndtr(-1.5), runs.se)


def test_chains_start_stationary_and_have_their_correlation():
    chain = gs.MarkovChain([[0.9, 0.1], [0.3, 0.7]])
    for model, mean, variance, lag1 in (
        (chain, 0.25, 3 / 16, 0.6),
        (gs.Inar(40, 0.7), 40, 40, 0.7),
    ):
        x = paths([model], 4, 40_000, 1)[..., 0]
        for period in (0, 3):
            assert_within(x[:, period].mean(), mean, math.sqrt(variance / len(x)))
        assert_within(np.corrcoef(x[:, 0], x[:, 1])[0, 1], lag1, 1 / math.sqrt(len(x)))


def test_a_known_list_of_patients_and_changed_odds():
    risks, trials = np.array([0.1, 0.4, 0.02]), np.array([5, 1, 30])
    true = 3 * risks / (1 + 2 * risks)
    chart, model = gs.Shewhart(score="count", limit=0.5), gs.Binomial(trials, risks)
    runs = gs.run_length(chart, model, odds=3, **RUNS)
    for periods, quiet in enumerate(np.cumprod((1 - true) ** trials), 1):
        assert_share(1 - runs.probability(periods), quiet, runs.replications)
    shown = statistics(gs.Cusum(odds=3, limit=9), model, [2, 1])
    steps = stats.binom.logpmf([2, 1, 0], trials, true) - stats.binom.logpmf(
        [2, 1, 0], trials, risks
    )
    np.testing.assert_allclose(shown, np.cumsum(steps[:2]))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gs.MarkovChain([[0.5, 0.4], [0, 1]]), "row 0 of transitions adds up to 0.9"),
        (lambda: gs.MarkovChain([[1, 0], [0, 1]]), "no single stationary"),
        (lambda: gs.Inar(3, 1), "thinning must be below 1"),
        (lambda: gs.PatientMix([0.1, 1.2]), "risks.* must be below 1"),
        (lambda: gs.Binomial([1, 2], [0.1, 0.2, 0.3]), "trials has 2 periods"),
        (lambda: as_model(stats.gamma), "gamma needs its parameters"),
        (lambda: as_model(stats.gamma(-1)), "does not allow"),
        (lambda: as_model(stats.multivariate_normal([0, 0])), "one variable"),
        (lambda: gs.Model.from_dict({"kind": "scipy", "name": "gama"}), "did you mean 'gamma'"),
        (lambda: gs.run_length(gs.Cusum(limit=3), stats.cauchy()), "no finite variance"),
        (lambda: gs.run_length(gs.Cusum(limit=3), stats.geom(0.5), shift=2), "after="),
        (lambda: gs.run_length(gs.Cusum(limit=3), gs.Poisson(3), odds=2), "binomial model"),
        (
            lambda: gs.run_length(gs.Cusum(limit=3), gs.Normal(), after=gs.Independent(PAIR)),
            "2 stream",
        ),
        (
            lambda: gs.monitor(
                design_of(gs.Cusum(odds=2, limit=3), gs.PatientMix([0.1])), dated([1])
            ),
            "own risk",
        ),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(gs.InputError, match=words):
        make()
