"""The default chart's season: a regression that past outbreaks and drifting levels do not bend.

The level has a knot each year, and is not kept. The other terms are under ridges, whose strengths
are those that best predict each year from the rest.
"""

import dataclasses

import numpy as np

from gpusurv.baseline.terms import Terms
from gpusurv.common.arrays import Floats
from gpusurv.data import calendar

_HIGH = 2.5  # A count further off than so many standard deviations loses weight.
_STRENGTHS = (0.01, 0.1, 1, 10, 100, 1e3, 1e5)


@dataclasses.dataclass(frozen=True)
class Season:
    """All on the log scale, for the terms but the intercept and the trend. `held_out` is the sum of
    those terms in each period, as fitted without that period's year."""

    coefficients: Floats
    covariance: Floats
    held_out: Floats
    weights: Floats  # Below 1 for outliers, and 0 where there is no count.
    size: float
    freedom: float  # The terms' effective number.


def _penalties(terms: Terms) -> list[Floats]:
    """For each group of terms that shares a strength."""
    names = terms.names[1 + terms.trend :]
    waves = np.zeros(len(names))
    waves[: 2 * terms.harmonics] = np.repeat(np.arange(1, terms.harmonics + 1), 2) ** 4.0
    groups = [waves, np.isin(names, terms.weekday_names), np.isin(names, terms.own_holiday_names)]
    return [group.astype(float) for group in groups]


def fit_season(
    counts: Floats, x: Floats, offset: Floats, terms: Terms, *, as_asked: bool
) -> Season:
    """`counts` has NaN for what is left out. `as_asked` keeps the harmonics from being shrunk."""
    known, periods, width = ~np.isnan(counts), len(counts), x.shape[1]
    y, years = np.nan_to_num(counts), periods / calendar.YEAR[terms.frequency]
    knots = round(years) if years >= 1.9 else 0
    hats = np.maximum(
        1 - np.abs(np.arange(periods)[:, None] / periods * knots - np.arange(knots + 1)), 0
    )
    z, groups = np.hstack([x, hats]), _penalties(terms)
    folds = [slice(f[0], f[-1] + 1) for f in np.array_split(np.arange(periods), max(knots, 1))]
    diagonal = np.arange(width)
    steps = np.diff(np.eye(knots + 1), axis=0)
    fixed = np.diag([*np.maximum(x.var(axis=0), 0.01), *np.full(knots + 1, 1e-9)])
    fixed[width:, width:] += steps.T @ steps
    strengths = [0.01 if as_asked else 1.0, 1.0, 100.0]
    means, weights, dispersion = (y + y[known].mean()) / 2, known.astype(float), 0.0

    def solved(trial: list[float]) -> tuple[Floats, Floats]:
        """The information and the coefficients."""
        information = fixed + grams.sum(axis=0)
        information[diagonal, diagonal] += np.dot(trial, groups)
        return information, np.linalg.solve(information, moments.sum(axis=0))

    def held_out(information: Floats, found: Floats) -> Floats:
        """The terms' sum in each year, as the other years predict it."""
        if not knots:
            return x @ found[:width]
        rest, others = information - grams, moments.sum(axis=0) - moments
        others = others[:, :width] - rest[:, :width, width:] @ found[width:]
        each = np.linalg.solve(rest[:, :width, :width], others[..., None])[..., 0]
        return np.concatenate([x[fold] @ own for fold, own in zip(folds, each, strict=True)])

    def loss(trial: list[float]) -> float:
        information, found = solved(trial)
        errors = response - held_out(information, found) - hats @ found[width:]
        return float(working @ errors**2)

    for iteration in range(11):
        working = weights * means / (1 + dispersion * means)
        response = np.log(means) - offset + np.minimum((y - means) / means, 5)
        weighted = z * working[:, None]
        grams = np.array([weighted[fold].T @ z[fold] for fold in folds])
        moments = np.array([response[fold] @ weighted[fold] for fold in folds])
        for g in range(as_asked, len(groups)) if iteration == 6 and knots else ():
            if groups[g].any():
                strengths = min(
                    ([*strengths[:g], s, *strengths[g + 1 :]] for s in _STRENGTHS), key=loss
                )
        information, found = solved(strengths)
        means = np.exp(np.clip(z @ found + offset, -14, 30))
        squares = (y - means) ** 2 / (means + dispersion * means**2)
        if iteration > 1:  # A single case is never an outlier.
            weights = known * np.minimum(
                _HIGH**2 / np.maximum(squares, 1e-9) + (np.abs(y - means) <= 1), 1
            )
        excess = weights @ ((np.minimum(squares, 9) if iteration else squares) - 1)
        dispersion = max(
            dispersion + excess / (weights @ (means / (1 + dispersion * means))), dispersion / 4
        )
    covariance = np.linalg.inv(information)
    freedom = float(np.diag(covariance @ grams.sum(axis=0))[:width].sum())
    size = 1 / max(dispersion, 1e-12)
    sums = held_out(information, found)
    return Season(found[:width], covariance[:width, :width], sums, weights, size, freedom)


def yearly_trend(
    counts: Floats, means: Floats, weights: Floats, year: int, *, shrunk: bool
) -> float:
    """The slope through each quarter's level. Shrunk, it is 0 unless it is beyond doubt."""
    starts = np.arange(0, len(counts), year // 4)
    cases, expected = (np.add.reduceat(np.nan_to_num(v) * weights, starts) for v in (counts, means))
    enough = expected > 0.2 * np.median(expected[expected > 0])
    times, levels = starts[enough] / year, np.log((cases[enough] + 2) / (expected[enough] + 2))
    if len(times) < 4:
        return 0.0
    times = times - times.mean()
    slope = times @ levels / (times @ times)
    rest = levels - levels.mean() - slope * times
    lag1 = np.clip(rest[1:] @ rest[:-1] / (rest @ rest + 1e-30) + 3 / len(rest), 0, 0.9)
    variance = rest @ rest / (len(rest) - 2) / (times @ times) * (1 + lag1) / (1 - lag1)
    return float(slope * max(1 - 6 * shrunk * variance / (slope**2 + 1e-30), 0))
