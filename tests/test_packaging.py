"""The wheel, a git URL, the Dockerfile, and which way imports point."""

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


def _main_job(folder, *commands):
    """Run outside the checkout, on the copy in `folder`. A .pth file there counts."""
    script = (
        f"import site, sys; rest = sys.path[:]; sys.path.clear(); site.addsitedir({folder!r});"
        "sys.path += rest; import gpusurv.cli; print(gpusurv.__file__);"
        "gpusurv.cli.main(sys.argv[1:])"
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return [
        subprocess.run(
            [sys.executable, "-c", script, *command.split()],
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        for command in commands
    ]


@pytest.mark.parametrize("way", ["wheel", "git", "editable"])
def test_an_installed_copy_runs_the_main_job_in_generated_kernels(way, tmp_path):
    source = ["--editable", ROOT]
    if way == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, ROOT], check=True)
        source = list(tmp_path.glob("gpusurv-*-py3-none-any.whl"))
    elif way == "git":
        source = [f"git+{ROOT.as_uri()}"] if (ROOT / ".git").exists() else pytest.skip("no .git")
    subprocess.run([*PIP, "install", *OFFLINE, "--target", "site", *source], check=True)
    (out,) = _main_job(str(tmp_path / "site"), "example")
    assert out.startswith(str(ROOT if way == "editable" else tmp_path))
    assert "2025-09-22" in out and "numpy backend" not in out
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


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert [
        name for name in gs.__all__ if not getattr(gs, name).__doc__ or f"`{name}" not in manual
    ] == []
