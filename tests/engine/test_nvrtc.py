"""Every kernel under NVIDIA's compiler. `-m long` does so for every target, with CUDA 12 and 13."""

import functools
import re

import nvrtc
import pytest
from cases import CASES, jobs

from gpusurv.engine.program import Kernel

TARGETS = (75, 80, 86, 89, 90, 100, 120)
FORBIDDEN = r"\.f64|\b(?:fma|mad)\S*\.f32|\.approx|div\.full|\b(?:add|sub|mul)(?:\.ftz)?\.f32"


@functools.cache
def _text(name):
    return Kernel.of(jobs(name)[0]).text("cuda.cu")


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
