"""The stretches of a history that a fit left out or gave a level of their own, for the user."""

import dataclasses
import itertools
import math
from collections.abc import Mapping

import numpy as np

from gpusurv.baseline.stretches import Mask, first_used
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.usual import Usual, spans_of
from gpusurv.common.text import rough
from gpusurv.data.counts import CountTable

_WORDS = {
    "old": "more than five years old",
    "excluded": "as asked",
    "high": "far above today's level, as in an epidemic",
    "low": "far below today's level",
    "changed": "before the change that was given",
    "step": "before a lasting step",
}


@dataclasses.dataclass(frozen=True)
class SetAside:
    """`why` is old, excluded, high or low for a stretch that was left out. It is changed or step
    for one that has a `level` of its own, which is a multiple of today's."""

    first: str
    last: str
    why: str
    level: float | None = None

    @property
    def treatment(self) -> str:
        return "left out" if self.level is None else f"at {rough(self.level)} times today's level"

    @property
    def reason(self) -> str:
        return _WORDS[self.why]

    def describe(self) -> str:
        span = self.first if self.first == self.last else f"{self.first} to {self.last}"
        verb = "Left out of the fit" if self.level is None else f"Fitted {self.treatment}"
        return f"{verb}: {span}, {self.reason}."


def set_aside(
    history: CountTable,
    offered: Mask,
    terms: Terms,
    coefficients: Mapping[str, float],
    usual: Usual | None,
) -> list[SetAside]:
    """For one stream, in order of time. The fit was `offered` those counts. Only the default's fit
    has a `usual` level of its own, and looks for stretches."""
    dates, known = history.dates, ~np.isnan(history.values[:, 0])
    start = first_used(offered, history.frequency) if usual and usual.peaks else 0
    old = np.arange(len(dates)) < start
    spans = {
        "old": spans_of(old, dates) if known[old].any() else (),
        "excluded": spans_of((~old & ~offered)[known], dates[known]),
        "high": usual.epidemics if usual else (),
        "low": usual.suppressed if usual else (),
    }
    found = [SetAside(*span, why) for why, each in spans.items() for span in each]

    def log_level(date: str) -> float:
        """That the changes after this date give."""
        changes = zip(terms.changes, terms.change_names, strict=True)
        return sum(coefficients[name] for change, name in changes if date < change)

    edges = [start, *np.searchsorted(dates, np.array(terms.changes, dtype="M8[D]")).tolist()]
    for first, last in ((str(dates[a]), str(dates[b - 1])) for a, b in itertools.pairwise(edges)):
        found.append(SetAside(first, last, "changed", math.exp(log_level(first))))
    for (first, last), name in zip(terms.steps, terms.step_names, strict=True):
        found.append(SetAside(first, last, "step", math.exp(coefficients[name] + log_level(first))))
    return sorted(found, key=lambda stretch: stretch.first)
