"""Rogerson and Yamada's aids to designing a CUSUM. Equation numbers are Alencar's."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from gpusurv.charts.cusum import Cusum
from gpusurv.common import bounds, checks
from gpusurv.common.errors import InputError
from gpusurv.limits.target import Target
from gpusurv.models import Model
from gpusurv.models.base import Fitted, Seasonal, as_model
from gpusurv.runs.scenario import Change, Scenario

_KNOTS = 12


class Rogerson(NamedTuple):
    k: float
    limit: float


def textbook_limit(k: float, arl0: float) -> float:
    """Equation 15: the limit on independent standard normal scores."""
    a = 2 * k**2 * arl0
    return (a + 2) / (a + 1) * math.log1p(a) / (2 * k) - 1.166


def rogerson(arl0: float, arl1: float) -> Rogerson:
    """k and the limit of a CUSUM on standard normal scores that has both run lengths.

    This is equation 14 with Lambert's function in place of its misprinted approximation.

    Examples
    --------
    >>> [round(value, 2) for value in gs.rogerson(arl0=500, arl1=7)]
    [0.59, 3.82]
    """
    arl0 = checks.real("arl0", arl0, above=1, most=bounds.ARL0)
    ratio = checks.real("arl1", arl1, least=1, most=0.15 * arl0) / arl0
    w = -special.lambertw(-ratio * math.exp(1 - ratio), -1).real
    k = math.sqrt(w / (2 * arl1) - 1 / (2 * arl0))
    return Rogerson(k, textbook_limit(k, arl0))


def rogerson_scaling(chart: Cusum, model: Model | Fitted, arl0: float) -> Cusum:
    """The chart with each step multiplied by c_t = h / h_t (equation 9).

    h_t is the limit that would give `arl0` if the mean stayed at that of period t, and h the one
    for the average mean. They come from the Markov chain at up to 12 means. Calibrate the result as
    usual.

    Examples
    --------
    >>> chart = gs.rogerson_scaling(gs.Cusum(score="rogerson", shift=2), gs.Poisson([1, 9]), 200)
    >>> [mean for mean, factor in chart.scaling]
    [1.0, 9.0]
    """
    from gpusurv.markov.chain import Chain
    from gpusurv.markov.limit import markov_limit

    checks.instance("chart", chart, Cusum, 'gs.Cusum(score="rogerson", shift=2)')
    stream, target = as_model(model), Target(arl0)
    if not isinstance(stream, Seasonal):
        stream = stream.margins[0]
    if not isinstance(stream, Seasonal) or stream.means.min() <= 0:
        raise InputError("Rogerson's scaling needs one stream with a positive mean")
    plain = dataclasses.replace(chart, scaling=None, limit=None, start=0, warning=None, run=None)

    def limit(mean: float) -> float:
        constant = stream.with_means(np.array([mean]))
        return markov_limit(
            Chain(Scenario(constant, constant), plain, Change()),
            target,
            f"at a mean of {mean:g}, {plain.name}",
        )[0]

    means = np.unique(stream.means)
    means = means if len(means) <= _KNOTS else np.geomspace(means[0], means[-1], _KNOTS)
    average = limit(stream.means.mean())
    return dataclasses.replace(chart, scaling=[(mean, average / limit(mean)) for mean in means])
