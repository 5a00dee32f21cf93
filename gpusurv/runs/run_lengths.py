"""The distribution of a chart's run length."""

import dataclasses
import math
from typing import Any

import numpy as np

from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.text import Result, number, with_error
from gpusurv.engine.tally import Integers
from gpusurv.models import Model
from gpusurv.runs.scenario import Change, PerStream


@dataclasses.dataclass(frozen=True, repr=False)
class RunLengths(Result):
    """Run lengths count from the change, and include the period that signals.

    Attributes
    ----------
    arl, se, sdrl : float
        The mean, its standard error and the standard deviation. With censored runs, `arl` is a
        lower bound.
    censored : int
        Runs that reached the horizon without a signal.
    discarded : int
        Runs left out for a false alarm before a later change.
    first : tuple of float
        For each member chart, the share of the runs that it ended. A tie counts for each.
    lengths, cdf : array
        P(run length <= lengths[i]) = cdf[i]. Exact up to 8,191, and to 1 part in 4,096 beyond.
    discretisation : float
        For a Markov chain, an estimate of the error in `arl`; 0 where the chain is exact.
    """

    shift: PerStream
    offset: PerStream
    arl: float
    se: float
    sdrl: float
    censored: int
    discarded: int
    replications: int
    seed: int | None
    backend: str
    first: tuple[float, ...] = dataclasses.field(repr=False)
    lengths: Integers = dataclasses.field(repr=False, compare=False)
    cdf: Floats = dataclasses.field(repr=False, compare=False)
    discretisation: float | None = dataclasses.field(default=None, repr=False)
    odds: float = 1.0
    after: Model | None = None

    @property
    def label(self) -> str:
        """The change, in words."""
        return Change(self.shift, self.offset, self.odds, self.after).label

    def quantile(self, q: float) -> float:
        """The shortest length that at least a share `q` of the runs do not exceed; infinite if that
        lies past the horizon."""
        index = np.searchsorted(self.cdf, checks.real("q", q, above=0, most=1))
        return int(self.lengths[index]) if index < len(self.cdf) else math.inf

    @property
    def median(self) -> float:
        return self.quantile(0.5)

    def probability(self, within: int) -> float:
        """The chance of a signal within so many periods."""
        index = np.searchsorted(self.lengths, checks.whole("within", within), side="right")
        return float(self.cdf[index - 1])

    def _facts(self) -> tuple[str, dict[str, Any]]:
        return f"Run lengths, {self.label}", {
            "ARL": with_error(self.arl, self.se),
            "SDRL": self.sdrl,
            "median": self.median,
            "middle 80%": f"{number(self.quantile(0.1))} to {number(self.quantile(0.9))}",
            "censored": self.censored or None,
            "discarded": self.discarded or None,
        }

    def to_dict(self) -> dict[str, Any]:
        names = ("shift", "offset", "arl", "se", "sdrl", "median", "censored", "discarded", "first")
        result: dict[str, Any] = {}
        if self.after is not None:
            result["after"] = self.after.describe()
        if self.odds != 1:
            result["odds"] = self.odds
        result |= {name: getattr(self, name) for name in names}
        result["quantiles"] = {str(q): self.quantile(q) for q in (0.05, 0.1, 0.25, 0.75, 0.9, 0.95)}
        if self.discretisation is not None:
            result["discretisation"] = self.discretisation
        return result
