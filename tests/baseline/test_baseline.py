"""Fitting a history, and keeping the promise when its periods are dependent."""

import warnings

import numpy as np
import pytest
from scipy import stats
from support import assert_share, assert_within, dated

import gpusurv as gs
from benchmarks import promise
from gpusurv.baseline.flaws import flaws


def history(model, periods=1820, seed=1, **keywords):
    return gs.simulate(model, periods, seed=seed, **keywords)


@pytest.mark.parametrize(
    ("frequency", "periods", "terms", "year"),
    [
        ("daily", 1820, "2 harmonics, weekdays", 364),
        ("weekly", 260, "2 harmonics", 52),
        ("monthly", 60, "1 harmonic", 12),
        ("weekly", 30, "a constant mean", 1),
    ],
)
def test_default_terms(frequency, periods, terms, year):
    fit = gs.fit_baseline(history(gs.Poisson(30), periods, frequency=frequency), trend=False)
    assert (fit.only.terms.describe(), fit.model.period) == (terms, year)


@pytest.mark.long
def test_clean_histories_are_left_alone_as_often_as_the_tests_levels_say():
    fits = [
        gs.fit_baseline(history(gs.Poisson(12), 260, seed, frequency="weekly"))
        for seed in range(150)
    ]
    for share in (
        np.mean([fit.size is not None for fit in fits]),
        np.mean([fit.only.terms.trend for fit in fits]),
        np.mean([fit.dependence.kind != "none" for fit in fits]),
        np.mean([bool(list(flaws(fit))) for fit in fits]),
    ):
        assert_share(max(share, 0.05), 0.05, len(fits))


@pytest.mark.long
def test_diagnostics_hold_their_level_and_find_overdispersion():
    found = [
        gs.diagnose(gs.fit_baseline(history(gs.Poisson(6), 200, seed), harmonics=0, weekdays=False))
        for seed in range(150)
    ]
    for name in ("poisson_fit", "dispersion", "independence"):
        assert_share(np.mean([getattr(one, name).p < 0.1 for one in found]), 0.1, len(found))
    wide = gs.diagnose(gs.fit_baseline(history(gs.NegativeBinomial(30, 4))))
    assert max(wide.poisson_fit.p, wide.dispersion.p, wide.normality["pearson"].p) < 1e-6
    assert wide.normality["deviance"].statistic == stats.shapiro(wide.scores["deviance"]).statistic


@pytest.mark.parametrize("mean", [1, 100])
@pytest.mark.long
def test_the_hidden_correlations_are_recovered_even_from_small_counts(mean):
    truth = gs.Autoregressive(gs.Correlated([gs.Poisson(mean)] * 2, 0.4), 0.3)
    fits = [
        gs.fit_baseline(
            history(truth, seed=seed), harmonics=0, trend=False, weekdays=False, dependence="ar"
        )
        for seed in range(12)
    ]
    lags = [fit.fits[0].dependence.lag1 for fit in fits]
    across = [fit.model.model.correlation[0][1] for fit in fits]
    assert_within(np.mean(lags), 0.3, stats.sem(lags))
    assert_within(np.mean(across), 0.4, stats.sem(across))


@pytest.mark.parametrize("name", promise.TRUTHS)
@pytest.mark.long
def test_the_true_arl0_is_near_the_target(name):
    """A small version of the benchmark: its median is within 25%, give or take its own error."""
    truth = promise.TRUTHS[name]
    logs = np.log(
        [
            promise.true_arl(found, truth, 500) / 500
            for found in promise.designs(truth, 8, gs.Cusum())
        ]
    )
    assert_within(
        np.median(logs), np.clip(np.median(logs), *np.log([0.75, 1.25])), 1.25 * stats.sem(logs)
    )
    assert stats.sem(logs) < 0.25


def test_the_textbook_limit_fails_under_dependence_and_the_report_says_by_how_much():
    truth = promise.TRUTHS["lag 1 of 0.7"]
    (textbook,), (found,) = (
        promise.designs(truth, 1, None, dependence=d, assessed=1) for d in ("none", "ar")
    )
    assert promise.true_arl(textbook, truth) < 150 and found.textbook.arl0 < 150
    assert (textbook.chart.kind, found.chart.kind, found.model.kind) == (
        "cusum",
        "onestep",
        "ar",
    )
    assert found.textbook.limits[0] == pytest.approx(textbook.limits[0], abs=0.08)


@pytest.mark.long
def test_the_guarantee_covers_nine_in_ten():
    (row,) = promise.guarantee(20, periods=104, arl0=30)
    assert_share(row["covered"], 0.9, 20)


@pytest.mark.long
def test_the_plausible_range_narrows_with_more_history_and_holds_four_in_five():
    truth, inside, widths = gs.Poisson(20), [], {60: [], 600: []}
    for periods, seed in [(periods, seed) for periods in widths for seed in range(25)]:
        fit = gs.fit_baseline(
            history(truth, periods, seed), harmonics=0, weekdays=False, dependence="none"
        )
        found = gs.calibrate(None, fit, 100, replications=2000)
        low, high = found.arl0_range
        inside.append(low < promise.true_arl(found, truth) < high)
        widths[periods].append(high / low)
    assert_share(np.mean(inside), 0.8, len(inside))
    assert np.median(widths[600]) < np.median(widths[60]) ** 0.5


def _warnings(counts, **keywords):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return gs.fit_baseline(counts, **keywords), " ".join(str(one.message) for one in said)


def test_past_outbreaks_are_named_and_can_be_left_out():
    counts = history(gs.Poisson(20), outbreak=gs.Outbreak(profile=[60] * 10), at=700)["count"]
    dirty, said = _warnings(counts)
    assert "outbreaks (2021-12-0" in said and dirty.size is not None
    for exclude in (["2021-12-06..2021-12-10", ("2021-12-11", "2021-12-15")], "auto"):
        clean, said = _warnings(counts, exclude=exclude)
        assert not clean.used[700:710].any() and clean.used.sum() > 1790
        assert "seems to hold" not in said and clean.size is None


def test_breaks_holidays_and_steep_trends_are_warned_of():
    days, random = dated(np.zeros(1820)).index, np.random.default_rng(0)
    for means, text in (
        (np.where(days < "2022-03-01", 50, 65), "seems to change around 2022-0"),
        (np.where((days.month == 12) & (days.day == 25), 10, 50), "unusual on 25 December"),
        (20 * 1.4 ** (np.arange(1820) / 365.25), "is +40% a year"),
    ):
        assert text in _warnings(dated(random.poisson(means), columns=["cases"]))[1]


def test_reference_values_come_from_the_history():
    counts = history(gs.Poisson(4), 100)
    shifts = gs.reference_shifts(gs.fit_baseline(counts, weekdays=False))
    ratios = counts["count"] / counts["count"].mean()
    assert 1 < shifts[0] < shifts[1] and shifts[1:] == pytest.approx(
        [ratios.quantile(0.75), ratios.max()], abs=1e-4
    )


@pytest.mark.long
def test_a_backtest_on_clean_counts_sees_what_it_promised():
    found = gs.backtest(
        history(gs.Poisson(30), 52 * 45, frequency="weekly"),
        20,
        years=10,
        fitting={"harmonics": 0, "trend": False},
    )
    assert len(found.windows) == 34 and found.interval[0] < found.ratio < found.interval[1]
    assert_within(found.observed, found.promised, found.promised**0.5)
    assert found.detected > 0.9 > 0.4 > found.by_chance


@pytest.mark.long
def test_england_and_wales_keeps_the_promise_within_a_factor_of_two(real):
    found = gs.backtest(
        real / "ons_daily_deaths_1970-2018.csv", 500, since="1971-07-01", precision=0.02
    )
    assert len(found.windows) == 42 and 0.5 <= found.ratio <= 2
