"""The four papers, at a small size."""

import pandas as pd
import pytest

import gpusurv as gs
from gpusurv.studies import fricker, qiu, qiu_figures


def test_engmann_han(cli, tmp_path):
    assert not cli("reproduce engmann-han --replications 5000 -o out").status
    assert {"figure-1", "figure-2"} < {path.stem[12:] for path in tmp_path.glob("out/*.png")}
    cells = pd.read_csv("out/engmann-han-cells.csv", dtype={"table": str, "row": str})
    assert cells[cells.verdict == "unexplained"].note.notna().all()
    arls = (
        cells[(cells.measure != "SDRL") & ~cells.column.str.startswith("member")]
        .set_index(["table", "column", "row"])
        .sort_index()
    )
    assert len(cells) == 1020 and (arls.loc[["1", "2", "3", "8"]].verdict == "agrees").all()
    assert "unexplained" not in set(arls.drop(index="9").verdict)
    assert {arls.verdict[table, "multi-chart", "1.00"] for table in "45"} == {"known misprint"}


def test_the_chain_confirms_that_table_1s_sdrls_are_misprinted():
    chart = gs.Cusum(shift=2.5, limit=3.453125)
    assert gs.run_length(chart, gs.Poisson(1), shift=2.25, method="markov").sdrl > 1.15 * 3.65


def test_alencar(cli):
    cells = pd.DataFrame(cli("reproduce alencar --replications 2000 --json").json["cells"])
    sinh = cells.row.str.startswith("arcsinh")
    assert (
        cells[(cells.table == "3") & (cells.measure == "ARL") & ~sinh].verdict == "agrees"
    ).all()
    assert (cells[(cells.measure == "ARL0") & ~sinh].verdict == "agrees").all()
    assert (
        set(cells[(cells.measure == "ARL0") & sinh].verdict)
        == set(cells[cells.measure == "k"].verdict)
        == {"known misprint"}
    )


@pytest.mark.long
def test_fricker(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(fricker, "OUTBREAKS", fricker.OUTBREAKS[:8:7])
    assert cli("reproduce fricker --replications 3000 -o out").status == 0
    cells = pd.read_csv("out/fricker-cells.csv")
    assert "unexplained" not in set(cells.verdict) and (cells.measure == "limit").sum() == 14
    assert len(list(tmp_path.glob("out/*.png"))) == 8


@pytest.mark.long
def test_qiu(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(
        qiu, "TABLE_1", {key: row[:1] for key, row in qiu.TABLE_1.items() if key[0] == 200}
    )
    for module in (qiu, qiu_figures):
        monkeypatch.setattr(module, "CASES", {"I": qiu.CASES["I"]})
    monkeypatch.setattr(qiu_figures, "_DELTAS", [("first", -0.4), ("first", 0.4), ("all", 0.4)])
    tables = cli("reproduce qiu --replications 400 -o out --json").json["tables"]
    delays = (
        pd.DataFrame(tables["figure 1"])
        .query("chart == 'PCUSUM'")
        .set_index(["shift", "delta"])
        .arl
    )
    assert delays["added", 0.4] < delays["rate", 0.4] < 100 < delays["added", -0.4]
    assert "self-starting" in {row["chart"] for row in tables["figure 6"]}
    assert len(list(tmp_path.glob("out/*.png"))) == 9
