"""Autoregressions of unit variance, by the Durbin-Levinson recursion."""

import math
import operator
from collections.abc import Sequence

import numpy as np

from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError

LONGEST = 64
_STRONGEST = 0.995
SHORT_GAP = 4  # Periods. A long weekend is crossed, however short the window.


def autocorrelations(residuals: Floats, lags: int) -> Floats:
    """At lags 1 to `lags`, along the last axis. NaN marks a period that is left out."""
    known = ~np.isnan(residuals)
    centred = np.where(known, residuals - np.nanmean(residuals, axis=-1, keepdims=True), 0)
    variance = np.maximum((centred**2).sum(axis=-1) / known.sum(axis=-1), 1e-300)
    found = []
    for lag in range(1, lags + 1):
        pairs = (known[..., lag:] & known[..., :-lag]).sum(axis=-1) + lag
        found.append((centred[..., lag:] * centred[..., :-lag]).sum(axis=-1) / pairs / variance)
    return np.stack(found, axis=-1)


def yule_walker(correlations: Floats) -> tuple[list[list[float]], list[float]]:
    """For each order from 0: the coefficients, and the variance that they leave unexplained.

    It stops early at correlations that no stationary process has.
    """
    fits: list[list[float]] = [[]]
    variances, known = [1.0], correlations.tolist()  # So few numbers are quicker in lists.
    for order, correlation in enumerate(known):
        backwards = fits[-1][::-1]
        predicted = sum(map(operator.mul, backwards, known))
        partial = (correlation - predicted) / variances[-1]
        if abs(partial) > _STRONGEST and order:
            break
        partial = min(max(partial, -_STRONGEST), _STRONGEST)
        fits.append([a - partial * b for a, b in zip(fits[-1], backwards, strict=True)] + [partial])
        variances.append(variances[-1] * (1 - partial**2))
    return fits, variances


def from_partials(partials: Floats) -> Floats:
    """The coefficients that have these partial autocorrelations, along the last axis."""
    found = np.array(partials, dtype=float)
    for lag in range(1, found.shape[-1]):
        found[..., :lag] -= found[..., lag, None] * found[..., lag - 1 :: -1]
    return found


def best_order(correlations: Floats, count: int) -> int:
    """By Akaike's criterion, and at least 1."""
    variances = yule_walker(correlations)[1]
    return 1 + int(np.argmin((count * np.log(variances) + 2 * np.arange(len(variances)))[1:]))


def fitted(correlations: Floats, order: int) -> tuple[float, ...]:
    return tuple(yule_walker(correlations[:order])[0][-1])


def predictors(coefficients: Sequence[float] | Floats, order: int) -> Floats:
    """Row t predicts a value from the t before it: the error's standard deviation, then the weights
    of lags 1 to `order`. Drawing by these rows starts the process in its stationary state.

    The coefficients lie along the last axis, and any axes before it are kept.
    """
    fit = np.array(coefficients, dtype=float)
    lags = fit.shape[-1]
    table = np.zeros((*fit.shape[:-1], order + 1, order + 1))
    unexplained = np.ones(table.shape[:-1])  # The share of the variance that each lag leaves.
    table[..., lags:, 1 : lags + 1] = fit[..., None, :]
    for known in reversed(range(lags)):
        rest, partial = fit[..., :-1], fit[..., -1:]
        if np.abs(partial).max() >= 1:
            raise InputError(f"the autoregression {list(coefficients)} is not stationary")
        fit = (rest + partial * rest[..., ::-1]) / (1 - partial**2)
        table[..., known, 1 : known + 1] = fit
        unexplained[..., known + 1, None] = 1 - partial**2
    table[..., 0] = np.sqrt(np.cumprod(unexplained, axis=-1))
    return table


def filtered(series: Floats, weights: Sequence[float] | Floats) -> Floats:
    """Each value less the weighted sum of those before it, along the last axis. `weights` begin at
    lag 1. NaN where one of them is missing."""
    errors, lags, length = np.full(series.shape, np.nan), len(weights), series.shape[-1]
    if length > lags:
        taps = np.concatenate([[1], np.negative(weights)])
        errors[..., lags:] = np.apply_along_axis(np.convolve, -1, series, taps, "valid")
    return errors


def bridged(series: Floats, weights: Sequence[float] | Floats) -> Floats:
    """As `filtered`, but with gaps crossed as `monitor` crosses them: a forecast stands in for a
    missing value, and a gap longer than the weights starts the window again."""
    lags = len(weights)
    if not lags or not np.isnan(series).any():
        return filtered(series, weights)
    if series.ndim > 1:
        return np.array([bridged(own, weights) for own in series])
    errors, taps, gap = np.full(len(series), np.nan), np.array(weights)[::-1], 0
    past: list[float] = []
    for time, value in enumerate(series.tolist()):
        gap = gap + 1 if math.isnan(value) else 0
        if gap > max(lags, SHORT_GAP):
            past = []
        elif len(past) >= lags:
            forecast = float(taps @ past[-lags:])
            errors[time] = value - forecast
            past.append(forecast if gap else value)
        elif not gap:
            past.append(value)
    return errors
