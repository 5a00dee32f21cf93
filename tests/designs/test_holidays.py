"""A design means the same under any version of the `holidays` library."""

import datetime
import warnings

import holidays
import pandas as pd
import pytest
from support import ROOT

import gpusurv as gs
from gpusurv.data import holidays as ours

SAMPLES = ROOT / "tests" / "formats" / "designs-2"
COUNTS = SAMPLES / "daily.csv"


@pytest.fixture
def upgrade(monkeypatch):
    """Makes the library pass each holiday's date and name through a function."""
    real = holidays.country_holidays

    def to(change):
        def changed(*place, **keywords):
            found = real(*place, **keywords)
            return dict(change(*pair) for pair in found.items()) if keywords else found

        monkeypatch.setattr(holidays, "country_holidays", changed)
        ours._country.cache_clear()

    yield to
    ours._country.cache_clear()


def renamed(date, name):
    return date, f"The {name}"


def moved(date, name):
    return date + datetime.timedelta(days=7 * (date == datetime.date(2024, 5, 1))), name


@pytest.mark.parametrize("change", [renamed, moved])
def test_a_design_keeps_its_holidays(upgrade, change):
    design = gs.calibrate(COUNTS, arl0=365, until="2023-12-31", holidays="DE", replications=200)
    gs.save_design(design, "design.json")
    before = gs.monitor(design, COUNTS)
    assert before.expected[before.date == "2024-05-01"].item() == pytest.approx(90, rel=0.2)
    upgrade(change)
    pd.testing.assert_frame_equal(gs.monitor("design.json", COUNTS), before)


def test_a_version_2_design_follows_new_names_and_says_when_it_cannot(upgrade):
    before = gs.monitor(SAMPLES / "holidays.json", COUNTS)
    upgrade(renamed)
    with warnings.catch_warnings(action="error"):
        design = gs.load_design(SAMPLES / "holidays.json")
    pd.testing.assert_frame_equal(gs.monitor(design, COUNTS), before)
    upgrade(moved)
    with pytest.warns(gs.GpusurvWarning, match="holidays of DE have changed.*calibrate again"):
        gs.load_design(SAMPLES / "holidays.json")


@pytest.mark.parametrize(
    ("given", "code"),
    [("de-augsburg", "DE-Augsburg"), ("gb_eng", "GB-ENG"), ("DE-Bayern", "DE-BY")],
)
def test_a_region_is_taken_in_any_case_or_by_its_name(given, code):
    assert ours.Holidays.checked(given).code == code


@pytest.mark.parametrize(
    ("given", "code"), [("Germany", "DE"), ("Untied States", "US"), ("GB-EN", "GB-ENG")]
)
def test_a_mistyped_place_gets_the_nearest_code(given, code):
    with pytest.raises(gs.InputError, match=f"did you mean {code}\\?"):
        ours.Holidays.checked(given)
