"""Dates of report, and periods that are not yet whole."""

import numpy as np
import pandas as pd
import pytest

import gpusurv as gs
from gpusurv.data.read import load

SUM = {"reported": "reported", "treat": "duplicate=sum"}
LAST = {"reported": "reported", "treat": "duplicate=last"}


def _increments(step, periods=60, seed=1):
    """Two areas whose reports come up to four periods late. Some reports take cases back."""
    random = np.random.default_rng(seed)
    rows = [
        (date, date + pd.Timedelta(days=step * delay), area, random.integers(-2, 9))
        for date in pd.date_range("2023-01-04", periods=periods, freq=f"{step}D")
        for area in "ab"
        for delay in range(5)
        if delay == 0 or random.random() < 0.6
    ]
    return pd.DataFrame(rows, columns=["date", "reported", "area", "n"])


@pytest.mark.parametrize(
    ("step", "frequency"), [(7, None), (1, None), (1, "weekly"), (1, "monthly")]
)
@pytest.mark.parametrize("form", ["increments", "revised", "cases"])
def test_as_of_is_the_file_without_its_later_rows(form, step, frequency):
    rows, options = _increments(step), SUM
    if form == "revised":
        rows, options = rows.assign(n=rows.groupby(["date", "area"]).n.cumsum()), LAST
    if form == "cases":
        rows = rows.loc[rows.index.repeat(rows.n.abs() + 1)].drop(columns="n")
        options = {"reported": "reported", "line_list": True}
    rows = rows.sample(frac=1, random_state=0)
    options = {**options, "by": "area", "frequency": frequency}
    table = load(rows, options)
    for day in sorted(set(rows.reported))[35:60:6]:
        known = rows[rows.reported <= day].sort_values("reported").drop(columns="reported")
        plain = load(known, {**options, "reported": None})
        plain = plain.streams([plain.names.index(name) for name in table.names])
        then = table.as_of(np.datetime64(day.date()))
        np.testing.assert_array_equal(then.dates, plain.dates)
        np.testing.assert_array_equal(then.values, plain.values)
        np.testing.assert_array_equal(then.so_far, plain.so_far)
        later_part = table.streams([1]).periods(slice(1, None)).until(np.datetime64(day.date()))
        np.testing.assert_array_equal(later_part.values, plain.values[1:, [1]])
    np.testing.assert_array_equal(table.as_of(table.reported_until).so_far[:2], table.so_far[:2])


def _known_delays(shares, last="2023-12-25"):
    rows = [
        (date, date + pd.Timedelta(weeks=delay), count)
        for date in pd.date_range(end=last, periods=60, freq="7D")
        for delay, count in enumerate(shares)
    ]
    frame = pd.DataFrame(rows, columns=["date", "reported", "n"])
    return frame[frame.reported <= last]


def test_completeness_is_not_biased_by_the_youngest_periods(cli):
    _known_delays([10, 40, 30, 16, 4]).to_csv("late.csv", index=False)
    command = "inspect late.csv --reported reported --treat duplicate=sum"
    found = cli(f"{command} --json").json
    assert [row["share"] for row in found["completeness"]] == pytest.approx(
        [0.1, 0.5, 0.8, 0.96, 1]
    )
    assert (found["incomplete"], found["reported_until"]) == (3, "2023-12-25")
    shown = cli(command).out
    assert "96%" in shown and "--incomplete auto means the last 3 weeks" in shown
    earlier = cli(f"{command} --until 2022-11-14 --json").json
    assert earlier["streams"] == {"n": 10 + 50}


def test_incomplete_follows_the_delays_of_recent_years():
    slow = _known_delays([1, 1, 1, 1, 1], "2015-12-28")
    table = load(pd.concat([slow, _known_delays([80, 20])]), SUM)
    assert table.incomplete == 1
    assert table.as_of(np.datetime64("2015-12-28")).incomplete == 4


def test_a_short_file_shows_its_longest_delay():
    rows = _known_delays([20, 30, 30, 20]).query("date >= '2023-11-27'")
    assert load(rows, SUM).incomplete == 3


def test_a_late_revision_of_all_periods_does_not_make_them_all_incomplete():
    assert load(_known_delays([60, 30, *[0] * 20, 10]), SUM).incomplete == 1


def test_a_first_report_that_brings_the_whole_history_says_nothing_of_delays():
    rows = _known_delays([90, 10])
    rows["reported"] = rows.reported.clip(lower=pd.Timestamp("2023-09-04"))
    assert load(rows, SUM).completeness()[:2] == pytest.approx([0.9, 1])


def test_a_period_with_no_report_yet_is_zero_in_increments_and_unknown_in_revised_figures():
    rows = _known_delays([0, 0, 5]).query("n > 0")
    day = np.datetime64("2023-06-05")
    assert load(rows, SUM).as_of(day).values[-3:, 0].tolist() == [5, 0, 0]
    assert str(load(rows, LAST).as_of(day).dates[-1]) == "2023-05-22"
    with pytest.raises(gs.InputError, match="nothing had been reported"):
        load(rows, SUM).as_of(np.datetime64("2022-11-14"))


def test_faults_in_the_dates_of_report():
    rows = _known_delays([5, 5]).astype(str).reset_index(drop=True)
    with pytest.raises(gs.InputError, match="duplicate=sum.*duplicate=last"):
        load(rows, {"reported": "reported"})
    with pytest.raises(gs.InputError, match="before the date itself"):
        load(_known_delays([0, 5]).query("n > 0"), {**SUM, "reported": "date"})
    rows.loc[0, "reported"] = "soon"
    with pytest.raises(gs.InputError, match="no date of report on line 1"):
        load(rows, SUM)
    rows.loc[0, "reported"] = ""
    table = load(rows, SUM)
    assert (table.values[0, 0], table.as_of(np.datetime64("2023-06-05")).values[0, 0]) == (10, 5)


def test_counts_that_were_changed_in_a_frame_are_not_undone_by_their_reports():
    frame = gs.read_counts(_known_delays([5, 5]), **SUM)
    day = np.datetime64("2023-06-05")
    assert load(frame, {}).until(day).values[-1, 0] == 5
    frame.iloc[0] = 99
    assert load(frame, {}).until(day).values[0, 0] == 99


def test_an_unfinished_week_is_missing_and_its_sum_so_far_is_kept():
    days = pd.Series(2, pd.date_range("2024-01-01", periods=17))
    table = load(days, {"frequency": "weekly"})
    np.testing.assert_array_equal(table.values[:, 0], [14, 14, np.nan])
    assert (table.so_far[:, 0].tolist(), table.incomplete) == ([14, 14, 6], 1)
    assert table.periods(slice(2)).incomplete == 0
    cases = load(
        days.index.to_frame(index=False, name="onset"), {"frequency": "weekly", "line_list": True}
    )
    assert cases.unfinished and not cases.until(np.datetime64("2024-01-21")).unfinished


def test_the_history_is_fitted_as_it_stood():
    rows = _known_delays([10, 40, 30, 20])
    history = gs.fit_baseline(rows, until="2023-11-06", **SUM).history
    assert history.reported_until == np.datetime64("2023-11-06")


def test_a_week_is_whole_on_friday_where_weekends_never_have_a_row():
    days = pd.Series(2, pd.bdate_range("2024-01-01", periods=25))
    table = load(days, {"frequency": "weekly", "treat": "absent=zero"})
    assert (table.values[:, 0].tolist(), table.incomplete) == ([10] * 5, 0)


def test_a_population_is_not_added_up_over_reports():
    table = load(_known_delays([5, 5]).assign(people=900), {**SUM, "population": "people"})
    assert set(table.population[:, 0]) == {900}


def test_a_line_list_stands_on_its_last_report_of_any_disease():
    cases = _known_delays([1]).drop(columns="n").assign(disease="common")
    cases.iloc[5:8, -1] = "rare"
    table = load(cases, {"reported": "reported", "line_list": True, "where": "disease=rare"})
    assert (str(table.reported_until), table.totals) == ("2023-12-25", (3,))
