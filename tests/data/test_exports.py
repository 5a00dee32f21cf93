"""Forms found in public exports. The right values are those that the files were written with."""

import io
import shlex

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from babel.dates import format_date
from support import INPUTS

import gpusurv as gs
from gpusurv.data import selecting, totals
from gpusurv.data.read import load


def read(text, **options):
    return load(io.BytesIO(text if isinstance(text, bytes) else text.encode()), options)


def inspect(cli, name, options=""):
    return cli("inspect --json", next(INPUTS.glob(f"{name}.?sv")), *shlex.split(options))


@pytest.mark.parametrize(
    ("name", "options", "periods", "first", "streams", "total", "note"),
    [
        ("years-by-weeks", "", 156, "2021-01-04", 1, 3167, ""),
        ("years-by-weeks-two-headers", "", 156, "2021-01-04", 1, 3112, ""),
        ("season-and-week", "", 104, "2021-10-04", 1, 967, "week 40"),
        ("flagged-counts", "", 5, "2023-01-02", 1, 161, "flag (p)"),
        ("tsv-with-comma-key", "", 12, "2003-01-06", 6, None, "flag (p)"),
        ("wide-count-ignored", "--count beta", 6, "2023-01-02", 1, 65, ""),
        ("wide-blank-means-zero", "", None, "2021-01-04", 2, None, "may be zeros"),
        ("dash-in-flag-column", "", 8, "2023-01-01", 1, None, "may be zeros"),
        ("zero-denominator", "--population bed_days", 36, "2021-01-01", 1, 318, "missing"),
        ("utc-month-starts", "", 12, "2023-01-01", 1, 78, "local midnight"),
        ("national-week-53", "--weeks consecutive", 366, "2008-12-29", 1, 1830, ""),
        ("calendar-year-iso-week", "", 9, "2024-12-02", 1, 45, "week 1 of 2024"),
        ("area-code-as-count", "--by dep", 3, "2023-01-02", 20, 690, ""),
        ("big5-headers", "", 8, "2023-01-02", 1, None, "cp950"),
        ("units-row", "", 40, "2023-01-01", 2, None, "line 2"),
        ("same-facility-name", "--count 'Fever*'", 18, "2022-01-01", 3, 866, "share a name"),
        ("fiscal-year-month", "", 24, "2021-04-01", 1, 442, "begin in Apr"),
        ("day-numbers", "--origin sas", 20, "2023-01-01", 1, 316, ""),
        ("early-weeks-as-months", "", 10, "2024-01-01", 1, 107, "--weeks"),
        ("early-weeks-as-months", "--weeks iso", 10, "2024-01-01", 1, 107, ""),
        ("period-code-columns", "--count '*'", 18, "2022-01-01", 1, 267, "periodcode"),
        ("cjk-total", "--count '*'", 20, "2023-01-02", 2, 517, "total"),
        ("provisional-months", "", 24, "2022-01-01", 1, 591, "(provisional)"),
        ("footnote-is-a-number", "", 20, "2022-12-31", 1, 501, "25"),
        ("week-ranges", "", 20, "2022-11-07", 1, 228, ""),
        ("sunday-weeks", "", 20, "2023-01-01", 1, 292, ""),
        ("cjk-dates", "", 24, "2022-01-01", 1, 328, ""),
        ("russian-months", "", 24, "2022-01-01", 1, 335, ""),
        ("sas-datetime", "", 22, "2023-01-20", 1, 349, ""),
        ("dotted-year-month", "", 24, "2022-01-01", 1, 356, ""),
        ("pending-word", "--treat word=missing", 21, "2023-01-02", 1, 341, "pending"),
        ("numeric-area-code", "--by district", 12, "2023-01-02", 3, 315, ""),
    ],
)
def test_each_export(cli, name, options, periods, first, streams, total, note):
    found = inspect(cli, name, options).json
    assert (found["first"], len(found["streams"])) == (first, streams)
    assert periods in (None, found["periods"])
    assert total in (None, sum(found["streams"].values()))
    assert note in " ".join(note["text"] for note in found["notes"])
    content = next(INPUTS.glob(f"{name}.?sv")).read_bytes()
    assert sum(found["rows"].values()) == sum(map(bool, content.splitlines()))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("wide-count-ignored", "--count delta", "unknown stream 'delta'"),
        ("national-week-53", "", "--weeks consecutive"),
        ("area-code-as-count", "", "--by dep"),
        ("numeric-area-code", "", "--by district"),
        ("yearly-counts", "", "are yearly"),
        ("quarters", "", "are quarterly"),
        ("day-numbers", "", "--origin sas"),
        ("pending-word", "", "--treat word=missing"),
        ("same-facility-name", "--count 'Fever North Clinic'", "2 columns are named"),
    ],
)
def test_each_refusal_names_its_remedy(cli, name, options, cause):
    found = inspect(cli, name, options)
    assert found.status == 2 and cause in found.err


@pytest.mark.parametrize(
    "spell",
    [
        "Q{q} {y}", "{y}-T{q}", "{y}-{q}", "{q}. Quartal {y}", "{y}-{m:02}-01", "{y}.{share}",
        "{span} {y}", "{y}年第{q}季度",
    ],
)  # fmt: skip
def test_quarters_in_any_spelling_are_not_months(spell):
    spans = ["Jan-Mar", "Apr-Jun", "Jul-Sep", "Oct-Dec"]
    rows = [
        spell.format(y=y, q=q + 1, m=3 * q + 1, share=f"{25 * q:02}", span=spans[q]) + ",7"
        for y in (2021, 2022)
        for q in range(4)
    ]
    with pytest.raises(gs.InputError, match="are quarterly"):
        read("\n".join(["period,cases", *rows]))


def test_a_fiscal_year_that_may_be_named_after_its_end_is_not_guessed():
    dates = pd.date_range("2020-10-01", periods=24, freq="MS")
    text = "year,month,n\n" + "".join(f"{d.year + (d.month > 9)},{d.month},5\n" for d in dates)
    with pytest.raises(gs.InputError, match='year_start="last-oct"'):
        read(text)
    np.testing.assert_array_equal(read(text, year_start="last-oct").frame().index, dates)
    with pytest.raises(gs.InputError, match="fiscal years, and the rows do not show"):
        read("fiscal year,month,n\n" + "".join(f"2021,{m},5\n" for m in range(1, 13)))


def test_a_design_remembers_when_the_season_begins():
    design = gs.calibrate(gs.Cusum(), gs.fit_baseline(INPUTS / "season-and-week.csv"), 50)
    rows = gs.monitor(design, io.StringIO("Season,Week,cases\n2023/24,2,9\n2023/24,3,8\n"))
    assert str(rows.date.iloc[-1].date()) == "2024-01-15"


@pytest.mark.parametrize("language", ["hr", "tr", "uk", "ar", "hi", "th", "ga", "sw", "lt", "vi"])
def test_month_names_in_any_language(language):
    dates = pd.date_range("2022-01-01", periods=14, freq="MS")
    for pattern in ("LLLL y", "d MMMM y"):
        named = [format_date(date, pattern, locale=language) for date in dates]
        found = read("period;n\n" + "".join(f"{name};3\n" for name in named))
        np.testing.assert_array_equal(found.frame().index, dates)


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp932", "年月日,患者数"),
        ("cp949", "날짜,환자수"),
        ("gb18030", "日期,发病数"),
        ("cp1251", "Дата,Число случаев"),
        ("cp1252", "Date,Décès"),
    ],
)
def test_legacy_code_pages(encoding, header):
    found = read(f"{header}\n2024-01-01,3\n2024-01-02,4\n".encode(encoding))
    assert found.names == (header.split(",")[1],)


def test_totals_and_subtotals_are_known_by_their_sums_and_chance_makes_none():
    a, b, c, d = np.random.default_rng(1).poisson(9, (4, 20))
    frame = pd.DataFrame(
        {"p": a + b + c + d, "a": a, "b": b, "q": a + b, "r": c + d, "c": c, "d": d},
        pd.date_range("2024-01-01", periods=20),
    )
    assert load(frame, {}).names == ("a", "b", "c", "d")
    long = frame.rename_axis("date").melt(ignore_index=False).reset_index()
    assert load(long, {"by": "variable"}).account.rows == {"counts": 80, "header": 1, "a total": 60}
    assert len(load(frame, {"treat": "total=keep"}).names) == 7
    assert load(frame, {}, watched=["p"]).names[0] == "p"
    for periods, mean in ((3, 5), (6, 1), (200, 0.01)):
        assert not totals.by_sums(np.random.default_rng(2).poisson(mean, (periods, 5000)) * 1.0)


def test_a_row_that_is_dropped_without_a_reason_stops_the_reading(monkeypatch):
    monkeypatch.setattr(selecting, "filled_down", lambda table, notes: table.take(slice(1, None)))
    with pytest.raises(gs.InputError, match="line 2 would be left out for no known reason"):
        gs.read_counts(gs.example_path())


def test_inspect_shows_the_account(cli):
    shown = cli("inspect", INPUTS / "period-code-columns.csv").out
    assert "Rows: 18 counts; 1 header." in shown
    assert "perioddescription: passed over: it is empty" in shown


def test_tables_of_other_libraries():
    dates = np.arange("2024-01-01", "2024-01-06", dtype="M8[D]")
    columns = {"date": dates, "cases": np.arange(5)}
    for table in (
        columns,
        polars.DataFrame(columns),
        polars.DataFrame(columns).lazy(),
        pyarrow.table(columns),
        np.rec.fromarrays(list(columns.values()), names=list(columns)),
    ):
        assert gs.read_counts(table).cases.to_dict() == dict(
            zip(pd.to_datetime(dates), range(5), strict=True)
        )
    for array in (np.arange(5), [1, 2, 3], polars.Series([1, 2])):
        with pytest.raises(gs.InputError, match="an array needs dates"):
            gs.fit_baseline(array)


def test_one_pair_of_dates_is_a_span():
    def left_out(exclude):
        return (~gs.fit_baseline(gs.example_path(), exclude=exclude).used).sum()

    assert left_out(("2021-03-01", "2021-03-28")) == left_out("2021-03-01..2021-03-28") == 4
    assert left_out((pd.Timestamp("2021-03-01"), np.datetime64("2021-03-28"))) == 4
    assert left_out(["2021-03-01", "2021-03-28"]) == 2


def test_odd_headings_and_units_where_the_dates_are_across():
    with pytest.raises(gs.InputError, match="'one' stands among the counts"):
        read("Year,one,2,3,4,5,6\n2021,3,4,5,6,7,9\n2022,5,4,3,6,7,9\n")
    assert read("area,2023-W01,2023-W02\n,(n),(n)\nnorth,3,4\n").totals == (7,)
