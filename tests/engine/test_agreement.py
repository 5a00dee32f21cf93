"""The backends agree to the bit, however the work is divided."""

import dataclasses
import hashlib
import json
import re

import numpy as np
import pytest
from cases import CASES, jobs, settled
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ROOT, assert_same_tallies

import gpusurv as gs
from gpusurv.charts import scores
from gpusurv.engine import cpu
from gpusurv.engine.program import KERNELS, Kernel
from gpusurv.runs.scenario import Change, Scenario


def _gpu():
    from gpusurv.engine.devices import NoGpuError, cuda_workers

    try:
        cuda_workers(None)
    except NoGpuError as error:
        pytest.skip(f"no GPU: {error}")


BACKENDS = ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)]


@pytest.fixture(params=BACKENDS)
def backend(request):
    if request.param == "cuda":
        _gpu()
    return request.param


@pytest.mark.parametrize("name", CASES)
def test_every_case(name, backend):
    work, runs = jobs(name), 20_000 if backend == "cuda" else 500
    expected = gs.Engine("numpy").run(work, runs, "")
    assert_same_tallies(gs.Engine(backend).run(work, runs, ""), expected)
    assert_same_tallies(gs.Engine(backend, threads=3, batch=37).run(work, runs, ""), expected)


RELEASED = json.loads((ROOT / "tests" / "answers" / "released_digits.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_seed_still_gives_the_digits_of_the_first_release(name):
    words = (
        tally.words.astype("<i8").tobytes() for tally in gs.Engine("cpu").run(jobs(name), 500, "")
    )
    assert hashlib.sha256(b"".join(words)).hexdigest()[:16] == RELEASED[name]


def test_the_cases_cover_every_chart_model_and_header():
    written = str([[part.to_dict() for part in settled(name)] for name in CASES])
    kinds = set(re.findall(r"'kind': '(\w+)'", written))
    with_tests_of_their_own = {"farrington", "scan"}
    assert kinds == (set(gs.Chart.kinds) | set(gs.Model.kinds)) - with_tests_of_their_own
    texts = "".join(Kernel.of(job).text("cuda.cu") for name in CASES for job in jobs(name))
    texts += Kernel.of(jobs("cusum")[0]).text("cpu.cpp")
    for header in (*KERNELS.glob("*.h"), *KERNELS.glob("sources/*.h")):  # The scan tests its own.
        assert header.read_text().splitlines()[0] in texts, header


means = st.floats(0.05, 3000) | st.lists(st.floats(0.05, 80), min_size=2, max_size=9)
models = st.builds(gs.Poisson, means) | st.builds(gs.NegativeBinomial, means, st.floats(1, 200))
sides = st.sampled_from(["upper", "lower", "both"])
plain = st.sampled_from(sorted(scores.PLAIN))
charts = st.one_of(
    st.builds(
        gs.Cusum, score=plain, k=st.floats(-1, 3), side=sides, start=st.sampled_from([0, 0.25])
    ),
    st.builds(
        gs.Cusum, score=st.sampled_from(["lr", "rogerson"]), shift=st.floats(1.1, 4), side=sides
    ),
    st.builds(gs.Ewma, weight=st.floats(0.02, 1), score=plain, side=sides),
    st.builds(gs.Shewhart, score=plain, side=sides),
)


@settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    charts,
    models,
    st.floats(0.5, 2),
    st.integers(0, 2**63),
    st.integers(50, 400),
    st.integers(1, 4),
    st.integers(7, 500),
    st.sampled_from([0, "random"]),
)
def test_any_design_seed_threads_and_batch(
    backend, chart, model, shift, seed, runs, threads, batch, start
):
    job = Scenario.checked(model, season_start=start).job(chart, seed, Change(shift))
    job = dataclasses.replace(job, limits=np.geomspace(0.1, 100, 50)[:, None], horizon=70, within=5)
    ours = gs.Engine(backend, threads=threads, batch=batch).run([job], runs, "")
    assert_same_tallies(ours, gs.Engine("numpy").run([job], runs, ""))


def test_a_long_run_of_zeros_and_the_largest_sizes(backend):
    wide = gs.Correlated([gs.Poisson(5)] * 32, 0.3)
    cases = [
        (gs.Ewma(weight=0.9, limit=0.5), gs.Poisson(0.001), 20_000),
        (gs.Mewma(correlation=0.3, limit=6.5), wide, 60),
        (gs.Pcusum(limit=260), gs.Independent([gs.Poisson(5)] * 8), 60),
    ]
    for chart, model, horizon in cases:
        job = dataclasses.replace(Scenario.checked(model).job(chart, 1), horizon=horizon)
        assert_same_tallies(*(gs.Engine(name).run([job], 100, "") for name in (backend, "numpy")))


@pytest.mark.parametrize(
    "backend",
    [pytest.param("cpu", marks=pytest.mark.long), pytest.param("cuda", marks=pytest.mark.gpu)],
    indirect=True,
)
def test_the_defaults_calibration(backend):
    """Its job has variants, and a tally so large that a GPU sends back a list of its sums."""
    counts = gs.simulate(gs.NegativeBinomial(6, 10), 160, frequency="weekly")
    ours, theirs = (
        gs.calibrate(counts, arl0=50, replications=100, backend=name) for name in (backend, "numpy")
    )
    assert (ours.chart, ours.arl0, ours.arl0_se) == (theirs.chart, theirs.arl0, theirs.arl0_se)


def test_a_new_k_limit_or_mean_compiles_nothing():
    gs.run_length(gs.Cusum(limit=3), gs.Poisson(9), replications=50, backend="cpu")
    before = cpu._library.cache_info().misses
    for chart, model in [
        (gs.Cusum(k=1, limit=2), gs.Poisson([900, 5])),
        (gs.Cusum(shift=2, limit=2), gs.NegativeBinomial(3, 2)),
    ]:
        gs.run_length(chart, model, shift=1.5, replications=50, backend="cpu")
    assert cpu._library.cache_info().misses == before
