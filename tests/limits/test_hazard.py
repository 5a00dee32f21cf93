"""A limit for each period."""

import dataclasses
import math

import numpy as np
import pytest
from cases import POISSON3
from scipy import special
from stand_in import Cupy
from support import assert_within, dated, design_of

import gpusurv as gs
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Stop
from gpusurv.engine.cuda import CudaBackend
from gpusurv.engine.selection import cpu_workers
from gpusurv.engine.shards import Pass
from gpusurv.runs.scenario import Scenario

RUNS = 100_000
GROWING = gs.Poisson(np.linspace(20, 200, 150))


def _hazards(design, spans, hazard):
    """On fresh runs: each span's hazard, and its error, which includes that of the limits."""
    runs = gs.run_length(design, replications=RUNS, seed=99)
    left = np.array([1 - runs.probability(t) for t in range(spans[-1][1] + 1)]) * RUNS
    for first, last in spans:
        at_risk = left[first:last].sum()
        yield (left[first] - left[last]) / at_risk, math.sqrt(2 * hazard / at_risk)


@pytest.mark.parametrize(
    ("chart", "model", "hazard"),
    [
        (gs.Ewma(weight=0.05), gs.Normal(1e6), 0.005),
        (gs.Ewma(weight=0.1, score="count", start=20), GROWING, 0.005),
        (gs.Cusum(), gs.Poisson([40, 50, 90]), 0.02),
    ],
)
def test_the_hazard_is_constant_on_fresh_runs(chart, model, hazard):
    design = gs.calibrate(chart, model, hazard=hazard, replications=RUNS)
    spans = [(5, 10), (10, 30), (30, 64), (64, 100), (100, 150), (150, 200)]
    for found, error in _hazards(design, spans, hazard):
        assert_within(found, hazard, error)


@pytest.mark.long
def test_a_chart_with_a_long_memory_is_followed_until_it_has_settled():
    design = gs.calibrate(gs.Ewma(weight=0.01), gs.Normal(), hazard=0.002, replications=RUNS)
    ((found, _),) = _hazards(design, [(500, 1500)], 0.002)
    # The last limit rests on 64 periods of the two runs in five that are left.
    assert_within(found, 0.002, math.sqrt(0.002 / (64 * 0.4 * RUNS)))


def test_pcusum_no_longer_alarms_early():
    """In its first periods it takes so few values that the hazard can only be lower."""
    design = gs.calibrate(gs.Pcusum(), POISSON3, hazard=0.005, replications=RUNS)
    (early, error), *later = _hazards(design, [(0, 10), (10, 30), (30, 64), (64, 300)], 0.005)
    assert early < 0.005 + 4 * error and not design.alarms_early
    for found, error in later:
        assert_within(found, 0.005, error)


def test_the_first_limit_is_a_quantile_and_a_memoryless_chart_keeps_it():
    design = gs.calibrate(gs.Shewhart(), gs.Normal(), hazard=0.01, replications=RUNS)
    z = special.ndtri(0.99)
    error = math.sqrt(0.01 / RUNS) / (math.exp(-z * z / 2) / math.sqrt(2 * math.pi))
    assert_within(design.limits[0], z, error)
    assert_within(design.limits[-1], z, error / 4)
    assert len(design.limits) == 65


@pytest.mark.long
def test_every_backend_records_the_same_statistics():
    chart = gs.Adaptive(gs.Cusum(limit=1), window=5, scale=2)
    job = Scenario.checked(gs.Poisson([3, 9]), change_at=7).job(chart, 1)
    work = Pass([dataclasses.replace(job, limits=job.limits * np.inf, horizon=10, records=True)])
    backends = ArrayBackend(), cpu_workers(1)[0], CudaBackend(Cupy(shuffle=True), 0, 20, 8)
    (expected,), *others = (work.run(backend, 3, 45, Stop()).recorded for backend in backends)
    assert expected.std() > 0
    for (found,) in others:
        np.testing.assert_array_equal(found, expected)


def _exact_sd(weight, periods):
    return np.sqrt(weight / (2 - weight) * (1 - (1 - weight) ** (2 * periods)))


def test_the_published_ewma_with_time_varying_limits():
    """From the manual of R's spc. Its xewma.crit gives the width 2.5433166 for ARL0 500."""
    chart = gs.Ewma(weight=0.1, limit=2.5433166 * _exact_sd(0.1, np.arange(1, 100)))
    for offset, published in ((0, 500), (0.5, 21.637), (1, 6.7596), (2, 2.3038)):
        runs = gs.run_length(chart, gs.Normal(), offset=offset, replications=40_000)
        assert_within(runs.arl, published, runs.se)


@pytest.mark.parametrize(
    ("model", "limits", "alarms"),
    [
        (gs.Poisson(4), [9.5, 7.5, 5.5, 9.5, 7.5, 5.5], [2, 5]),  # They begin again.
        (gs.Poisson([4, 4]), [9.5, 7.5, 5.5, 7.5, 5.5, 7.5], [2, 4]),  # The last season repeats.
    ],
)
def test_monitor_and_the_simulation_read_the_limits_alike(model, limits, alarms):
    chart = gs.Shewhart(limit=[9.5, 7.5, 5.5])
    rows = gs.monitor(design_of(chart, model), dated([6] * 6))
    assert np.flatnonzero(rows.alarm).tolist() == alarms
    assert rows.threshold.tolist() == np.ceil(limits).tolist()
    assert rows.limit.tolist() == limits
    sixes = gs.Tabulated([1], [6])
    late = gs.run_length(chart, model, truth=sixes, change_at=4, resets=True, replications=50)
    assert late.arl == alarms[1] - 2


def test_a_design_from_a_file_is_stored_monitored_and_plotted(cli):
    job = "--until 2024-12-31 --chart ewma --hazard 0.02 --replications 5000 -o design.json"
    done = cli(f"calibrate {job} --plot limits.png", gs.example_path())
    assert done.status == 0 and "its own limit" in done.out, done.err
    design = gs.load_design("design.json")
    assert design.target.hazard == 0.02 and design.promises
    rows = gs.monitor(design, gs.example_path())
    assert rows.limit.tolist() == list(design.limits[: len(rows)])
    assert (rows.alarm == (rows.statistic > rows.limit)).all() and rows.alarm.any()
    assert (
        cli("monitor design.json --plot chart.png --report page.html", gs.example_path()).status
        == 0
    )


@pytest.mark.parametrize(
    ("chart", "keywords", "words"),
    [
        (gs.Cusum(), {"arl0": 100}, "one target"),
        (gs.Forecast(), {}, "one simulated statistic"),
        (gs.MultiChart([gs.Cusum(), gs.Ewma()]), {}, "one simulated statistic"),
        (gs.Cusum(), {"method": "markov"}, "Markov chain"),
        (gs.Cusum(), {"replications": 100}, "takes 2,000 to"),
        (gs.Shewhart(warning=4), {}, "warning limit alone"),
    ],
)
def test_bad_input_is_named(chart, keywords, words):
    with pytest.raises(gs.InputError, match=words):
        gs.calibrate(chart, gs.Poisson(4), hazard=0.01, **keywords)
