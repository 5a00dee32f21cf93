"""Farrington Flexible (Farrington and others, 1996; Noufaily and others, 2013)."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import special

from gpusurv.charts.base import Chart, Recursion
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Model

_YEAR, _HALF_WINDOW, _LEVELS = 52, 3, 10
_LEFT_OUT = 26  # The latest weeks, so that an outbreak under way does not raise its own threshold.
_OUTLYING = 2.58


@dataclasses.dataclass(frozen=True, kw_only=True)
class Farrington(Chart, kind="farrington"):
    """Each week's count against a quantile of a regression that is refitted to the years before it.

    The regression is quasi-Poisson, with a trend and ten seasonal levels, and past outbreaks lose
    weight. It takes weekly counts, and runs on the host: in `calibrate`, `monitor` and `backtest`.

    Parameters
    ----------
    alpha : float, optional
        The nominal chance of an alarm in a week. By default it fits the target, or is 0.01.
    years : int
        How far back the regression looks.
    min_cases : int
        An alarm needs so many cases in the last four weeks.

    Examples
    --------
    >>> baseline = gs.fit_baseline(gs.example_path(), until="2024-12-31")
    >>> design = gs.calibrate(gs.Farrington(alpha=0.01), baseline)
    >>> bool(gs.monitor(design, gs.example_path()).alarm.any())
    True
    """

    alpha: float | None = None
    years: int = 4
    min_cases: int = 5

    def __post_init__(self) -> None:
        if self.alpha is not None:
            self._set(alpha=checks.real("alpha", self.alpha, least=1e-12, most=0.5))
        self._set(
            years=checks.whole("years", self.years, least=1, most=30),
            min_cases=checks.whole("min_cases", self.min_cases, most=10**6),
        )

    @property
    def limits(self) -> tuple[float | None, ...]:
        """The statistic is the count's excess over that of the quantile."""
        return (None if self.alpha is None else 1.0,)

    def with_limits(self, limits: Sequence[float | None]) -> Self:
        return self

    def bind(self, model: Model) -> Recursion:
        raise InputError(
            "farrington is refitted each week, so it cannot be simulated or joined with other "
            "charts; calibrate it alone on weekly counts, and compare it in a backtest"
        )

    @property
    def weeks(self) -> int:
        """That a fit needs before the week that it judges."""
        return _YEAR * self.years + _HALF_WINDOW

    def _terms(self) -> Floats:
        """[week, term] for the weeks that are fitted. The judged week has only the first term."""
        between = np.array_split(np.arange(_YEAR - 2 * _HALF_WINDOW - 1), _LEVELS - 1)
        year = [0] * (2 * _HALF_WINDOW + 1) + [n for n, part in enumerate(between, 1) for _ in part]
        levels = np.resize(year, self.weeks - _LEFT_OUT)
        times = (np.arange(len(levels)) - self.weeks) / _YEAR
        return np.column_stack([np.ones(len(levels)), np.eye(_LEVELS)[levels, 1:], times])

    def fit(self, past: Floats) -> tuple[Floats, Floats]:
        """The expected count and the dispersion, for each row of `weeks` earlier counts. They are
        NaN where fewer than half of those are known, or under three in the judged week's season."""
        x = self._terms()
        past = past[:, : len(x)]
        known = ~np.isnan(past)
        enough = (known.mean(axis=1) >= 0.5) & (known[:, ~x[:, 1:-1].any(axis=1)].sum(axis=1) >= 3)
        found = np.full((2, len(past)), np.nan)
        y, known, rows = np.nan_to_num(past[enough]), known[enough], np.flatnonzero(enough)
        plain = np.ones(len(y), dtype=bool)
        if self.years >= 3:  # A trend stays unless it leads above every past count.
            found[:, rows] = _reweighted(x, y, known)
            plain = found[0, rows] > y.max(axis=1)
        found[:, rows[plain]] = _reweighted(x[:, :-1], y[plain], known[plain])
        return found[0], found[1]

    def quantiles(self, means: Floats, dispersions: Floats, alpha: float | None = None) -> Floats:
        """Of the negative binomial with that mean and a variance `dispersions` times as large."""
        alpha, excess = alpha or self.alpha or 0.01, np.maximum(dispersions - 1, 1e-7)
        low, high = (
            -np.ones_like(means),
            np.ceil(means + 60 * np.sqrt(means * dispersions) + 30 * dispersions),
        )
        while (high - low > 1).any():
            middle = np.floor((low + high + 1) / 2)
            above = special.betainc(middle + 1, means / excess, excess / (1 + excess)) > alpha
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return high

    def thresholds(self, quantiles: Floats, past: Floats) -> Floats:
        return np.maximum(quantiles + 1, self.min_cases - np.nansum(past[:, -3:], axis=1))


def _poisson(x: Floats, y: Floats, weights: Floats, means: Floats) -> tuple[Floats, Floats, Floats]:
    """The log mean of the judged week, the fitted means, and the inverse of the information."""
    products, ridge = (x[:, :, None] * x[:, None]).reshape(len(x), -1), 1e-9 * np.eye(x.shape[1])
    for _ in range(25):
        working = weights * means
        information = (working @ products).reshape(-1, *ridge.shape) + ridge
        response = np.log(means) + (y - means) / means
        found = np.linalg.solve(information, ((working * response) @ x)[..., None])[..., 0]
        before, means = means, np.exp(np.clip(found @ x.T, -20, 30))
        if np.max(np.abs(means - before) / (means + 0.1), initial=0) < 1e-5:
            break
    return np.clip(found[:, 0], -20, 30), means, np.linalg.inv(information)


def _reweighted(x: Floats, y: Floats, known: Floats) -> Floats:
    def dispersion(weights: Floats, means: Floats) -> Floats:
        pearson = (weights * (y - means) ** 2 / means).sum(axis=1)
        return np.maximum(pearson / np.maximum(known.sum(axis=1) - x.shape[1], 1), 1)

    _, means, inverse = _poisson(x, y, known, y + 0.1)
    leverage = np.minimum(known * means * ((x @ inverse) * x).sum(axis=2), 1 - 1e-9)
    anscombe = 1.5 * (y ** (2 / 3) * means ** (-1 / 6) - np.sqrt(means))
    anscombe /= np.sqrt(dispersion(known, means)[:, None] * (1 - leverage))
    weights = known / np.where(anscombe > _OUTLYING, anscombe, 1) ** 2
    weights *= (known.sum(axis=1) / weights.sum(axis=1))[:, None]
    level, means, _ = _poisson(x, y, weights, means)
    return np.array([np.exp(level), dispersion(weights, means)])
