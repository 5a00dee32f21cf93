import math
from pathlib import Path

import numpy as np
import pandas as pd

import gpusurv as gs

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests" / "inputs"  # All invented.


def assert_within(value, expected, *errors):
    """Four combined standard errors."""
    error = math.hypot(*errors)
    assert abs(value - expected) <= 4 * error, (
        f"{value} is not within 4 x {error:.3g} of {expected}"
    )


def assert_share(share, expected, count, other_se=0.0):
    assert_within(share, expected, math.sqrt(expected * (1 - expected) / count), other_se)


def assert_same_tallies(ours, theirs):
    for a, b in zip(ours, theirs, strict=True):
        assert a.total.any()
        np.testing.assert_array_equal(a.words, b.words)


def dated(values, start="2020-01-06", freq="D", **keywords):
    return pd.DataFrame(values, pd.date_range(start, periods=len(values), freq=freq), **keywords)


def design_of(chart, model):
    """A design that keeps the chart's own limits."""
    from gpusurv.limits.target import Target
    from gpusurv.runs.scenario import Scenario

    settled = Scenario.checked(model).settle(chart)
    return gs.Calibration(settled, 100.0, 0.0, 0, None, "numpy", model, Target(100), 0.1, 0.0)


def alarms_in(track, variants):
    """[variant, period]: where the track's design signals on other counts."""
    from gpusurv.methods.base import Trial
    from gpusurv.methods.choice import method_of

    trial = Trial(track.design, track.line, track.findings, variants)
    return method_of(track.design.chart).alarms_in([trial])[0]


def statistics(chart, model, counts, **keywords):
    """The chart's statistic on given counts, [period] or [period, stream]."""
    counts = np.reshape(counts, (len(counts), -1))
    frame = dated(counts, columns=[f"s{n}" for n in range(counts.shape[1])])
    rows = gs.monitor(design_of(chart, model), frame, **keywords)
    return rows[rows.stream == "s0"].statistic.to_numpy()
