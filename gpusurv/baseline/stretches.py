"""Which stretches of a history are not like today: waves, dips, years of zeros and earlier levels.

It works on the logs of the counts, and days are first added up to weeks. Arrays are [stream,
period], with NaN for a count that is missing. docs/real-data.md states the method.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.data.calendar import Dates
from gpusurv.numerics import rows

Mask = NDArray[np.bool_]

# Older years say more of how cases used to be counted than of today. A history that is at most a
# tenth of a year longer is used whole, so that five calendar years are.
_YEARS_USED, _YEARS_SPARED = 5, 0.1
YEARS_FOR_A_MEDIAN = 3  # With fewer, an odd year cannot be told from an ordinary one.
# From the first lockdowns against COVID-19 to the end of the last measures, in East Asia. Only the
# calendar can tell that a history which ends in these years does not end at its normal level.
PANDEMIC = (np.datetime64("2020-03-01"), np.datetime64("2023-04-30"))
_SMOOTHING = 1 / 12  # Years on each side of a moving average: nine weeks, or three months, in all.
_WHOLE_YEAR = 0.75  # A year counts if it has this share of the periods of the fullest one.
# A higher level is today's only if all but a tenth of the last 18 months were at it. Until then it
# may be an epidemic, and taking it for normal would blind the chart.
_YEARS_TO_RISE, _SHARE_BELOW = 1.5, 0.1
# Counts are still growing if they grew in each of so many last years. Growth beyond a fifth a year
# is more often a slow epidemic than a growing population, and is not carried on.
_YEARS_OF_GROWTH, _STEEPEST_GROWTH = 3, 0.2
_STEADY = 0.5  # A rise below this share of the median one is growth that has stopped.
# A stretch must lie over five standard errors from today's level: its square is the penalty. It
# must also differ by about a third, since the forecast follows smaller changes by itself. Tuned.
_PENALTY, _LEAST_HEIGHT = 28, 0.28
# One wave can lie in two years, and so in the median of three. The variance is therefore at most so
# many times that of the third roughest year, which is about as far as ordinary years differ.
_YEARS_DIFFER = 3
# The log of a Poisson count plus 1 has at most this variance. Rarer cases are given it too, since
# their tail is long, and a single one is no epidemic.
_RARE_VARIANCE = 0.25
# Lower stretches stay in the fit unless today's level was seen for this long before the last year.
# Otherwise one epidemic year could become all that is usual.
_YEARS_SEEN_BEFORE = 0.25
# A stretch is an earlier level if today's level was not seen for this long before it. Otherwise the
# counts went away and came back.
_YEARS_AT_TODAYS_LEVEL = 0.15


class Step(NamedTuple):
    """A stretch at an earlier level."""

    first: int
    end: int  # The period after it.
    height: float  # The log of its level over today's.


@dataclasses.dataclass(frozen=True)
class Stretches:
    """Of one stream."""

    high: Mask
    low: Mask
    steps: tuple[Step, ...]
    growth: float  # Of the log of the level, a year.

    @property
    def left_out(self) -> Mask:
        return self.high | self.low

    @property
    def heights(self) -> Floats:
        found = np.zeros(len(self.high))
        for first, end, height in self.steps:
            found[first:end] = height
        return found


def first_used(known: Mask, frequency: str) -> int:
    """Where the last five years begin. It is whole years earlier if they have few counts."""
    year = calendar.YEAR[frequency]
    first = len(known) - _YEARS_USED * year
    while first > 0 and known[first:].sum() < YEARS_FOR_A_MEDIAN * year:
        first -= year
    return first if first > _YEARS_SPARED * year else 0


def _in_blocks(values: Floats, length: int) -> Floats:
    """[stream, block, period of the block], counted back from the last period."""
    padding = np.full((len(values), -values.shape[1] % length), np.nan)
    return np.hstack([padding, values]).reshape(len(values), -1, length)


def _whole_years(values: Floats, year: int) -> Floats:
    """[stream, year, time of year], with NaN for a year that has few values."""
    years = _in_blocks(values, year)
    known = rows.total(~np.isnan(years))
    return np.where(known >= _WHOLE_YEAR * known.max(axis=1, keepdims=True), years, np.nan)


def _reach(year: int) -> int:
    return round(_SMOOTHING * year)


def _smoothed(values: Floats, year: int) -> Floats:
    return rows.moving_means(values, _reach(year))


def _last(values: Floats, count: float) -> Floats:
    """With NaN for all but each stream's last values."""
    from_the_end = np.cumsum(~np.isnan(values[:, ::-1]), axis=1)[:, ::-1]
    return np.where(from_the_end <= count, values, np.nan)


def _median_year(years: Floats, periods: int) -> Floats:
    """For each period, the median of the years at that time. NaN for a stream with few years."""
    enough = rows.total(~np.isnan(years).all(axis=2)) >= YEARS_FOR_A_MEDIAN
    medians = np.where(enough, rows.median(years.swapaxes(1, 2))[..., 0], np.nan)
    return medians.take(np.arange(-periods, 0), axis=1, mode="wrap")


def _years_of_zeros(counts: Floats, year: int) -> Mask:
    """Of a stream that now has cases in most periods. They were not being reported."""
    found = np.zeros(counts.shape, dtype=bool)
    for stream in np.flatnonzero(rows.median(_last(counts, year)) > 0):
        for first, end in rows.stretches(~(counts[stream] > 0)):
            found[stream, first:end] = end - first >= year
    return found & (counts == 0)


def _bent_by_the_pandemic(levels: Floats, dates: Dates, year: int) -> Mask:
    """Its periods that are far below the level before it, if half a year shows that. Those far
    above count too, until later counts can show whether they lasted."""
    before = np.where(dates < PANDEMIC[0], levels, np.nan)
    heights = levels - rows.median(before)
    far = (heights < -_LEAST_HEIGHT) | ((heights > _LEAST_HEIGHT) & (dates[-1] <= PANDEMIC[1]))
    far &= (dates >= PANDEMIC[0]) & (dates <= PANDEMIC[1])
    return far & (rows.total(~np.isnan(before)) >= year / 2)


def _growth(levels: Floats, year: int) -> Floats:
    """The median of the last years' rises, if they are steady, and no more than the last."""
    medians = rows.median(_whole_years(levels, year))[..., 0]
    rises = np.nan_to_num(np.diff(medians, prepend=np.nan)[:, -_YEARS_OF_GROWTH:])
    least, middle = rows.quantiles(rises, 0, 0.5)
    growth = np.minimum(np.minimum(middle, rises[:, -1:]), _STEEPEST_GROWTH)
    return np.where(least > _STEADY * np.abs(middle), growth, 0)


def _todays_level(levels: Floats, year: int) -> Floats:
    """The last year's median. It is above that of all years only as far as it has stayed there."""
    (lately_above,) = rows.quantiles(_last(levels, _YEARS_TO_RISE * year), _SHARE_BELOW)
    highest = np.maximum(rows.median(levels), lately_above)
    return np.minimum(rows.median(_last(levels, year)), highest)


def _long_run_variance(residuals: Floats, year: int) -> Floats:
    """From the moving average's swings within the median year, which a few odd years do not widen.
    It is at least the variance from one period to the next."""
    years, span = _whole_years(_smoothed(residuals, year), year), 2 * _reach(year) + 1
    variances = np.sort(rows.mean((years - rows.mean(years)) ** 2)[..., 0], axis=1)
    known = rows.total(~np.isnan(variances))
    middle, third_roughest = (
        np.take_along_axis(variances, np.maximum(rank, 0), axis=1)
        for rank in ((known - 1) // 2, known - 3)
    )
    slow = np.minimum(middle, _YEARS_DIFFER * third_roughest) * span / (1 - span / year)
    return np.fmax(slow, rows.mean(np.diff(residuals) ** 2) / 2)


def _segments(residuals: Floats, penalties: Floats) -> list[list[Step]]:
    """For each stream, the segments whose own means lower the sum of squares by most, after a
    penalty for each. Dynamic programming finds them exactly."""
    streams, periods = residuals.shape
    sums, counts = (  # [period, stream] from here on, so that the work is on whole rows.
        np.cumsum(np.vstack([np.zeros(streams), own.T]), axis=0)
        for own in (np.nan_to_num(residuals), ~np.isnan(residuals))
    )
    best = np.zeros((periods + 1, streams))

    def gains(end: int, chosen: int | slice) -> Floats:
        """With a last segment that ends there, for each period in which it may begin."""
        totals = sums[end, chosen] - sums[:end, chosen]
        heights = totals / np.maximum(counts[end, chosen] - counts[:end, chosen], 1)
        totals *= heights
        totals *= np.abs(heights) > _LEAST_HEIGHT
        return np.add(totals, best[:end, chosen], out=totals)

    for end in range(1, periods + 1):
        best[end] = np.maximum(gains(end, slice(None)).max(axis=0) - penalties[:, 0], best[end - 1])

    found: list[list[Step]] = [[] for _ in range(streams)]
    for stream in np.flatnonzero(best[-1]).tolist():
        end = periods
        while best[end, stream]:
            end = int(np.searchsorted(best[:, stream], best[end, stream]))
            first = int(gains(end, stream).argmax())
            height = float(np.nanmean(residuals[stream, first:end]))
            found[stream].insert(0, Step(first, end, height))
            end = first
    return found


def _flank(excess: Floats) -> int:
    """How many of these periods, from the first, give the highest sum."""
    return int(np.cumsum([0, *excess]).argmax())


def _classified(segments: Sequence[Step], residuals: Floats, year: int, since: int) -> Stretches:
    """Of one stream. A wave or a dip also takes in its flanks, as far as they are on average at
    half the least height. The last declared change was in the period `since`."""
    known, steps = ~np.isnan(residuals), []
    high, low, stepped = np.zeros((3, len(known)), dtype=bool)
    for segment in segments:
        first, end, height = segment
        like_today = known & ~(high | low | stepped)
        lasting = known[first:end].sum() >= year
        if lasting and like_today[:first].sum() < _YEARS_AT_TODAYS_LEVEL * year:
            steps.append(segment)
            stepped[first:end] = True
            continue
        excess = np.nan_to_num(residuals * np.sign(height) - _LEAST_HEIGHT / 2)
        excess[since:] -= np.inf if end <= since else 0
        for other in segments:
            excess[other.first : other.end] = -np.inf
        first, end = first - _flank(excess[:first][::-1]), end + _flank(excess[end:])
        (high if height > 0 else low)[first:end] = True
    like_today = known & ~(high | low | stepped)
    if like_today[since:].sum() < min(year, known[since:].sum()) / 2:  # Too little to go by.
        return _classified([own for own in segments if own.end <= since], residuals, year, since)
    higher = [own for own in segments if own.height > 0]
    if higher != list(segments) and like_today[:-year].sum() < _YEARS_SEEN_BEFORE * year:
        return _classified(higher, residuals, year, since)
    return Stretches(high, low & ~high, tuple(steps), growth=0.0)


def _declared_heights(residuals: Floats, changes: Sequence[int], year: int) -> Floats:
    """Each period's level over today's, from the medians of a year on each side of each change."""
    heights, edges = np.zeros(residuals.shape), [0, *changes, residuals.shape[1]]
    for first, change, end in zip(edges, edges[1:], edges[2:], strict=False):
        before = rows.median(_last(residuals[:, first:change], year))
        after = rows.median(_last(residuals[:, change:end][:, ::-1], year))
        heights[:, :change] += np.nan_to_num(before - after)
    return heights


def _screen(
    counts: Floats, offsets: Floats, dates: Dates, year: int, changes: Sequence[int]
) -> list[Stretches]:
    """It looks twice. The second look has a season, a growth and a level that the stretches of the
    first did not bend."""
    periods, zeros = counts.shape[1], _years_of_zeros(counts, year)
    logs = np.where(zeros, np.nan, np.log(counts + 1) - offsets)
    years = _whole_years(_smoothed(logs, year), year)
    season = np.nan_to_num(_median_year(years - rows.mean(years), periods))
    logs -= _declared_heights(logs - season, changes, year)
    bent = _bent_by_the_pandemic(_smoothed(logs - season, year), dates, year)
    times = np.arange(-periods, 0) / year
    poisson = np.minimum(1 / (rows.median(counts + 0 * logs) + 1), _RARE_VARIANCE)

    def levels(residuals: Floats) -> Floats:
        return np.where(bent, np.nan, _smoothed(residuals, year))

    def stretches(residuals: Floats) -> list[Stretches]:
        variances = np.fmax(_long_run_variance(residuals, year), poisson)
        each = zip(_segments(residuals, _PENALTY * variances), residuals, strict=True)
        return [_classified(*own, year, max(changes, default=0)) for own in each]

    growth = _growth(levels(logs - season), year)
    normal = season + _todays_level(levels(logs - season - growth * times), year)
    found = stretches(logs - normal - growth * times)

    kept = np.where([own.left_out for own in found], np.nan, logs)
    growth = _growth(levels(kept - season), year)
    kept -= growth * times + [own.heights for own in found]
    season = _median_year(_in_blocks(_smoothed(kept, year), year), periods)
    better = np.where(np.isnan(season), normal, season)
    better += np.nan_to_num(rows.median(_last(levels(kept - better), _YEARS_TO_RISE * year)))
    # The level is only refined. Once quiet years are out, it could otherwise drift up to the waves.
    normal = better - np.maximum(rows.mean(better - normal) - _LEAST_HEIGHT, 0)
    return [
        dataclasses.replace(own, low=own.low | zeros[stream], growth=growth[stream].item())
        for stream, own in enumerate(stretches(logs - normal - growth * times))
    ]


def find_stretches(
    counts: Floats, offsets: Floats, dates: Dates, frequency: str, changes: Sequence[str] = ()
) -> list[Stretches]:
    """`offsets` are what populations and covariates add to the log means, and `changes` the dates
    on which the user says that the level changed. Those are not among the steps that are found."""
    year, periods = min(calendar.YEAR[frequency], 52), len(dates)
    days = calendar.YEAR[frequency] // year  # In a block, which is otherwise one period.
    block_of = (np.arange(periods) + -periods % days) // days
    firsts = np.searchsorted(block_of, np.arange(block_of[-1] + 2)).tolist()
    places = np.searchsorted(dates, np.array(changes, dtype="M8[D]"))
    found = _screen(
        counts=rows.mean(_in_blocks(counts, days))[..., 0] * days,
        offsets=rows.mean(_in_blocks(offsets, days))[..., 0],
        dates=dates[firsts[:-1]],
        year=year,
        changes=sorted(set(block_of[places].tolist()) - {0}),
    )
    return [
        Stretches(
            high=own.high[block_of],
            low=own.low[block_of],
            steps=tuple(Step(firsts[first], firsts[end], h) for first, end, h in own.steps),
            growth=own.growth,
        )
        for own in found
    ]
