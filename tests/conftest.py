import dataclasses
import json
import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from gpusurv.cli import main


def pytest_configure(config):
    """Compiled kernels stay out of the home folder, and are shared by the workers."""
    paths = [str(config.rootpath), *filter(None, [os.environ.get("PYTHONPATH")])]
    os.environ["PYTHONPATH"] = os.pathsep.join(paths)  # A child runs this checkout too.
    os.environ.setdefault("GPUSURV_CACHE", str(config.rootpath / ".pytest_cache" / "kernels"))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def real():
    folder = os.environ.get("GPUSURV_REAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GPUSURV_REAL_DATA names no folder of real counts")
    return Path(folder)


@dataclasses.dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda text: pytest.fail(f"{text} is not JSON"))


@pytest.fixture
def cli(capsys):
    """Runs the command line. A string is split at spaces; later arguments are taken whole."""

    def run(words, *more):
        with pytest.raises(SystemExit) as stopped:
            main([*words.split(), *map(str, more)])
        return Finished(stopped.value.code or 0, *capsys.readouterr())

    return run
