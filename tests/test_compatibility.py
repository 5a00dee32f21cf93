"""A program written against any release keeps working."""

import pytest
import surface
from support import ROOT

import gpusurv as gs

RELEASES = sorted(ROOT.glob("tests/answers/surface-*.txt"))


def test_every_name_attribute_flag_and_key_of_each_release_is_still_there():
    today = {*surface.names(), *surface.flags(), *surface.keys()}
    assert len(RELEASES) >= 2
    for release in RELEASES:
        assert sorted(set(release.read_text().splitlines()) - today) == [], release.name


def test_hidden_scores_are_offered_under_their_first_name():
    (hidden,) = gs.fit_baseline(gs.example_path(), until="2024-12-31").hidden
    assert (hidden.low < hidden.high).all() and 0 < hidden.share <= 1
    assert hidden.mean.std() == pytest.approx(1, abs=0.1)
