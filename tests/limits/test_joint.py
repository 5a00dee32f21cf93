"""A multi-chart's members are run hardly further than the answer, and that changes no result."""

import pytest

import gpusurv as gs
from gpusurv.limits import joint

CUSUMS = gs.MultiChart([gs.Cusum(score="lr", shift=s) for s in (1.5, 2, 2.5)])
COARSE = gs.MultiChart([gs.Shewhart(), gs.Cusum(), gs.Ewma()])


def calibrated(monkeypatch, chart, model, **target):
    """The result, and the periods that each pass over a member's own curve simulated."""
    run, periods = gs.Engine.run, []

    def counting(engine, jobs, replications, label, **more):
        tallies = run(engine, jobs, replications, label, **more)
        if label == "members":
            periods.append(tallies[0].total[-1])
        return tallies

    with monkeypatch.context() as patch:
        patch.setattr(gs.Engine, "run", counting)
        found = gs.calibrate(chart, model, replications=40_000, **target)
    return found.to_dict(), periods


@pytest.mark.parametrize(
    ("chart", "model", "target"),
    [
        (CUSUMS, gs.Poisson(1), {"arl0": 60}),
        (CUSUMS, gs.Poisson(2), {"false_alarm": (0.3, 20)}),
        (COARSE, gs.Poisson(6), {"arl0": 50}),
    ],
)
def test_narrow_ladders_give_the_digits_of_whole_ones_for_less(monkeypatch, chart, model, target):
    narrow, fewer = calibrated(monkeypatch, chart, model, **target)
    monkeypatch.setattr(joint, "_WORTH_NARROWING", 10**9)
    whole, more = calibrated(monkeypatch, chart, model, **target)
    assert narrow == whole
    assert fewer[-1] < 0.6 * more[-1]  # The last member has fine steps, which a Shewhart has not.


def test_a_rough_answer_that_misses_costs_only_time(monkeypatch):
    expected, once = calibrated(monkeypatch, CUSUMS, gs.Poisson(1), arl0=60)
    monkeypatch.setattr(joint, "_ROUGH_ERROR", 0.85)
    found, twice = calibrated(monkeypatch, CUSUMS, gs.Poisson(1), arl0=60)
    assert found == expected
    assert len(twice) == 2 * len(once)
