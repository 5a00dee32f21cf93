"""Files as they come."""

import io

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from epiweeks import Week
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import gpusurv as gs
from gpusurv.common import bounds
from gpusurv.data.read import load


def read(text, **options):
    return load(io.BytesIO(text if isinstance(text, bytes) else text.encode()), options)


def days(*cells):
    return "date,cases\n" + "".join(f"2024-03-{n:02},{cell}\n" for n, cell in enumerate(cells, 1))


def _sheet(*rows):
    return pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object)


def _named(language, pattern):
    return lambda d: [format_date(d, pattern, locale=language)]


def _strftime(*patterns):
    return lambda d: [d.strftime(pattern) for pattern in patterns]


def _season(year, part, start):
    year -= part < start
    return f"{year}/{(year + 1) % 100:02}"


def _week_of_season(date):
    year = date.isocalendar().year - (date.isocalendar().week < 40)
    week = (date - pd.Timestamp.fromisocalendar(year, 40, 1)).days // 7 + 1
    return [f"{year}/{year + 1}", str(week)]


_NEEDS = {
    "SAS date": {"origin": "sas"},
    "Season": {"year_start": 40},
    "fiscal year": {"year_start": "apr"},
}

# For each frequency: the date columns' names, and how a date is written in them.
ANY = [
    *[
        (["date"], _strftime(p))
        for p in (
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%Y-%m-%dT17:00:00",
            "%d-%b-%y",
            "%d%b%Y:00:00:00",
            "%Y年%m月%d日",
            "%Y. %m. %d.",
            "%Y-%m-%d (provisional)",
        )
    ],
    *[
        (["date"], _named(language, "d MMMM y"))
        for language in ("en", "de", "fr", "es", "it", "nl", "pl", "ru")
    ],
    (["date"], lambda d: [str((d - pd.Timestamp("1899-12-30")).days)]),
    (["date"], lambda d: [str(int(d.timestamp()))]),
    (["date"], lambda d: [(d - pd.Timedelta(hours=2)).strftime("%Y-%m-%dT%H:%M:%SZ")]),
    (["SAS date"], lambda d: [str((d - pd.Timestamp("1960-01-01")).days)]),
    (["Year", "Month", "Day"], _strftime("%Y", "%m", "%d")),
]
SPELLINGS = {
    "D": [
        *ANY,
        (["date"], _strftime("%m/%d/%y")),
        (["seen"], _strftime("%d%b%y:00:00:00.000")),
        (["x"], _strftime("%Y%m%d")),
        (["time"], lambda d: [f"{d.year + (d.day_of_year - 1) / (365 + d.is_leap_year):.5f}"]),
    ],
    "W-MON": [
        *ANY,
        (["week"], _strftime("%G-W%V")),
        (["Year", "Week starting"], _strftime("%Y", "%d-%b")),
        (["Sunday", "week"], lambda d: [f"{d + pd.Timedelta(days=6):%Y-%m-%d}", f"{d:%V}"]),
        (["Season", "season week"], _week_of_season),
        (["iso_id"], _strftime("%G%V")),
        (["period"], lambda d: [f"{d:%Y-%m-%d}/{d + pd.Timedelta(days=6):%Y-%m-%d}"]),
        (["period"], lambda d: [f"{d:%d %b} - {d + pd.Timedelta(days=6):%d %b %Y}"]),
        (["period"], _strftime("%G年第%V週")),
        (["Season", "ISO week"], lambda d: [_season(*d.isocalendar()[:2], 40), f"{d:%V}"]),
        (["Woche"], _strftime("KW %V/%G")),
        (["ISO year", "ISO week"], _strftime("%G", "%V")),
    ],
    "W-SUN": [
        (["MMWR year", "MMWR week"], lambda d: list(map(str, Week.fromdate(d.date()).weektuple()))),
        (["period"], lambda d: ["{}SunW{}".format(*Week.fromdate(d.date()).weektuple())]),
        (["epiweek"], lambda d: [Week.fromdate(d.date()).cdcformat()]),
    ],
    "MS": [
        ANY[0],
        (["month"], _strftime("%Y-%m")),
        (["month"], _named("fr", "MMM y")),
        (["month"], _strftime("%Y.%m")),
        (["month"], _strftime("%Y년 %m월")),
        (["month"], _named("hr", "LLLL y")),
        (["fiscal year", "month"], lambda d: [str(d.year - (d.month < 4)), f"{d:%b}"]),
        (["year", "month"], _strftime("%Y", "%B")),
        (["time"], lambda d: [f"{d.year + (d.month - 1) / 12:.3f}"]),
    ],
}


def _folded(frame, frequency, number, years_across):
    """Years by weeks or months, in either direction."""
    weekly, axes = frequency != "MS", ["year", "part"]
    cells = {
        (name, *(d.isocalendar()[:2] if weekly else (d.year, d.month))): number(n)
        for name in frame
        for d, n in frame[name].items()
    }
    years = range(frame.index[0].year - 1, frame.index[-1].year + 2)
    grid = pd.Series(cells).reindex(
        pd.MultiIndex.from_product(
            [frame, years, range(1, 54 if weekly else 13)], names=["area", *axes]
        ),
        fill_value="",
    )
    grid = grid.unstack(axes[not years_across]).reset_index()
    return list(map(str, grid.columns)), grid.astype(str).to_numpy().tolist()


@st.composite
def written_series(draw):
    """A frame of counts, the rows of a file that holds it, and the options that the file needs."""
    frequency = draw(st.sampled_from(list(SPELLINGS)))
    heads, spell = draw(st.sampled_from(SPELLINGS[frequency]))
    start = draw(st.dates(pd.Timestamp("1990-01-01").date(), pd.Timestamp("2030-01-01").date()))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    form = draw(
        st.sampled_from(
            ["wide", "long", "running", "across", "cases", "folded", "summed", "weighted", "headed"]
        )
    )
    index = pd.date_range(start, periods=draw(st.integers(35, 60)), freq=frequency)
    names = ["Zürich", "north, upper", "Île"][: draw(st.integers(1, 3))]
    frame = pd.DataFrame(
        random.integers(
            0, 4 if form == "cases" else draw(st.sampled_from([9, 3000])), (len(index), len(names))
        ),
        index,
        names,
    )
    frame.iloc[0], frame.iloc[-1] = int(form != "running"), 1
    number = draw(
        st.sampled_from(
            [
                str,
                "{} p".format,
                "{:,}".format,
                lambda n: f"{n:,}".replace(",", "\u00a0"),
                lambda n: f"{n:,}".replace(",", "."),
            ]
        )
    )
    options = {"thousands": "."} if "." in number(1000) else {}
    options |= _NEEDS.get(heads[0], {})
    # In some years a Sunday ends an ISO week and begins the MMWR week of the same number.
    sundays = [(d + pd.Timedelta(days=6)).date() for d in index]
    assume(
        heads[0] != "Sunday" or any(Week.fromdate(d).week != d.isocalendar().week for d in sundays)
    )
    if form == "folded" and frequency in ("W-MON", "MS"):
        return (
            frame,
            *_folded(frame, frequency, number, draw(st.booleans())),
            options | dict.fromkeys(("origin", "year_start")),
        )
    if (
        form in ("across", "headed")
        and len(heads) == 1
        and frequency != "W-SUN"
        and not spell(index[0])[0].replace(".", "", 1).isdigit()
    ):
        if form == "headed" and len(names) > 1 and spell is ANY[0][1]:
            header = ["site", *(f"{name} {spell(d)[0]}" for name in names for d in index)]
            row = ["A", *(number(n) for name in names for n in frame[name])]
            return frame.add_prefix("A / "), header, [row], options
        return (
            frame,
            ["area", *(spell(d)[0] for d in index)],
            [[name, *map(number, frame[name])] for name in names],
            options,
        )
    if form == "cases" and frequency == "D":
        rows = [
            [*spell(d), name] for name in names for d, n in frame[name].items() for _ in range(n)
        ]
        return frame, [*heads, "area"], rows, {**options, "by": "area", "line_list": True}
    if form == "summed":
        rows = [
            [*spell(d), name, age, number(part)]
            for name in names
            for d, n in frame[name].items()
            for age, part in (("young", n // 3), ("old", n - n // 3), ("All ages", n))
        ]
        options |= {"by": "area", "treat": "duplicate=sum"}
        return frame, [*heads, "area", "age", "cases"], rows, options
    if form == "weighted" and frequency == "D":
        rows = [
            [*spell(d), name, number(part)]
            for name in names
            for d, n in frame[name].items()
            for part in (n // 2, n - n // 2)
        ]
        options |= {"by": "area", "line_list": True, "count": "ill"}
        return frame, [*heads, "area", "ill"], rows, options
    if form == "long":
        rows = [[*spell(d), name, number(n)] for name in names for d, n in frame[name].items()]
        return frame, [*heads, "area", "cases"], rows, {**options, "by": "area"}
    shown = frame.cumsum() if form == "running" else frame
    rows = [
        [*spell(d), *map(number, row)]
        for d, row in zip(index, shown.to_numpy().tolist(), strict=True)
    ]
    if draw(st.booleans()):
        rows.append(["Total", *[""] * (len(heads) - 1), *map(number, frame.sum())])
    return frame, [*heads, *names], rows, {**options, "cumulative": form == "running"}


@settings(
    max_examples=500,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(written_series(), st.data())
@pytest.mark.long
def test_any_series_in_any_form_reads_back_the_same(written, data):
    frame, header, rows, options = written

    def choose(*choices):
        return data.draw(st.sampled_from(choices))

    if "part" not in header and choose(True, False):
        np.random.default_rng(0).shuffle(rows)
    kind, buffer = choose("csv", "csv", "csv", "xlsx", "parquet"), io.BytesIO()
    dressed = _sheet(
        *choose([], [["Notified cases"], []]),
        header,
        *rows,
        *choose([], [[], ["Source: invented"]]),
    )
    if kind == "parquet":
        pd.DataFrame(rows, columns=header).to_parquet(buffer)
    elif kind == "xlsx":
        dressed.to_excel(buffer, header=False, index=False)
    else:
        text = dressed.to_csv(
            sep=choose(",", ";", "\t", "|"),
            lineterminator=choose("\n", "\r\n", "\r"),
            header=False,
            index=False,
        )
        legacy = ["cp1252"] if text.encode("cp1252", "ignore").decode("cp1252") == text else []
        buffer.write(text.encode(choose("utf-8", "utf-8-sig", "utf-16", *legacy)))
    found = read(buffer.getvalue(), **options).frame()
    np.testing.assert_array_equal(found.index, frame.index)
    np.testing.assert_array_equal(found[frame.columns], frame)


@settings(
    max_examples=50,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.data())
def test_a_table_reads_the_same_when_it_is_split_or_given_totals(data):
    def choose(*choices):
        return data.draw(st.sampled_from(choices))

    random = np.random.default_rng(data.draw(st.integers(0, 999)))
    dates = pd.date_range("2022-10-03", periods=30, freq=choose("D", "7D", "MS"))
    index = pd.MultiIndex.from_product(
        [dates.strftime("%Y-%m-%d"), ["north", "south", "west"], ["young", "old"]],
        names=["date", "area", "age"],
    )
    table = pd.DataFrame({"n": random.poisson(choose(4, 300), len(index))}, index).reset_index()
    by = choose([], ["area"], ["age"], ["area", "age"])
    expected = table.groupby(["date", *by]).n.sum()
    expected = expected.unstack(by) if by else expected.to_frame()
    names = [" / ".join(name) if len(by) > 1 else name for name in expected]

    labels = choose({"area": "Total", "age": "Total"}, {"area": "Country", "age": "any"})
    for column in choose([], ["age"], ["area"], ["age", "area"]):
        totals = table.groupby([c for c in ("date", "area", "age") if c != column]).n.sum()
        table = pd.concat([table, totals.reset_index().assign(**{column: labels[column]})])
    split = choose("date", "area", None)
    part_of = random.integers(0, 3, len(table)) if split is None else table[split].str[:5]
    texts = [
        part[list(random.permutation(part.columns))].to_csv(index=False)
        for _, part in table.groupby(np.asarray(part_of))
    ]
    if choose(True, False):
        texts = ["".join(texts)]
    files = [io.BytesIO(text.encode()) for text in texts]
    found = load(files, {"by": by, "treat": "duplicate=sum"}).frame()
    assert sorted(found) == sorted(names)
    np.testing.assert_array_equal(found.index, dates)
    np.testing.assert_array_equal(found[names], expected)


def test_a_real_week_53_is_kept_and_none_is_invented():
    assert [str(d) for d in read("week,n\n2020-W52,1\n2020-W53,2\n2021-W01,3\n").dates] == [
        "2020-12-21",
        "2020-12-28",
        "2021-01-04",
    ]
    assert str(read("week,n\n2024-W52,1\n2025-W01,2\n").dates[1]) == "2024-12-30"
    with pytest.raises(gs.InputError, match="no such date on line 3"):
        read("week,n\n2024-W52,1\n2024-W53,2\n2025-W01,3\n")


@pytest.mark.parametrize(
    ("cell", "kind", "rule", "value"),
    [
        ("", "blank", "zero", 0),
        ("NA", "na", "zero", 0),
        ("X", "x", "zero", 0),
        ("-", "dash", "zero", 0),
        ("<5", "suppressed", "middle", 2),
        ("<5", "suppressed", "top", 4),
        ("-3", "negative", "zero", 0),
    ],
)
def test_each_irregular_entry_is_missing_counted_and_has_an_option(cell, kind, rule, value):
    table = read(days(7, cell, 9, 8))
    assert np.isnan(table.values[1, 0]) and [(note.kind, note.count) for note in table.notes] == [
        (kind, 1)
    ]
    assert "line 3" in table.notes[0].text
    assert read(days(7, cell, 9, 8), treat={kind: rule}).values[1, 0] == value
    with pytest.raises(gs.InputError, match="line 3"):
        read(days(7, cell, 9, 8), treat={kind: "error"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,n\n01/02/2024,1\n02/02/2024,2\n02/01/2024,2\n01/01/2024,1\n", "date_order="),
        (days("1.200", 5, "1.300"), "thousands="),
        (days(1, 2.5, 3), r"line 3 \('2.5'\); if these are rates"),
        (days(1, "many", 3), "not a number on line 3"),
        (days(1, 2) + "2024-03-02,5\n", "repeats on lines 3, 4"),
        (days(*range(12)).replace("2024-03-05", "2042-03-05"), "far from all others on line 6"),
        (days(1, "1,200", 3), "more cells than column names on line 3"),
        ("date,area,n\n2024-03-01,a,1\n2024-03-01,b,2\n", "differ in area, so use by="),
        (days(1, "2\0"), "line 3 holds a NUL"),
        (f"date,{'é' * 9}\n2024-03-01,1\n".encode() + b"\xff", "line 3 is not UTF-8"),
        ("", "no rows with dates and counts"),
        ("a,b\n1,2\n", "name one with date="),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, cause):
    with pytest.raises(gs.InputError, match=cause):
        read(text)


def test_totals_blank_labels_and_absent_rows():
    assert read("date,a,b,Total\n2024-03-01,1,2,3\n2024-03-02,2,2,4\n").names == ("a", "b")
    text = "date,area,n\n2024-03-01,a,1\n2024-03-01,,2\n2024-03-02,A,5\n"
    text += "2024-03-03,a,4\n2024-03-03,Total,9\n"
    table = read(text, by="AREA")
    assert table.names == ("a", "(blank)") and {note.kind for note in table.notes} == {
        "labels",
        "unlabelled",
        "total",
        "absent",
    }
    assert read(text, by="area", treat="absent=zero").values[:, 1].tolist() == [2, 0, 0]


def test_a_workbook_with_notes_a_title_split_dates_and_years_backwards():
    rows = [
        [year, 12 if year == 2022 else 1, day, area, day]
        for year, span in ((2023, (1, 2)), (2022, (30, 31)))
        for day in span
        for area in "ab"
    ]
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame([["Read these notes first"]]).to_excel(
            book, sheet_name="Notes", header=False, index=False
        )
        _sheet(
            ["Deaths"],
            [],
            ["Year", "Month", "Day", "Region", "Deaths"],
            *rows,
            [],
            ["1 Provisional"],
        ).to_excel(book, sheet_name="Data", header=False, index=False)
    assert gs.read_counts("book.xlsx", by="Region").b.tolist() == [30, 31, 1, 2]


def test_where_an_unnamed_date_column_and_averages_between_counts():
    text = "\ufeff\tRegion\tAge\tn\tn_7day_avg\n" + "".join(
        f"2021-W{w:02}\t{r}\t{a}\t{w}\t0.5\n"
        for w in (1, 2, 3)
        for r in ("All", "East")
        for a in ("00+", "00-14")
    )
    assert read(text, where=["Region=All", "Age=00+"]).values.ravel().tolist() == [1, 2, 3]


def test_frames_series_and_standard_input(cli, monkeypatch):
    series = pd.Series([3, 4, 5], pd.period_range("2024-01", periods=3, freq="M"), name="n")
    for source in (
        series,
        series.to_timestamp(),
        series.to_timestamp().rename_axis("when").reset_index(),
    ):
        assert (gs.read_counts(source).n.tolist(), load(source, {}).frequency) == (
            [3, 4, 5],
            "monthly",
        )
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(days(1, 2).encode())))
    assert cli("inspect - --json").json["streams"] == {"cases": 3}


def test_limits_on_size_and_streams(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(bounds.FILE_BYTES + 1)
    with pytest.raises(gs.InputError, match="250 MB"):
        gs.read_counts("huge.csv")
    with pytest.raises(gs.InputError, match="limit is 20,000"):
        read("date,area,n\n" + "".join(f"2024-03-01,a{n},1\n" for n in range(20_001)), by="area")


@pytest.mark.parametrize(
    ("name", "options", "frequency", "periods", "streams", "total"),
    [
        ("salmonella_newport_train.csv", "--count n_cases", "weekly", 365, 1, 923),
        ("salmonella_newport_test.csv", "--count n_cases", "weekly", 105, 1, 349),
        ("ons_daily_deaths_1970-2018.csv", "", "daily", 17_897, 1, 27_042_000),
        (
            "ons_daily_deaths_regions_2015-2018.xlsx",
            "--sheet Regional --by Region --count Deaths",
            "daily",
            1461,
            10,
            2_123_801,
        ),
        (
            "rki_IfSG_Influenzafaelle.tsv",
            "--count Fallzahl --where Region=Deutschland --where Altersgruppe=00+",
            "weekly",
            338,
            1,
            1_368_191,
        ),
        (
            "nyc_hosp-by-day.csv",
            "--count BX_HOSPITALIZED_COUNT --count SI_HOSPITALIZED_COUNT",
            "daily",
            2054,
            2,
            48_493 + 13_918,
        ),
        ("cdc_ILINet.csv", "--by REGION --count ILITOTAL", "weekly", 231, 4, 654_110),
        (
            "italy_dpc-covid19-ita-regioni.csv",
            "--by denominazione_regione --count nuovi_positivi",
            "daily",
            118,
            21,
            None,
        ),
        (
            "jhu_time_series_covid19_deaths_global.csv",
            "--by Country/Region --cumulative",
            "daily",
            188,
            188,
            654_052,
        ),
    ],
)
def test_publishers_files(real, cli, name, options, frequency, periods, streams, total):
    found = cli(f"inspect --json {options}", real / name).json
    assert (found["frequency"], found["periods"], len(found["streams"])) == (
        frequency,
        periods,
        streams,
    )
    if total is None:
        assert [note["count"] for note in found["notes"] if note["kind"] == "negative"] == [13]
    else:
        assert sum(found["streams"].values()) == total
