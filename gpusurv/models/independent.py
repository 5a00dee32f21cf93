"""Several streams that have nothing to do with each other."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Model, Stream
from gpusurv.models.counts import independent_source
from gpusurv.models.normal import Normal, normal_source
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.drivers import Normals


@dataclasses.dataclass(frozen=True)
class Streams(Model):
    """A model given by each stream's own."""

    models: Sequence[Stream]

    def __post_init__(self) -> None:
        models = tuple(self.models) if checks.is_sequence(self.models) else ()
        if not models:
            raise InputError(f"{self.kind} takes a list of models, one for each stream")
        for model in models:
            checks.instance("each stream's model", model, Stream, "gs.Poisson(mean=4)")
        checks.whole("the number of streams in one model", len(models), most=bounds.STREAMS)
        if len({isinstance(model, Normal) for model in models}) > 1:
            raise InputError("normal streams cannot be mixed with counts; use a rounded normal")
        self._set(models=models)
        checks.whole("the periods in the streams' common season", self.period, most=bounds.PERIOD)

    @property
    def margins(self) -> tuple[Stream, ...]:
        return tuple(self.models)

    @property
    def period(self) -> int:
        return math.lcm(*(model.period for model in self.models))

    def changed(self, shift: Floats, offset: Floats) -> Self:
        return dataclasses.replace(self, models=changed_margins(self, shift, offset))


def changed_margins(model: Model, shift: Floats, offset: Floats) -> list[Any]:
    return [m.changed(shift[s : s + 1], offset[s : s + 1]) for s, m in enumerate(model.margins)]


@dataclasses.dataclass(frozen=True)
class Independent(Streams, kind="independent"):
    """Independent streams, each with its own model.

    Examples
    --------
    >>> gs.Independent([gs.Poisson(mean=3), gs.ZeroInflatedPoisson(rate=6, zero=0.2)]).streams
    2
    """

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        margins = [phase.margins for phase in phases]
        if isinstance(self.models[0], Normal):
            return normal_source(margins, period, Normals(np.eye(self.streams)), channels)
        return independent_source(margins, period, channels)
