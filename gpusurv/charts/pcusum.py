"""Qiu, He and Wang's nonparametric CUSUM on the pattern of high and low streams."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv.charts.base import Chart, Recursion
from gpusurv.charts.cuts import central_cuts, chance_high, checked_cuts, cut_scores
from gpusurv.charts.operations import Operations, State
from gpusurv.charts.pearson import CellChart, PearsonRecursion, floored
from gpusurv.charts.sample import InControl
from gpusurv.charts.scores import Score
from gpusurv.charts.self_starting import (
    SelfStartingRecursion,
    WaryRecursion,
    pattern_of,
    pattern_shares,
)
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Model, Resampled, Stream, Tabulated
from gpusurv.numerics import loglinear, matrices

MOST_STREAMS = 10
_ROWS_A_CELL = 2


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pcusum(CellChart, kind="pcusum"):
    """Cuts each stream near its median, and sums Pearson's chi-square over the patterns.

    Parameters
    ----------
    k : float
    cuts : sequence of float, optional
        A stream is high above its cut. By default, the count whose distribution function is nearest
        one half, in each period of the season.
    jitter : bool or float
        Add uniform noise of width 1 (or so wide) to the counts, and cut them at their exact median.
    probabilities : sequence of float, optional
        Of the 2^p patterns, the first stream the highest bit. By default the model's; or, from a
        history, those of a log-linear model. An empty cell there counts as half an observation.
    terms : list of lists of int, optional
        That model's highest terms, with streams numbered from 0. By default, backward elimination.
    self_starting : bool or int
        Take the cuts from the first 30 (or so many) periods, and keep estimating the probabilities.
    learn : {"always", "quiet", "afresh"}
        For a self-starting chart. `quiet` learns nothing from a period that signals. `afresh` also
        cuts again at each multiple of the first periods, up to the 400th.

    Examples
    --------
    >>> model = gs.Independent([gs.Poisson(mean=3), gs.Poisson(mean=5), gs.Poisson(mean=8)])
    >>> round(gs.calibrate(gs.Pcusum(k=0.5), model, arl0=200).limits[0], 1)
    12.3
    """

    estimated = ("cuts", "probabilities", "terms")

    cuts: Sequence[float] | None = None
    jitter: bool | float = False
    terms: Sequence[Sequence[int]] | None = None
    self_starting: bool | int = False
    learn: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(cuts=checked_cuts(self.cuts))
        if not isinstance(self.jitter, bool | np.bool_):
            self._set(jitter=checks.real("jitter", self.jitter, least=1e-3, most=100))
        else:
            self._set(jitter=bool(self.jitter))
        if self.learn is not None:
            checks.choice("learn", self.learn, ("always", "quiet", "afresh"))
            if not self.self_starting:
                raise InputError("learn goes with self_starting=true")
        if self.terms is not None:
            listed = self.terms if checks.is_sequence(self.terms) else [self.terms]
            terms = [[checks.whole("terms", v) for v in checks.reals("terms", t)] for t in listed]
            self._set(terms=tuple(map(tuple, terms)))
        if self.self_starting is not False:
            first = 30 if self.self_starting is True else self.self_starting
            self._set(self_starting=checks.whole("self_starting", first, least=10, most=200))
            if any(given is not None for given in (self.cuts, self.terms, self.probabilities)):
                raise InputError("a self-starting chart estimates its own cuts and probabilities")

    def keeping_form(self, settled: Chart) -> Self:
        return dataclasses.replace(self, terms=getattr(settled, "terms", None))

    @property
    def unsettled(self) -> bool:
        return self.probabilities is None and not self.self_starting

    def settled(self, known: InControl) -> Self:
        streams = known.model.streams
        self.check_streams(streams, 1, MOST_STREAMS)
        if not self.unsettled:
            return self
        jitter = self._jitters(known.model)
        own = cut_scores(known.model, self.cuts, jitter=jitter)
        if known.independent and known.model.period == 1 and self.cuts is None:
            highs = np.array([[_chance(m, own[0], jitter)] for m in known.model.margins])
            weights, names = np.ones(1), matrices.numbered(streams)
        else:
            sample = known.rows().scored(own)
            past, weights = sample.complete()
            highs, names = chance_high(past, jitter=jitter), sample.names
        share = highs @ weights
        if flat := [n for n, s in zip(names, share, strict=True) if min(s, 1 - s) < 1e-9]:
            raise InputError(
                f"{', '.join(flat)} is constant after the cut: it is always high or always low; "
                "leave it out, or use jitter=true"
            )
        cells, chart = _cells(highs, weights), self
        if self.cuts is None and all(isinstance(m, Tabulated) for m in known.model.margins):
            cuts = [central_cuts(margin, jitter=jitter)[0] for margin in known.model.margins]
            chart = dataclasses.replace(self, cuts=cuts)
        if known.history is None or not known.history.observed:
            return dataclasses.replace(chart, probabilities=floored(cells))
        return chart._fitted(cells * len(weights), streams)

    def cell_model(self) -> Model:
        """A model in which the patterns have just the probabilities that the chart assumes."""
        if self.cuts is None or self.probabilities is None:
            raise InputError("a cell model needs the chart's cuts and probabilities")
        rows = [self.cuts + pattern_of(cell, len(self.cuts)) for cell in range(2 ** len(self.cuts))]
        return Resampled(np.array(rows), self.probabilities)

    def _fitted(self, counts: Floats, streams: int) -> Self:
        if counts.sum() < _ROWS_A_CELL * len(counts) - 0.5:
            raise InputError(
                f"{streams} streams are too many for this history: "
                f"they make {len(counts):,} cells, "
                f"which need {_ROWS_A_CELL * len(counts):,} periods, and it has {counts.sum():,.0f}"
            )
        if self.terms is not None and {v for t in self.terms for v in t} != set(range(streams)):
            raise InputError(
                f"terms must name each of the streams 0 to {streams - 1}, and no other"
            )
        terms: Any = self.terms or loglinear.select(counts)
        expected = loglinear.fit(counts, terms).expected
        return dataclasses.replace(self, terms=terms, probabilities=expected / expected.sum())

    def _jitters(self, model: Model) -> float:
        return 0.0 if model.margins[0].continuous else float(self.jitter)

    def bind(self, model: Model) -> Recursion:
        self.check_streams(model.streams, 1, MOST_STREAMS)
        jitter = self._jitters(model)
        recursion: Recursion
        if self.learn in ("quiet", "afresh"):
            recursion = WaryRecursion(model, self.k, self.self_starting, self.learn == "afresh")
        elif self.self_starting:
            recursion = SelfStartingRecursion(model, self.k, self.self_starting)
        else:
            probabilities = self.cell_probabilities(2**model.streams)
            recursion = PcusumRecursion(self.k, probabilities)
            recursion.scores = cut_scores(model, self.cuts, jitter=jitter)
        if jitter:
            recursion.jitter = (jitter,) * model.streams
        return recursion


def _chance(margin: Stream, past_cut: Score, jitter: float) -> float:
    if margin.continuous:
        return 0.5
    values, chances = margin.outcomes()
    return float(chance_high(past_cut(values.T, margin), jitter=jitter)[:, 0] @ chances[0])


def _cells(highs: Floats, weights: Floats) -> Floats:
    """The patterns' probabilities, given each stream's chance of being high in each row."""
    if len(highs) and not (highs % 1).any():
        return np.bincount(
            (2 ** np.arange(len(highs))[::-1] @ highs).astype(int), weights, 2 ** len(highs)
        )
    if not len(highs):
        return np.array([weights.sum()])
    return np.concatenate([_cells(highs[1:], weights * side) for side in (1 - highs[0], highs[0])])


class PcusumRecursion(PearsonRecursion):
    def shares(self, xp: Operations, x: Array) -> Array:
        return pattern_shares(xp, x > 0)

    def drivers(self, state: State) -> Floats:
        return pattern_of(self.fullest(state), len(self.scores))
