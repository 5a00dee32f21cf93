"""A count at the threshold alarms, and one below it does not."""

import numpy as np
import pandas as pd
import pytest
from cases import CASES, settled
from support import dated, design_of

import gpusurv as gs


def assert_exact(design, counts, rows, tries):
    rows = rows[rows.threshold.notna() & (rows.threshold < 10**6)]
    assert len(rows)
    for row in rows.sample(min(tries, len(rows)), random_state=0).itertuples():
        for count in {max(row.threshold - 1, 0), row.threshold}:
            changed = counts.loc[: row.date].copy()
            changed.loc[row.date, row.stream] = count
            again = gs.monitor(design, changed)
            assert again.alarm[again.date == row.date].any() == (count == row.threshold), row


@pytest.mark.parametrize("name", [name for name in CASES if name != "patients"])
def test_the_threshold_is_exact(name):
    chart, model = settled(name)
    values = gs.simulate(model, 70, seed=2).to_numpy(dtype=float).round()
    counts = dated(np.maximum(values, 0), columns=[f"s{n}" for n in range(model.streams)])
    design = design_of(chart, model)
    assert_exact(design, counts, gs.monitor(design, counts), 3)


@pytest.mark.parametrize("chart", [None, gs.Farrington(alpha=0.01)], ids=str)
def test_the_threshold_is_exact_on_a_history(chart):
    counts = gs.read_counts(gs.example_path())
    baseline = gs.fit_baseline(counts[:"2024"])
    design = gs.calibrate(chart, baseline, None if chart else 100, precision=0.05)
    rows = gs.monitor(design, counts)
    assert_exact(design, counts, rows, 8)
    assert_exact(design, counts, rows[rows.status != "ok"], 4)


def test_until_replays_a_past_day_in_every_output(cli):
    cli("calibrate --until 2024-12-31 --arl0 100 -o d.json --csv limits.csv", gs.example_path())
    assert len(pd.read_csv("limits.csv")) == 1
    whole = cli("monitor d.json --json --csv rows.csv", gs.example_path()).json
    day = whole["alarms"][-1]["date"]
    (latest,) = cli(f"monitor d.json --json --until {day}", gs.example_path()).json["latest"]
    row = pd.read_csv("rows.csv", index_col="date").loc[day]
    assert (latest["date"], latest["status"], row.status) == (day, "alarm", "alarm")
    assert latest["threshold"] == row.threshold <= latest["observed"]
