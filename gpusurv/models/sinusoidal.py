"""The seasonal scenarios of Fricker, Knitt and Hu."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Model, Stream
from gpusurv.models.independent import Independent
from gpusurv.models.rounded_normal import RoundedNormal
from gpusurv.models.sources.base import Channel, Source

_SCENARIOS = ((80, 30), (80, 10), (20, 30), (20, 10), (0, 30), (0, 10))


@dataclasses.dataclass(frozen=True)
class Sinusoidal(Model, kind="sinusoidal"):
    """Fricker, Knitt and Hu's daily counts: max(0, ceil(level + amplitude sin(2 pi t / 365) + sd
    Z)).

    Parameters
    ----------
    scenario : int
        1 to 6: the paper's amplitude and sd. Or give those two.
    level, amplitude, sd : float
    copies : int
        Independent streams that share the season.

    Examples
    --------
    >>> model = gs.Sinusoidal(scenario=4)
    >>> model.amplitude, model.sd, model.streams
    (20.0, 10.0, 4)
    """

    scenario: int | None = None
    level: float = 90.0
    amplitude: float | None = None
    sd: float | None = None
    copies: int = 4

    def __post_init__(self) -> None:
        given = self.amplitude, self.sd
        if self.scenario is not None:
            self._set(scenario=checks.whole("scenario", self.scenario, least=1, most=6))
            amplitude, sd = _SCENARIOS[self.scenario - 1]
            given = (
                amplitude if self.amplitude is None else self.amplitude,
                sd if self.sd is None else self.sd,
            )
        if None in given:
            raise InputError("sinusoidal needs a scenario from 1 to 6, or an amplitude and an sd")
        self._set(
            level=checks.real("level", self.level),
            amplitude=checks.real("amplitude", given[0], least=0),
            sd=checks.real("sd", given[1], above=0),
            copies=checks.whole("copies", self.copies, least=1, most=bounds.STREAMS),
        )
        _ = self.plain

    @functools.cached_property
    def plain(self) -> Independent:
        days = np.arange(1, 366 if self.amplitude else 2)
        season = self.level + np.sin(2 * np.pi * days / 365) * (self.amplitude or 0)
        return Independent([RoundedNormal(season, self.sd or 0)] * self.copies)

    @property
    def margins(self) -> tuple[Stream, ...]:
        return self.plain.margins

    @property
    def period(self) -> int:
        return self.plain.period

    def changed(self, shift: Floats, offset: Floats) -> Model:
        return self.plain.changed(shift, offset)

    @property
    def mechanism(self) -> Hashable:
        return self.plain.mechanism

    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        return self.plain.source(phases, period, channels)
