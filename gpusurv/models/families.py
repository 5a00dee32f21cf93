"""Distributions with a constant mean, fitted to a history's rows."""

import itertools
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
)
from gpusurv.numerics import matrices

_EACH: dict[str, Any] = {f.kind: f for f in (Poisson, Binomial, ZeroInflatedPoisson, ComPoisson)}
_ORDERS = np.arange(1, 13)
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
    if len(rows) < 10:
        raise different_calendars(", ".join(names), len(rows))
    return Resampled(rows) if family == "empirical" else PoissonLognormal.fit(rows, names)


def _hermite(stream: Any) -> Floats:
    """The counts' correlations with the first Hermite polynomials of the normal behind them."""
    (values,), (chances,) = stream.outcomes()
    z = special.ndtri(np.clip(np.cumsum(chances)[:-1], 1e-15, 1 - 1e-15))
    jumps = np.diff(values) * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi * stream.variances[0])
    return (
        special.eval_hermitenorm(_ORDERS[:, None] - 1, z)
        @ jumps
        / np.sqrt(special.factorial(_ORDERS))
    )


def with_correlation(model: Independent, rows: Floats) -> Model:
    """The copula under which the counts correlate as `rows` do, if Bartlett's test at 1% finds that
    they do."""
    count, streams = rows.shape
    if not rows.std(axis=0).all():
        return model
    seen = np.corrcoef(rows.T)
    statistic = -(count - 1 - (2 * streams + 5) / 6) * np.linalg.slogdet(seen)[1]
    if special.chdtrc(streams * (streams - 1) / 2, statistic) > 0.01:
        return model
    terms, latent = list(map(_hermite, model.margins)), np.eye(streams)
    grid = np.linspace(-0.98, 0.98, 197)
    for i, j in itertools.combinations(range(streams), 2):
        gives = grid[:, None] ** _ORDERS @ (terms[i] * terms[j])
        latent[i, j] = latent[j, i] = np.interp(seen[i, j], np.maximum.accumulate(gives), grid)
    return Correlated(model.margins, matrices.nearest_usable(latent))
