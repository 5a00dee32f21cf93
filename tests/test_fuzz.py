"""Only InputError may come out of a parser. GPUSURV_FUZZ=100 makes a long run, on new inputs."""

import contextlib
import io
import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import INPUTS

import gpusurv as gs
from gpusurv.cli import syntax
from gpusurv.data.read import load

LONGER = int(os.environ.get("GPUSURV_FUZZ", "0"))
fuzz = settings(
    max_examples=200 * (LONGER or 1),
    derandomize=not LONGER,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
_TABLES = sorted([*INPUTS.glob("*sv"), *Path(__file__).parent.glob("data/cases/*sv")])
SAMPLES = [b"".join(path.read_bytes().splitlines(True)[:30]) for path in _TABLES]
DESIGNS = sorted(Path(__file__).with_name("formats").glob("design*/*.json"))
DESIGNS = [*DESIGNS, Path(__file__).with_name("formats") / "design-2.json"]

_WORDS = (
    "0 1 12 13 31 53 99 0000 2021 9999 202101 45000 1e999 W Q M T Z Jan feb mar SunW Total NA p"
)
_SIGNS = [*'-/.,:;\t\n"()[]*<+ 年月日週²٣\0', "令和", "23:00", "2021/22", "9" * 30, "year", "week"]
fragments = st.lists(
    st.sampled_from(_WORDS.split() + _SIGNS) | st.text(max_size=2), max_size=7
).map("".join)
options = st.dictionaries(st.sampled_from(range(15)), st.integers(0, 6), max_size=3)
_OPTIONS = {
    "count": ["*", "cases", "c*"],
    "by": ["year", "week", "date", "cases", "illness", "area"],
    "date": ["year,week", "period", "cases", "year,month,cases", "date"],
    "weeks": ["iso", "mmwr", "consecutive", "season"],
    "year_start": ["apr", "last-40", "1"],
    "origin": ["sas", "0001-01-01", "9999-12-31"],
    "year": [2023, 2200],
    "reported": ["as_of", "date", "week", "reported"],
    "where": ["age!=Total", "disease=Listeria", "area=Gross"],
    "cumulative": [True],
    "line_list": [True],
    "frequency": ["weekly", "monthly"],
    "population": ["cases", "bed_days", 100],
    "treat": [
        "word=zero",
        "misdated=skip",
        "duplicate=last",
        "fraction=keep",
        "absent=zero",
        "duplicate=sum",
        "weekday=nearest",
    ],
    "encoding": ["utf-16", "idna", "hex", "cp932"],
}


def _read(content, chosen):
    keywords = {}
    for option, at in chosen.items():
        name, values = list(_OPTIONS.items())[option]
        keywords[name] = values[at % len(values)]
    with contextlib.suppress(gs.InputError):
        table = load(io.BytesIO(content), keywords)
        assert table.values.shape == (len(table.dates), len(table.names)) and table.to_dict()


@fuzz
@given(st.sampled_from(SAMPLES), options, st.data())
def test_tables(content, chosen, data):
    for _ in range(data.draw(st.integers(0, 4))):
        at = data.draw(st.integers(0, len(content)))
        new = data.draw(fragments.map(str.encode) | st.binary(max_size=4))
        content = content[:at] + new + content[at + data.draw(st.sampled_from([0, 1, 4, 9, 999])) :]
    _read(content, chosen)


@fuzz
@given(st.lists(fragments, min_size=1, max_size=4), st.booleans(), st.booleans(), options)
def test_dates(texts, among_sound_ones, across, chosen):
    texts = [*texts, *["2021-W01", "2021-W02", "2021-W03"] * among_sound_ones]
    rows = [["date", "cases"], *([text, "3"] for text in texts)]
    _read("\n".join(map("|".join, zip(*rows, strict=True) if across else rows)).encode(), chosen)


_ODD = [
    None,
    True,
    -1,
    0,
    1,
    2.5,
    1e300,
    10**30,
    float("nan"),
    "",
    "x",
    "auto",
    [],
    {},
    [[]],
    [1, 2],
]
odd_values = st.recursive(
    st.sampled_from(_ODD), lambda inner: st.lists(inner, max_size=3), max_leaves=4
)


@st.composite
def specs(draw, family, depth=0):
    kind = draw(st.sampled_from(sorted(family.kinds)))
    names = st.sampled_from(sorted(family.kinds[kind].__dataclass_fields__))
    values = odd_values.map(json.dumps) | fragments | st.sampled_from(["4", "0.5", "[4,5]"])
    if depth < 2:
        inner = specs(family, depth + 1)
        values |= inner.map("({})".format) | inner.map("[({})]".format)
    keywords = draw(st.dictionaries(names, values, max_size=4))
    return f"{kind}:" + ",".join(f"{name}={value}" for name, value in keywords.items())


@pytest.mark.parametrize("family", [gs.Chart, gs.Model])
@fuzz
@given(st.data())
def test_specs(family, data):
    with contextlib.suppress(gs.InputError):
        assert family.from_dict(syntax.spec(data.draw(specs(family) | fragments))).describe()


@fuzz
@given(st.sampled_from(DESIGNS), st.data())
def test_design_files(path, data):
    content = node = json.loads(path.read_text())
    if "designs" in content and data.draw(st.integers(0, 9)):
        node = content["designs"][0]
    while True:
        name = data.draw(
            st.sampled_from(list(node) if isinstance(node, dict) else range(len(node)))
        )
        if not (
            node[name] and isinstance(node[name], dict | list) and data.draw(st.integers(0, 5))
        ):
            break
        node = node[name]
    if data.draw(st.integers(0, 5)):
        node[name] = data.draw(odd_values)
    else:
        del node[name]
    Path("design.json").write_text(json.dumps(content))
    with contextlib.suppress(gs.InputError):
        assert repr(gs.load_design("design.json"))
