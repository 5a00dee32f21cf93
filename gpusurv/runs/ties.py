"""Limits that lie within float32's rounding of a value that the statistic can take.

Limits copied from papers often do, since a search on a staircase ends at the edge of a step. Where
the values can be listed in float64, the kernels compare at a point well inside the same step.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.attainable import MATTERS, Attainable, attainable, scored, statistic
from gpusurv.charts.base import Linear, Recursion, exact_threshold
from gpusurv.charts.cusum import CusumRecursion
from gpusurv.charts.pearson import CellChart
from gpusurv.models import Model, PatientMix
from gpusurv.models.counts import Counts, widest

BLUR = 4e-6  # Of a limit: a few dozen float32 roundings.
_CLEAR = 1e-4  # A limit is moved no further.
_MOST_OUTCOMES = 1 << 16
_MOST_RISKS = 100  # Among more patients than these, no one value is likely.


def is_round(limit: float) -> bool:
    """A statistic within a millionth of such a limit is taken to equal it."""
    return round(limit, 3) == limit


def in_doubt(value: float, limit: float) -> bool:
    return not is_round(limit) and abs(value - limit) <= 1e-6 * abs(limit)


def _linear(recursion: Recursion, model: Model, drawn: Model, top: float) -> Attainable | None:
    truth, period = drawn.margins[0], math.lcm(model.period, drawn.period)
    linear = recursion.linear
    if isinstance(recursion, CusumRecursion) and recursion.precise:
        linear = Linear(1, recursion.precise["head_start"], 0)
    if not linear or not isinstance(truth, Counts) or widest([truth]) * period > _MOST_OUTCOMES:
        return None
    sides = []
    for score in recursion.scores:
        pairs = scored(score, model, drawn, period)
        if isinstance(drawn, PatientMix) and len(drawn.risks) > _MOST_RISKS:
            return None
        found = attainable(linear, pairs, top, steps=100, paths=60, least=1e-8)
        sides.append((statistic(linear, found.values), found.shares, found.steps))
    return Attainable(*map(np.concatenate, zip(*sides, strict=True)))


def _inside_its_step(limit: float, recursion: Recursion, model: Model, drawn: Model) -> float:
    found = _linear(recursion, model, drawn, recursion.exact_threshold(limit))
    return _inside(limit, recursion.scales[0], found, recursion.origin) if found else limit


def _inside(limit: float, scale: float, found: Attainable, origin: float = 0.0) -> float:
    top = exact_threshold(limit, scale, origin)
    matter, blur = found.shares > MATTERS, BLUR * abs(top)
    gaps, late = found.values[matter] - top, found.steps[matter] > 8
    # A value just below is a tie as things are, unless many roundings lead to it.
    harmless = (gaps <= 0) & (~late | (found.values[matter] % 1 == 0))
    if not (~harmless & (np.abs(gaps) < blur)).any():
        return limit
    reach = _CLEAR * abs(top)
    below, above = gaps[gaps <= 0].max(initial=-reach), gaps[gaps > 0].min(initial=reach)
    return limit + float(below + above) / 2 / scale


@functools.lru_cache(maxsize=1024)
def _decided(member: Any, model: Model, drawn: Model) -> Chart:
    if getattr(member, "warning", None) is None:
        moved = _inside_its_step(member.limits[0], member.bind(model), model, drawn)
        return member.with_limits([max(moved, member.start) if member.kind == "cusum" else moved])
    plain = dataclasses.replace(member, warning=None, run=None)
    limit = _decided(plain, model, drawn).limits[0]
    warning = _inside_its_step(member.warning, plain.bind(model), model, drawn)
    return dataclasses.replace(member, limit=limit, warning=warning)


def _for_cells(member: Any) -> Chart:
    """The values that n observations in one cell, and in no other, give."""
    if not isinstance(member, CellChart) or member.probabilities is None or any(member.schedules):
        return member
    f, n = np.array(member.probabilities)[:, None], np.arange(1.0, 9)
    found = Attainable(*(a.ravel() for a in (n * (1 / f - 1 - member.k), f**n, n + 0 * f)))
    limit = member.limits[0] or 0
    return member.with_limits([_inside(limit, 1, found)])


def listable(member: Chart) -> bool:
    return member.kind in ("cusum", "ewma", "shewhart") and not any(member.schedules)


def decided(chart: Chart, model: Model, drawn: Model) -> Chart:
    """The same chart in float64, with limits that float32 cannot mistake. It must be settled."""
    members = [
        _decided(one, model, drawn) if listable(one) else _for_cells(one) for one in chart.members
    ]
    if members == list(chart.members):
        return chart
    return members[0] if chart.kind != "multi" else type(chart)(members)  # type: ignore[call-arg]
