"""The default chart's season: a regression that past outbreaks and drifting levels do not bend.

The level has a knot each year, and is not kept. The other terms are under ridges, whose strengths
are those that best predict each year from the rest. Many streams are fitted at once, and arrays
have them on their first axis.
"""

import dataclasses

import numpy as np

from gpusurv.baseline.terms import Terms
from gpusurv.common.arrays import Floats
from gpusurv.data import calendar
from gpusurv.methods.forecast import constants as const
from gpusurv.numerics import glm, rows

# The fit first settles with equal weights, then with outliers weighted down, and only then are the
# ridges chosen. These are the steps at which each of that begins, and their number in all.
_WEIGHTS_FROM, _RIDGES_AT, _STEPS = 2, 6, 11
_STEEPEST = 5  # A count pulls a step as if it were at most six times its mean.
_LOG_MEANS = (-14, 30)  # Keeps the means finite where a season has no cases.
_SQUARE_CAP = 9  # A residual counts as at most three standard deviations in the dispersion.
_LEAST_EXCESS = 1e-12  # Of variance. It gives the largest size that a negative binomial may have.


@dataclasses.dataclass(frozen=True)
class Season:
    """Of one stream, and all on the log scale, for the terms but the intercept and the trend."""

    coefficients: Floats
    covariance: Floats
    held_out: Floats  # The terms' sum in each period, as fitted without that period's year.
    weights: Floats  # Below 1 for outliers, and 0 where there is no count.
    size: float
    freedom: float  # The terms' effective number.


# Each group of terms has a ridge: the harmonics, the weekdays, and single holidays. They start
# mild, so that a holiday which is busy every year is fitted before it can be taken for an outlier.
_FIRST_RIDGES, _HARMONICS = (1.0, 1.0, 1.0), 0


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
        self.by_term = self.columns.T.copy()
        parts = np.array_split(np.arange(periods), max(self.years, 1))
        self.folds = [slice(part[0], part[-1] + 1) for part in parts]
        self.penalised = _penalised_terms(terms)
        # Every term has a faint ridge, and so has each step of the level from one year to the next.
        self.faint = np.diag([*np.maximum(x.var(axis=0), 0.01), *np.full(len(knots), 1e-9)])
        steps = np.diff(np.eye(len(knots)), axis=0)
        self.faint[self.width :, self.width :] += steps.T @ steps

    def equations(self, linear: glm.Linearised) -> glm.Equations:
        """For each stream and year."""
        grams, moments = [], []
        for fold in self.folds:
            weighted = self.by_term[:, fold] * linear.weights[:, None, fold]
            grams.append(weighted @ self.columns[fold])
            moments.append(rows.times(weighted, linear.response[:, fold]))
        return glm.Equations(np.stack(grams, axis=1), np.stack(moments, axis=1))

    def solve(self, years: glm.Equations, ridges: Floats) -> glm.Solution:
        penalty, diagonal = np.tile(self.faint, (len(ridges), 1, 1)), np.arange(self.width)
        penalty[:, diagonal, diagonal] += rows.times(self.penalised.T, ridges)
        return glm.Equations(years.gram.sum(axis=1), years.moments.sum(axis=1)).solve(penalty)

    def held_out(self, years: glm.Equations, solution: glm.Solution) -> Floats:
        """The terms' sum in each year, as the other years predict it at the fitted levels."""
        season, level = slice(self.width), slice(self.width, None)
        if not self.years:
            return rows.times(self.x, solution.coefficients[:, season])
        information = solution.information[:, None, season] - years.gram[:, :, season]
        moments = (years.moments.sum(axis=1, keepdims=True) - years.moments)[..., season]
        moments -= rows.times(information[..., level], solution.coefficients[:, None, level])
        each = rows.solved(information[..., season], moments)
        return np.hstack([rows.times(self.x[f], each[:, n]) for n, f in enumerate(self.folds)])

    def best_ridges(
        self, linear: glm.Linearised, years: glm.Equations, ridges: Floats, fixed: int | None
    ) -> Floats:
        """Each in turn, by how well a year is predicted from the others."""
        ridges = ridges.copy()

        def loss(group: int, strength: float) -> Floats:
            ridges[:, group] = strength
            solution = self.solve(years, ridges)
            level = rows.times(self.hats, solution.coefficients[:, self.width :])
            errors = linear.response - self.held_out(years, solution) - level
            return rows.total(linear.weights * errors**2)

        for group, terms in enumerate(self.penalised):
            if terms.any() and group != fixed:
                losses = np.hstack([loss(group, own) for own in const.RIDGE_STRENGTHS])
                ridges[:, group] = np.take(const.RIDGE_STRENGTHS, losses.argmin(axis=1))
        return ridges


def outlier_weights(counts: Floats, means: Floats, squares: Floats) -> Floats:
    """From the squared Pearson residuals. A difference of one case is never an outlier."""
    weights = np.minimum(const.OUTLYING**2 / np.maximum(squares, 1e-9), 1)
    return np.where(np.abs(counts - means) <= 1, 1, weights)


def fit_seasons(
    counts: Floats, x: Floats, offsets: Floats, terms: Terms, *, as_asked: bool
) -> list[Season]:
    """`counts` has NaN for what is left out. `as_asked` keeps the harmonics from being shrunk."""
    problem, known, y = _Problem(x, terms), ~np.isnan(counts), np.nan_to_num(counts)
    ridges = np.tile(_FIRST_RIDGES, (len(y), 1))
    if as_asked:
        ridges[:, _HARMONICS] = min(const.RIDGE_STRENGTHS)
    means, weights = (y + rows.total(y) / rows.total(known)) / 2, known.astype(float)
    excess = np.zeros((len(y), 1))  # The variance is the mean, plus this times its square.
    for step in range(_STEPS):
        sizes = 1 / np.maximum(excess, _LEAST_EXCESS)
        linear = glm.linearised(y, weights, means, offset=offsets, size=sizes, steepest=_STEEPEST)
        years = problem.equations(linear)
        if step == _RIDGES_AT and problem.years:
            ridges = problem.best_ridges(linear, years, ridges, _HARMONICS if as_asked else None)
        solution = problem.solve(years, ridges)
        logs = rows.times(problem.columns, solution.coefficients) + offsets
        means = np.exp(np.clip(logs, *_LOG_MEANS))
        information = means / (1 + excess * means)
        squares = ((y - means) / means) ** 2 * information
        if step >= _WEIGHTS_FROM:
            weights = known * outlier_weights(y, means, squares)
        if step:  # The first step's squares are all large, since they are Poisson's.
            squares = np.minimum(squares, _SQUARE_CAP)
        change = rows.total(weights * (squares - 1)) / rows.total(weights * information)
        excess = np.maximum(excess + change, excess / 4)
    season, covariances = slice(problem.width), np.linalg.inv(solution.information)
    leverages = np.diagonal(covariances @ years.gram.sum(axis=1), axis1=1, axis2=2)
    held_out = problem.held_out(years, solution)
    return [
        Season(
            coefficients=solution.coefficients[stream, season],
            covariance=covariances[stream, season, season],
            held_out=held_out[stream],
            weights=weights[stream],
            size=1 / max(excess[stream].item(), _LEAST_EXCESS),
            freedom=float(leverages[stream, season].sum()),
        )
        for stream in range(len(y))
    ]


def yearly_trends(
    counts: Floats, means: Floats, weights: Floats, year: int, *, shrunk: bool
) -> Floats:
    """The slope through each quarter's level. Shrunk, it is 0 unless it is beyond doubt."""
    starts = np.arange(0, counts.shape[1], year // 4)
    cases = np.add.reduceat(np.nan_to_num(counts) * weights, starts, axis=1)
    expected = np.add.reduceat(means * weights, starts, axis=1)
    (typical,) = rows.quantiles(np.where(expected > 0, expected, np.nan), 0.5)
    telling = expected > 0.2 * typical  # An empty quarter tells nothing.
    levels, times = np.log((cases + 2) / (expected + 2)), starts / year
    slopes = np.zeros(len(counts))
    for stream in np.flatnonzero(telling.sum(axis=1) >= 4):
        own = telling[stream]
        slopes[stream] = _slope(times[own], levels[stream, own], shrunk=shrunk)
    return slopes


def _slope(times: Floats, levels: Floats, *, shrunk: bool) -> float:
    times = times - times.mean()
    slope = times @ levels / (times @ times)
    if not shrunk:
        return float(slope)
    rest = levels - levels.mean() - slope * times
    # The autocorrelation of a short series comes out too low by about 3 over its length.
    lag1 = min(max(rest[1:] @ rest[:-1] / (rest @ rest + 1e-30) + 3 / len(rest), 0), 0.9)
    variance = rest @ rest / (len(rest) - 2) / (times @ times) * (1 + lag1) / (1 - lag1)
    return float(slope * max(1 - const.TREND_EVIDENCE * variance / (slope**2 + 1e-30), 0))
