"""The default chart's season: a regression that past outbreaks and drifting levels do not bend.

The level has a knot each year, and is not kept. The other terms are under ridges, whose strengths
are those that best predict each year from the rest.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from gpusurv.baseline.terms import Terms
from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.methods.forecast import constants as const
from gpusurv.numerics import glm

# The fit first settles with equal weights, then with outliers weighted down, and only then are the
# ridges chosen. These are the steps at which each of that begins, and their number in all.
_WEIGHTS_FROM, _RIDGES_AT, _STEPS = 2, 6, 11
_STEEPEST = 5  # A count pulls a step as if it were at most six times its mean.
_LOG_MEANS = (-14, 30)  # Keeps the means finite where a season has no cases.
_SQUARE_CAP = 9  # A residual counts as at most three standard deviations in the dispersion.


@dataclasses.dataclass(frozen=True)
class Season:
    """All on the log scale, for the terms but the intercept and the trend."""

    coefficients: Floats
    covariance: Floats
    held_out: Floats  # The terms' sum in each period, as fitted without that period's year.
    weights: Floats  # Below 1 for outliers, and 0 where there is no count.
    size: float
    freedom: float  # The terms' effective number.


class Ridges(NamedTuple):
    """One for each group of terms. They start mild, so that a holiday which is busy every year is
    fitted before it can be taken for an outlier."""

    harmonics: float = 1.0
    weekdays: float = 1.0
    own_holidays: float = 1.0


def _penalised_terms(terms: Terms) -> Floats:
    """[ridge, term]. A harmonic's penalty is that of its curvature."""
    names = terms.names[terms.level_terms :]
    waves = np.zeros(len(names))
    waves[: 2 * terms.harmonics] = np.repeat(np.arange(1, terms.harmonics + 1), 2) ** 4.0
    groups = [waves, np.isin(names, terms.weekday_names), np.isin(names, terms.own_holiday_names)]
    return np.array(groups, dtype=float)


class _Problem:
    """The season's terms `x`, and beside them a level that is linear between yearly knots."""

    def __init__(self, x: Floats, terms: Terms) -> None:
        periods, self.width = x.shape
        years = periods / calendar.YEAR[terms.frequency]
        self.years = round(years) if years >= const.YEARS_TO_COMPARE else 0
        knots = np.arange(self.years + 1)
        self.x = x
        self.hats = np.maximum(
            1 - np.abs(np.arange(periods)[:, None] / periods * self.years - knots), 0
        )
        self.columns = np.hstack([x, self.hats])
        parts = np.array_split(np.arange(periods), max(self.years, 1))
        self.folds = [slice(part[0], part[-1] + 1) for part in parts]
        self.regressors = [glm.Regressors(self.columns[fold]) for fold in self.folds]
        self.penalised = _penalised_terms(terms)
        # Every term has a faint ridge, and so has each step of the level from one year to the next.
        self.faint = np.diag([*np.maximum(x.var(axis=0), 0.01), *np.full(len(knots), 1e-9)])
        steps = np.diff(np.eye(len(knots)), axis=0)
        self.faint[self.width :, self.width :] += steps.T @ steps

    def equations(self, linear: glm.Linearised) -> glm.Equations:
        """With a first axis for the years."""
        each = [
            own.equations(glm.Linearised(linear.weights[fold], linear.response[fold]))
            for own, fold in zip(self.regressors, self.folds, strict=True)
        ]
        return glm.Equations(*map(np.array, zip(*each, strict=True)))

    def solve(self, years: glm.Equations, ridges: Ridges) -> glm.Solution:
        penalty, diagonal = self.faint.copy(), np.arange(self.width)
        penalty[diagonal, diagonal] += np.array(ridges) @ self.penalised
        return glm.Equations(years.gram.sum(axis=0), years.moments.sum(axis=0)).solve(penalty)

    def held_out(self, years: glm.Equations, solution: glm.Solution) -> Floats:
        """The terms' sum in each year, as the other years predict it at the fitted levels."""
        season, level = slice(self.width), slice(self.width, None)
        if not self.years:
            return self.x @ solution.coefficients[season]
        information = solution.information - years.gram
        moments = (years.moments.sum(axis=0) - years.moments)[:, season]
        moments = moments - information[:, season, level] @ solution.coefficients[level]
        each = np.linalg.solve(information[:, season, season], moments[..., None])[..., 0]
        return np.concatenate([self.x[f] @ own for f, own in zip(self.folds, each, strict=True)])

    def best_ridges(
        self, linear: glm.Linearised, years: glm.Equations, ridges: Ridges, fixed: str | None
    ) -> Ridges:
        """Each in turn, by how well a year is predicted from the others."""

        def loss(trial: Ridges) -> float:
            solution = self.solve(years, trial)
            level = self.hats @ solution.coefficients[self.width :]
            errors = linear.response - self.held_out(years, solution) - level
            return float(linear.weights @ errors**2)

        for name, terms in zip(Ridges._fields, self.penalised, strict=True):
            if terms.any() and name != fixed:
                trials = [ridges._replace(**{name: own}) for own in const.RIDGE_STRENGTHS]
                ridges = min(trials, key=loss)
        return ridges


def outlier_weights(counts: Floats, means: Floats, squares: Floats) -> Floats:
    """From the squared Pearson residuals. A difference of one case is never an outlier."""
    weights = np.minimum(const.OUTLYING**2 / np.maximum(squares, 1e-9), 1)
    return np.where(np.abs(counts - means) <= 1, 1, weights)


def fit_season(
    counts: Floats, x: Floats, offset: Floats, terms: Terms, *, as_asked: bool
) -> Season:
    """`counts` has NaN for what is left out. `as_asked` keeps the harmonics from being shrunk."""
    problem, known, y = _Problem(x, terms), ~np.isnan(counts), np.nan_to_num(counts)
    ridges = Ridges(harmonics=min(const.RIDGE_STRENGTHS)) if as_asked else Ridges()
    means, weights = (y + y[known].mean()) / 2, known.astype(float)
    excess = 0.0  # The variance is the mean, plus this times its square.
    for step in range(_STEPS):
        size = 1 / excess if excess else np.inf
        linear = glm.linearised(y, weights, means, offset=offset, size=size, steepest=_STEEPEST)
        years = problem.equations(linear)
        if step == _RIDGES_AT and problem.years:
            ridges = problem.best_ridges(linear, years, ridges, "harmonics" if as_asked else None)
        solution = problem.solve(years, ridges)
        means = np.exp(np.clip(problem.columns @ solution.coefficients + offset, *_LOG_MEANS))
        squares = (y - means) ** 2 / (means + excess * means**2)
        if step >= _WEIGHTS_FROM:
            weights = known * outlier_weights(y, means, squares)
        if step:  # The first step's squares are all large, since they are Poisson's.
            squares = np.minimum(squares, _SQUARE_CAP)
        change = weights @ (squares - 1) / (weights @ (means / (1 + excess * means)))
        excess = max(excess + change, excess / 4)
    season, covariance = slice(problem.width), np.linalg.inv(solution.information)
    return Season(
        coefficients=solution.coefficients[season],
        covariance=covariance[season, season],
        held_out=problem.held_out(years, solution),
        weights=weights,
        size=1 / max(excess, 1e-12),
        freedom=float(np.diag(covariance @ years.gram.sum(axis=0))[season].sum()),
    )


def yearly_trend(
    counts: Floats, means: Floats, weights: Floats, year: int, *, shrunk: bool
) -> float:
    """The slope through each quarter's level. Shrunk, it is 0 unless it is beyond doubt."""
    starts = np.arange(0, len(counts), year // 4)
    cases = np.add.reduceat(np.nan_to_num(counts) * weights, starts)
    expected = np.add.reduceat(means * weights, starts)
    telling = expected > 0.2 * np.median(expected[expected > 0])  # An empty quarter tells nothing.
    if telling.sum() < 4:
        return 0.0
    levels = np.log((cases[telling] + 2) / (expected[telling] + 2))
    times = starts[telling] / year
    times = times - times.mean()
    slope = times @ levels / (times @ times)
    if not shrunk:
        return float(slope)
    rest = levels - levels.mean() - slope * times
    # The autocorrelation of a short series comes out too low by about 3 over its length.
    lag1 = np.clip(rest[1:] @ rest[:-1] / (rest @ rest + 1e-30) + 3 / len(rest), 0, 0.9)
    variance = rest @ rest / (len(rest) - 2) / (times @ times) * (1 + lag1) / (1 - lag1)
    return float(slope * max(1 - const.TREND_EVIDENCE * variance / (slope**2 + 1e-30), 0))
