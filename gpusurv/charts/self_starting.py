"""The self-starting PCUSUM."""

from typing import Any, NamedTuple

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.pearson import shrunk
from gpusurv.common.arrays import Array, Floats
from gpusurv.models import Model, Stream

_LAST_CUT = 400


def pattern_shares(xp: Operations, highs: Array) -> Array:
    """A row for each cell: 1 in that of the pattern. The first stream is the highest bit."""
    cell = xp.real(highs[0])
    for stream in range(1, len(highs)):
        cell = cell + cell + xp.real(highs[stream])
    return xp.real(xp.arange(1 << len(highs)) == cell)


def pattern_of(cell: int, streams: int) -> Floats:
    """1 for each high stream, and -1 for each low one."""
    return 2.0 * (cell >> np.arange(streams)[::-1] & 1) - 1


def _deviation(x: Floats, model: Stream) -> Floats:
    return x - np.rint(model.means)


class _Learned(NamedTuple):
    cuts: Array
    counts: Array


class _CellSums(NamedTuple):
    gaps: Array
    expected: Array


class SelfStartingRecursion(Recursion):
    """Each cut is the first value that splits the first periods most evenly. A cell's probability
    is its share of all the periods so far, each cell starting from half an observation."""

    def __init__(self, model: Model, k: float, first: int) -> None:
        self.streams, self.cells = model.streams, 1 << model.streams
        self.scores = [_deviation] * self.streams
        if model.period == 1:
            self.scores = [scores.count_from(margin.origin) for margin in model.margins]
            self.revised = any(margin.origin for margin in model.margins)
        self.k, self.first, self.lead = np.float32(k), np.int64(first), first

    def start(self, xp: Operations) -> State:
        learned = _Learned(xp.full(0, self.streams), xp.full(0, self.cells))
        return self.restart(xp, (xp.window(self.first, self.streams), learned))

    def restart(self, xp: Operations, state: State) -> State:
        past, learned, *_ = state
        return past, learned, _CellSums(xp.full(0, self.cells), xp.full(0, self.cells))

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        past, learned, sums = state

        def collect() -> State:
            kept = past.push(x)
            found = xp.when(time + 1 == self.first, lambda: self._learn(xp, kept), lambda: learned)
            return (kept, found, sums), (xp.full(0),)

        def judge() -> State:
            shares = pattern_shares(xp, x > learned.cuts)
            f = learned.counts * (1 / (xp.real(time) + self.cells / 2))
            gaps, expected = sums.gaps + (shares - f), sums.expected + f
            statistic, factor = shrunk(xp, xp.total(gaps * gaps / expected), self.k)
            counted = _Learned(learned.cuts, learned.counts + shares)
            return (past, counted, _CellSums(gaps * factor, expected * factor)), (statistic,)

        return xp.when(time >= self.first, judge, collect)

    def _learn(self, xp: Operations, past: Any) -> _Learned:
        zeros = xp.full(0, self.streams)

        def try_cut(period: Any, best: State) -> State:
            cut = past[self.first - 1 - period]
            low = xp.loop(self.first, lambda age, low: low + xp.real(past[age] <= cut), zeros)
            uneven = xp.abs(low - xp.real(self.first) * 0.5)
            return xp.where(uneven < best[1], cut, best[0]), xp.minimum(best[1], uneven)

        cuts, _ = xp.loop(self.first, try_cut, (zeros, xp.full(np.inf, self.streams)))
        counts = xp.loop(
            self.first,
            lambda age, counts: counts + pattern_shares(xp, past[age] > cuts),
            xp.full(0.5, self.cells),
        )
        return _Learned(cuts, counts)

    def drivers(self, state: State) -> Floats:
        _, _, (gaps, expected), *_ = state
        return pattern_of(int(np.argmax(gaps / np.sqrt(expected + 1e-30))), self.streams)


class _Latest(NamedTuple):
    """The last period, and whether it is to be learned."""

    x: Array
    weight: Array
    unjudged: Array


class WaryRecursion(SelfStartingRecursion):
    """Learns each period one step late, so that the restart after a signal can drop it. The window
    holds each period's weight after its streams."""

    def __init__(self, model: Model, k: float, first: int, afresh: bool) -> None:
        super().__init__(model, k, first)
        self.last = np.int64(_LAST_CUT // first * first if afresh else first)

    def start(self, xp: Operations) -> State:
        learned = _Learned(xp.full(0, self.streams), xp.full(0, self.cells))
        latest = _Latest(xp.full(0, self.streams), xp.full(0), xp.full(0))
        return self.restart(xp, (xp.window(self.last, self.streams + 1), learned, None, latest))

    def restart(self, xp: Operations, state: State) -> State:
        *_, latest = state
        return *super().restart(xp, state), latest._replace(weight=latest.weight * latest.unjudged)

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        past, old, sums, latest = state
        added = _Learned(
            old.cuts, old.counts + pattern_shares(xp, latest.x > old.cuts) * latest.weight
        )

        def remember() -> State:
            rows = [*(latest.x[s] for s in range(self.streams)), latest.weight]
            kept = past.push(xp.stack(rows))
            due = time % self.first == 0
            again = xp.when(
                time >= self.first,
                lambda: xp.when(due, lambda: self._cut(xp, kept, old.cuts, time), lambda: added),
                lambda: added,
            )
            return kept, again

        past, learned = xp.when(self.last >= time, remember, lambda: (past, added))

        def judge() -> State:
            f = learned.counts * (1 / xp.total(learned.counts))
            gaps = sums.gaps + (pattern_shares(xp, x > learned.cuts) - f)
            expected = sums.expected + f
            statistic, factor = shrunk(xp, xp.total(gaps * gaps / expected), self.k)
            return _CellSums(gaps * factor, expected * factor), statistic, xp.full(0)

        new, statistic, unjudged = xp.when(
            time >= self.first, judge, lambda: (sums, xp.full(0), xp.full(1))
        )
        return (past, learned, new, _Latest(x, xp.full(1), unjudged)), (statistic,)

    def _cut(self, xp: Operations, past: Any, cuts: Array, periods: Any) -> _Learned:
        """Of the present cut and the newest values, the one that splits the past most evenly."""

        def period(age: Any) -> tuple[Array, Array]:
            rows = past[age]
            return xp.stack([rows[s] for s in range(self.streams)]), rows[self.streams]

        def uneven(cut: Array) -> Array:
            def add(age: Any, total: Array) -> Array:
                values, weight = period(age)
                return total + (xp.real(values <= cut) - 0.5) * weight

            return xp.abs(xp.loop(periods, add, xp.full(0, self.streams)))

        def try_cut(index: Any, best: State) -> State:
            cut = xp.keep(period(self.first - 1 - index)[0])
            own = uneven(cut)
            return xp.where(own < best[1], cut, best[0]), xp.minimum(best[1], own)

        def count(age: Any, counts: Array) -> Array:
            values, weight = period(age)
            return counts + pattern_shares(xp, values > best) * weight

        bar = xp.when(
            periods == self.first, lambda: xp.full(np.inf, self.streams), lambda: uneven(cuts)
        )
        best, _ = xp.loop(self.first, try_cut, (cuts, bar))
        return _Learned(best, xp.loop(periods, count, xp.full(0.5, self.cells)))
