"""Fits and alarms against R's MASS, stats and surveillance, and against statsmodels."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import dated, design_of

import gpusurv as gs
from gpusurv.numerics import loglinear

ANSWERS = json.loads(
    (Path(__file__).parent.with_name("answers") / "r_surveillance.json").read_text()
)


@pytest.fixture(params=["synthetic", "salmonella"])
def series(request):
    """The counts, whose last 105 are monitored, and the means that R was given for those."""
    if request.param == "synthetic":
        counts, level = pd.read_csv(gs.example_path()).synthetic_cases, 11
    else:
        parts = [
            request.getfixturevalue("real") / f"salmonella_newport_{p}.csv"
            for p in ("train", "test")
        ]
        counts, level = pd.concat(map(pd.read_csv, parts)).n_cases, 2.5
    return (
        request.param,
        counts.to_numpy(),
        level * np.exp(0.3 * np.cos(2 * np.pi * np.arange(105) / 52)),
    )


def _monitored(chart, model, counts, **keywords):
    rows = gs.monitor(
        design_of(chart, model), dated(counts, freq="7D", columns=["cases"]), **keywords
    ).tail(105)
    return np.flatnonzero(rows.alarm).tolist(), rows.statistic.to_numpy()


@pytest.mark.parametrize("min_sd", [0, 1.5])
@pytest.mark.parametrize(("method", "alpha"), [("C1", 0.001), ("C2", 0.001), ("C3", 0.025)])
def test_ears_equals_earsc(series, method, alpha, min_sd):
    name, counts, _ = series
    chart = gs.Ears(method=method.replace("C3", "C3-R"), min_sd=min_sd, limit=stats.norm.isf(alpha))
    assert _monitored(chart, gs.Poisson(5), counts)[0] == ANSWERS[f"{name}/{method} {min_sd}"]


@pytest.mark.parametrize("function", ["glrpois", "glrnb"])
def test_glr_equals_r(series, function):
    name, counts, means = series
    model = gs.Poisson(means) if function == "glrpois" else gs.NegativeBinomial(means, 6)
    alarms, values = _monitored(gs.Glr(window=105, limit=3), model, counts[-105:])
    assert alarms == ANSWERS[f"{name}/{function}"]
    np.testing.assert_allclose(values[39:50], ANSWERS[f"{name}/{function} values"], atol=2e-4)


def test_likelihood_ratio_cusum_equals_glrnb(series):
    name, counts, means = series
    alarms, _ = _monitored(gs.Cusum(shift=2, limit=3), gs.NegativeBinomial(means, 6), counts[-105:])
    assert alarms == ANSWERS[f"{name}/lr"]


@pytest.mark.parametrize("transform", ["standard", "rossi", "pearsonNegBin"])
def test_cusum_without_resets_equals_algo_cusum(series, transform):
    name, counts, means = series
    model = gs.NegativeBinomial(means, 6) if transform == "pearsonNegBin" else gs.Poisson(means)
    chart = gs.Cusum(score="rossi" if transform == "rossi" else "pearson", k=1.04, limit=2.26)
    assert (
        _monitored(chart, model, counts[-105:], reset=False)[0]
        == ANSWERS[f"{name}/cusum {transform}"]
    )


def test_salmonella_fit_equals_glm_nb_and_its_alarms_equal_glrnb(real):
    fit = gs.fit_baseline(
        real / "salmonella_newport_train.csv", count="n_cases", harmonics=1, trend=False
    )
    np.testing.assert_allclose(
        [fit.size, fit.log_likelihood, fit.deviance],
        [6.268024124, -701.822016, 394.034756],
        rtol=1e-6,
    )
    np.testing.assert_allclose(
        fit.fitted.iloc[[0, 99, 364], 0], [2.04763945, 2.6061892, 2.15990817], rtol=1e-6
    )
    design = gs.calibrate(gs.Cusum(shift=2), fit, 100, precision=0.05)
    design = type(design)(**{**vars(design), "chart": gs.Cusum(shift=2, limit=3.5)})
    rows = gs.monitor(design, real / "salmonella_newport_test.csv")
    assert rows[rows.alarm].date.astype(str).tolist() == [
        "2011-11-07",
        "2011-11-14",
        "2011-11-21",
        "2011-12-19",
        "2012-01-23",
    ]


def test_synthetic_fit_equals_glm_nb():
    fit = gs.fit_baseline(gs.example_path(), until="2024-12-23", harmonics=1, trend=True)
    np.testing.assert_allclose(
        list(fit.coefficients.values()),
        [2.483805178, 0.005768735332, 0.3784157603, -0.07973806312],
        atol=1e-7,
    )
    np.testing.assert_allclose(
        fit.only.errors, [0.04820790772, 0.01677975869, 0.03413422607, 0.0341549435], rtol=1e-6
    )
    np.testing.assert_allclose(
        [fit.size, fit.log_likelihood, fit.deviance],
        [15.17540915, -763.0620291, 263.3157902],
        rtol=1e-6,
    )


def test_poisson_fit_with_weekdays_and_population_equals_statsmodels():
    days = np.arange(800)
    people = 2e5 + 100 * days
    counts = np.random.default_rng(1).poisson(people / 1e4 * np.exp(0.2 * (days % 7 == 2)))
    frame = dated(counts, columns=["cases"]).assign(people=people)
    fit = gs.fit_baseline(
        frame, count="cases", population="people", harmonics=0, trend=False, family="poisson"
    )
    x = np.column_stack(
        [days * 0 + 1, *(frame.index.day_of_week == day for day in range(1, 7))]
    ).astype(float)
    theirs = sm.GLM(counts, x, sm.families.Poisson(), offset=np.log(people / 1e5)).fit()
    np.testing.assert_allclose(list(fit.coefficients.values()), theirs.params, atol=1e-7)
    np.testing.assert_allclose(fit.deviance, theirs.deviance)


THREE = [61, 38, 45, 52, 30, 49, 47, 70]
FOUR = [120, 15, 22, 40, 18, 35, 9, 101, 14, 33, 27, 12, 44, 8, 19, 66]


@pytest.mark.parametrize(
    ("counts", "terms", "g2", "first_cells"),
    [
        (THREE, [[0], [1], [2]], 17.46192, [41.54847, 47.45153, 49.95153, 57.04847]),
        (THREE, [[0, 1], [0, 2], [1, 2]], 2.925691, [56.87017, 42.12983, 49.12983, 47.87017]),
        (FOUR, [[0, 1], [1, 2, 3]], 112.9665, [93.27915, 33.41343, 34.10954, 36.19788]),
        (
            FOUR,
            [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]],
            117.0595,
            [97.63774, 30.92803, 26.3834, 42.05084],
        ),
    ],
)
def test_log_linear_fits_equal_loglin(counts, terms, g2, first_cells):
    fit = loglinear.fit(np.array(counts, dtype=float), terms)
    np.testing.assert_allclose([fit.deviance, *fit.expected[:4]], [g2, *first_cells], rtol=1e-6)
