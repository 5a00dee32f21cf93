"""Every example runs: in the README, the manual, the docstrings, --help and the notebooks."""

import doctest
import re
import shlex
import shutil
import sys

import nbclient
import nbformat
import pytest
from support import ROOT

import gpusurv as gs
from gpusurv.cli import app

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_SIMULATING = ("calibrate", "arl", "compare", "tune", "backtest", "delivered")


def _run(cli, line, *, small=True):
    words = shlex.split(line, comments=True)[1:]
    sized = {"--study", "--replications", "--precision"} & set(words)
    if small and words[0] in _SIMULATING and not sized:
        words += ["--replications", "1000"]
    done = cli("", *words)
    assert done.status == 0, (line, done.err)
    return done.out


def _assert_shown(shown, printed):
    """Each shown line was printed, in that order. A line of dots stands for what is left out."""
    printed = " ".join(printed.split())
    for line in shown.splitlines():
        if (words := " ".join(line.split())) not in ("", "..."):
            assert words in printed, f"the manual shows {words!r}, and the rest is {printed!r}"
            printed = printed.partition(words)[2]


@pytest.fixture
def _files(cli):
    shutil.copy(gs.example_path(), "counts.csv")
    _run(cli, "gpusurv calibrate counts.csv --until 2024-12-31 --arl0 260 -o design.json")


@pytest.mark.usefixtures("_files")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, cli, capsys):
    """`sh` blocks hold gpusurv commands, `toml` ones a study, and `text` ones the output of the
    last command or Python block. `console` blocks need more than a test has."""
    text, names, printed = page.read_text(), {}, ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(block, names)
            printed = capsys.readouterr().out
        elif language == "toml":
            with open("study.toml", "w") as file:
                file.write(block)
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                printed = _run(cli, line, small="```text" not in text)
        elif language == "text":
            _assert_shown(block, printed)
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()


@pytest.mark.usefixtures("_files")
@pytest.mark.parametrize("name", [command.name for command in app.registered_commands])
def test_help_examples(name, cli):
    examples = re.findall(r"^ +(gpusurv .*)", cli(f"{name} --help").out, re.MULTILINE)
    assert examples and all(line.split()[1] == name for line in examples)
    for line in (
        examples if name not in ("reproduce", "doctor", "example") else ()
    ):  # Those have tests.
        _run(cli, line)


@pytest.mark.parametrize(
    "name", [name for name in gs.__all__ if ">>>" in getattr(gs, name).__doc__]
)
def test_docstrings(name):
    test = doctest.DocTestParser().get_doctest(getattr(gs, name).__doc__, {"gs": gs}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.long
def test_notebooks_are_stored_with_their_output_and_run(path, monkeypatch, tmp_path):
    notebook = nbformat.read(path, 4)
    assert any(
        "image/png" in output.get("data", {})
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    )
    monkeypatch.setenv("NOTEBOOK_REPLICATIONS", "300")
    monkeypatch.setenv("PATH", f"{sys.prefix}/bin", prepend=":")
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
