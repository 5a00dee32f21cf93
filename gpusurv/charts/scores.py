"""Scores: what a chart sees of a count. Equation numbers are Alencar, Ho and Albarracin's."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Model, Stream
from gpusurv.models.sources.base import Channel

# Takes counts, with the periods on the last axis, and the in-control model of those periods.
Score = Callable[[Floats, Stream], Floats]


def count(x: Floats, model: Stream) -> Floats:
    return x


def _less(x: Floats, model: Stream, *, origin: float) -> Floats:
    return x - origin


def count_from(origin: float) -> Score:
    return functools.partial(_less, origin=origin) if origin else count


def mean(x: Floats, model: Stream) -> Floats:
    return np.zeros_like(x) + model.means


def deviation(x: Floats, model: Stream) -> Floats:
    return x - model.means


def pearson(x: Floats, model: Stream) -> Floats:
    """Equation 6."""
    return model.standardised(x)


def deviance(x: Floats, model: Stream) -> Floats:
    """Equation 7."""
    return np.sign(x - model.means) * np.sqrt(np.maximum(model.deviance(x), 0))


def rossi(x: Floats, model: Stream) -> Floats:
    """Equation 3."""
    mean = _count_means("rossi", model)
    return (x - 3 * mean + 2 * np.sqrt(x * mean)) / (2 * np.sqrt(mean))


def arcsinh(x: Floats, model: Stream) -> Floats:
    """Equation 4 with a = b = 0. Without a size it takes its limit, the Poisson case."""
    mean, size = _count_means("arcsinh", model), getattr(model, "size", math.inf)
    if math.isinf(size):
        return np.sqrt(x) - np.sqrt(mean)
    return math.sqrt(size) * (np.arcsinh(np.sqrt(x / size)) - np.arcsinh(np.sqrt(mean / size)))


def anscombe(x: Floats, model: Stream) -> Floats:
    """Equation 4 with a = 0.5 and b = 0.375."""
    mean, size = _count_means("anscombe", model), getattr(model, "size", math.inf)
    if math.isinf(size):
        return np.sqrt(x + 0.375) - np.sqrt(mean + 0.375)
    if size <= 0.75:
        raise InputError(f"the anscombe score needs a size above 0.75, and the model's is {size:g}")
    own, usual = (np.arcsinh(np.sqrt((value + 0.375) / (size - 0.75))) for value in (x, mean))
    return math.sqrt(size - 0.5) * (own - usual)


def guan(x: Floats, model: Stream) -> Floats:
    """Equation 5."""
    mean, size = _count_means("guan", model), getattr(model, "size", math.inf)
    if size <= 0.75:
        raise InputError(f"the guan score needs a size above 0.75, and the model's is {size:g}")
    return math.sqrt(1 + 0.25 / (size - 0.75)) * (np.sqrt(x + 0.385) - np.sqrt(mean + 0.385))


def lr(x: Floats, model: Stream, shift: float) -> Floats:
    """Equation 12, the right way up: ln f1 / f0."""
    return model.log_ratio(x, shift)


def rogerson(x: Floats, model: Stream, shift: float) -> Floats:
    """x - k_t of equations 9 and 10 (k_t - x for a fall): the log ratio divided by its slope."""
    one = np.ones(1)
    slope = model.log_ratio(one + 1, shift) - model.log_ratio(one, shift)
    return model.log_ratio(x, shift) / np.abs(slope)


def _count_means(name: str, model: Stream) -> Floats:
    if model.continuous:
        raise InputError(f"the {name} score needs counts; on a continuous model use score=pearson")
    return model.means


PLAIN: dict[str, Score] = {
    f.__name__: f for f in (count, deviance, pearson, rossi, arcsinh, anscombe, guan)
}
FOR_A_SHIFT = {f.__name__: f for f in (lr, rogerson)}


def check(score: Any, *, shifts: bool) -> str | Score:
    if callable(score):
        return score
    return checks.choice("score", score, [*PLAIN, *FOR_A_SHIFT] if shifts else PLAIN)


def function(score: str | Score) -> Score:
    return PLAIN[score] if isinstance(score, str) else score


def channels_of(scores: Sequence[Score], model: Model, period: int) -> list[Channel]:
    """Each score with the in-control distribution of its stream, over `period` periods."""
    margins = [margin.at(np.arange(period)) for margin in model.margins]

    def channel(score: Score, margin: Stream, x: Floats, at_risk: Stream | None = None) -> Floats:
        values = score(x, at_risk if at_risk and model.risk_adjusted else margin)
        try:
            return np.broadcast_to(np.asarray(values, dtype=float), x.shape)
        except (TypeError, ValueError):
            raise InputError("a score must return one number for each observation") from None

    return [
        functools.partial(channel, score, margins[c % len(margins)])
        for c, score in enumerate(scores)
    ]
