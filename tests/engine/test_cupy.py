"""What we use of the real CuPy package, which imports without a GPU."""

import ast
import functools
import inspect
import re

import nvrtc
import pytest
from support import ROOT

from gpusurv.charts.operations import Operations

cupy = pytest.importorskip("cupy")


def _uses(root):
    """Each dotted name below `root` in the package, with the keywords that it is called with."""
    for path in (ROOT / "gpusurv").rglob("*.py"):
        if path.stem in ("tracing", "recorder", "__init__"):  # Those never meet CuPy.
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            target = node.func if isinstance(node, ast.Call) else node
            match = isinstance(target, ast.Attribute) and re.fullmatch(
                rf"(?:self\.)?{root}\.([\w.]+)", ast.unparse(target)
            )
            if match:
                yield match[1], [keyword.arg for keyword in getattr(node, "keywords", [])]


def _real(name):
    return functools.reduce(getattr, name.split("."), cupy)


def _signature(function):
    try:
        return str(inspect.signature(function))
    except ValueError:
        return function.__doc__


@pytest.mark.parametrize(("root", "least"), [("cupy", 8), ("xp", 15), ("module", 4)])
def test_every_name_and_keyword_that_we_use_exists(root, least):
    ours = vars(Operations) if root == "xp" else ()
    uses = [
        use for use in _uses(root) if use[0].split(".")[0] not in (*ours, "module", "get_function")
    ]
    assert len({name for name, _ in uses}) >= least
    for name, keywords in uses:
        for keyword in keywords if _real(name) is not None else ():
            assert keyword in _signature(_real(name)) + (_real(name).__doc__ or "") or isinstance(
                _real(name), cupy.ufunc
            ), (name, keyword)


def test_cupy_adds_the_options_that_the_compile_tests_assume():
    source = inspect.getsource(cupy.cuda.compiler)
    assert all(f"options += ('{option}',)" in source for option in nvrtc.ADDED_BY_CUPY)
    assert not re.search("fast.math|fmad", source)
