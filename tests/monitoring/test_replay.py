"""Files with dates of report, as they stood on each Monday."""

import numpy as np
import pandas as pd
import pytest

import gpusurv as gs
from gpusurv.data.read import load
from gpusurv.monitoring.replay import Replayed, replay

INCREMENTS = {"date": "date", "reported": "reported", "treat": "duplicate=sum"}


def late_reports(last="2023-05-29"):
    """Half of each week's count comes in after a week, and the rest after two. The week of
    2023-03-06 has an outbreak that is told late, and that of 2023-04-03 a mistake."""
    weeks = pd.date_range("2020-01-06", last, freq="7D")
    halves = np.random.default_rng(1).poisson(10, (2, len(weeks)))
    parts = [
        pd.DataFrame({"date": weeks, "reported": weeks + pd.Timedelta(weeks=n + 1), "count": half})
        for n, half in enumerate(halves)
    ]
    extra = [("2023-03-06", "2023-03-27", 60), ("2023-04-03", "2023-04-10", 90)]
    extra += [("2023-04-03", "2023-04-24", -90)]
    parts.append(pd.DataFrame(extra, columns=parts[0].columns).astype(parts[0].dtypes))
    return pd.concat(parts)


def test_a_replay_gives_each_alarms_real_delay():
    table = load(late_reports(), INCREMENTS)
    history = gs.fit_baseline(table.frame()[:"2022-12-31"])
    design = gs.calibrate(gs.Shewhart(), history, 2000, precision=0.05)
    assert replay(design, table, np.datetime64("2023-01-01")) == [
        Replayed("count", "2023-03-06", "2023-03-27", delay=21, withdrawn=False),
        Replayed("count", "2023-04-03", "2023-04-10", delay=7, withdrawn=True),
    ]
    rows = gs.monitor(design, late_reports(), until="2023-03-20", **INCREMENTS)
    assert rows.status.tolist()[-3:] == ["ok", "incomplete", "incomplete"]
    assert rows.attrs["latest"][0]["date"] == "2023-03-06"


def test_a_backtest_replays_each_year_once(cli):
    late_reports("2024-03-25").to_csv("reports.csv", index=False)
    command = "backtest reports.csv --reported reported --treat duplicate=sum --years 3"
    found = cli(f"{command} --chart shewhart --arl0 2000 --precision 0.1 --json").json
    assert [window["periods"] for window in found["windows"]] == [52]
    replayed = [(one["date"], one["delay"], one["withdrawn"]) for one in found["replayed"]]
    assert replayed == [("2023-03-06", 21, False), ("2023-04-03", 7, True)]


def monday_by_monday(counts, year):
    """The final alarms of a year, the day on which each alarm was new, and those withdrawn."""
    history = gs.fit_baseline(counts[f"{year - 5}" : f"{year - 1}"])
    design = gs.calibrate(history, arl0=260, precision=0.02)
    new, withdrawn = [], []
    for monday in pd.date_range(f"{year}-01-08", f"{year + 1}-06-30", freq="W-MON"):
        told = gs.monitor(design, counts, until=monday, seen=f"{year}.json").attrs
        new += [(alarm["date"], str(monday.date())) for alarm in told["new"]]
        withdrawn += told["withdrawn"]
    rows = gs.monitor(design, counts)
    return rows[rows.alarm & (rows.date.dt.year == year)].date.astype(str), new, withdrawn


@pytest.mark.long
@pytest.mark.parametrize(("name", "year"), [("newport_de", 2011), ("dengue_pr", 2005)])
def test_every_final_alarm_of_real_reports_is_announced_once(real, name, year):
    path = real.parent / "late" / f"{name}.csv"
    if not path.exists():
        pytest.skip("the real counts have no folder of late reports beside them")
    final, new, _ = monday_by_monday(gs.read_counts(path, **INCREMENTS), year)
    dates = [date for date, _ in new]
    assert len(final) and set(final) <= set(dates) and len(dates) == len(set(dates))
    if name == "newport_de":
        assert min(day for date, day in new if date >= "2011-10") == "2011-10-31"
