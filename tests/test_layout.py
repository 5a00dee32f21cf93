"""Which way imports point."""

import ast
import graphlib

import pytest
from support import ROOT

LAYERS = [
    *("common", "numerics", "models", "charts", "engine", "runs", "limits", "markov", "choosing"),
    *(
        "data",
        "baseline",
        "methods",
        "designs",
        "monitoring",
        "examples",
        "report",
        "studies",
        "cli",
    ),
]


def _name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {_name(path): path.read_text() for path in (ROOT / "gpusurv").glob("*/**/*.py")}


def _imports(text):
    """Wherever they stand: in functions and for type checking too."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in SOURCES else node.module


def _check(sources):
    graph = {name: set(_imports(text)) & set(sources) for name, text in sources.items()}
    for name, imported in graph.items():
        for other in imported:
            own, theirs = (LAYERS.index(module.split(".")[1]) for module in (name, other))
            assert theirs <= own, f"{name} imports {other}, which is built on it"
    graphlib.TopologicalSorter(graph).prepare()


def test_no_import_points_the_wrong_way_and_none_comes_back():
    _check(SOURCES)


def test_the_check_sees_both_faults():
    with pytest.raises(AssertionError, match="built on it"):
        _check({**SOURCES, "gpusurv.common.bounds": "def f(): import gpusurv.data.calendar"})
    with pytest.raises(graphlib.CycleError):
        _check({**SOURCES, "gpusurv.common.errors": "from gpusurv.common import checks"})


def test_only_the_outer_layers_use_the_public_names():
    for name, text in SOURCES.items():
        assert "import gpusurv as gs" not in text or name.split(".")[1] in ("studies", "cli"), name


def test_no_module_lies_loose_and_the_tests_mirror_the_package():
    assert {path.stem for path in (ROOT / "gpusurv").glob("*.py")} == {"__init__", "__main__"}
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} <= set(LAYERS)
