"""Each error that names an option is followed, and must then give the right counts."""
# ruff: noqa: E501

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpusurv.common import bounds

CASES = Path(__file__).with_name("cases")
INPUTS = Path(__file__).parents[1] / "inputs"
WEEKS = pd.date_range("2023-01-02", periods=20, freq="7D")


def weekly(header, *rows):
    """Each row is written once for each week, with the week in place of {}."""
    return "\n".join([header, *(row.format(week.date()) for week in WEEKS for row in rows)])


def monthly(header, spell, first):
    months = pd.date_range(first, periods=24, freq="MS")
    return "\n".join([header, *(spell(month) + ",5" for month in months)])


def _near_total():
    counts = np.random.default_rng(1).poisson(500, (len(WEEKS), 2))
    rows = [
        f"{week.date()},{area},{count}"
        for at, (week, own) in enumerate(zip(WEEKS, counts, strict=True))
        for area, count in zip(("a", "b", "US"), [*own, own.sum() + at % 2], strict=True)
    ]
    return "\n".join(["week,area,n", *rows]), int(counts.sum())


PLAIN = weekly("week,n", "{},5")
GROUPS = weekly("week,area,age,n", "{},a,young,1", "{},a,old,2", "{},b,young,4", "{},b,old,8")
WRONG_TOTAL = weekly("week,age,n", "{},young,1", "{},old,2", "{},Total,4")
NEAR_TOTAL, NEAR_SUM = _near_total()
REVISED = "week,as_of,n\n2023-01-02,2023-01-18,5\n2023-01-02,2023-01-11,3\n2023-01-09,2023-01-18,2"
OLD_AND_NEW = [PLAIN, PLAIN.replace("2023-05-15,5", "2023-05-15,6")]
SAME_CASES = ["id,onset\n1,2023-01-02\n2,2023-01-03", "id,onset\n2,2023-01-03\n3,2023-01-04"]
SHIFTED = "\n".join(
    [
        "week,n",
        *(f"{(week - pd.Timedelta(days=int(at > 11))).date()},5" for at, week in enumerate(WEEKS)),
    ]
)

# The files, the first options, the advice, what to add where that needs a value, and the result.
ADVICE = [
    (CASES / "revisions-newest-first.csv", "--date week --treat duplicate=last", "--reported as_of", "", "2023-01-02", 1363),
    (CASES / "weekdays-only-to-weeks.csv", "--frequency weekly", "--treat absent=zero", "", "2023-01-02", 3039),
    (CASES / "week-columns-without-year.csv", "", "--year", "2023", "2023-01-02", 1274),
    (CASES / "season-week-called-yearly.csv", "", "--year-start 40", "", "2021-10-04", 845),
    (CASES / "line-list-taken-for-counts.csv", "", "--line-list", "", "2023-01-02", 173),
    (CASES / "line-list-blank-onset.csv", "--line-list", "--treat misdated=skip", "", "2023-01-02", 161),
    (CASES / "unknown-week-column.csv", "", "--treat misdated=skip", "", "2022-01-03", 39),
    (CASES / "sheet-given-twice.xlsx", "", "--sheet '*'", "", "2022-01-03", 2424),
    (INPUTS / "national-week-53.csv", "", "--weeks consecutive", "", "2008-12-29", 1830),
    (INPUTS / "area-code-as-count.csv", "", "--by dep", "", "2023-01-02", 690),
    (INPUTS / "day-numbers.csv", "", "--origin sas", "", "2023-01-01", 316),
    (INPUTS / "pending-word.csv", "", "--treat word=missing", "", "2023-01-02", 341),
    (GROUPS, "", "--by area --by age", "", "2023-01-02", 300),
    (GROUPS, "", "--treat duplicate=sum", "", "2023-01-02", 300),
    (GROUPS, "--by area", "--where", "age=old", "2023-01-02", 200),
    (WRONG_TOTAL, "--treat duplicate=sum", "--where 'age!=Total'", "", "2023-01-02", 60),
    (WRONG_TOTAL, "--treat duplicate=sum", "--where age=Total", "", "2023-01-02", 80),
    (NEAR_TOTAL, "--treat duplicate=sum", "--where 'area!=US'", "", "2023-01-02", NEAR_SUM),
    (PLAIN + "\n2023-01-02,5", "", "--treat duplicate=first", "", "2023-01-02", 100),
    (PLAIN + "\n2023-01-02,6", "", "--treat duplicate=last", "", "2023-01-02", 101),
    (PLAIN + "\n2023-01-02,6", "", "--treat duplicate=sum", "", "2023-01-02", 106),
    (OLD_AND_NEW, "", "--treat duplicate=last", "", "2023-01-02", 101),
    (OLD_AND_NEW, "", "--by file", "", "2023-01-02", 201),
    (SAME_CASES, "--line-list", "--treat duplicate=first", "", "2023-01-02", 3),
    ("id,onset,weight\nA,2023-01-02,70\nB,2023-01-02,81\nC,2023-01-03,64", "", "--line-list", "", "2023-01-02", 3),
    (REVISED, "--treat duplicate=last", "--reported", "as_of", "2023-01-02", 7),
    (REVISED, "--date week", "--reported as_of", "--treat duplicate=last", "2023-01-02", 7),
    (REVISED, "--reported as_of", "--treat duplicate=sum", "", "2023-01-02", 10),
    (REVISED, "--reported as_of", "--treat duplicate=last", "", "2023-01-02", 7),
    (REVISED, "--treat duplicate=sum", "--date", "week", "2023-01-02", 10),
    (weekly("week,as_of,age,n", "{0},{0},young,1", "{0},{0},old,2"), "--reported as_of --treat duplicate=last", "--by age", "", "2023-01-02", 60),
    (SHIFTED, "", "--treat weekday=nearest", "", "2023-01-02", 100),
    (PLAIN + "\n2032-01-05,9", "", "--treat misdated=skip", "", "2023-01-02", 100),
    (PLAIN + "\n2023-02-30,9", "", "--treat misdated=skip", "", "2023-01-02", 100),
    ("week,n\n01/02/2024,1\n02/02/2024,2\n02/01/2024,2\n01/01/2024,1", "--treat absent=zero", "--date-order dmy", "", "2024-01-01", 6),
    ("day,n\n2024-01-01,1.200\n2024-01-02,5", "", "--thousands .", "", "2024-01-01", 1205),
    ("day,n\n2024-01-01,1.2\n2024-01-02,5", "", "--treat fraction=round", "", "2024-01-01", 6),
    (weekly("week,area,n,tests", "{},a,1,9", "{},b,2,7"), "--by area", "--count", "n", "2023-01-02", 60),
    (weekly("week,id", "{},5"), "", "--count", "id", "2023-01-02", 100),
    ("x,n\n45000,1\n45001,2", "", "--date", "x", "2023-03-15", 3),
    (monthly("year,month,n", lambda d: f"{d.year + (d.month > 9)},{d.month}", "2020-10"), "", "--year-start last-oct", "", "2020-10-01", 120),
    (monthly("year,month,n", lambda d: f"{d.year - (d.month < 10)},{d.month}", "2020-10"), "", "--year-start oct", "", "2020-10-01", 120),
    ("fiscal year,month,n\n" + "\n".join(f"2021,{m},5" for m in range(1, 13)), "", "--year-start apr", "", "2021-04-01", 60),
    ("area,2023-01,2023-02\na,1,2\nTotal,1,2", "--count Total", "--treat total=keep", "", "2023-01-01", 3),
    (("day,ééééé\n2024-01-01,1\n".encode() + b"2024-01-02,2\xa0"), "", "--encoding", "cp1252", "2024-01-01", 3),
]  # fmt: skip


@pytest.mark.parametrize(
    ("contents", "options", "advice", "value", "first", "total"),
    ADVICE,
    ids=[f"{at}{row[2]}" for at, row in enumerate(ADVICE)],
)
def test_following_the_advice(cli, contents, options, advice, value, first, total):
    paths = []
    for at, content in enumerate(contents if isinstance(contents, list) else [contents]):
        paths.append(content if isinstance(content, Path) else Path(f"file{at}.csv"))
        if not isinstance(content, Path):
            paths[-1].write_bytes(content if isinstance(content, bytes) else content.encode())
    refused = cli("inspect", *paths, *shlex.split(options))
    assert refused.status == 2 and advice in refused.err
    found = cli("inspect --json", *paths, *shlex.split(f"{options} {advice} {value}")).json
    assert (found["first"], sum(found["streams"].values())) == (first, total)


def test_too_many_streams_are_cured_by_selecting(cli, monkeypatch):
    monkeypatch.setattr(bounds, "FILE_STREAMS", 3)
    Path("groups.csv").write_text(GROUPS)
    command = "inspect groups.csv --by area --by age --json"
    assert "--where" in cli(command).err
    assert cli(f"{command} --where area=b").json["streams"] == {"b / young": 80, "b / old": 160}


def test_skipping_is_not_advised_where_it_would_drop_many_cases(cli):
    Path("shifted.csv").write_text(SHIFTED)
    Path("mixed.csv").write_text(PLAIN + "".join(f"\nwk {n},5" for n in range(21, 31)))
    for name in ("shifted.csv", "mixed.csv"):
        refused = cli("inspect", name)
        assert refused.status == 2 and "skip" not in refused.err


def test_a_mistyped_name_gets_the_nearest_right_one(cli):
    book = CASES / "sheet-given-twice.xlsx"
    assert "did you mean 'Uplands'" in cli("inspect --sheet UPLAND", book).err
    assert "did you mean 'Cases'" in cli("inspect --sheet Coast --count CASE", book).err
