"""Splitting a stream into high and low."""

import functools
from collections.abc import Sequence

import numpy as np

from gpusurv.charts.scores import Score
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Model, Normal, Stream
from gpusurv.models.coarse import tractable
from gpusurv.models.continuous import Continuous


def checked_cuts(cuts: Sequence[float] | None) -> tuple[float, ...] | None:
    return None if cuts is None else checks.reals("cuts", cuts)


@functools.lru_cache(maxsize=128)
def central_cuts(stream: Stream, *, jitter: float) -> Floats:
    """For each period, the value whose distribution function is nearest one half; or, with uniform
    noise of width `jitter` on the counts, their exact median."""
    if isinstance(stream, Normal):
        return stream.means
    if isinstance(stream, Continuous):
        return stream.at_knots(3)[:, 1]  # The middle knot is the median.
    values, chances = tractable(stream).margins[0].outcomes()
    below, periods = np.cumsum(chances, axis=1), np.arange(len(values))
    if not jitter:
        return values[periods, np.abs(below - 0.5).round(12).argmin(axis=1)]
    middle = periods, (below >= 0.5).argmax(axis=1)
    if jitter <= 1:  # Then no two counts' noise overlaps.
        return values[middle] + 0.5 * jitter - (below[middle] - 0.5) / chances[middle] * jitter
    cuts = values[middle].astype(float)
    for step in jitter / 2.0 ** np.arange(1, 45):
        high = (chance_high(values - cuts[:, None], jitter=jitter) * chances).sum(axis=1)
        cuts += step * np.sign(high - 0.5)
    return cuts


def past_cut(x: Floats, model: Stream, *, cut: float | None, jitter: float) -> Floats:
    return x - (central_cuts(model, jitter=jitter) if cut is None else cut)


def cut_scores(model: Model, cuts: Sequence[float] | None, *, jitter: float) -> list[Score]:
    """For each stream, a score that is above 0 when the stream is high."""
    if cuts is not None and len(cuts) != model.streams:
        raise InputError(f"there are {len(cuts)} cuts for {model.streams} stream(s)")
    own = [None] * model.streams if cuts is None else cuts
    return [functools.partial(past_cut, cut=cut, jitter=jitter) for cut in own]


def chance_high(past: Floats, *, jitter: float) -> Floats:
    return np.clip(past / jitter + 0.5, 0, 1) if jitter else (past > 0).astype(float)
