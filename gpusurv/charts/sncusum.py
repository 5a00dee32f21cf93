"""A CUSUM of the multivariate sign statistic."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.cuts import checked_cuts, cut_scores
from gpusurv.charts.joint import JointChart
from gpusurv.charts.operations import NUMPY, Operations, State
from gpusurv.charts.sample import InControl
from gpusurv.common import checks
from gpusurv.common.arrays import Array
from gpusurv.models import Model

_MOST_STREAMS = 8
_GROUPS = 100_000
_PIVOT = np.float32(1e-3)  # V holds small whole numbers, so a pivot below this is a rounded 0.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sncusum(JointChart, kind="sncusum"):
    """On each subgroup, S'V⁻¹S of the streams' signs; then a CUSUM of that, less its mean and k.

    Run lengths count periods, so they are multiples of `size`. A singular V is inverted on its
    range.

    Parameters
    ----------
    k : float
    size : int
        Periods in a subgroup.
    cuts : sequence of float, optional
        The medians. By default, the count whose distribution function is nearest one half.
    centre : float, optional
        The statistic's mean in control. By default from the history or the model.

    Examples
    --------
    >>> runs = gs.run_length(gs.Sncusum(limit=3), gs.MultivariateNormal(mean=[0, 0]), offset=2)
    >>> runs.median
    10
    """

    estimated = ("centre",)

    k: float = 0.5
    size: int = 10
    cuts: Sequence[float] | None = None
    centre: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            k=checks.real("k", self.k, least=0, most=1e6),
            size=checks.whole("size", self.size, least=2, most=100),
            cuts=checked_cuts(self.cuts),
            centre=None if self.centre is None else checks.real("centre", self.centre),
        )

    @property
    def distribution_free(self) -> bool:
        return True

    def settled(self, known: InControl) -> Self:
        streams = known.model.streams
        self.check_streams(streams, 1, min(_MOST_STREAMS, self.size - 1))
        if self.centre is not None:
            return self
        past, weights = (
            known.rows().scored(cut_scores(known.model, self.cuts, jitter=False)).complete()
        )
        # Subgroups of resampled rows: a history holds too few whole ones.
        signs = np.sign(past).astype(np.int8).take(_subgroups(weights.tobytes(), self.size), axis=1)
        products = [
            (signs[i] * signs[j]).sum(axis=0, dtype=np.int8).astype("f4")
            for i, j in _triangle(streams)
        ]
        centre = sign_statistic(
            NUMPY, list(signs.sum(axis=1, dtype=np.int8).astype("f4")), products
        ).mean(dtype=float)
        return dataclasses.replace(self, centre=centre)

    def bind(self, model: Model) -> Recursion:
        return SncusumRecursion(self, model)


@functools.lru_cache(maxsize=1)
def _subgroups(weights: bytes, size: int) -> Array:
    chances = np.frombuffer(weights)
    return np.random.default_rng(0).choice(len(chances), (size, _GROUPS), p=chances)


def _triangle(streams: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(streams) for j in range(i + 1)]


def sign_statistic(xp: Operations, sums: Sequence[Array], products: Sequence[Array]) -> Array:
    """S'V⁻¹S by elimination, which skips a pivot that is 0."""
    s, v = list(sums), dict(zip(_triangle(len(sums)), products, strict=True))
    total = xp.full(0)
    for p in range(len(s)):
        inverse = xp.real(v[p, p] > _PIVOT) / xp.maximum(v[p, p], _PIVOT)
        total = total + s[p] * s[p] * inverse
        for i in range(p + 1, len(s)):
            factor = v[i, p] * inverse
            s[i] = s[i] - factor * s[p]
            for j in range(p + 1, i + 1):
                v[i, j] = v[i, j] - factor * v[j, p]
    return total


class _Subgroup(NamedTuple):
    sums: tuple[Array, ...]  # S
    products: tuple[Array, ...]  # V's lower triangle


class SncusumRecursion(Recursion):
    def __init__(self, chart: Sncusum, model: Model) -> None:
        self.scores = cut_scores(model, chart.cuts, jitter=False)
        self.size, self.allowance = np.int64(chart.size), np.float32((chart.centre or 0) + chart.k)

    def judges(self, time: int) -> bool:
        return bool((time + 1) % self.size == 0)

    def start(self, xp: Operations) -> State:
        zero, streams = xp.full(0), len(self.scores)
        return zero, _Subgroup((zero,) * streams, (zero,) * len(_triangle(streams)))

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        cusum, (sums, products) = state
        signs = [xp.real(own > 0) - xp.real(own < 0) for own in x]
        pairs = zip(products, _triangle(len(x)), strict=True)
        group = _Subgroup(
            tuple(total + sign for total, sign in zip(sums, signs, strict=True)),
            tuple(product + signs[i] * signs[j] for product, (i, j) in pairs),
        )

        def close() -> State:
            rise = sign_statistic(xp, *group) - self.allowance
            return xp.maximum(cusum + rise, 0), self.start(xp)[1]

        state = xp.when((time + 1) % self.size == 0, close, lambda: (cusum, group))
        return state, (state[0],)
