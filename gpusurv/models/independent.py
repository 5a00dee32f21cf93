"""Several streams that have nothing to do with each other."""

import dataclasses
import math
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Model, Stream, converted
from gpusurv.models.continuous import continuous_source
from gpusurv.models.counts import independent_source
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.drivers import Normals


@dataclasses.dataclass(frozen=True)
class Streams(Model):
    """A model given by each stream's own."""

    most_streams: ClassVar[int] = bounds.STREAMS

    models: Sequence[Stream]

    def __post_init__(self) -> None:
        models = tuple(map(converted, self.models)) if checks.is_sequence(self.models) else ()
        if not models:
            raise InputError(f"{self.kind} takes a list of models, one for each stream")
        for model in models:
            checks.instance("each stream's model", model, Stream, "gs.Poisson(mean=4)")
        checks.whole("the number of streams in one model", len(models), most=self.most_streams)
        if len({model.continuous for model in models}) > 1:
            raise InputError("continuous streams cannot be mixed with counts; use a rounded normal")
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

    def with_odds(self, odds: float) -> Self:
        models: list[Any] = [model.with_odds(odds) for model in self.models]
        return dataclasses.replace(self, models=models)


def changed_margins(model: Model, shift: Floats, offset: Floats) -> list[Any]:
    return [m.changed(shift[s : s + 1], offset[s : s + 1]) for s, m in enumerate(model.margins)]


@dataclasses.dataclass(frozen=True)
class Independent(Streams, kind="independent"):
    """Independent streams, each with its own model.

    Parameters
    ----------
    models : list of Model
    copies : int, optional
        Repeat that list so many times.

    Examples
    --------
    >>> gs.Independent([gs.Poisson(mean=3), gs.ZeroInflatedPoisson(rate=6, zero=0.2)]).streams
    2
    """

    most_streams = bounds.INDEPENDENT_STREAMS

    copies: int | None = None

    def __post_init__(self) -> None:
        if self.copies is not None and checks.is_sequence(self.models):
            copies = checks.whole("copies", self.copies, least=1, most=self.most_streams)
            self._set(models=tuple(self.models) * copies, copies=None)
        super().__post_init__()

    @property
    def mechanism(self) -> Hashable:
        return self.models[0].mechanism

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        margins: list[Any] = [phase.margins for phase in phases]
        if self.models[0].continuous:
            return continuous_source(margins, period, Normals(np.eye(self.streams)), channels)
        return independent_source(margins, period, channels)
