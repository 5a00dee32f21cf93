"""What the scan learns from a history: the first shares, and each zone's dispersion."""

from collections.abc import Iterator

import numpy as np

from gpusurv.common.arrays import Array, Floats
from gpusurv.methods.scan.process import shares_and_levels
from gpusurv.methods.scan.step import (
    HALF_WEIGHT,
    LEAST_EXPECTED,
    PRIOR_CASES,
    Dispersions,
    Sharing,
    State,
)
from gpusurv.methods.scan.zones import Zones

# A history is cut into so many parts. Each is judged by dispersions that were fitted to the others,
# as new counts are, or else an outbreak would hide behind the dispersion that it caused.
FOLDS = 4
_MOST_PERIODS = 260  # Of those that the dispersions are fitted to. More would add little.
_LARGEST_SQUARE = 12  # Of a residual, so that past outbreaks do not blunt a zone.
_POOLED_PERIODS = 60  # A zone's own dispersion is drawn to its like's as by so many periods.
_LEAST_OUTSIDE = 0.05  # The least share of the cases that is taken to lie outside a zone.


def warm_up(periods: int, year: int) -> int:
    """How many of a history's first periods only give the first shares."""
    return min(year, periods // 3)


def first_weights(counts: Floats, periods: int) -> Floats:
    """From each area's first so many counts, so that one that began to report late has a share."""
    early = np.cumsum(~np.isnan(counts), axis=0) <= periods
    _, levels = shares_and_levels(counts)
    known, levels = early & ~np.isnan(counts), np.nan_to_num(levels)
    shares = np.where(known, counts, 0).sum(axis=0) / np.maximum(levels @ known, 1)
    return shares * levels[:periods].sum() + PRIOR_CASES


def replay(sharing: Sharing, weights: Floats, counts: Array) -> Iterator[State]:
    """The state after each period of `counts`, which is [period, area, lane]."""
    state = State.first(weights)
    for period in counts:
        state = sharing.advance(state, period)
        yield state


def fold_of(periods: int) -> Array:
    return np.arange(periods) * FOLDS // periods


class DispersionFit:
    """Zones of like size share a dispersion that rises with the mean. Each zone then has a factor
    of its own on that."""

    def __init__(self, zones: Zones, observed: Array, expected: Array, folds: Array) -> None:
        """The counts are [area, window, period], and `folds` has each period's."""
        shape = len(zones), observed.shape[1]
        self.flat, self.slope = np.zeros(shape), np.zeros(shape)
        self.squares, self.support = np.zeros((*shape, FOLDS)), np.zeros((*shape, FOLDS))
        # A zone is part of the total that it is compared with, which shrinks its residuals.
        shares = zones.sums(expected[:, -1].sum(axis=1)) / max(expected[:, -1].sum(), 1e-9)
        self.outside = np.maximum(1 - shares, _LEAST_OUTSIDE)[:, None]
        in_fold = (folds[:, None] == np.arange(FOLDS)).astype(np.float32)
        size_class = np.log2(zones.sizes).astype(int)
        for window in range(shape[1]):
            means = np.maximum(zones.sums(expected[:, window]), LEAST_EXPECTED)
            squares = (zones.sums(observed[:, window]) - means) ** 2 / (means * self.outside)
            for alike in (size_class == size for size in np.unique(size_class)):
                flat, slope = _pooled(squares[alike], means[alike])
                relative = squares[alike] / (flat + slope * means[alike])
                support = means[alike] / (means[alike] + HALF_WEIGHT)
                self.flat[alike, window], self.slope[alike, window] = flat, slope
                self.squares[alike, window] = (_capped(relative, means[alike]) * support) @ in_fold
                self.support[alike, window] = support @ in_fold

    def dispersions(self, without_fold: int | None = None) -> Dispersions:
        used = np.arange(FOLDS) != without_fold
        squares, support = self.squares[..., used].sum(axis=2), self.support[..., used].sum(axis=2)
        factors = (squares + _POOLED_PERIODS) / (support + _POOLED_PERIODS)
        flat = np.maximum(self.flat * factors, 1)  # No count is taken to be steadier than Poisson.
        return Dispersions(flat * self.outside, self.slope * factors * self.outside)


def _capped(squares: Array, means: Array) -> Array:
    """Where under one case is expected, a single case gives a large square, and is no outbreak."""
    return np.minimum(squares, _LARGEST_SQUARE / np.minimum(means, 1))


def _pooled(squares: Array, means: Array) -> tuple[float, float]:
    """The line through the squared residuals against the means, by weighted least squares."""
    flat, slope = 1.0, 0.0
    for _ in range(3):
        dispersions = flat + slope * means
        capped = _capped(squares / dispersions, means) * dispersions
        weights = means / (means + HALF_WEIGHT) / dispersions**2
        centre, height = (float(np.average(own, weights=weights)) for own in (means, capped))
        leverage = weights * (means - centre)
        slope = float((leverage * capped).sum() / max((leverage * means).sum(), 1e-12))
        slope = min(max(slope, 0), max(height - 1, 0) / centre)
        flat = max(height - slope * centre, 0.5)
    return flat, slope


def fit_dispersions(
    zones: Zones, sharing: Sharing, weights: Floats, counts: Array
) -> tuple[list[DispersionFit], State]:
    """A fit for each lane of `counts`, which is [period, area, lane], and the state after them."""
    chosen = np.zeros(len(counts), dtype=bool)
    chosen[np.linspace(0, len(counts) - 1, _MOST_PERIODS).astype(int)] = True
    windows = []
    for wanted, state in zip(chosen, replay(sharing, weights, counts), strict=True):
        if wanted:
            windows.append(sharing.windows(state))
    folds = fold_of(len(counts))[chosen]
    observed, expected = (np.stack(own, axis=-1) for own in zip(*windows, strict=True))
    fits = [
        DispersionFit(zones, observed[:, :, lane], expected[:, :, lane], folds)
        for lane in range(counts.shape[2])
    ]
    return fits, state
