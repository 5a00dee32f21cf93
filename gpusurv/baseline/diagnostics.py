"""Tests of what a baseline and a chart's scores assume."""

import dataclasses
from typing import Any

import numpy as np
from scipy import special, stats

from gpusurv.baseline.baseline import Baseline, regress
from gpusurv.baseline.residuals import LJUNG_BOX_LAGS, count_model, ljung_box
from gpusurv.charts import scores
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.text import Result, number
from gpusurv.numerics.autoregression import autocorrelations

_LEAST_EXPECTED = 5
_MOST_FOR_SHAPIRO = 5000  # Its p-value is not known beyond this.


@dataclasses.dataclass(frozen=True)
class Test:
    name: str
    statistic: float
    degrees_of_freedom: int | None
    p: float


@dataclasses.dataclass(frozen=True, repr=False)
class Diagnostics(Result):
    """
    Attributes
    ----------
    poisson_fit : Test
        Pearson's chi-square over classes of counts, against a Poisson fit with the same terms.
    dispersion : Test
        Fisher's index of dispersion for that fit, two-sided.
    independence : Test
        Ljung and Box's test of the deviance residuals.
    normality : dict
        Shapiro and Wilk's test of each score, on the last 5,000 periods at most.
    scores : dict
        Each score's values, for a QQ plot.
    baseline : Baseline
    """

    poisson_fit: Test
    dispersion: Test
    independence: Test
    normality: dict[str, Test]
    scores: dict[str, Floats] = dataclasses.field(repr=False, compare=False)
    baseline: Baseline | None = dataclasses.field(default=None, repr=False, compare=False)

    @property
    def tests(self) -> list[Test]:
        return [self.poisson_fit, self.dispersion, self.independence, *self.normality.values()]

    def _facts(self) -> tuple[str, dict[str, Any]]:
        return "Tests of the history", {
            test.name: f"p = {number(test.p, 2)}" for test in self.tests
        }

    def to_dict(self) -> dict[str, Any]:
        tests = dataclasses.asdict(dataclasses.replace(self, baseline=None))
        return {name: value for name, value in tests.items() if name not in ("scores", "baseline")}


def _poisson_fit(counts: Floats, means: Floats) -> Test:
    """Classes are merged from the lowest up until each expects five periods."""
    top = means.max() + 6 * np.sqrt(means.max())
    edges = np.unique(
        np.floor(np.linspace(max(means.min() - 6 * np.sqrt(means.min()), 0), top, 200))
    )
    below = np.array([special.pdtr(edge, means).sum() for edge in edges])
    kept, filled = [], 0.0
    for index, total in enumerate(below):
        if total - filled >= _LEAST_EXPECTED and len(counts) - total >= _LEAST_EXPECTED:
            kept.append(index)
            filled = total
    expected = np.diff([0, *below[kept], len(counts)])
    observed = np.bincount(np.searchsorted(edges[kept], counts), minlength=len(expected))
    statistic, freedom = float(((observed - expected) ** 2 / expected).sum()), len(expected) - 2
    p = float(special.chdtrc(freedom, statistic)) if freedom > 0 else np.nan
    return Test("Poisson goodness of fit", statistic, max(freedom, 0), p)


def _dispersion(counts: Floats, means: Floats, terms: int) -> Test:
    statistic, freedom = float(((counts - means) ** 2 / means).sum()), len(counts) - terms
    upper = float(special.chdtrc(freedom, statistic))
    return Test(
        "Poisson dispersion",
        statistic,
        freedom,
        2 * min(upper, float(special.chdtr(freedom, statistic))),
    )


def diagnose(baseline: Baseline) -> Diagnostics:
    """Test one stream's history: is it Poisson, is it independent, and is each score normal?

    Examples
    --------
    >>> gs.diagnose(gs.fit_baseline(gs.example_path(), until="2024-12-31")).dispersion.p < 0.05
    True
    """
    checks.instance("baseline", baseline, Baseline, "the result of gs.fit_baseline")
    fit, history, used = baseline.only, baseline.history, baseline.used[:, 0]
    counts = history.values[used, 0]
    (plain,) = regress(history, used, 0, fit.terms, "poisson")
    poisson = plain.means(history.dates, history.population_of(0), history.covariates_of(0))[used]
    model, values = count_model(baseline.training.means[used, 0], fit.size), {}
    for name, score in scores.PLAIN.items():
        try:
            values[name] = score(counts, model)
        except InputError:  # Guan's score, at a small size.
            continue
    values |= {name: score(counts, model, 2) for name, score in scores.FOR_A_SHIFT.items()}
    normality = {}
    for name, x in values.items():
        w, p = (
            stats.shapiro(x[-_MOST_FOR_SHAPIRO:])
            if np.ptp(x[-_MOST_FOR_SHAPIRO:]) > 1e-9
            else (np.nan, np.nan)
        )
        normality[name] = Test(f"normality of {name}", float(w), None, float(p))
    correlations = autocorrelations(baseline.residuals[fit.name].to_numpy(), LJUNG_BOX_LAGS)
    independence = Test("independence", *ljung_box(correlations, int(baseline.used.sum())))
    return Diagnostics(
        _poisson_fit(counts, poisson),
        _dispersion(counts, poisson, len(fit.coefficients)),
        independence,
        normality,
        values,
        baseline,
    )
