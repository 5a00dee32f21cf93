"""Each part of the default, by a test that fails when that part is switched off."""

import dataclasses
import math

import numpy as np
import pytest
from support import dated

import gpusurv as gs
from gpusurv.charts.operations import NUMPY
from gpusurv.methods.forecast.step import Observation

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


def documented(chart, counts, means, factors, usual, records=None):
    """The statistics by the formulas of docs/real-data.md, in float64 and one period at a time. A
    chart with a margin has those of format 3."""
    flat, root, linear, typical = chart.variance
    floor = 1 if chart.floored else -math.inf

    def dispersion(m):
        return flat + root * math.sqrt(m) + linear * m + 0.1 / (1 + m)

    def variance(m):
        return dispersion(m) - flat / (1 + m * (1.2 + m))

    a = b = 1 / (1 - chart.discount)
    long_a = long_b = 3 * 52
    anchor, spreads = chart.anchor / (1 - chart.discount), [1.0, 1.0]
    cusum = average = longer = shortfall = 0.0
    for t, (count, s, factor, u) in enumerate(zip(counts, means, factors, usual, strict=True)):
        long_run = max(long_a / long_b, floor)
        forecast = s * max((a + anchor * long_run) / (b + anchor), floor)
        v = factor * variance(forecast)
        x = max(count - shortfall, min(count, forecast))
        if chart.record is not None:
            shortfall = (forecast - count) * (root_error(count, forecast) < -2 * math.sqrt(v))
        plain = root_error(x, forecast) / math.sqrt(v)
        error = plain / math.sqrt(0.7 + 0.3 * spreads[-2])
        spreads.append(spreads[-1] + 0.15 * (min(plain**2, 6) - spreads[-1]))
        cusum = max(cusum + error - 1, 0)
        drift = root_error(x, s * long_run) / math.sqrt(factor * variance(s * long_run))
        average += 0.25 * (drift - 0.7 * max(longer, floor - 1) - average)
        longer += 0.25 / 3 * (drift - longer)
        statistic = max(
            cusum, (1.15 if chart.record else 1.3) * (average - chart.slow[0]) / chart.slow[1]
        )
        if chart.margin is not None:
            statistic = max(statistic, 3 * (error - 2.7))
            if root_error(x, u) > chart.margin:
                statistic = 1000 * root_error(x, u) / chart.margin
        statistic *= x > forecast
        if chart.record is not None:
            statistic = max(statistic, 5 * (error - 2.4))
            statistic *= root_error(x, u) > math.sqrt(factor * variance(u))
            total = min(sum(counts[max(t - 2, 0) : t + 1]), 3 * count)
            if (margins := (total - records[t]) / (chart.record * 30)) > 1:
                statistic = 1000 * margins
        yield statistic

        sd = math.sqrt(forecast * v)
        learned = min(max(count, forecast - 3 * sd), forecast + 4 * sd + 1)
        weight = 0 if count == 0 and forecast > 6 * v + 1 else typical / dispersion(s * long_run)
        a, b = chart.discount * a + weight * learned, chart.discount * b + weight * s
        long_a = (1 - 1 / 156) * long_a + weight * learned
        long_b = (1 - 1 / 156) * long_b + weight * s


@pytest.mark.parametrize("floored", [False, True])
@pytest.mark.parametrize("keywords", [{"margin": 6.0}, {"record": 0.6}, {}], ids=str)
def test_the_step_is_the_documented_one(keywords, floored):
    """On counts that fall, climb, jump and drop to 0, so that every formula has its turn."""
    chart = dataclasses.replace(CHART, **keywords, floored=floored and bool(keywords))
    t = np.arange(260)
    means, factors = 25 * np.exp(0.8 * np.cos(t / 8.3)), 1 + 0.3 * np.sin(t / 8.3)
    level = np.interp(t, [0, 50, 70, 100, 150, 180, 260], [1, 1, 0.4, 0.4, 1.8, 1, 1])
    counts = np.random.default_rng(0).poisson(means * level).astype(float)
    counts[[20, 200, 230]] += 40, 25, 150
    counts[[45, 210]] = 0
    counts[[46, 211]] *= 2.5

    recursion = chart.bind(gs.Poisson(25))
    state, found = recursion.start(NUMPY), []
    for x in np.float32([counts, means, factors, 0.9 * means, 4 * means, np.full(260, 30)]).T:
        state, (statistic,) = recursion.step_on(NUMPY, state, Observation(*x[:, None]))
        found.append(statistic.item())
    expected = list(documented(chart, counts, means, factors, 0.9 * means, 4 * means))
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_outliers_do_not_bend_the_season():
    """Each winter has one week at over twice the mean. Slow swings keep it from being taken for a
    stretch."""
    means = 100 * np.exp(0.1 * np.sin(np.arange(260) / 3))
    clean = np.random.default_rng(1).poisson(means).astype(float)
    struck = clean.copy()
    for year, week in enumerate([2, 8, 5, 0, 11]):
        struck[52 * year + week] = round(2.2 * struck[52 * year + week])
    fits = [
        gs.calibrate(weekly(own), arl0=50, replications=200).baseline for own in (clean, struck)
    ]
    assert not fits[1].set_aside
    # With equal weights, five counts of 120 too many raise the winter by over 6%.
    np.testing.assert_allclose(fits[1].coming_means, fits[0].coming_means, rtol=0.03)


def test_a_history_of_more_small_rises_than_its_model_raises_the_limit():
    """The rises are too short to be stretches, and too many for a negative binomial's tail."""
    random = np.random.default_rng(2)
    bumps = (random.random((780, 20)) < 0.06) * random.exponential(30, (780, 20)).round()
    counts = dated(random.poisson(200, (780, 20)) + bumps, "2002-01-07", "7D").add_prefix("s")
    designs = gs.calibrate(counts[:260], arl0=100, replications=1000)
    unchecked = {
        name: dataclasses.replace(own, chart=own.chart.with_limits([own.simulated_limit]))
        for name, own in designs.items()
        if own.simulated_limit
    }
    assert len(unchecked) > 10
    checked, simulated = (
        gs.monitor(gs.Designs({name: each[name] for name in unchecked}, {}), counts).alarm.sum()
        for each in (designs, unchecked)
    )
    promised = 520 * len(unchecked) / 100
    assert abs(checked - promised) < abs(simulated - promised) - 2 * promised**0.5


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
    history = np.random.default_rng(5).poisson(100 * np.exp(0.15 * np.sin(np.arange(260) / 3)))
    design = gs.calibrate(weekly(history), arl0=260, replications=2000)
    tops = gs.monitor(design, weekly([*history, *[100] * 30])).usual_high.to_numpy()
    later = np.ceil(tops) + np.r_[60, [0] * 19, -25, [0] * 4, [-60] * 5]
    rows = gs.monitor(design, weekly([*history, *later]))
    assert set(rows.status[:27]) == {"alarm", "ongoing"} and set(rows.status[27:]) == {"ok"}


def test_an_epidemic_that_still_breaks_records_alarms_again_each_quarter():
    found = statuses(np.arange(140, 220, 2))
    assert found.replace("A", "o") == "o" * 40
    assert np.diff([t for t, status in enumerate(found) if status == "A"]).tolist() == [13, 13, 13]
