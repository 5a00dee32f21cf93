"""The scan's places, zones, score, model and clusters, each against a plain statement of it."""

import io
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats
from support import assert_share, assert_within

import gpusurv as gs
from gpusurv.methods.scan import places, zones
from gpusurv.methods.scan.clusters import Clusters
from gpusurv.methods.scan.process import Process, Source
from gpusurv.methods.scan.step import (
    PACES,
    Dispersions,
    Sharing,
    State,
    Step,
    log_likelihood_ratio,
)
from gpusurv.methods.scan.total import total_of


def line_of(count):
    """Areas in a row, each touching the next."""
    names = [str(area) for area in range(count)]
    return zones.zones_by_borders((places.PAIRS, *itertools.pairwise(names)), names)


def test_new_mexico_gives_the_answer_of_r_s_scanstatistics(real):
    folder = real.parent / "areas"
    if not folder.is_dir():
        pytest.skip("there are no counts by area beside GPUSURV_REAL_DATA")
    means = pd.read_csv(folder / "brain_cancer_nm.expected.csv", index_col="date")
    counts = pd.read_csv(folder / "brain_cancer_nm.csv", index_col="date").loc[means.index]
    names = [name for name in means if name != "cibola"]
    seats = zones.points_of(places.read_places(folder / "brain_cancer_nm.places.csv"), names)
    nested = zones.Zones.nested(
        zones.nearest_points(seats, 15), [0] * len(names), [range(1, 16)] * len(names)
    )

    def in_zones(years):
        """From [year, county, ...] to [zone, the last 1 to 4 years, ...]."""
        return nested.sums(np.cumsum(years[::-1], axis=0, dtype=np.float32).swapaxes(0, 1))

    observed, expected = in_zones(counts[names].to_numpy()), in_zones(means[names].to_numpy())
    scores = log_likelihood_ratio(observed, expected)
    best = zone, window = np.unravel_index(scores.argmax(), scores.shape)
    assert len(nested) == 415 and window == 3
    assert {names[area] for area in nested.members(zone)} == {"losalamos", "santafe"}
    assert (observed[best], expected[best]) == pytest.approx((43, 20.65853), rel=1e-6)
    assert scores[best] == pytest.approx(9.180617, rel=1e-6)
    replicates = np.random.default_rng(1).poisson(
        means[names].to_numpy()[..., None], (4, len(names), 9999)
    )
    highest = log_likelihood_ratio(in_zones(replicates), expected[..., None]).max(axis=(0, 1))
    assert_share((highest >= scores[best]).mean(), 0.0036, 9999, other_se=0.0006)


def test_the_score_is_the_poisson_log_likelihood_ratio_of_a_rise():
    observed = np.float32([43, 1, 0, 5, 10_500, 3])
    expected = np.float32([20.65853, 1e-4, 2, 5, 10_000, 9])
    exact = special.kl_div(observed.astype(float), expected) * (observed > expected)
    np.testing.assert_allclose(log_likelihood_ratio(observed, expected), exact, rtol=1e-5)
    assert exact[0] == pytest.approx(9.180617, rel=1e-6)


def test_the_step_shares_out_the_total_of_those_that_reported():
    chain, random = line_of(9), np.random.default_rng(2)
    weights, counts = random.uniform(50, 500, 9), random.poisson(8, (4, 9)).astype(float)
    counts[2, 3], counts[3, 0] = np.nan, 400
    shape = len(chain), 3
    step = Step(chain, Sharing(PACES["weekly"], 2, 0), Dispersions(np.ones(shape), np.zeros(shape)))
    state = State.first(weights[:, None])
    for period in counts:
        before = state
        state, squares = step(state, period[:, None])
    known = weights * ~np.isnan(counts)
    means = known * (np.nansum(counts, axis=1) / known.sum(axis=1))[:, None]
    for zone in range(len(chain)):
        for window, length in enumerate((1, 2, 4)):
            cells = np.s_[-length:, chain.members(zone)]
            c, b = np.nansum(counts[cells]), means[cells].sum()
            bonus = (1 + 0.165 * window) * (1 + 0.055 * np.log2(chain.sizes[zone]))
            plain = 2 * special.kl_div(c, b) * (c > b) * bonus / step.scale(before)[0]
            plain *= 1.6 if length == 1 and c >= 5 * b + 8 else 1
            assert squares[zone, window, 0] == pytest.approx(plain, rel=1e-4, abs=1e-4)


def test_shares_follow_a_drift_but_neither_an_outbreak_nor_a_gap():
    sharing = Sharing(PACES["weekly"], 2, 0)

    def share_after(first_area):
        state = State.first(np.full((10, 1), 780.0))
        for count in [*first_area, *[40] * 5]:
            state = sharing.advance(state, np.array([count, *[40] * 9], dtype=float)[:, None])
        return state.weights[0, 0] / state.weights.sum()

    assert share_after([50] * 400) == pytest.approx(50 / 410, rel=0.02)
    assert share_after([40] * 200 + [400] * 3) < 0.108
    assert share_after([np.nan] * 100) == pytest.approx(0.1, rel=0.01)


def test_a_missing_area_counts_at_its_recent_share_of_the_total():
    counts = np.tile([10.0, 30, 60], (5, 1))
    counts[2, 1], counts[3, 2], counts[4] = np.nan, np.nan, [np.nan, 60, 120]
    found = total_of(counts, np.array([0.1, 0.3, 0.6]))
    np.testing.assert_array_equal(found, [100, 100, 100, np.nan, 190])


@pytest.mark.parametrize(
    ("mean", "linear", "quadratic"), [(0.05, 1, 0), (4, 2, 0.1), (900, 1, 0.05)]
)
def test_counts_are_drawn_from_the_negative_binomial(mean, linear, quadratic):
    source, runs = (
        Source(Process(np.full(2, 0.5), np.array([2.0 * mean]), linear, quadratic)),
        10**5,
    )
    _, counts = source.draw(np.zeros((2, runs), np.float32), np.arange(runs), 0, 0, 1)
    dispersion = linear + quadratic * mean + 1e-9
    exact = stats.nbinom(mean / (dispersion - 1), 1 / dispersion)
    assert_within(counts.mean(), mean, exact.std() / np.sqrt(counts.size))
    for top in exact.isf([0.01, 0.0005]):
        assert_share((counts > top).mean(), exact.sf(top), counts.size)


def test_the_model_recovers_overdispersion_and_dependence():
    random = np.random.default_rng(3)
    hidden = signal.lfilter(
        [0.3 * np.sqrt(1 - 0.7**2)], [1, -0.7], random.normal(size=(400, 300)), 0
    )
    wave = np.exp(np.sin(np.arange(400) / 8))[:, None]
    means = wave * random.lognormal(1.5, 1, 300) * np.exp(hidden)
    counts = random.negative_binomial(10, 10 / (10 + means)).astype(float)
    counts[random.random(counts.shape) < 0.05] = np.nan
    found = Process.fit(counts)
    fitted = found.linear, found.quadratic, found.spread, found.correlation
    assert fitted == pytest.approx((1, 0.1, 0.3, 0.7), rel=0.12)
    plain = Process.fit(random.poisson(wave * means[0]).astype(float))
    assert plain.spread < 0.02 and plain.whole_quadratic < 0.001 and plain.linear < 1.02

    source, runs = Source(found), np.arange(200)
    first, _ = source.draw(np.zeros((300, 200), np.float32), runs, 0, 0, 1)
    second, _ = source.draw(first, runs, 1, 0, 1)
    correlation = np.corrcoef(first.ravel(), second.ravel())[0, 1]
    assert_within(correlation, found.correlation, (1 - found.correlation**2) / np.sqrt(first.size))
    assert_within(second.std() / source.spread, 1, np.sqrt(0.5 / second.size))


def test_zones_are_each_area_s_nearest_and_none_is_repeated():
    points = np.random.default_rng(4).random((70, 2))
    table = (places.PLANE, *((str(area), *point) for area, point in enumerate(points)))
    found = zones.zones_by_distance(table, [row[0] for row in table[1:]])
    order = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)
    plain = {frozenset(row[:size]) for row in order.tolist() for size in (1, 2, 4, 8, 16, 32)}
    assert len(found) == len(plain)
    assert {frozenset(found.members(zone)) for zone in range(len(found))} == plain


def test_degrees_are_measured_on_the_globe():
    table = places.read_places(
        {"name": list("abcd"), "Lat": [70, 70, 68.5, 0], "Lon": [179, -179, 179, 0]}
    )
    assert zones.zones_by_distance(table, list("abcd")).nearest[0].tolist() == [0, 1]


def test_zones_by_neighbours_cross_places_without_counts_and_leave_islands_alone():
    table = places.read_neighbours({"a": ["gap"], "gap": "b", "b": ["c"], "c": ["d", "e"], "f": []})
    found = zones.zones_by_borders(table, list("abcdef"))
    members = [found.members(zone) for zone in range(len(found))]
    assert [0, 1, 2] in members and [own for own in members if 5 in own] == [[5]]


FORMS = [
    pd.DataFrame({"x": [1.5, 3], "y": [2, 4]}, index=["a", "b"]),
    pd.DataFrame({"people": [9, 9], "Y": [2, 4], "X": [1.5, 3], "area": ["a", "b"]}),
    pd.DataFrame({"x": [1.5, 3], "y": [2, 4]}, index=pd.Index(["a", "b"], name="district")),
    io.StringIO("Kreis;x;y\na;1,5;2\n\nb;3;4\nb;3;4\n"),
]


@pytest.mark.parametrize("given", FORMS)
def test_places_in_their_usual_forms(given):
    chart = gs.Scan(places=given)
    assert chart.places == (("area", "x", "y"), ("a", 1.5, 2), ("b", 3, 4))
    assert gs.Chart.from_dict(chart.to_dict()) == chart


def test_neighbours_without_a_header_lose_no_pair():
    assert places.read_neighbours([("a", "b"), ("b", "c")])[1:] == (("a", "b"), ("b", "c"))


@pytest.mark.parametrize(
    ("keyword", "text", "cause"),
    [
        ("places", "area,east,north\na,1,2", "need the columns x and y"),
        ("places", "x,y\n1,2\n3,4", "a column with each area's name"),
        ("places", "area,x,y\na,1,\nb,1,2", "the y of a must be a number"),
        ("places", "area,x,y\na,1,2\na,1,3", "more than one position for a"),
        ("places", "area,x,y\na,0,0\nb,0,0", "all at one point"),
        ("places", "area,lat,lon\na,3520,4285", "not in degrees"),
        ("places", "area,x,y\na,1,2,3", "longer than the header"),
        ("places", "area,x,y", "a row for each area"),
        ("neighbours", "name,a,b\na,0,1\nb,1,0", "need two columns"),
    ],
)
def test_a_bad_table_is_one_clear_error(keyword, text, cause):
    Path("table.csv").write_text(text)
    with pytest.raises(gs.InputError, match=cause):
        gs.Scan(**{keyword: "table.csv"})


def test_names_match_without_case_and_leading_zeros_and_otherwise_the_nearest_are_given():
    known = ["1001", "bad  Tölz", "Köln", "Kiel"]
    assert places.match_names(["Kiel", "01001", "Bad Tölz"], known, "places") == [3, 0, 1]
    with pytest.raises(gs.InputError, match=r"no row for 'Koeln' \(did you mean 'Köln'"):
        places.match_names(["Kiel", "Koeln"], known, "places")


class TestClusters:
    chain = line_of(40)

    def found(self, periods, plain=None):
        """`periods` has each period's zones, each as its first and last area."""
        zone = {
            (min(own), max(own)): index
            for index, own in enumerate(map(self.chain.members, range(len(self.chain))))
        }
        clusters = Clusters(self.chain, grace=4)
        for period, above in periods.items():
            clusters.add(period, [zone[own] for own in above], (plain or {}).get(period, ()))
        return [(own.period, sorted(own.joined)) for own in clusters.found]

    def test_one_event_grows_and_a_far_one_is_apart(self):
        periods = {0: [(5, 6), (5, 5), (7, 7), (20, 20)], 1: [(7, 9)], 5: [(9, 9)]}
        assert self.found(periods) == [(0, [5, 6, 7, 8, 9]), (0, [20])]

    def test_it_closes_after_the_grace(self):
        assert self.found({0: [(5, 5)], 4: [(5, 5)], 9: [(5, 5)]}) == [(0, [5]), (9, [5])]

    def test_an_old_cluster_hides_no_plain_outbreak_and_a_long_one_is_one_alarm(self):
        periods = {period: [(5, 6)] for period in range(20)}
        assert [own[0] for own in self.found(periods, {12: {5}, 15: {6}})] == [0, 12]
        assert [own[0] for own in self.found(periods, dict.fromkeys(range(3, 20), (5,)))] == [0]

    def test_a_plain_outbreak_that_spreads_alarms_again_only_after_two_months(self):
        for reached, alarms in ((7, [0]), (10, [0, 10])):
            periods = {t: [(5, 5), (6, 6)] if t >= reached else [(5, 5)] for t in range(20)}
            plain = {t: [area for area, _ in above] for t, above in periods.items()}
            assert [own[0] for own in self.found(periods, plain)] == alarms
