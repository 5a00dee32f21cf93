"""Many streams in one chart."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from support import assert_same_tallies, assert_within, statistics

import gpusurv as gs
from gpusurv.engine.program import Kernel
from gpusurv.models.paths import paths
from gpusurv.runs.scenario import Scenario

CUSUM = gs.Cusum(score="count", k=4.9)


@pytest.mark.parametrize(("streams", "limit", "runs"), [(50, 14.8, 10_000), (4096, 19.8, 500)])
def test_the_maximum_agrees_with_the_chain(streams, limit, runs):
    """It has not signalled while no stream has. The limit is a value that the CUSUM takes."""
    alone = gs.run_length(CUSUM.with_limits([limit]), gs.Poisson(4), method="markov")
    exact = ((1 - alone.cdf[alone.lengths < 8000]) ** streams).sum()
    model = gs.Independent([gs.Poisson(4)], copies=streams)
    found = gs.run_length(gs.Pooled(CUSUM, top=1, limit=limit), model, replications=runs)
    assert_within(found.arl, exact, found.se)


MIXED = gs.Independent([gs.Poisson(4), gs.Poisson([3.25, 5]), gs.Binomial(9, 0.5)], copies=7)


def _plain(counts, top):
    """[run, period], in float64."""
    sums, found = np.zeros_like(counts[:, 0]), []
    for x in counts.swapaxes(0, 1):
        sums = np.maximum(sums + x - 4.9, 0)
        found.append(np.sort(sums)[:, -(top or 0) :].sum(axis=1))
    return np.transpose(found)


@pytest.mark.parametrize(
    ("top", "limit", "dependent"),
    [
        (None, 38.05, False),
        (1, 10.05, False),
        (4, 25.05, False),
        pytest.param(4, 15.05, True, marks=pytest.mark.long),
    ],
)
def test_it_is_the_sum_of_the_highest(top, limit, dependent):
    model = gs.Correlated(MIXED.models[:6], 0.1) if dependent else MIXED
    counts, chart = paths([model], 300, 1000, 7), gs.Pooled(CUSUM, top=top, limit=limit)
    plain = _plain(counts, top)
    lengths = np.argmax(np.append(plain > limit, np.ones((1000, 1)), axis=1), axis=1) + 1
    runs = gs.run_length(chart, model, replications=4000, horizon=301)
    assert_within(runs.arl, lengths.mean(), runs.se, lengths.std() / 1000**0.5)
    shown = statistics(chart, model, counts[0, :8], reset=False)
    np.testing.assert_allclose(shown, plain[0, :8], atol=1e-4)


def test_the_code_does_not_grow_with_the_streams():
    models = (gs.Independent([gs.Poisson(3), gs.Poisson(70)], copies=n) for n in (2, 2048))
    few, many = (Kernel.of(Scenario.checked(m).job(gs.Pooled(gs.Cusum()), 1)) for m in models)
    assert few == many


@pytest.mark.long
def test_a_chart_on_the_total_takes_many_streams():
    model = gs.Independent([gs.Poisson(0.5)], copies=200)
    runs = gs.run_length(gs.Dcusum(k=5, limit=30), model, replications=4000)
    alone = gs.run_length(gs.Dcusum(k=5, limit=30), gs.Poisson(100), replications=4000)
    assert_within(runs.arl, alone.arl, runs.se, alone.se)
    job = dataclasses.replace(Scenario.checked(model).job(gs.Dcusum(limit=30), 1), horizon=9)
    assert_same_tallies(*(gs.Engine(name).run([job], 50, "") for name in ("cpu", "numpy")))


def test_each_stream_gets_its_own_estimates():
    model = gs.Independent([gs.Normal(0, 1), gs.Normal(0, 10)])
    chart = Scenario.checked(model).settle(gs.Pooled(gs.Adaptive(gs.Cusum(), 10)))
    small, large = (own.scale[0] for own in chart.each)
    assert large == pytest.approx(10 * small)
    assert gs.Chart.from_dict(chart.to_dict()) == chart


def test_from_the_command_line_to_a_design_that_is_monitored(cli):
    model = "--model independent:models=[(poisson:mean=4)],copies=70"
    job = f"{model} --chart pooled:chart=(cusum),top=3 --arl0 50 --replications 1000"
    assert cli(f"calibrate {job} -o design.json").status == 0
    outbreak = "--outbreak peak=12,duration=3,streams=[5,6] --at 4 --periods 7"
    assert cli(f"simulate {model} {outbreak} -o counts.csv").status == 0
    counts = pd.read_csv("counts.csv", index_col=0, parse_dates=True).drop(columns="outbreak")
    rows = gs.monitor("design.json", counts)
    assert {"stream 6", "stream 7"} & set(rows[rows.alarm].stream)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gs.Pooled(gs.Mewma()), "one stream"),
        (lambda: gs.Pooled(gs.Cusum(warning=1)), "warning limit"),
        (lambda: gs.calibrate(gs.Pooled(gs.Cusum(), top=22), MIXED, 50), "there are 21"),
        (lambda: gs.calibrate(gs.Mewma(), gs.Independent([gs.Normal()] * 65), 50), "up to 64"),
        (lambda: gs.Correlated([gs.Normal()] * 65, 0.1), "at most 64"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(gs.InputError, match=words):
        make()
