"""Qiu and Hawkins's antirank CUSUM, on the positions of the smallest and the largest stream."""

import dataclasses
import functools
import itertools
from typing import Any, Self

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import Recursion
from gpusurv.charts.operations import NUMPY, Operations, State
from gpusurv.charts.pearson import CellChart, PearsonRecursion, floored
from gpusurv.charts.sample import InControl
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Model
from gpusurv.numerics import loglinear

_MOST_STREAMS = 12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Arcusum(CellChart, kind="arcusum"):
    """The PCUSUM recursion on which Pearson score is smallest and which largest. Ties are shared.

    Parameters
    ----------
    k : float
    with_zero : bool
        Rank a constant 0 with the streams, so that a change in all of them shows too.
    probabilities : sequence of float, optional
        Of the pairs (smallest, largest), in lexical order. By default from the history or the
        model.

    Examples
    --------
    >>> chart, model = gs.Arcusum(k=1, with_zero=False), gs.MultivariateNormal(mean=[0, 0, 0, 0])
    >>> round(gs.calibrate(chart, model, arl0=200, precision=0.005).limits[0])
    16
    """

    estimated = ("probabilities",)

    with_zero: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.flag("with_zero", self.with_zero)

    def settled(self, known: InControl) -> Self:
        self.check_streams(known.model.streams, 2 - self.with_zero, _MOST_STREAMS)
        if self.probabilities is not None:
            return self
        sample = known.rows()
        sample.correlation()  # Refuses constant and duplicated streams.
        rows, weights = sample.scored(scores.pearson).complete()
        cells = np.zeros(1)
        for part in np.array_split(np.arange(len(weights)), 1 + len(weights) // 20_000):
            x = rows[:, part].astype(np.float32)
            cells = cells + _pair_shares(NUMPY, x, self.with_zero) @ weights[part]
        if sample.observed:
            if len(weights) < 2 * len(cells):
                raise InputError(
                    f"{len(rows)} streams are too many for this history: they make {len(cells)} "
                    f"cells, which need {2 * len(cells)} periods, and it has {len(weights)}"
                )
            cells = np.maximum(cells, loglinear.EMPTY / len(weights))
        return dataclasses.replace(self, probabilities=floored(cells))

    def bind(self, model: Model) -> Recursion:
        return ArcusumRecursion(self, model.streams)


def _pair_shares(xp: Operations, x: Array, with_zero: bool) -> Array:
    ranked = xp.stack([*x, xp.full(0)] if with_zero else [*x])
    lowest = xp.keep(xp.real(ranked == functools.reduce(xp.minimum, ranked)))
    highest = xp.keep(xp.real(ranked == functools.reduce(xp.maximum, ranked)))

    def mark(pair: Any) -> Array:
        low, other = pair // (len(ranked) - 1), pair % (len(ranked) - 1)
        return lowest[low] * highest[other + (other >= low)]

    marks = xp.each(len(ranked) * (len(ranked) - 1), mark)
    return marks * (1 / xp.total(marks))


class ArcusumRecursion(PearsonRecursion):
    def __init__(self, chart: Arcusum, streams: int) -> None:
        self.with_zero, self.ranked = chart.with_zero, streams + chart.with_zero
        super().__init__(chart.k, chart.cell_probabilities(self.ranked * (self.ranked - 1)))
        self.scores = [scores.pearson] * streams

    def shares(self, xp: Operations, x: Array) -> Array:
        return _pair_shares(xp, x, self.with_zero)

    def drivers(self, state: State) -> Floats:
        pair = list(itertools.permutations(range(self.ranked), 2))[self.fullest(state)]
        heights = np.zeros(self.ranked)
        heights[list(pair)] = -0.99, 1
        return heights[: len(self.scores)]
