"""Distributions with a constant mean, fitted to a history's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError, different_calendars
from gpusurv.models import (
    Binomial,
    ComPoisson,
    Correlated,
    Independent,
    Model,
    Poisson,
    PoissonLognormal,
    Resampled,
    ZeroInflatedPoisson,
    copula,
)
from gpusurv.numerics import matrices

_EACH: dict[str, Any] = {f.kind: f for f in (Poisson, Binomial, ZeroInflatedPoisson, ComPoisson)}
REGRESSIONS = ("auto", "poisson", "negbin")
CONSTANT = ("binomial", "zip", "compoisson", "lognormal", "empirical")


def fit_constant(family: str, counts: Floats, names: Sequence[str]) -> Model:
    """`counts` is [period, stream], with NaN for what is missing."""
    if family in _EACH:
        streams = []
        for name, column in zip(names, counts.T, strict=True):
            try:
                streams.append(_EACH[family].fit(column[~np.isnan(column)]))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return Independent(streams) if len(streams) > 1 else streams[0]
    rows = counts[~np.isnan(counts).any(axis=1)]
    if len(rows) < copula.LEAST_SHARED:
        raise different_calendars(", ".join(names), len(rows))
    return Resampled(rows) if family == "empirical" else PoissonLognormal.fit(rows, names)


def with_correlation(model: Independent, rows: Floats) -> Model:
    """With the copula that `rows` show, if Bartlett's test at 1% finds them correlated."""
    count, streams = rows.shape
    if not rows.std(axis=0).all():
        return model
    seen = np.corrcoef(rows.T)
    statistic = -(count - 1 - (2 * streams + 5) / 6) * np.linalg.slogdet(seen)[1]
    if special.chdtrc(streams * (streams - 1) / 2, statistic) > 0.01:
        return model
    latent = list(map(copula.LatentScores.behind, rows.T, model.margins))
    names = matrices.numbered(streams)
    return Correlated(model.margins, copula.correlation(latent, [()] * streams, names))
