"""What makes a history a poor picture of ordinary times: outbreaks, breaks, holidays, steep
trends."""

import dataclasses
import datetime
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.dependence import long_run_variance
from gpusurv.common.arrays import Floats
from gpusurv.common.text import some
from gpusurv.common.wording import option
from gpusurv.numerics import autoregression, rows

# The lengths of outbreak that are looked for, in periods.
_SPANS = {"daily": (1, 3, 7, 14, 28), "weekly": (1, 2, 4, 8), "monthly": (1, 2, 3)}
_BREAK = 4.0  # The largest of many t statistics passes this in well under 1% of clean histories.
# Raised periods that are at most so far apart belong to one outbreak.
_SAME_OUTBREAK = {"daily": 7, "weekly": 4, "monthly": 3}
_STEEP = 0.2  # A trend of over a fifth a year seldom lasts.
_TENTHS_APART = 2.563  # Standard deviations between a normal's 10% and 90% points.
_ODD_DAY = 4.6  # One of 366 normal scores passes this in about 1 history in 700.


@dataclasses.dataclass(frozen=True)
class Flaw:
    kind: str
    stream: str
    text: str


def _centre_and_spread(values: Floats) -> tuple[Floats, Floats]:
    """The median, and a standard deviation that a few wild values do not move."""
    low, centre, high = rows.quantiles(values, 0.1, 0.5, 0.9)
    return centre, (high - low) / _TENTHS_APART


def outbreak_periods(residuals: Floats, frequency: str) -> NDArray[np.bool_]:
    """Stretches whose sum is too high to be chance anywhere in the history, at the 1% level. The
    periods are on the last axis."""
    found, periods = np.zeros(residuals.shape, dtype=bool), residuals.shape[-1]
    critical = -special.ndtri(0.01 / periods / len(_SPANS[frequency]))
    for span in (span for span in _SPANS[frequency] if 10 * span <= periods):
        sums = rows.moving_sums(residuals, span)
        centre, spread = _centre_and_spread(sums)
        # The spread is itself uncertain, the more so the fewer stretches there are.
        spread = np.maximum(spread, 0.8 * math.sqrt(span)) * (1 + 6 * span / sums.shape[-1])
        high = (sums - centre > critical * spread) & (rows.total(~np.isnan(sums)) >= 10 * span)
        found |= rows.moving_sums(high, span, padding=span - 1) > 0
    raised, times = found & (residuals > 1), np.arange(periods)
    last_raised = np.maximum.accumulate(np.where(raised, times, -np.inf), axis=-1)
    next_raised = np.minimum.accumulate(np.where(raised, times, np.inf)[..., ::-1], axis=-1)
    return next_raised[..., ::-1] - last_raised <= _SAME_OUTBREAK[frequency]


def _level_break(residuals: Floats, terms: Floats) -> int | None:
    """The first period of the step that best explains the residuals, if it is beyond doubt."""
    known = np.flatnonzero(~np.isnan(residuals))
    count, basis = len(known), np.linalg.qr(terms[known])[0]
    x = residuals[known] - basis @ (basis.T @ residuals[known])
    sizes = np.maximum(np.arange(1, count + 1) - (np.cumsum(basis, axis=0) ** 2).sum(axis=1), 1e-9)
    heights, edge = np.cumsum(x) / np.sqrt(sizes), max(count // 10, 5)
    last = edge + int(np.abs(heights[edge:-edge]).argmax())
    step = (np.arange(count) <= last) - basis @ basis[: last + 1].sum(axis=0)
    rest = x - step * heights[last] / math.sqrt(sizes[last])
    correlations = autoregression.autocorrelations(rest, max(1, min(28, count // 20)))
    inflation = long_run_variance(correlations, autoregression.best_order(correlations, count))
    error = math.sqrt(max(inflation, 1) * rest.var() * (1 + 20 * inflation / count))
    return int(known[last + 1]) if abs(heights[last]) > _BREAK * error else None


def _holidays(residuals: Floats, dates: NDArray[np.datetime64]) -> list[str]:
    """Days of the year that stand out from the weeks around them, year after year."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(np.nan_to_num(residuals), 7), 15)
    contrast = residuals - np.median(around, axis=1)
    known = ~np.isnan(contrast)
    days, which = np.unique(
        [f"{date:%m-%d}" for date in dates[known].tolist()], return_inverse=True
    )
    _, spread = _centre_and_spread(contrast)
    scores = np.clip(contrast[known] / np.maximum(spread, 0.2), -4, 4)
    years = np.bincount(which)
    odd = days[(years >= 2) & (np.abs(np.bincount(which, scores)) > _ODD_DAY * np.sqrt(years))]
    in_a_leap_year = (datetime.date.fromisoformat(f"2000-{day}") for day in odd)
    return [f"{day.day} {day:%B}" for day in in_a_leap_year]


def unusual_days(baseline: Baseline) -> Iterator[Flaw]:
    if baseline.frequency != "daily":
        return
    for stream, fit in enumerate(baseline.fits):
        if fit.terms.holidays:
            continue
        if days := _holidays(baseline.latent[stream].randomised(stream), baseline.history.dates):
            yield Flaw(
                "holiday",
                fit.name,
                f"{fit.name} is unusual on {some(days, 8)} year after year; allow for holidays "
                f"with {option('holidays')}, as in {option('holidays', 'DE')}",
            )


def failed_fits(baseline: Baseline) -> Iterator[Flaw]:
    for fit in baseline.fits:
        if not fit.converged:
            yield Flaw(
                "convergence",
                fit.name,
                f"the regression for {fit.name} did not converge, so its expected counts may be "
                f"off; try fewer {option('harmonics')}, or leave odd years out with "
                f"{option('exclude', 'FROM..TO')}",
            )


def flaws(baseline: Baseline) -> Iterator[Flaw]:
    yield from failed_fits(baseline)
    yield from unusual_days(baseline)
    dates = baseline.history.dates
    for stream, fit in enumerate(baseline.fits):
        name, residuals = fit.name, baseline.latent[stream].randomised(stream)
        raised = outbreak_periods(residuals, baseline.frequency)
        if raised.any():
            ends = rows.stretches(raised)
            spans = some([f"{dates[first]}..{dates[end - 1]}" for first, end in ends], 5)
            yield Flaw(
                "outbreak",
                name,
                f"the history of {name} seems to hold outbreaks ({spans}), "
                "which make any chart but the default less sensitive; "
                f"if they were real, leave them out with {option('exclude', 'FROM..TO')} "
                f"or {option('exclude', 'auto')}",
            )
        first = _level_break(
            np.where(raised, np.nan, residuals),
            fit.terms.matrix(dates, baseline.history.covariates_of(stream)),
        )
        if first is not None:
            yield Flaw(
                "break",
                name,
                f"the level of {name} seems to change around {dates[first]}; if reporting changed "
                f"then, begin the history there with {option('since', str(dates[first]))}",
            )
        if abs(fit.slope) > _STEEP:
            yield Flaw(
                "trend",
                name,
                f"the trend of {name} is {math.expm1(fit.slope):+.0%} a year, and is carried a "
                f"year past the history; if it will not last, use {option('trend', False)} on a "
                "shorter history",
            )


def summarised(found: list[Flaw], most: int = 3) -> Iterator[str]:
    """The first few of each kind in full, and the other streams by name."""
    for kind in dict.fromkeys(flaw.kind for flaw in found):
        alike = [flaw for flaw in found if flaw.kind == kind]
        yield from (flaw.text for flaw in alike[:most])
        if alike[most:]:
            yield f"the same {kind} warning holds for {some(flaw.stream for flaw in alike[most:])}"
