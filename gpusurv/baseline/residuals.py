"""Residuals, and how they hang together in time."""

import numpy as np
from scipy import special

from gpusurv.charts import scores
from gpusurv.common.arrays import Floats
from gpusurv.models import NegativeBinomial, Poisson
from gpusurv.numerics.autoregression import autocorrelations


def count_model(means: Floats, size: float | None) -> Poisson | NegativeBinomial:
    return Poisson(means) if size is None or np.isinf(size) else NegativeBinomial(means, size)


def deviance_residuals(counts: Floats, means: Floats, size: float | None) -> Floats:
    return scores.deviance(counts, count_model(means, size))


def ljung_box(residuals: Floats) -> tuple[float, int, float]:
    """The statistic, its lags and its p-value."""
    count = int((~np.isnan(residuals)).sum())
    lags = max(1, min(10, count // 5))
    found = autocorrelations(residuals, lags)
    statistic = float(count * (count + 2) * (found**2 / (count - np.arange(1, lags + 1))).sum())
    return statistic, lags, float(special.chdtrc(lags, statistic))
