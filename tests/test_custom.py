"""A user's own chart."""

import numpy as np
import pytest
from cases import CASES, jobs
from stand_in import tallies

import gpusurv as gs
from gpusurv.engine.array import ArrayBackend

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
    assert (found.differences.difference == 0).all() and found.backend == "cpu+numpy"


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


def test_the_cpu_backend_by_name_refuses_it():
    with pytest.raises(gs.BackendError, match="no C\\+\\+"):
        gs.calibrate(MINE, MODEL, 50, backend="cpu")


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
        CASES, f"on {source}", (gs.Custom(initial=[0], step=page, limit=4), CASES[source][1])
    )
    work = jobs(f"on {source}")
    np.testing.assert_array_equal(
        tallies(ArrayBackend(DeviceNamespace()), work, 60), tallies(ArrayBackend(), work, 60)
    )
