"""Every kernel under NVIDIA's compiler. `-m long` does so for every target, with CUDA 12 and 13."""

import functools
import re

import numpy as np
import nvrtc
import pytest
from cases import CASES, jobs

import gpusurv as gs
from gpusurv.common import bounds
from gpusurv.engine.program import Kernel
from gpusurv.runs.scenario import Scenario

TARGETS = (75, 80, 86, 89, 90, 100, 120)
FORBIDDEN = r"\.f64|\b(?:fma|mad)\S*\.f32|\.approx|div\.full|\b(?:add|sub|mul)(?:\.ftz)?\.f32"


@functools.cache
def _text(name):
    return Kernel.of(jobs(name)[2]).text("cuda.cu")


def _library(major):
    return nvrtc.library(major) or pytest.skip(f"NVRTC {major} is not installed")


def _check(name, major, target):
    if target not in nvrtc.architectures(_library(major)):
        pytest.skip(f"NVRTC {major} does not know sm_{target}")
    built = nvrtc.compile_kernel(_library(major), _text(name), target)
    assert built.spilled == 0
    # Arithmetic with no rounding mode named is what the assembler may fuse.
    assert not re.findall(FORBIDDEN, built.ptx)


@pytest.mark.parametrize("name", CASES)
def test_compiles_without_spills_or_inexact_arithmetic(name):
    index = list(CASES).index(name)
    _check(name, 12 + index % 2, TARGETS[index % len(TARGETS)])


@pytest.mark.long
@pytest.mark.parametrize("major", [12, 13])
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", CASES)
def test_every_target(name, major, target):
    _check(name, major, target)


@pytest.mark.parametrize(
    ("option", "found"),
    [("--fmad=true", "fma"), ("--prec-div=false", "div.full"), ("--prec-sqrt=false", ".approx")],
)
def test_the_check_sees_each_kind_of_inexact_arithmetic(option, found):
    built = nvrtc.compile_kernel(_library(13), _text("mcusum"), 90, ("--std=c++17", option))
    assert any(found in match for match in re.findall(FORBIDDEN, built.ptx))


def _streams(count):
    return gs.Independent([gs.Poisson(5)] * count)


def _moving_sum(xp, state, x):
    return xp.concatenate([x, state[:-1]]), state.sum(axis=0)


WIDEST = gs.Autoregressive(gs.Correlated([gs.Poisson(5)] * bounds.STREAMS, 0.3), [0.01] * 64)
LARGEST = {
    "pcusum-7": (gs.Pcusum(), _streams(7)),
    "pcusum": (gs.Pcusum(jitter=True), _streams(10)),
    "self-starting": (gs.Pcusum(self_starting=200), _streams(10)),
    "afresh": (gs.Pcusum(self_starting=200, learn="afresh"), _streams(10)),
    "arcusum": (gs.Arcusum(probabilities=np.full(156, 1 / 156)), _streams(12)),
    "sncusum": (gs.Sncusum(centre=8, size=100), _streams(8)),
    "dcusum": (gs.Dcusum(), _streams(bounds.STREAMS)),
    "dshewhart": (gs.Dshewhart(), _streams(bounds.STREAMS)),
    "mcusum": (gs.Mcusum(), _streams(bounds.STREAMS)),
    "mewma": (gs.Mewma(exact=True, off_diagonal=0.3, correlation=0.3), WIDEST),
    "adaptive": (gs.Adaptive(gs.Mewma(correlation=0), 400, scale=2), _streams(bounds.STREAMS)),
    "onestep": (gs.OneStep(gs.Mcusum(correlation=0), [0.01] * 64, 0, scale=1), WIDEST),
    "multi": (gs.MultiChart([gs.Cusum(side="both", warning=1)] * bounds.MEMBERS), gs.Poisson(4)),
    "pooled": (gs.Pooled(gs.Glr(), top=100), _streams(bounds.INDEPENDENT_STREAMS)),
    "glr": (gs.Glr(window=1000), gs.NegativeBinomial(5, 3)),
    "ears": (gs.Ears(method="C3", window=400), gs.Poisson(4)),
    "custom": (gs.Custom(initial=[0] * 96, step=_moving_sum), gs.Poisson(4)),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "pcusum" else pytest.mark.long) for n in LARGEST]
)
def test_the_largest_charts_need_little_of_a_threads_own_memory(name):
    """The driver reserves that much for each thread that a GPU can hold: 1 kB is 277 MB on an
    H100."""
    chart, model = LARGEST[name]
    text = Kernel.of(Scenario.checked(model).job(chart, 1)).text("cuda.cu")
    assert nvrtc.compile_kernel(_library(13), text, 90).stack <= 1024
