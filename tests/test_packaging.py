"""The wheel, a git URL, the Dockerfile, and which way imports point."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import gpusurv as gs

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job(way, tmp_path):
    if way == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, ROOT], check=True)
        (source,) = tmp_path.glob("gpusurv-*-py3-none-any.whl")
    elif (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    subprocess.run([*PIP, "install", *OFFLINE, "--target", "site", source], check=True)
    script = "import gpusurv.cli; print(gpusurv.__file__); gpusurv.cli.main(['example'])"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    assert (
        done.stdout.startswith(str(tmp_path))
        and "2025-09-22" in done.stdout
        and "numpy backend" not in done.stdout
    )
    assert {path.name for path in Path("gpusurv-example").iterdir()} == {
        "counts.csv",
        "design.json",
        "chart.png",
        "report.html",
    }


def test_the_dockerfile_passes_its_linter():
    linter = shutil.which("hadolint", path=Path(sys.executable).parent) or pytest.skip(
        "no hadolint"
    )
    done = subprocess.run([linter, ROOT / "Dockerfile"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


LAYERS = [
    {"data", "models"},
    {"charts"},
    {"engine"},
    {"design", "baseline"},
    {"monitoring", "examples"},
    {"report", "studies"},
    {"cli"},
]


def test_imports_point_one_way():
    rank = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "gpusurv").glob("*/**/*.py"):
        own = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text())):
            other = (getattr(node, "module", None) or ".").split(".")[:2][-1]
            if (
                isinstance(node, ast.ImportFrom)
                and node.module.startswith("gpusurv.")
                and other in rank
            ):
                assert rank[other] <= rank[own] and (own != "data" or other == "data"), (
                    path,
                    node.module,
                )


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert [
        name for name in gs.__all__ if not getattr(gs, name).__doc__ or f"`{name}" not in manual
    ] == []
