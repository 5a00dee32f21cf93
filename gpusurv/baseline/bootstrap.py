"""Other histories that a fitted baseline might have given, each fitted in the same way."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from gpusurv.baseline import glm
from gpusurv.baseline.dependence import dependent_model, fit_dependence
from gpusurv.models import Normal, Stream
from gpusurv.models.coarse import coarsened
from gpusurv.models.paths import paths
from gpusurv.parts import Floats

if TYPE_CHECKING:
    from gpusurv.baseline.baseline import Baseline

_COUNTS_AT_ONCE = 1 << 20


def _quantiles(margin: Stream, chances: Floats) -> Floats:
    """[history, period], a year's table at a time."""
    counts, periods = np.empty_like(chances), np.arange(chances.shape[1])
    for part in np.array_split(periods, -(-len(periods) // 364)):
        values, weights = coarsened(margin).margins[0].at(part).outcomes()
        rows = part % len(values) if len(values) == 1 else np.arange(len(part))
        running = np.cumsum(weights, axis=1) + 2 * np.arange(len(values))[:, None]
        counts[:, part] = values.take(np.searchsorted(running.ravel(), chances[:, part] + 2 * rows))
    return counts


def histories(baseline: "Baseline", count: int, seed: int) -> Floats:
    """[history, period, stream]."""
    periods, streams = baseline.used.shape
    model, varies = baseline.model, np.ptp(baseline.training.means, axis=0).any()
    if varies:
        each = [fit.dependence for fit in baseline.fits]
        model = dependent_model([Normal()] * streams, baseline.hidden, each, baseline.names)
    if model.serial:
        drawn = paths([coarsened(model)], periods, count, seed)
    else:
        drawn = paths([coarsened(model)], 1, count * periods, seed).reshape(count, periods, streams)
    for stream, margin in enumerate(baseline.training.margins if varies else ()):
        chances = np.clip(special.ndtr(drawn[..., stream]), 1e-10, 1 - 1e-10)
        drawn[..., stream] = _quantiles(margin, chances)
    return np.rint(drawn)


def refits(baseline: "Baseline", count: int, seed: int) -> Iterator["Baseline"]:
    """They keep the baseline's terms, and its kind and order of dependence."""
    history, dates = baseline.history, baseline.history.dates
    drawn = histories(baseline, count, seed)
    for part in np.array_split(drawn, -(-drawn.size // _COUNTS_AT_ONCE)):
        regressions = []
        for s, fit in enumerate(baseline.fits if len(part) else ()):
            population = None if history.population is None else history.population[:, s]
            x, offset = fit.terms.matrix(dates), fit.terms.offset(dates, population)
            weights = baseline.used[:, s].astype(float)
            regressions.append(glm.regress(part[..., s], weights, x, offset, baseline.family))
        for index, values in enumerate(part):
            fits = tuple(
                dataclasses.replace(
                    fit,
                    coefficients=tuple(found.coefficients[index].tolist()),
                    size=None if np.isinf(found.size[index]) else float(found.size[index]),
                )
                for fit, found in zip(baseline.fits, regressions, strict=True)
            )
            table = dataclasses.replace(history, values=values)
            yield _with_dependence(dataclasses.replace(baseline, history=table, fits=fits))


def _with_dependence(refit: "Baseline") -> "Baseline":
    fits = list(refit.fits)
    for s, fit in enumerate(fits):
        if (before := fit.dependence).kind != "none":
            found = fit_dependence(refit.hidden[s], fit.terms, before.kind, len(before.ar))
            fits[s] = dataclasses.replace(fit, dependence=found)
    return dataclasses.replace(refit, fits=tuple(fits))
