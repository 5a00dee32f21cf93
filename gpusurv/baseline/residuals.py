"""Residuals, and how they hang together in time."""

import numpy as np
from scipy import special

from gpusurv.charts import scores
from gpusurv.common.arrays import Floats
from gpusurv.models import NegativeBinomial, Poisson

LJUNG_BOX_LAGS = 10  # At most. With more the test loses power.


def count_model(means: Floats, size: float | None) -> Poisson | NegativeBinomial:
    return Poisson(means) if size is None or np.isinf(size) else NegativeBinomial(means, size)


def deviance_residuals(counts: Floats, means: Floats, size: float | None) -> Floats:
    return scores.deviance(counts, count_model(means, size))


def ljung_box(correlations: Floats, count: int) -> tuple[float, int, float]:
    """The statistic, its lags and its p-value, from the autocorrelations of `count` residuals."""
    lags = max(1, min(LJUNG_BOX_LAGS, count // 5))
    terms = correlations[:lags] ** 2 / (count - np.arange(1, lags + 1))
    statistic = float(count * (count + 2) * terms.sum())
    return statistic, lags, float(special.chdtrc(lags, statistic))
