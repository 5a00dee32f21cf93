"""Farrington Flexible (Farrington and others, 1996; Noufaily and others, 2013)."""

import dataclasses
from collections.abc import Sequence
from typing import Self

from gpusurv.charts.base import Chart, Recursion
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.methods.farrington import regression
from gpusurv.models import Model

USUAL_ALPHA = 0.01  # That of Noufaily and others. It serves where no target is given.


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

    @property
    def own_arl0(self) -> float:
        return 1 / (self.alpha or USUAL_ALPHA)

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
        return regression.weeks_needed(self.years)

    def fit(self, past: Floats) -> regression.WeeklyFit:
        """The expected count and the dispersion, for each row of `weeks` earlier counts."""
        return regression.fit(past, self.years)

    def quantiles(self, means: Floats, dispersions: Floats, alpha: float | None = None) -> Floats:
        return regression.quantiles(means, dispersions, alpha or self.alpha or USUAL_ALPHA)

    def thresholds(self, quantiles: Floats, past: Floats) -> Floats:
        return regression.thresholds(quantiles, past, self.min_cases)
