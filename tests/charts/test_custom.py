"""A user's own chart."""

import dataclasses
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from cases import CASES, jobs
from stand_in import tallies

import gpusurv as gs
from gpusurv.charts.record import Record
from gpusurv.charts.recorder import UntraceableError, record
from gpusurv.engine.array import ArrayBackend

CALLS = itertools.count()
MODEL = gs.Poisson([4, 9])


def page(xp, state, x):
    total = xp.maximum(state[0] + x[0], 0)
    return [total], total


MINE = gs.Custom(
    initial=[0], step=page, score=lambda x, model: (x - model.means) / model.variances**0.5 - 0.5
)


def test_it_gives_the_digits_of_the_built_in_chart_in_every_study():
    theirs = gs.Cusum(score="pearson")
    found = gs.compare(
        {"mine": MINE, "theirs": theirs},
        gs.Poisson([5, 7]),
        50,
        outbreaks=gs.Outbreak(4, 5),
        replications=2000,
    )
    assert found.charts["mine"].limits == found.charts["theirs"].limits
    assert (found.differences.difference == 0).all() and found.backend == "cpu"


def test_it_runs_behind_a_regression_and_in_monitor():
    counts = gs.simulate(MODEL, 400, outbreak=gs.Outbreak(40, 3), at=380)["count"]
    design = gs.calibrate(
        gs.Adaptive(MINE, 14), gs.fit_baseline(counts[:350]), 20, replications=500
    )
    assert gs.monitor(design, counts).alarm[30:33].any()
    with pytest.raises(gs.InputError, match="Python function"):
        gs.save_design(design, "design.json")


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda xp, s, x: x[0], "two things"),
        (lambda xp, s, x: ([], x[0]), "1 row"),
        (lambda xp, s, x: (s, x[0] * np.nan), "NaN"),
    ],
)
def test_a_wrong_step_is_named(step, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.run_length(gs.Custom(initial=[0], step=step, limit=1), MODEL)


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_rare_nan_is_an_error_on_every_backend(backend):
    def step(xp, state, x):
        total = xp.maximum(state[0] + x[0] / x[0] - 1, state[0] * 0)
        return [total], total + x[0]

    chart = gs.Custom(initial=[0], step=step, score="count", limit=25)
    with pytest.raises(gs.InputError, match="NaN"):
        gs.run_length(chart, gs.Poisson(9), backend=backend, replications=1000, horizon=100)


def in_place(xp, state, x):
    state[0] += x.sum(axis=0) - 0.5
    state[state < 0] = 0
    state[1:] = xp.roll(state, 1, axis=0)[1:]
    return state, state.mean(axis=0)


def with_numpy_and_masks(xp, state, x):
    high = (x > 0.3) & ~(x >= 2) | (x < -1)
    runs = np.where(high.any(axis=0), state[0] + high.sum(axis=0), 0)
    return np.stack([runs, np.sign(x[0]), -abs(x[1])]), runs + state[1] * state[2] ** 2


def with_weights(xp, state, x):
    z = xp.zeros((3, x.shape[1]), dtype=xp.float32)
    z[:2] = 0.5 * state[:2] + np.float32([[1], [0.25]]) * x
    z[2] = np.float32([2, -1]) @ x.clip(-1, 1)
    return xp.array([*z]), xp.sqrt(xp.sum(xp.concatenate([z, x[:1]]) ** 2, axis=0))


@pytest.mark.parametrize("step", [in_place, with_numpy_and_masks, with_weights])
def test_a_record_computes_what_numpy_does_with_the_function(step):
    recorded = Record.from_dict(json.loads(json.dumps(record(step, 3, 2).to_dict())))
    ours = theirs = np.zeros((3, 50), dtype=np.float32)
    for x in np.random.default_rng(0).normal(size=(20, 2, 50)).astype(np.float32):
        ours, statistic = recorded(np, ours, x)
        theirs, expected = step(np, np.array(theirs, dtype=np.float32), x.copy())
        np.testing.assert_array_equal(statistic, expected.astype(np.float32))
    model = gs.Independent([gs.Poisson(4), gs.Poisson(9)])
    chart = gs.Custom(initial=[0, 0, 0], step=step, limit=3)
    ours, theirs = (
        gs.run_length(chart, model, replications=500, backend=b) for b in ("cpu", "numpy")
    )
    assert (ours.arl, ours.sdrl) == (theirs.arl, theirs.sdrl)


def test_a_new_constant_compiles_nothing_and_the_source_can_be_printed():
    def with_k(k):
        return gs.Custom(initial=[k], step=lambda xp, s, x: page(xp, s, x - k))

    assert gs.kernel_source(with_k(0.5), MODEL) == gs.kernel_source(with_k(0.7), MODEL)
    assert "larger(" in gs.kernel_source(with_k(0.5), MODEL)


@pytest.fixture
def saved():
    chart = gs.MultiChart(
        [gs.Custom(initial=[0], step=lambda xp, s, x: page(xp, s, x - 1)), gs.Ewma()]
    )
    baseline = gs.fit_baseline(gs.example_path(), until="2024-12-31")
    design = gs.calibrate(
        chart, baseline, 260, replications=500, backend="cpu", checkpoint="c.json"
    )
    gs.save_design(design, "design.json")
    return design


def test_it_is_stored_as_data_that_the_command_line_runs(saved, cli):
    assert gs.load_design("design.json").chart == saved.chart
    rows = gs.monitor(saved, gs.example_path())
    alarms = cli("monitor --json design.json", gs.example_path()).json["alarms"]
    assert [a["date"] for a in alarms] == rows[rows.alarm].date.astype(str).tolist()
    assert any(alarm["chart"].startswith("custom") for alarm in alarms)


@pytest.mark.usefixtures("saved")
def test_a_stored_record_is_checked():
    text = Path("design.json").read_text()
    for key, junk, cause in [
        ("operations", ["system x0"], "unknown operation"),
        ("operations", ["add x0 t0"] * 3, "not defined"),
        ("operations", ["add x0 x0); exit("] * 3, "operands"),
        ("operations", ["add x0 x0"] * 2001, "at most 2,000"),
        ("operations", [{}], "operation"),
        ("constants", ["1); exit(", 0], "must be a number"),
        ("state", ["t1", "t1"], "each row"),
        ("statistic", "x1", "not defined"),
        ("streams", 2, "recorded for 2"),
    ]:
        data = json.loads(text)
        data["designs"][0]["chart"]["charts"][0]["step"][key] = junk
        Path("damaged.json").write_text(json.dumps(data))
        with pytest.raises(gs.InputError, match=cause):
            gs.monitor("damaged.json", gs.example_path())


def branching(xp, state, x):
    if (x[0] > 1e9).any():
        return [x[0]], x[0]
    return page(xp, state, x)


def asking(xp, state, x):
    return page(xp, state, x if not len(x) or x[0, 0] < 1e9 else -x)


def with_tanh(xp, state, x):
    return page(xp, state, x + 0 * xp.tanh(x))


def counting(xp, state, x, calls=CALLS):
    return page(xp, state, x + next(calls) * np.float32(1e-30))


@pytest.mark.parametrize(
    ("step", "advice"),
    [
        (branching, r"line \d+ of test_custom.py \(`if \(x.*axis=0"),
        (asking, r"line \d+ of test_custom.py .*last axis"),
        (with_tanh, r"line \d+ of test_custom.py .*no tanh; write it with"),
        (counting, "one call to the next"),
    ],
)
def test_a_step_that_cannot_be_traced_runs_on_arrays_with_one_message(step, advice):
    chart = dataclasses.replace(MINE, step=step)
    with pytest.warns(gs.GpusurvWarning, match=advice) as said:
        found = gs.calibrate(chart, MODEL, 30, replications=500)
    assert sum("cannot be saved" in str(one.message) for one in said) == 1
    expected = gs.calibrate(MINE, MODEL, 30, replications=500)
    assert (found.backend, found.limits, found.arl0) == ("numpy", expected.limits, expected.arl0)
    with pytest.raises(gs.BackendError, match="no C\\+\\+"):
        gs.calibrate(chart, MODEL, 50, backend="cpu")


def test_a_python_if_on_a_value_is_told_to_use_where():
    with pytest.raises(UntraceableError, match=r"line \d+ .*xp.where"):
        record(lambda xp, s, x: (s, x[0] if x[0] > 0 else s[0]), 1, 1)


def _unwrap(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrap, value))
    assert not (isinstance(value, np.ndarray) and value.ndim), "a host array met a device array"
    return value.values if isinstance(value, OnDevice) else value


def _wrap(value):
    if isinstance(value, list | tuple) and any(isinstance(item, np.ndarray) for item in value):
        return type(value)(map(_wrap, value))
    return OnDevice(value) if isinstance(value, np.ndarray) else value


def _on_device(function):
    return lambda *given, **named: _wrap(
        function(*_unwrap(given), **{k: _unwrap(v) for k, v in named.items()})
    )


class OnDevice(np.lib.mixins.NDArrayOperatorsMixin):
    """As with CuPy's arrays, NumPy cannot read it unasked, and it does not mix with NumPy's."""

    def __init__(self, values):
        self.values = values

    def __array__(self, *given, **named):
        raise TypeError("implicit conversion to a NumPy array")

    def __array_ufunc__(self, ufunc, method, *given, **named):
        return _on_device(getattr(ufunc, method))(*given, **named)

    def __getattr__(self, name):
        found = getattr(self.values, name)
        return _on_device(found) if callable(found) else found

    def __getitem__(self, index):
        return _wrap(self.values[_unwrap(index)])

    def __setitem__(self, index, value):
        self.values[_unwrap(index)] = _unwrap(value)

    def __len__(self):
        return len(self.values)


class DeviceNamespace:
    def __getattr__(self, name):
        found = getattr(np, name)
        return found if isinstance(found, type) else _on_device(found)

    def asarray(self, value):
        return value if isinstance(value, OnDevice) else OnDevice(np.asarray(value))

    def asnumpy(self, value):
        return value.values


@pytest.mark.parametrize("source", ["cusum", "cusum-normal", "mewma-exact", "blocks"])
def test_the_array_code_keeps_device_and_host_apart(source, monkeypatch):
    monkeypatch.setitem(
        CASES, f"on {source}", (gs.Custom(initial=[0], step=with_tanh, limit=4), CASES[source][1])
    )
    work = jobs(f"on {source}")
    np.testing.assert_array_equal(
        tallies(ArrayBackend(DeviceNamespace()), work, 60), tallies(ArrayBackend(), work, 60)
    )
