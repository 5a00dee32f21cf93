"""Each part of the default, by a test that fails when that part is switched off."""

import dataclasses
import math

import numpy as np
import pytest
from gpusurv.methods.forecast.season import fit_seasons
from support import dated

import gpusurv as gs
from gpusurv.baseline.terms import Terms
from gpusurv.charts.operations import NUMPY

CHART = gs.Forecast(
    year=52,
    discount=0.75,
    anchor=0.3,
    variance=(1.1, 0.05, 0.02, 0.07),
    spread=(0, 0, 0, 0),
    slow=(0.1, 0.45),
    limit=3,
)


def weekly(counts):
    return dated(np.asarray(counts, dtype=float), "2014-01-06", "7D", columns=["cases"])


def root_error(count, mean):
    return 2 * (math.sqrt(count + 3 / 8) - math.sqrt(mean + 3 / 8))


def documented(chart, counts, means, factors, usual):
    """The statistics by the formulas of docs/real-data.md, in float64 and one period at a time."""
    flat, root, linear, typical = chart.variance
    floor = 1 if chart.floored else -math.inf

    def dispersion(m):
        return flat + root * math.sqrt(m) + linear * m + 0.1 / (1 + m)

    def variance(m):
        return dispersion(m) - flat / (1 + m * (1.2 + m))

    a = b = 1 / (1 - chart.discount)
    long_a = long_b = 3 * 52
    anchor, spreads = chart.anchor / (1 - chart.discount), [1.0, 1.0]
    cusum = average = longer = 0.0
    for x, s, factor, u in zip(counts, means, factors, usual, strict=True):
        long_run = max(long_a / long_b, floor)
        forecast = s * max((a + anchor * long_run) / (b + anchor), floor)
        v = factor * variance(forecast)
        plain = root_error(x, forecast) / math.sqrt(v)
        error = plain / math.sqrt(0.7 + 0.3 * spreads[-2])
        spreads.append(spreads[-1] + 0.15 * (min(plain**2, 6) - spreads[-1]))
        cusum = max(cusum + error - 1, 0)
        drift = root_error(x, s * long_run) / math.sqrt(factor * variance(s * long_run))
        average += 0.25 * (drift - 0.7 * max(longer, floor - 1) - average)
        longer += 0.25 / 3 * (drift - longer)
        statistic = max(cusum, 1.3 * (average - chart.slow[0]) / chart.slow[1])
        if chart.margin is not None:
            statistic = max(statistic, 3 * (error - 2.7))
            if root_error(x, u) > chart.margin:
                statistic = 1000 * root_error(x, u) / chart.margin
        yield statistic if x > forecast else 0

        sd = math.sqrt(forecast * v)
        learned = min(max(x, forecast - 3 * sd), forecast + 4 * sd + 1)
        weight = 0 if x == 0 and forecast > 6 * v + 1 else typical / dispersion(s * long_run)
        a, b = chart.discount * a + weight * learned, chart.discount * b + weight * s
        long_a = (1 - 1 / 156) * long_a + weight * learned
        long_b = (1 - 1 / 156) * long_b + weight * s


@pytest.mark.parametrize(
    "keywords", [{}, {"margin": 6.0}, {"margin": 6.0, "floored": True}], ids=str
)
def test_the_step_is_the_documented_one(keywords):
    """On counts that fall, climb, jump and drop to 0, so that every formula has its turn."""
    chart, t = dataclasses.replace(CHART, **keywords), np.arange(260)
    means, factors = 25 * np.exp(0.8 * np.cos(t / 8.3)), 1 + 0.3 * np.sin(t / 8.3)
    level = np.interp(t, [0, 50, 70, 100, 150, 180, 260], [1, 1, 0.4, 0.4, 1.8, 1, 1])
    counts = np.random.default_rng(0).poisson(means * level).astype(float)
    counts[[20, 200, 230]] += 40, 25, 150
    counts[[45, 210]] = 0

    recursion = chart.bind(gs.Poisson(25))
    state, found = recursion.start(NUMPY), []
    for time, x in enumerate(np.float32([counts, means, factors, 0.9 * means]).T):
        state, (statistic,) = recursion.step(NUMPY, state, x[:, None], time)
        found.append(statistic.item())
    expected = list(documented(chart, counts, means, factors, 0.9 * means))
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_outliers_do_not_bend_the_season():
    """Each winter has a few weeks at three times the mean, at another time each year."""
    counts = np.random.default_rng(1).poisson(50, 260).astype(float)
    for year, week in enumerate([2, 8, 5, 0, 11]):
        counts[52 * year + week :][:3] = 150
    dates = weekly(counts).index.to_numpy().astype("M8[D]")
    terms = Terms("weekly", str(dates[0]), str(dates[-1]), harmonics=2, weekdays=False, trend=False)
    x = terms.matrix(dates)[:, 1:]
    (season,) = fit_seasons(counts[None], x, np.zeros((1, 260)), terms, as_asked=True)
    assert np.abs(x @ season.coefficients).max() < 0.08  # With equal weights it is about 0.3.


def test_a_history_of_more_small_rises_than_its_model_raises_the_limit():
    """The rises are too small to be epidemics, and too regular for an autoregression."""
    bumps = np.resize([0] * 20 + [1.7] * 4, 780) * 10
    counts = weekly(np.random.default_rng(2).binomial(200, 0.5, 780) + bumps)
    design = gs.calibrate(counts[:520], arl0=100, replications=2000)
    unchecked = dataclasses.replace(
        design, chart=design.chart.with_limits([design.simulated_limit])
    )
    checked, simulated = (gs.monitor(own, counts).alarm.sum() for own in (design, unchecked))
    assert design.limits[0] > design.simulated_limit and checked < simulated


def test_the_limit_allows_for_processes_other_than_the_fitted_one():
    counts = gs.simulate(gs.Autoregressive(gs.NegativeBinomial(30, 20), 0.5), 104, seed=3)["count"]
    design = gs.calibrate(weekly(counts), arl0=260, replications=4000)
    low, high = design.arl0_range
    assert high > 3 * low
    simulated = design.chart.with_limits([design.simulated_limit or design.chart.limit])
    as_fitted = gs.run_length(simulated, design.model, replications=4000)
    assert as_fitted.arl - 4 * as_fitted.se > 1.2 * design.arl0


def statuses(later):
    history = np.random.default_rng(5).poisson(100, 260)
    history[-8:] = 100
    design = gs.calibrate(weekly(history), arl0=260, replications=2000)
    rows = gs.monitor(design, weekly([*history, *later]))
    return "".join({"alarm": "A", "ongoing": "o", "ok": ".", "high": "h"}[s] for s in rows.status)


def test_an_episode_does_not_flicker_and_closes_when_its_rise_is_over():
    found = statuses([100, 160, 170, 120, 165, 150, 160, *[100] * 14])
    assert found.startswith(".Aooooo") and found.endswith("..")
    assert found.strip(".") == "A" + "o" * (len(found.strip(".")) - 1)


def test_an_episode_stays_open_while_counts_are_above_the_usual_range():
    """Even if they dip into it for a week, by which time the forecast has caught up with them."""
    assert statuses([150] + [128] * 40 + [95] + [128] * 4) == "A" + "o" * 45


def test_an_epidemic_that_still_grows_alarms_again_each_quarter():
    found = statuses(np.arange(140, 220, 2))
    assert found.replace("A", "o") == "o" * 40
    assert np.diff([t for t, status in enumerate(found) if status == "A"]).tolist() == [14, 14]
