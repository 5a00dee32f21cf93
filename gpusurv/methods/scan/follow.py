"""The scan over new counts: its scores, its clusters, and each area's threshold."""

from typing import NamedTuple

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.methods.base import Findings, FoundCluster
from gpusurv.methods.loop import Follower, Period, run_over
from gpusurv.methods.scan import clusters
from gpusurv.methods.scan.areas import AreaDesign
from gpusurv.methods.scan.step import (
    LEAST_EXPECTED,
    State,
    Step,
    is_plain_outbreak,
    log_likelihood_ratio,
)
from gpusurv.methods.scan.zones import Zones
from gpusurv.methods.timeline import Timeline

_MOST_CASES = 1e9  # A threshold beyond this is none.


class Verdict(NamedTuple):
    """Of a watched period, in one lane."""

    above: list[int]  # The zones above the limit, from the highest down.
    scores: Floats  # Theirs.
    by_area: Floats  # The highest score of the zones that have each area as their centre.
    plain: set[int]  # The areas whose counts are plain outbreaks.


class Outcome(NamedTuple):
    scored: State  # The state from which the period was scored.
    verdicts: list[Verdict]  # For each lane, if the period is watched.


class Following(Follower[State, Outcome]):
    def __init__(
        self,
        design: AreaDesign,
        zones: Zones,
        limit: float,
        line: Timeline,
        counts: Floats,
        least_totals: Floats,
    ) -> None:
        """`counts` is [period, area, lane], and `least_totals` is for `Step`."""
        self.design, self.zones, self.limit = design, zones, limit
        self.counts, self.least_totals = counts, least_totals
        self.step = Step(zones, design.sharing, design.dispersions)
        # The check against the history passed over plain outbreaks, so what it added to the limit
        # does not hold for them. Their squared scores are raised by as much.
        self.for_plain = np.float32(max(design.limit / design.simulated_limit, 1) ** 2)
        self.first_zones = np.searchsorted(zones.centres, np.arange(zones.areas))
        self.first = min(design.warm_up, line.start)

    def first_state(self) -> State:
        return State.first(np.repeat(self.design.weights[:, None], self.counts.shape[2], axis=1))

    def forget(self, state: State) -> State:
        return State.first(state.weights)  # Without shares the scan could not go on.

    def advance(self, state: State, period: Period) -> tuple[State, Outcome]:
        least_total = self.least_totals[period.index]
        state = self.step.sharing.advance(state, self.counts[period.index], least_total)
        observed, expected = self.step.sharing.windows(state)
        verdicts = []
        if period.watched:
            squares = self.step.squared_scores(state, observed, expected)
            plain = is_plain_outbreak(observed, expected)
            squares[self.zones.single] *= np.where(plain, self.for_plain, np.float32(1))
            lanes = range(squares.shape[2])
            verdicts = [self._verdict(squares[..., lane], plain[:, 0, lane]) for lane in lanes]
        outcome = Outcome(state, verdicts)
        if period.learned:
            return self.step.learn_scale(state, observed, expected), outcome
        newest = state.recent[0]._replace(teaches=np.zeros(1, dtype=bool))
        return state._replace(recent=(newest, *state.recent[1:])), outcome

    def _verdict(self, squares: Array, plain: Array) -> Verdict:
        best = squares.max(axis=1)
        above = np.flatnonzero(best > np.float32(self.limit**2))
        above = above[np.argsort(-best[above], kind="stable")]
        return Verdict(
            above=above.tolist(),
            scores=np.sqrt(best[above]),
            by_area=np.sqrt(np.maximum(np.maximum.reduceat(best, self.first_zones), 0)),
            plain=set(np.flatnonzero(plain).tolist()),
        )


class Followed:
    """A run of the scan over a timeline."""

    def __init__(self, following: Following, line: Timeline) -> None:
        self.following, self.line, self.zones = following, line, following.zones
        self.periods = range(following.first, len(following.counts))
        self.run = run_over(following, self.periods, line.schedule)
        self.watched = range(line.start, len(line.counts))

    def verdict(self, period: int, lane: int = 0) -> Verdict:
        return self.run.outcomes[period - self.periods.start].verdicts[lane]

    def state_in(self, period: int) -> State:
        return self.run.outcomes[period - self.periods.start].scored

    def clusters(self, lane: int = 0) -> tuple[list[clusters.Cluster], Array]:
        """And [period, area]: the number of the open cluster that an area is in, or 0."""
        found = clusters.Clusters(self.zones, self.following.step.sharing.pace.grace)
        numbers = np.zeros(self.line.counts.shape, dtype=int)
        for period in self.watched:
            if self.line.schedule.restarts[period]:
                found.close_all()
            verdict = self.verdict(period, lane)
            found.add(period, verdict.above, verdict.plain)
            for area, cluster in found.open_areas(period):
                numbers[period, area] = cluster.number
        return found.found, numbers

    def expected(self) -> Floats:
        """[period, area]: what the counts were compared with. Where there is no count, it is the
        area's share of the others' counts, or else of the total's forecast."""
        assert self.line.total is not None
        totals = self.line.total.expected
        weights = np.tile(self.following.design.weights, (len(totals), 1))
        for period in self.periods:
            weights[period] = self.state_in(period).weights[:, 0]
        counts = self.following.counts[..., 0]
        reported = ~np.isnan(counts)
        cases = np.maximum(np.nansum(counts, axis=1), self.following.least_totals)
        rates = cases / np.maximum((weights * reported).sum(axis=1), LEAST_EXPECTED)
        rates = np.where(reported.any(axis=1), rates, totals / weights.sum(axis=1))
        return weights * rates[:, None]

    def thresholds(self, expected: Floats) -> Floats:
        """[period, area]: the lowest count at which an area passes the limit on its own, with all
        other counts as they are."""
        found = np.full(expected.shape, np.nan)
        for period in range(self.line.shown, len(expected)):
            found[period] = self._thresholds_in(period, expected[period])
        return found

    def _thresholds_in(self, period: int, expected: Floats) -> Floats:
        following, step, state = self.following, self.following.step, self.state_in(period)
        own, weights = state.recent[0], state.weights[:, 0].astype(float)
        observed, in_windows = step.sharing.windows(state)
        earlier_cases = observed[..., 0] - own.observed
        earlier_means = in_windows[..., 0] - own.expected
        reported = ~np.isnan(following.counts[period, :, 0])
        shares = weights / (weights @ reported + weights * ~reported)
        elsewhere = own.observed.sum() - own.observed[:, 0]
        if not reported.any():  # The other areas are taken to have what is expected of them.
            shares, elsewhere = weights / weights.sum(), expected.sum() - expected

        def passes(counts: Floats) -> Array:
            total = np.maximum(elsewhere + counts, following.least_totals[period])
            cases = (earlier_cases + counts[:, None]).astype(np.float32)[..., None]
            means = (earlier_means + (shares * total)[:, None]).astype(np.float32)[..., None]
            squares = step.of_zones(state, cases, means, self.zones.single)
            squares *= np.where(is_plain_outbreak(cases, means), following.for_plain, 1)
            return (squares > np.float32(following.limit**2)).any(axis=(1, 2))

        low, high = np.full(len(weights), -1.0), np.zeros(len(weights))
        while (short := ~passes(high) & (high < _MOST_CASES)).any():
            low, high = np.where(short, high, low), np.where(short, 4 * high + 8, high)
        none = high >= _MOST_CASES
        while ((high - low > 1) & ~none).any():
            middle = np.ceil((low + high) / 2)
            enough = passes(middle)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(none, np.nan, high)


def findings_of(followed: Followed, silent: Array) -> Findings:
    line, design = followed.line, followed.following.design
    expected, (found, numbers) = followed.expected(), followed.clusters()
    scores = np.full(line.counts.shape, np.nan)
    for period in followed.watched:
        verdict = followed.verdict(period)
        scores[period] = verdict.by_area
        for zone, score in zip(verdict.above[::-1], verdict.scores[::-1], strict=True):
            members = followed.zones.members(zone)
            scores[period, members] = np.maximum(scores[period, members], score)
    # An area is judged by its share, which takes other areas to compare it with.
    counts = followed.following.counts[:-1, :, 0]
    reported = ~np.isnan(counts)
    judged = reported & ~np.isnan(scores) & (reported.sum(axis=1) > 1)[:, None]
    scores[~judged] = np.nan
    flat, slope = (own[followed.zones.single, 0] for own in design.dispersions)
    return Findings(
        expected=expected[None],
        variances=expected * (flat + slope * expected),
        statistics=np.fmax.reduce(scores, axis=1)[None],
        judged=judged,
        signals=(),
        find_thresholds=lambda: followed.thresholds(expected),
        open=numbers > 0,
        follows_the_level=True,
        by_stream=scores,
        clusters=[_described(followed, own, expected) for own in found],
        cluster_numbers=numbers,
        in_clusters=_excess_in(numbers > 0, counts, expected[:-1]),
        silent=silent,
    )


def _excess_in(inside: Array, counts: Floats, expected: Floats) -> Floats:
    """[period]: the cases of those areas beyond what the other areas would lead one to expect."""
    means, cases = expected * ~np.isnan(counts), np.nan_to_num(counts)
    rate_outside = (cases * ~inside).sum(axis=1) / np.maximum(
        (means * ~inside).sum(axis=1), LEAST_EXPECTED
    )
    excess = (cases * inside).sum(axis=1) - rate_outside * (means * inside).sum(axis=1)
    return np.where((means * ~inside).any(axis=1), np.floor(np.maximum(excess, 0)), 0)


def _described(followed: Followed, cluster: clusters.Cluster, expected: Floats) -> FoundCluster:
    verdict = followed.verdict(cluster.period)
    place = verdict.above.index(cluster.zone)
    areas = followed.zones.members(cluster.zone)
    # It began where the likelihood ratio of the periods since is highest.
    lag = followed.following.step.sharing.pace.lag
    back = np.arange(cluster.period, max(cluster.period - lag, followed.periods.start - 1), -1)
    counts = followed.line.counts[back][:, areas]
    cases = np.nancumsum(counts, axis=0)
    means = np.cumsum(expected[back][:, areas] * ~np.isnan(counts), axis=0)
    in_all = np.maximum([cases.sum(axis=1), means.sum(axis=1)], LEAST_EXPECTED, dtype=np.float32)
    age = int(log_likelihood_ratio(*in_all).argmax())
    start = int(back[age])
    ranked = [areas[index] for index in np.argsort(means[age] - cases[age], kind="stable")]
    return FoundCluster(
        number=cluster.number,
        period=cluster.period,
        start=start,
        last=max(cluster.last_above.values()),
        statistic=float(verdict.scores[place]),
        joined=dict.fromkeys(ranked, cluster.period) | cluster.joined,
    )
