"""The scan's step, which `monitor` runs and the `numpy` backend simulates.

kernels/scan/step.h is its twin, and gives the same bits. So all arithmetic is float32, and every
sum is taken in a fixed order. The last axis of an array is the lanes: runs side by side.
"""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpusurv.charts.functions import finite_log1p
from gpusurv.charts.operations import NUMPY
from gpusurv.common.arrays import Array

if TYPE_CHECKING:  # It brings pandas and scipy.spatial, which not all users of this module need.
    from gpusurv.methods.scan.zones import Zones

_F = np.float32


@dataclasses.dataclass(frozen=True)
class Pace:
    """The scan's spans of time, in periods."""

    windows: tuple[int, ...]  # A cluster is sought in the last so many periods.
    share_memory: int  # A year and a half: long enough for sparse areas, short enough for drift.
    scale_memory: int  # A month: there are many areas to learn from, and epidemics come fast.
    grace: int  # A cluster stays open for so long after it was last above the limit.

    @property
    def lag(self) -> int:
        """The shares learn from a period only once it has left every window."""
        return self.windows[-1]


PACES = {
    "daily": Pace(windows=(1, 3, 7, 14, 28), share_memory=546, scale_memory=28, grace=28),
    "weekly": Pace(windows=(1, 2, 4), share_memory=78, scale_memory=4, grace=4),
    "monthly": Pace(windows=(1, 2, 3), share_memory=18, scale_memory=2, grace=2),
}

PRIOR_CASES = 1.0  # Each area is credited with so many, so that no share is 0.
LEAST_EXPECTED = _F(1e-6)  # Stands in for 0, by which nothing can be divided.
# A residual with so many expected cases counts half. With far fewer, it says little of a variance.
HALF_WEIGHT = _F(0.5)
_LEARNED_DEVIATIONS = _F(3)  # The shares learn no more of a count, so outbreaks hardly move them.
_LARGEST_SQUARE = _F(16)  # Four standard deviations, so that one outbreak cannot move the scale.
_SCALE_PRIOR = _F(25)  # So many areas' worth of belief in a scale of 1. It steadies a small map.
# A count that nobody would call normal: so many times what was expected, and so many cases more.
_PLAIN_RATIO, _PLAIN_EXCESS = 5, 8
# Such a count in one period is not to hide behind an area's erratic past, so its divisor is cut.
_PLAIN_DISCOUNT = _F(0.625)


def is_plain_outbreak(observed: Array, expected: Array) -> Array:
    return observed >= _PLAIN_RATIO * expected + _PLAIN_EXCESS


def log_likelihood_ratio(observed: Array, expected: Array) -> Array:
    """C ln(C / B) + B - C where the count C is above its expectation B, and otherwise 0."""
    excess = np.maximum(observed - expected, _F(0))
    return observed * finite_log1p(NUMPY, excess / expected) - excess


def in_order(values: Array) -> Array:
    """The sum over the first axis, from first to last."""
    return np.cumsum(values, axis=0)[-1]


class Period(NamedTuple):
    """Each is [area, lane]. A missing count is 0, and so is what was expected of it."""

    observed: Array
    expected: Array
    lesson: Array  # The count that the shares are to learn from.
    teaches: Array  # [lane]: a period without any case says nothing of the shares.


class State(NamedTuple):
    weights: Array  # [area, lane]: discounted sums of cases, to which the shares are proportional.
    recent: tuple[Period, ...]  # The newest is first.
    squares: Array  # [lane]: the moving average of the areas' squared residuals, summed.
    support: Array  # [lane]: what that would be if the dispersions were right.

    @classmethod
    def first(cls, weights: Array) -> "State":
        nothing = np.zeros(weights.shape[1], dtype=_F)
        return cls(weights.astype(_F), (), nothing, nothing)


@dataclasses.dataclass(frozen=True, eq=False)
class Sharing:
    """The first half of the step: each period's total is shared out among the areas."""

    pace: Pace
    # A count's variance is roughly `linear` times its mean, plus `quadratic` times its square.
    linear: float
    quadratic: float

    @property
    def constants(self) -> tuple[np.float32, ...]:
        """What a weight keeps and gains each period, and the two terms of the variance."""
        memory = self.pace.share_memory
        return _F(1 - 1 / memory), _F(PRIOR_CASES / memory), _F(self.linear), _F(self.quadratic)

    def most_learned(self, expected: Array) -> Array:
        _, _, linear, quadratic = self.constants
        deviation = np.sqrt(expected * (linear + quadratic * expected))
        return expected + _LEARNED_DEVIATIONS * deviation + _F(1)

    def advance(self, state: State, counts: Array, least_total: float = 0) -> State:
        """`counts` is [area, lane], with NaN where one is missing. The total that is shared out is
        taken to be at least `least_total`."""
        keep, gain, _, _ = self.constants
        weights, recent = state.weights, state.recent
        if len(recent) == self.pace.lag:
            oldest, recent = recent[-1], recent[:-1]
            weights = np.where(oldest.teaches, weights * keep + (oldest.lesson + gain), weights)
        reported = ~np.isnan(counts)
        observed = np.where(reported, counts, 0).astype(_F)
        total = np.maximum(in_order(observed), _F(least_total))
        rate = total / np.maximum(in_order(weights * reported), LEAST_EXPECTED)
        expected = weights * rate
        # An area that did not report keeps its share.
        lesson = np.where(reported, np.minimum(observed, self.most_learned(expected)), expected)
        period = Period(observed, expected * reported, lesson, total > 0)
        return state._replace(weights=weights, recent=(period, *recent))

    def windows(self, state: State) -> tuple[Array, Array]:
        """The observed and the expected counts, each [area, window, lane]."""
        last = np.minimum(self.pace.windows, len(state.recent)) - 1
        observed = np.cumsum([period.observed for period in state.recent], axis=0)[last]
        expected = np.cumsum([period.expected for period in state.recent], axis=0)[last]
        return observed.swapaxes(0, 1), expected.swapaxes(0, 1)


class Dispersions(NamedTuple):
    """The variance of a zone's count over its mean is `flat` + `slope` * the mean. Both are
    [zone, window]."""

    flat: Array
    slope: Array


# Real counts jump in one area and one period far more often than any model says: a family, a late
# batch of reports. So the squared score of the longest window, and that of the largest zones,
# counts for this much more. Those between get a part of it.
_LONGEST_WINDOW_BONUS = 0.33
_BONUS_FOR_TWICE_THE_AREAS = 0.055


class Step:
    """Scores every zone in every window."""

    def __init__(self, zones: "Zones", sharing: Sharing, dispersions: Dispersions) -> None:
        self.zones, self.sharing = zones, sharing
        by_window = 1 + np.linspace(0, _LONGEST_WINDOW_BONUS, len(sharing.pace.windows))
        by_size = 1 + _BONUS_FOR_TWICE_THE_AREAS * np.log2(zones.sizes)
        # A log-likelihood ratio over its divisor is a squared score. The 2 makes it a deviance.
        weight = 2 * np.outer(by_size, by_window)
        self.divisors = Dispersions(*((own / weight).astype(_F) for own in dispersions))
        self.of_areas = Dispersions(*(own[zones.single, -1].astype(_F) for own in dispersions))
        self.scale_rate = _F(1 / sharing.pace.scale_memory)

    def __call__(self, state: State, counts: Array) -> tuple[State, Array]:
        """The new state, and the squared scores: [zone, window, lane]."""
        state = self.sharing.advance(state, counts)
        observed, expected = self.sharing.windows(state)
        squared_scores = self.squared_scores(state, observed, expected)
        return self.learn_scale(state, observed, expected), squared_scores

    def squared_scores(self, state: State, observed: Array, expected: Array) -> Array:
        in_zones = self.zones.sums(np.stack([observed, expected], axis=1))
        return self.of_zones(state, in_zones[:, 0], in_zones[:, 1], slice(None))

    def of_zones(self, state: State, cases: Array, expected: Array, zones: Array | slice) -> Array:
        """The squared scores of those zones, from their own counts: [zone, window, lane]."""
        means = np.maximum(expected, LEAST_EXPECTED)
        divisors = self.divisors.flat[zones, :, None] + self.divisors.slope[zones, :, None] * means
        divisors[:, 0] *= np.where(is_plain_outbreak(cases[:, 0], means[:, 0]), _PLAIN_DISCOUNT, 1)
        return log_likelihood_ratio(cases, means) / (divisors * self.scale(state))

    @staticmethod
    def scale(state: State) -> Array:
        """How many times as widely as usual all areas have lately varied. It is at least 1."""
        return np.maximum((state.squares + _SCALE_PRIOR) / (state.support + _SCALE_PRIOR), _F(1))

    def learn_scale(self, state: State, observed: Array, expected: Array) -> State:
        """From the areas' longest windows."""
        observed, means = observed[:, -1], np.maximum(expected[:, -1], LEAST_EXPECTED)
        dispersions = self.of_areas.flat[:, None] + self.of_areas.slope[:, None] * means
        errors = observed - means
        squares = np.minimum(errors * errors / (means * dispersions), _LARGEST_SQUARE)
        support = means / (means + HALF_WEIGHT)
        return state._replace(
            squares=state.squares + (in_order(squares * support) - state.squares) * self.scale_rate,
            support=state.support + (in_order(support) - state.support) * self.scale_rate,
        )
