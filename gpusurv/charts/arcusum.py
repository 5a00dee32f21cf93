"""Qiu and Hawkins's antirank CUSUM, on the positions of the smallest and the largest stream."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv import checks, loglinear
from gpusurv.charts import scores
from gpusurv.charts.base import Recursion
from gpusurv.charts.pearson import CellChart, PearsonRecursion, floored, in_order
from gpusurv.charts.sample import InControl
from gpusurv.errors import InputError
from gpusurv.models import Model
from gpusurv.parts import Array, Floats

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
            x = list(rows[:, part].astype(np.float32))
            cells = cells + _pair_shares(np, x, self.with_zero) @ weights[part]
        if sample.observed:
            if len(weights) < 2 * len(cells):
                raise InputError(
                    f"{len(rows)} streams are too many for this history: they make {len(cells)} "
                    f"cells, which need {2 * len(cells)} periods, and it has {len(weights)}"
                )
            cells = np.maximum(cells, loglinear.EMPTY / len(weights))
        return dataclasses.replace(self, probabilities=floored(cells))

    def bind(self, model: Model) -> Recursion:
        return AntirankRecursion(self, model.streams)


def _pair_shares(xp: Any, x: Sequence[Array], with_zero: bool) -> Array:
    ranked = xp.stack([*x, *[xp.zeros_like(x[0])] * with_zero])
    lowest, highest = ranked == ranked.min(axis=0), ranked == ranked.max(axis=0)
    pairs = itertools.permutations(range(len(ranked)), 2)
    marks = xp.stack([lowest[i] & highest[j] for i, j in pairs]).astype(xp.float32)
    return marks * (1 / in_order(marks))


class AntirankRecursion(PearsonRecursion):
    def __init__(self, chart: Arcusum, streams: int) -> None:
        self.with_zero, self.ranked = chart.with_zero, streams + chart.with_zero
        probabilities = chart.cell_probabilities(self.ranked * (self.ranked - 1))
        super().__init__(f"Antiranks<{streams}, {self.ranked}>", chart.k, probabilities)
        self.scores = [scores.pearson] * streams

    def shares(self, xp: Any, x: Sequence[Array]) -> Array:
        return _pair_shares(xp, x, self.with_zero)

    def drivers(self, state: Array) -> Floats:
        pair = list(itertools.permutations(range(self.ranked), 2))[self.fullest(state)]
        heights = np.zeros(self.ranked)
        heights[list(pair)] = -0.99, 1
        return heights[: len(self.scores)]
