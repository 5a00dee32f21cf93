"""The default's fit, against a plain statement of docs/real-data.md for one weekly stream."""

import functools

import numpy as np
import pandas as pd
import pytest

import gpusurv as gs
from benchmarks.yardsticks import spoiled
from gpusurv.methods.forecast.records import records_on

WEEKS, YEARS = np.arange(260), np.arange(260) * 7 / 365.25
SPOILERS = {
    **{name: factor[:260] for name, factor in spoiled.SPOILERS.items()},
    "growth": np.exp(0.12 * YEARS),
    "ends suppressed": np.where(WEEKS < 170, 1, 0.3),
}
pytestmark = pytest.mark.filterwarnings("ignore:(All-NaN|Mean of empty|Degrees):RuntimeWarning")
each_history = pytest.mark.parametrize("name", SPOILERS)


@functools.cache
def history(name):
    means = 60 * np.exp(0.5 * np.sin(2 * np.pi * YEARS)) * SPOILERS[name]
    counts = np.random.default_rng(3).negative_binomial(40, 40 / (40 + means)).astype(float)
    first = "2016-11-28" if name == "ends suppressed" else "2020-01-06"
    return pd.Series(counts, pd.date_range(first, periods=260, freq="7D"), name="cases")


@functools.cache
def baseline(name):
    return gs.calibrate(history(name), arl0=100, replications=200).baseline


def smooth(values):
    return pd.Series(values).rolling(9, center=True, min_periods=1).mean().to_numpy() + 0 * values


def by_year(values):
    """A year that lacks a quarter of its weeks does not count."""
    years = values.reshape(5, 52).copy()
    known = (~np.isnan(years)).sum(axis=1)
    years[known < 0.75 * known.max()] = np.nan
    return years


def median_year(years):
    enough = (~np.isnan(years)).any(axis=1).sum() >= 3
    return np.tile(np.nanmedian(years, axis=0), 5) if enough else np.full(260, np.nan)


def last(values, count):
    return values[~np.isnan(values)][-count:]


def best_segments(r, poisson):
    variances = np.nanvar(by_year(smooth(r)), axis=1)
    variances = np.sort(variances[~np.isnan(variances)])
    slow = min(variances[(len(variances) - 1) // 2], 3 * variances[-3:][0]) * 9 / (1 - 9 / 52)
    penalty = 28 * max(slow, np.nanmean(np.diff(r) ** 2) / 2, poisson)
    best = [(0, [])]  # The gain and the segments, for each number of weeks.
    for end in range(1, 261):
        choices, total, count = [best[-1]], 0, 0
        for first in reversed(range(end)):
            total, count = total + np.nan_to_num(r[first]), count + ~np.isnan(r[first])
            if abs(total) > 0.28 * count:
                gain, before = best[first]
                segment = (first, end, total / count)
                choices.append((gain + total**2 / count - penalty, [*before, segment]))
        best.append(max(choices, key=lambda choice: choice[0]))
    return best[-1][1]


def stretches(r, poisson):
    """The weeks that are left out, and the heights of the steps."""
    segments = best_segments(r, poisson)
    out, heights = classified(r, segments)
    if (~np.isnan(r) & ~out & (heights == 0))[:-52].sum() < 13:
        return classified(r, [segment for segment in segments if segment[2] > 0])
    return out, heights


def classified(r, segments):
    out, heights = np.zeros(260, dtype=bool), np.zeros(260)
    for first, end, height in segments:
        like_today = ~np.isnan(r) & ~out & (heights == 0)
        if (~np.isnan(r[first:end])).sum() >= 52 and like_today[:first].sum() < 8:
            heights[first:end] = height
            continue
        excess = np.nan_to_num(np.sign(height) * r - 0.14)
        earliest = max([0, *(b for _, b, _ in segments if b <= first)])
        latest = min([260, *(a for a, _, _ in segments if a >= end)])
        first = max(range(first, earliest - 1, -1), key=lambda t: excess[t:first].sum())
        end = max(range(end, latest + 1), key=lambda t: excess[end:t].sum())
        out[first:end] = True
    return out, heights


def plain_screen(counts):
    y, zeros = counts.to_numpy(), np.zeros(260, dtype=bool)
    for t in range(260 - 51):
        zeros[t : t + 52] |= np.median(y[-52:]) > 0 and not y[t : t + 52].any()
    z = np.where(zeros, np.nan, np.log(y + 1))
    years = by_year(smooth(z))
    season = np.nan_to_num(median_year(years - np.nanmean(years, axis=1, keepdims=True)))

    m, before = smooth(z - season), counts.index < "2020-03-01"
    bent = ~before & (counts.index <= "2023-04-30") & (before.sum() >= 26)
    height = m - np.nanmedian(m[before])
    bent &= (np.abs(height) if counts.index[-1] <= pd.Timestamp("2023-04-30") else -height) > 0.28
    poisson = min(1 / (np.median(y[~zeros]) + 1), 0.25)
    times = (WEEKS - 260) / 52

    def levels(values):
        return np.where(bent, np.nan, smooth(values))

    def growth(values):
        rises = np.diff(np.nanmedian(by_year(levels(values - season)), axis=1))[-3:]
        least, middle, _ = sorted(np.nan_to_num(rises))
        return min(middle, rises[-1], 0.2) if least > abs(middle) / 2 else 0

    m = levels(z - season - growth(z) * times)
    today = min(np.median(last(m, 52)), max(np.nanmedian(m), np.quantile(last(m, 78), 0.1)))
    out, heights = stretches(z - season - today - growth(z) * times, poisson)

    kept = np.where(out, np.nan, z)
    g = growth(kept)
    kept -= g * times + heights
    normal = median_year(smooth(kept).reshape(5, 52))
    normal = np.where(np.isnan(normal), season + today, normal)
    normal += np.median(last(levels(kept - normal), 78))
    normal -= max(np.mean(normal - season - today) - 0.28, 0)
    out, heights = stretches(z - normal - g * times, poisson)
    return out | zeros, heights != 0, g


@each_history
def test_the_stretches(name):
    out, levelled, growth = plain_screen(history(name))
    fit, dates = baseline(name).only, history(name).index
    in_a_step = np.zeros(260, dtype=bool)
    for first, end in fit.terms.steps:
        in_a_step |= (dates >= first) & (dates <= end)
    assert baseline(name).used[:, 0].tolist() == (~out).tolist()
    assert in_a_step.tolist() == levelled.tolist() and fit.slope == pytest.approx(growth)
    assert (name in ("clean", "growth")) == (not out.any() and not levelled.any())
    assert name != "growth" or growth > 0.08


@each_history
def test_the_regression_solves_its_equations(name):
    found, dates = baseline(name), history(name).index
    kept, size = found.used[:, 0], found.size
    columns, ridges = {"intercept": np.ones(260)}, {"intercept": 0}
    for n in range(1, 5):
        for wave, function in (("cos", np.cos), ("sin", np.sin)):
            columns[f"{wave} {n}"] = function(2 * np.pi * n * YEARS)
            ridges[f"{wave} {n}"] = 1 + 20 * (n**2 - 1) ** 2
    today = kept.copy()
    for first, end in found.only.terms.steps:
        inside = (dates >= first) & (dates <= end)
        columns[f"level of {first}..{end}"], ridges[f"level of {first}..{end}"] = inside, 0.01
        today &= ~inside
    x, b = np.transpose(list(columns.values())), np.array([found.coefficients[k] for k in columns])
    m = np.exp(x @ b + found.only.slope * YEARS)
    np.testing.assert_allclose(m, found.fitted.cases)

    y = history(name).to_numpy() + today / today.sum()
    squares = (y - m) ** 2 / (m + m**2 / size)
    weights = kept * np.where(np.abs(y - m) <= 1, 1, np.minimum(2.75**2 / squares, 1))
    scores = x.T @ (weights * (y - m) / (1 + m / size)) - np.array(list(ridges.values())) * b
    errors = np.sqrt(x.T**2 @ (weights * m / (1 + m / size)))
    assert np.abs(scores / errors).max() < 0.02
    assert np.average(np.minimum(squares, 2.75**2), weights=weights) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("name", ["clean", "an epidemic last year", "a step down", "growth"])
def test_the_usual_level_and_the_top_of_its_range(name):
    found = baseline(name)
    kept, y, m = found.counts[:, 0], history(name).to_numpy(), found.training.means[:, 0]
    scale = (np.nansum(kept) + 1) / np.nansum(m + 0 * kept)
    weeks = np.rint(np.arange(312) * 7 / 365.25 * 52).astype(int) % 52
    years_back = (YEARS[-1] - YEARS + 0.5 / 52).astype(int)

    def ratios(counts, week, reach):
        near = (np.abs((weeks[:260] - week + 26) % 52 - 26) <= reach) & ~np.isnan(counts)
        each = [near & (years_back == year) for year in range(5)]
        return [(y[t].sum() + 1) / (scale * m[t].sum() + 1) if t.any() else np.nan for t in each]

    def peaks(counts, week):
        highest = np.nanmax([ratios(counts, week + shift, 1) for shift in range(-4, 5)], axis=0)
        return np.sort(highest[~np.isnan(highest)])

    def around(values):
        return pd.Series(values).rolling(3, center=True, min_periods=1).sum().to_numpy()

    errors = 2 * (np.sqrt(kept + 3 / 8) - np.sqrt(m * around(kept) / around(m + 0 * kept) + 3 / 8))
    sd = max(np.nanquantile(np.abs(errors), 0.68) * 1.5**0.5, 1)
    usual = found.usual_range(found.coming_year, found.coming_means)
    medians = np.array([np.nanmedian(ratios(kept, week, 3)) for week in range(52)])
    tops = np.maximum([min(peaks(y, w)[-2], peaks(kept, w)[-1]) for w in range(52)], medians)
    tops = np.maximum(tops, medians * np.median(tops / medians))
    for week, mean, level, high in zip(weeks[260:], found.coming_means, *usual, strict=True):
        assert level == pytest.approx(scale * mean * medians[week], rel=1e-3)
        (then,) = m[-52:][weeks[208:260] == week]
        spread = np.sqrt(1 + (sd**2 - 1) * then / np.median(m[-52:]))
        root = np.sqrt(level + 3 / 8)
        lead = 2 * (np.sqrt(scale * mean * tops[week] + 3 / 8) - root) - 1.75 * spread / 3**0.5
        top = (root + (2.33 * spread + 1.4 * max(lead, 0)) / 2) ** 2 - 3 / 8
        assert high == pytest.approx(top, rel=2e-3)


@each_history
def test_the_records(name):
    sums = history(name).rolling(3).sum().to_numpy()
    found = records_on(
        baseline(name), baseline(name).coming_year, baseline(name).coming_means[:, 0]
    )
    for week in range(52):
        peaks = [np.nanmax(sums[max(t - 4, 0) : t + 5]) for t in range(week, 260, 52)]
        highest = max(peaks)
        margin = max((highest - np.median(peaks)) / 2, highest / 10) + 4 * np.sqrt(highest + 1)
        highest = max(highest, np.nanquantile(sums, 0.75) - margin / 2)
        assert (found.highest[week], found.margin[week]) == pytest.approx((highest, margin))
