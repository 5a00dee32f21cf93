"""One patient a period, each with a risk of their own."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.wording import option
from gpusurv.models.base import Model, Stream
from gpusurv.models.binomial import Binomial, at_odds
from gpusurv.models.sources.alias import alias_table
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.table import TableSource, score_table, table_width


@dataclasses.dataclass(frozen=True)
class PatientMix(Model, kind="patients"):
    """In each period a patient is drawn from a mix, and has the outcome (1) or not (0).

    A chart is told the patient's risk: a score sees the outcome and a binomial model of one trial
    at that risk. So `Cusum(odds=2)` on it is Steiner's risk-adjusted CUSUM.

    Parameters
    ----------
    risks : sequence of float
        The assessed risks, such as those of last year's patients.
    weights : sequence of float, optional
        How common each risk is. By default all are equally so.
    odds : float
        The true odds of the outcome over the assessed ones.
    shift : float
        Then multiplies each true risk.

    Examples
    --------
    >>> runs = gs.run_length(gs.Cusum(odds=2, limit=2), gs.PatientMix([0.02, 0.1, 0.4]), odds=2)
    >>> round(runs.arl, -1)
    40.0
    """

    risk_adjusted = True

    risks: Sequence[float] | Floats
    weights: Sequence[float] | Floats | None = None
    odds: float = 1.0
    shift: float = 1.0

    def __post_init__(self) -> None:
        self._set(
            risks=checks.reals("risks", self.risks, above=0, below=1),
            odds=checks.real("odds", self.odds, least=1e-6, most=1e6),
            shift=checks.real("shift", self.shift, above=0),
        )
        if self.weights is not None:
            self._set(weights=checks.reals("weights", self.weights, least=0))
            if len(self.weights) != len(self.risks) or not any(self.weights):
                raise InputError(f"weights must be {len(self.risks):,} numbers, not all of them 0")
        checks.whole("the number of different risks", len(self._mix[0]), most=bounds.PERIOD)
        checks.real("the highest shifted risk", self._true_risks.max(), below=1)

    @functools.cached_property
    def _mix(self) -> tuple[Floats, Floats]:
        """The different risks, and the share of the patients that has each."""
        risks, which = np.unique(self.risks, return_inverse=True)
        totals = np.bincount(which, self.weights)
        return risks, totals / totals.sum()

    @property
    def _true_risks(self) -> Floats:
        return at_odds(self._mix[0], self.odds) * self.shift

    @property
    def period(self) -> int:
        return 1

    @functools.cached_property
    def margins(self) -> tuple[Stream, ...]:
        return (Binomial(1, float(self._true_risks @ self._mix[1])),)

    def with_odds(self, odds: float) -> Self:
        return dataclasses.replace(self, odds=self.odds * odds)

    def changed(self, shift: Floats, offset: Floats) -> Self:
        if offset[0]:
            raise InputError(f"a patient mix takes no offset; use {option('odds')}")
        return dataclasses.replace(self, shift=self.shift * shift[0])

    def scored(self, channel: Channel) -> tuple[Floats, Floats]:
        """The channel's value for each outcome at each risk, and the probability of each."""
        (risks, shares), true = self._mix, self._true_risks
        outcomes = np.array([[0.0], [1.0]]).repeat(len(risks), axis=1)
        return channel(outcomes, Binomial(1, risks)).ravel(), (shares * [1 - true, true]).ravel()

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        if period > 1:
            raise InputError("a patient mix has no season, so it cannot go with a model that has")
        width = table_width(2 * max(len(phase._mix[0]) for phase in phases), len(phases))

        def padded(rows: Sequence[Floats]) -> Floats:
            return np.array([np.pad(row, (0, width - len(row))) for row in rows])

        scores = []
        for channel in channels:
            values, chances = zip(*(phase.scored(channel) for phase in phases), strict=True)
            scores.append(score_table(padded(values)))
        return TableSource([alias_table(padded(chances))], scores)
