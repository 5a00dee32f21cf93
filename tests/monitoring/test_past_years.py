"""A backtest follows its years together, and each must come out as it would alone."""

import numpy as np
import pandas as pd
import pytest
from support import alarms_in, dated

import gpusurv as gs
from gpusurv.data import calendar
from gpusurv.data.read import load
from gpusurv.methods.base import Trial
from gpusurv.methods.choice import method_of
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.watch import watch, watch_each


@pytest.fixture(scope="module")
def counts():
    values = np.random.default_rng(3).poisson(20, 330).astype(float)
    values[[40, 200, 201]] = np.nan
    values[150:162] += 30  # It is under way when the first history ends.
    values[[195, 230, 290]] += 45
    return dated(values, freq="7D", columns=["cases"])


def test_histories_and_years_of_any_length_share_a_run(counts):
    cases = []
    for first, watched, end in [(0, 156, 208), (20, 215, 268), (230, 275, 330)]:
        design = gs.calibrate(counts[first:watched], arl0=50, replications=200)
        cases.append((design, load(counts[first:end], {}), Controls()))
    together = [track for (track,) in watch_each(cases)]
    trials = []
    for track, (design, table, controls) in zip(together, cases, strict=True):
        (alone,) = watch([design], table, controls)
        assert track.findings.open.any() and repr(track.alarms) == repr(alone.alarms)
        for name in ("expected", "variances", "statistics", "judged", "open"):
            ours, theirs = getattr(track.findings, name), getattr(alone.findings, name)
            np.testing.assert_array_equal(ours, theirs, err_msg=name)
        np.testing.assert_array_equal(track.thresholds, alone.thresholds)
        variants = np.tile(track.line.counts, (len(trials) + 1, 1, 1))
        variants[-1, -5] += 60
        trials.append(Trial(design, track.line, track.findings, variants))
    found = method_of(design.chart).alarms_in(trials)
    for track, trial, alarms in zip(together, trials, found, strict=True):
        assert alarms[-1, -5]
        np.testing.assert_array_equal(alarms, alarms_in(track, trial.variants))


def test_a_year_that_cannot_be_monitored_costs_no_other_year(counts):
    warm = np.random.default_rng(4).normal(size=len(counts))
    frame = counts.assign(warm=warm).rename_axis("date")
    whole = gs.backtest(frame, 50, years=3, covariates="warm", replications=200).windows
    frame.loc[frame.index[300], "warm"] = np.nan
    with pytest.warns(gs.GpusurvWarning, match="1 of 3 years could not be tested: .* covariate"):
        rest = gs.backtest(frame, 50, years=3, covariates="warm", replications=200).windows
    assert rest.equals(whole[:2])


@pytest.mark.parametrize("first", ["2020-02-29", "2019-02-28", "2021-12-31"])
def test_years_are_counted_as_pandas_counts_them(first):
    for years in range(9):
        later = pd.Timestamp(first) + pd.DateOffset(years=years)
        assert calendar.years_later(np.datetime64(first), years) == np.datetime64(later.date())
