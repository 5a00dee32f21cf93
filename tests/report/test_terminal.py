"""Tables in the terminal."""

import io

import pytest
from rich.console import Console

from gpusurv.report import terminal

ROWS = [
    {"stream": "東京", "arl0": 1234.5, "se": 20.1, "remark": "[red]as it is"},
    {"stream": "Köln and its suburbs", "arl0": 7.0, "se": 0.5, "remark": None},
]


def shown(monkeypatch, width):
    file = io.StringIO()
    monkeypatch.setattr(terminal, "console", lambda: Console(file=file, width=width))
    terminal.table(ROWS)
    return file.getvalue()


@pytest.mark.parametrize("width", [30, 49, 50, 400])
def test_a_table_looks_as_richs_does_whether_it_fits_or_not(monkeypatch, width):
    ours = shown(monkeypatch, width)
    assert max(map(len, ours.splitlines())) == min(width, 50)
    monkeypatch.setattr(terminal, "_print_unfolded", lambda columns, out: False)
    assert ours == shown(monkeypatch, width)
