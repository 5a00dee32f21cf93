"""Tables that must be joined, summed or filtered, and dates that need more than their own cell."""
# ruff: noqa: E501, RUF001

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpusurv as gs
from gpusurv.data.options import Reading
from gpusurv.data.read import load

CASES = Path(__file__).with_name("cases")
WEEKS = pd.date_range("2023-01-02", periods=30, freq="7D")


def read(*texts, **options):
    return load([io.BytesIO(text.encode()) for text in texts], options)


def later(text, reading, names):
    """As `monitor` reads a new file for a design, whose reading has been stored."""
    stored = Reading.of_design(reading.to_dict(), 3)
    return load(io.BytesIO(text.encode()), {}, remembered=stored, watched=names)


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def said(table):
    return " ".join(note.text for note in table.notes)


def span(table):
    return str(table.dates[0]), str(table.dates[-1])


@pytest.mark.parametrize(
    ("name", "options", "first", "last", "streams", "total", "note"),
    [
        ("joined-files-columns-move", "--where site=Harwick --count flu_pos", "2022-01-03", "2023-07-10", 1, 960, "new header"),
        ("day-and-month-beside-year", "", "2021-01-04", "2023-02-06", 1, 1579, ""),
        ("sum-counts-total-rows", "--by area --treat duplicate=sum", "2023-01-02", "2023-10-02", 2, 1143, "totals"),
        ("line-list-ignores-count", "--line-list --count ill --frequency weekly", "2023-01-02", "2023-12-11", 1, 1411, ""),
        ("line-list-where-loses-quiet-weeks", "--line-list --where disease=Listeria --frequency weekly", "2021-01-04", "2023-11-13", 1, 26, ""),
        ("week-ending-beside-week-number", "", "2021-01-04", "2022-12-26", 1, 882, "last day"),
        ("year-to-date-totals", "", "2021-01-04", "2023-12-25", 1, 82040, "--cumulative"),
        ("year-to-date-totals", "--cumulative", "2021-01-04", "2023-12-25", 1, 3085, "start again"),
        ("sum-with-absent-reporters", "--treat duplicate=sum", "2023-01-02", "2024-02-19", 1, 7001, "too low: 2024-01-29, 2024-02-05, 2024-02-12, 2024-02-19."),
        ("sheet-given-twice", "--sheet Uplands --sheet Coast", "2022-01-03", "2023-02-20", 2, 2424, "each sheet"),
        ("all-ages-total-with-gaps", "--by area --by age", "2023-01-02", "2023-10-02", 8, 4696, "Klein / 00+"),
        ("year-written-once", "", "2020-01-01", "2023-12-01", 1, 423, "filled down"),
        ("weeks-restart-each-january", "", "2017-01-01", "2020-12-20", 1, 3750, "52 a year"),
        ("disease-and-month-in-heading", "", "2022-01-01", "2023-02-01", 4, 1097, ""),
        ("week-columns-without-year", "--year 2023", "2023-01-02", "2023-12-25", 3, 1274, ""),
        ("yearly-rows-among-months", "", "2019-01-01", "2021-12-01", 1, 1081, "lines 2, 3, 4"),
        ("season-week-called-yearly", "--year-start 40", "2021-10-04", "2024-05-13", 1, 845, ""),
        ("short-year-sas", "", "2022-03-04", "2022-03-23", 1, 180, ""),
        ("year-week-any-name", "", "2019-12-30", "2021-12-27", 1, 315, "wk_id"),
        ("unknown-week-column", "--treat misdated=skip", "2022-01-03", "2022-01-17", 2, 39, "2022W99"),
    ],
)  # fmt: skip
def test_each_form(cli, name, options, first, last, streams, total, note):
    found = cli("inspect --json", next(CASES.glob(f"{name}.*")), *shlex.split(options)).json
    assert (found["first"], found["last"], len(found["streams"])) == (first, last, streams)
    assert sum(found["streams"].values()) == total
    assert note in " ".join(note["text"] for note in found["notes"])


def test_the_note_on_absent_reporters_lists_their_periods():
    table = load(CASES / "sum-with-absent-reporters.csv", {"treat": "duplicate=sum"})
    (note,) = (note for note in table.notes if note.kind == "reporters")
    assert note.dates == tuple(map(str, table.dates[-4:]))


def test_running_totals_that_start_again_keep_each_first_period():
    assert np.sum(load(CASES / "year-to-date-totals.csv", {"cumulative": True}).values) == 3085
    counts = pd.Series(np.arange(104) % 5 + 3, pd.date_range("2021-10-04", periods=104, freq="7D"))
    seasons = counts.groupby(np.arange(104) // 52).cumsum()
    assert load(seasons, {"cumulative": True}).values[:, 0].tolist() == counts.tolist()
    corrected = counts.cumsum() - 100 * (np.arange(104) >= 30)
    assert np.isnan(load(corrected, {"cumulative": True}).values[30, 0])


def _ages(total="Total", extra=0):
    counts = np.random.default_rng(1).poisson(20, (len(WEEKS), 3))
    rows = [
        (week.date(), age, count)
        for week, own in zip(WEEKS, counts, strict=True)
        for age, count in zip(
            ["young", "middle", "old", total], [*own, own.sum() + extra], strict=True
        )
    ]
    return csv("week,age,n", rows), counts.sum(axis=1)


def test_a_total_that_only_its_sums_show_is_remembered_for_a_short_file():
    text, sums = _ages("Land")
    table = read(text, treat="duplicate=sum")
    assert table.values[:, 0].tolist() == sums.tolist()
    short = "week,age,n\n2024-01-01,young,1\n2024-01-01,old,2\n2024-01-01,Land,3\n"
    assert later(short, table.reading, table.names).totals == (3,)
    assert later(short.replace("Land", "middle"), table.reading, table.names).totals == (6,)


def test_subtotals_stay_out_of_a_sum_and_a_label_that_may_be_a_total_is_named():
    areas = {"A": 1, "B": 2, "North total": 3, "C": 4, "Total South": 4, "Total": 7}
    text = csv("week,area,n", [("2023-01-02", *pair) for pair in areas.items()])
    assert read(text, treat="duplicate=sum").totals == (7,)
    assert "'Land' is always a little above" in said(
        read(_ages("Land", 5)[0], treat="duplicate=sum")
    )


def test_two_groups_of_like_size_are_no_total():
    random = np.random.default_rng(2)
    rows = [
        (week.date(), sex, random.poisson(mean))
        for week in WEEKS
        for sex, mean in (("f", 5050), ("m", 5000), ("unknown", 50))
    ]
    table = read(csv("week,sex,n", rows), treat="duplicate=sum")
    assert table.totals == (sum(row[-1] for row in rows),)


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_design_reads_its_files_as_its_history_was_read(version):
    def stored(name, watched, **options):
        reading = Reading.of_design(options, version)
        assert Reading.of_design(reading.to_dict(), 3) == reading
        return load(CASES / f"{name}.csv", {}, remembered=reading, watched=watched)

    summed = stored("sum-counts-total-rows", ["Eastmoor"], by=["area"], treat=["duplicate=sum"])
    assert sum(summed.totals) == 2 * 1143 and "calibrate it again" in said(summed)
    cases = stored("line-list-ignores-count", ["cases"], line_list=True, count=["ill"])
    assert (cases.names, cases.totals) == (("cases",), (105,))
    assert span(stored("week-ending-beside-week-number", ["cases"]))[0] == "2021-01-10"
    assert stored("short-year-sas", ["visits"], sheet="Data").totals == (180,)


def test_a_design_finds_its_streams_in_the_code_page_that_it_was_made_with():
    content = "date,Śląskie\n2024-01-01,1\n".encode("cp1250")
    misread = "Śląskie".encode("cp1250").decode("cp1252")
    assert load(io.BytesIO(content), {}, watched=[misread]).names == (misread,)


def test_files_are_joined_by_column_name_and_lines_are_named_with_their_file(cli):
    Path("2022.csv").write_text("Week,flu,rsv\n2022-12-19,1,2\n2022-12-26,3,4\n")
    Path("2023.csv").write_text("Title\nrsv;covid;week\n5;6;2023-01-02\n7;NA;2023-01-09\n")
    found = cli("inspect 2022.csv 2023.csv --json").json
    assert found["streams"] == {"flu": 4, "rsv": 18, "covid": 6}
    assert found["missing"] == {"flu": 2, "rsv": 0, "covid": 3}
    assert "line 4 of 2023" in str(found["notes"])
    assert cli("inspect 2022.csv 2023.csv --csv 2023.csv").status == 2
    assert "given twice" in cli("inspect 2022.csv ./2022.csv").err
    assert "in none.csv: it cannot be read" in cli("inspect 2022.csv none.csv").err
    Path("2024.csv").write_text("day,rsv\n2024-01-01,1\n")
    assert "has no column 'Week'" in cli("inspect 2022.csv 2024.csv").err


def test_rows_are_never_read_by_a_header_that_is_not_theirs():
    first = csv("week,flu,rsv", [(week.date(), 1, 2) for week in WEEKS[:5]])
    moved = csv("rsv,flu,week", [(2, 1, week.date()) for week in WEEKS[5:]])
    assert read(first + moved).totals == (30, 60)
    renamed = csv("Datum,RS-Virus,Grippe", [(week.date(), 2, 1) for week in WEEKS[5:]])
    with pytest.raises(gs.InputError, match="line 7 looks like a new header"):
        read(first + renamed)
    unknown = csv("Fälle,Tests,Datum", [(2, 1, week.date()) for week in WEEKS[5:]])
    with pytest.raises(gs.InputError, match="line 7 looks like a new header"):
        read(first + unknown)


def test_a_list_of_paths_goes_from_the_history_to_the_alarms():
    counts = gs.read_counts(gs.example_path())
    paths = []
    for year, part in counts.groupby(counts.index.year):
        paths.append(f"{year}.csv")
        part.astype(int).to_csv(paths[-1])
    pd.testing.assert_frame_equal(gs.read_counts(paths), counts)
    design = gs.calibrate(gs.Cusum(), gs.fit_baseline(paths, until="2024-12-31"), 50, precision=0.1)
    pd.testing.assert_frame_equal(gs.monitor(design, paths[-2:]), gs.monitor(design, counts))


def test_sheets_and_files_that_are_named_after_a_year_give_it_to_their_weeks():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame([["Notes"]]).to_excel(book, sheet_name="About", header=False, index=False)
        for year in (2021, 2022):
            weeks = pd.DataFrame({"Week": range(1, 53), "Cases": year - 2020})
            weeks.to_excel(book, sheet_name=f"Cases {year}", index=False)
    table = load("book.xlsx", {"sheet": "*"})
    assert (span(table), table.totals) == (("2021-01-04", "2022-12-26"), (156,))
    with pytest.raises(gs.InputError, match="named after 2022"):
        load("book.xlsx", {"sheet": "*", "year": 2021})


def test_a_year_is_not_remembered_and_goes_up_when_the_weeks_start_again():
    text = csv("week,n", [(week, 1) for week in (50, 51, 52, 1, 2)])
    table = read(text, year=2022)
    assert span(table) == ("2022-12-12", "2023-01-09")
    with pytest.raises(gs.InputError, match="no year"):
        later(text, table.reading, table.names)
    across = read("area,Nov,Dec,Jan,Feb\nnorth,1,2,3,4\n", year=2022)
    assert span(across) == ("2022-11-01", "2023-02-01")


@pytest.mark.parametrize("pattern", ["%d-%b", "%b %d", "%d/%m", "%d.%m."])
@pytest.mark.parametrize("step", ["D", "7D"])
def test_days_without_a_year(pattern, step):
    dates = pd.date_range("2022-10-03", "2023-03-27", freq=step)
    text = csv("when,n", [(f"{day:{pattern}}", 1) for day in dates])
    with pytest.raises(gs.InputError, match="no year"):
        read(text)
    assert span(read(text, year=2022)) == ("2022-10-03", "2023-03-27")


def test_a_week_at_the_new_year_may_carry_its_iso_year():
    dates = pd.date_range("2019-11-04", periods=20, freq="7D")
    table = read(csv("year,starting,n", [(f"{d:%G}", f"{d:%d-%b}", 1) for d in dates]))
    np.testing.assert_array_equal(table.frame().index, dates)


def test_one_day_beside_its_year_is_no_month_and_age_groups_are_no_days():
    assert span(read("Year,Week starting,n\n2021,04-Jan,3\n"))[0] == "2021-01-04"
    ages = ("1-4", "5-9", "10-14", "11-19")
    text = csv("year,week,age,n", [(2023, week, age, 2) for week in (1, 2) for age in ages])
    assert read(text, treat="duplicate=sum").values[:, 0].tolist() == [8, 8]


def test_files_whose_dates_are_in_different_orders_are_refused():
    texts = [
        csv("week,n", [(f"{w:{form}}", 1) for w in WEEKS]) for form in ("%d/%m/%Y", "%m/%d/%Y")
    ]
    with pytest.raises(gs.InputError, match="write all dates in one order"):
        read(*texts, date_order="dmy")


def test_months_with_short_years_are_still_months():
    dates = pd.date_range("2019-01-01", periods=40, freq="MS")
    table = read(csv("month,n", [(f"{d:%b-%y}", 1) for d in dates]))
    np.testing.assert_array_equal(table.frame().index, dates)


def test_what_a_history_showed_of_its_weeks_holds_for_a_short_file():
    ending = load(CASES / "week-ending-beside-week-number.csv", {})
    # In 2026 this Sunday both ends ISO week 1 and begins MMWR week 1.
    short = later(
        "date,year,week,cases\n2026-01-04,2026,1,5\n2026-01-11,2026,2,5\n",
        ending.reading,
        ["cases"],
    )
    assert span(short)[0] == "2025-12-29"
    restarting = load(CASES / "weeks-restart-each-january.csv", {})
    short = later("week_start,cases\n2021-01-01,4\n2021-01-08,5\n", restarting.reading, ["cases"])
    assert short.dates[0] == restarting.dates[-1] + 7


def test_leftover_days_join_the_last_of_weeks_that_restart():
    dates = [
        d for year in (2021, 2022) for d in pd.date_range(f"{year}-01-01", periods=53, freq="7D")
    ]
    table = read(csv("week,n", [(d.date(), 1) for d in dates]))
    assert table.values[:, 0].tolist() == 2 * [*[1] * 51, 2]


def test_of_two_date_columns_the_period_is_read_and_not_its_publication():
    def with_lag(days):
        rows = [((week + pd.Timedelta(days=days)).date(), week.date(), 1) for week in WEEKS]
        return csv("published,week,n", rows)

    assert span(read(with_lag(2)))[0] == "2023-01-02"
    with pytest.raises(gs.InputError, match="several columns hold dates"):
        read(with_lag(16))


def test_what_is_passed_over_as_a_repeat_or_a_total_is_checked_first():
    days = pd.date_range("2023-01-01", periods=30)
    counts = np.random.default_rng(3).poisson(20, 30)
    shifts = read(csv("date,day,night", zip(days.date, counts, counts[::-1], strict=True)))
    assert "day does not agree with the dates" in said(shifts)
    assert not said(read(csv("date,day,n", zip(days.date, days.day, counts, strict=True))))
    assert "do not add up" in said(read("date,a,b,total\n2023-01-01,1,2,9\n2023-01-02,1,2,3\n"))
    assert "do not add up" in said(
        read(csv("date,n", [*zip(days.date, counts, strict=True), ("Total", 7)]))
    )
    months = (CASES / "yearly-rows-among-months.csv").read_text()
    with pytest.raises(gs.InputError, match=r"line 3 \('2020'\), and they are not the sums"):
        read(months.replace("2020,349", "2020,350"))


def test_columns_of_years_and_weeks_are_known_by_their_values():
    table = read(csv("sene,hafta,vaka", [(*d.isocalendar()[:2], 7) for d in WEEKS]))
    assert (span(table)[0], table.names) == ("2023-01-02", ("vaka",))
    large = read(csv("id,weekly cases", [(f"{d:%G%V}", 40_000 + 99 * d.day) for d in WEEKS]))
    assert span(large)[0] == "2023-01-02"
    serial = read(csv("x,n", [((d - pd.Timestamp("1899-12-30")).days, 7) for d in WEEKS]))
    assert span(serial)[0] == "2023-01-02"
    counts = np.random.default_rng(4).poisson(45_000, (30, 2))
    with pytest.raises(gs.InputError, match="holds dates"):
        read(csv("a,b", counts))


def test_labels_that_are_written_once_are_filled_down_before_rows_are_selected():
    rows = [
        (area if not at else "", week.date(), n)
        for area, n in (("a", 1), ("b", 2))
        for at, week in enumerate(WEEKS)
    ]
    text = csv("area,week,n", rows)
    assert read(text, by="area").totals == (30, 60)
    assert read(text, where="area=b").totals == (60,)


def test_where_leaves_rows_out():
    text, _ = _ages()
    table = read(text, by="age", where=["age!=total", "age!=old"])
    assert table.names == ("young", "middle")
    with pytest.raises(gs.InputError, match="did you mean 'Total'"):
        read(text, by="age", where="age!=Totl")


CASE_LIST = "case_id,onset\n1,2023-01-02\n2,2023-01-03\n2,2023-01-05\n3,2023-01-06\n"


def test_repeated_case_ids_are_noted_and_can_be_counted_once():
    table = read(CASE_LIST, line_list=True)
    assert table.totals == (4,) and "case_id repeats on lines 3 ('2'), 4 ('2')" in said(table)
    once = read(CASE_LIST, line_list=True, treat="duplicate=last")
    assert once.values[:, 0].tolist() == [1, 0, 0, 1, 1]


def test_a_case_without_a_date_at_the_end_of_a_line_list_is_no_footnote():
    with pytest.raises(gs.InputError, match="not given for 1 case of 5"):
        read(CASE_LIST + "4,\n", line_list=True)
    assert read(CASE_LIST.replace("onset", "onset\n(no.),") + "```\n", line_list=True).totals == (
        4,
    )
    assert read(CASE_LIST + "Source: an invented list,\n", line_list=True).totals == (4,)


@pytest.mark.parametrize(
    ("text", "options", "refused"),
    [
        ("date,n\n2023-01-02,1\n", {"sheet": "Data"}, "sheet"),
        ("date,n\n2023-01-02,1\n", {"year": 2022}, "year"),
        ("date,n\n2023-01-02,1\n", {"year_start": "apr"}, "year_start"),
        ("date,n\n2023-01-02,1\n", {"line_list": True, "cumulative": True}, "cumulative"),
        ("date,n\n2023-01-02,1\n", {"line_list": True, "treat": "duplicate=first"}, "case ids"),
        ("area,2023-01,2023-02\na,1,2\n", {"line_list": True}, "line_list"),
        ("area,2023-01,2023-02\na,1,2\n", {"date": "area"}, "date names"),
        ("area,2023-01,2023-02\na,1,2\n", {"reported": "area"}, "reported"),
    ],
)
def test_an_option_that_cannot_be_applied_is_refused(text, options, refused):
    with pytest.raises(gs.InputError, match=refused):
        read(text, **options)


def test_an_option_that_had_nothing_to_settle_is_noted():
    assert "weeks changed nothing" in said(read("date,n\n2023-01-02,1\n", weeks="mmwr"))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Śląskie", "Łódzkie", "Małopolskie", "Świętokrzyskie"]),
        ("cp1250", ["Gdańsk", "Poznań"]),
        ("cp1250", ["Wrocław"]),
        ("cp1250", ["Středočeský", "Plzeňský", "Ústecký", "Vysočina"]),
        ("cp1250", ["Počet případů"]),
        ("cp1250", ["Győr", "Pécs", "Hódmezővásárhely"]),
        ("iso8859_2", ["Śląskie", "Dolnośląskie", "Łódzkie"]),
        ("cp1254", ["İstanbul", "Muğla", "Eskişehir", "Çanakkale"]),
        ("cp1254", ["Vaka sayısı"]),
        ("cp1257", ["Klaipėda", "Šiauliai", "Panevėžys"]),
        ("cp1257", ["Rīga", "Liepāja", "Jēkabpils"]),
        ("cp850", ["Fälle", "München", "Köln", "Gießen"]),
        ("cp850", ["Thüringen"]),
        ("cp850", ["Fälle"]),
        ("cp1252", ["Zürich", "Genève", "Île-de-France", "São Paulo", "Ålesund", "Tromsø"]),
        ("cp1252", ["Liège"]),
        ("cp1252", ["Logroño", "Cádiz"]),
        ("cp1252", ["København", "Næstved", "Århus"]),
        ("cp1252", ["Suðurnes", "Höfuðborgarsvæðið", "Þórshöfn"]),
        ("cp1252", ["Forlì", "Cefalù", "Città"]),
        ("cp932", ["インフルエンザ", "コロナ"]),
        ("cp1253", ["Κρούσματα", "Θεσσαλονίκη"]),
    ],
)  # fmt: skip
def test_code_pages(encoding, names):
    rows = [(f"2024-01-0{day}", *range(day, day + len(names))) for day in (1, 2)]
    content = csv(",".join(["date", *names]), rows).encode(encoding)
    assert load(io.BytesIO(content), {}).names == tuple(names)
