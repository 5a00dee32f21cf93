"""The source for a scenario whose model changes into one of another kind."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gpusurv.models.base import Model
from gpusurv.models.serial import MARGINS, Autoregressive
from gpusurv.models.sources.base import Channel, Source
from gpusurv.models.sources.switched import Switched


def _as_autoregressions(models: Sequence[Model]) -> list[Autoregressive] | None:
    """Of one order, so that the hidden process carries on across the change. Independent periods
    are an autoregression with no weight on the past."""
    orders = [max(map(np.size, m.ar)) for m in models if isinstance(m, Autoregressive)]  # type: ignore[arg-type]
    if not orders or not all(isinstance(model, Autoregressive | MARGINS) for model in models):
        return None
    found = []
    for model in models:
        serial = model if isinstance(model, Autoregressive) else Autoregressive(model, 0.0)
        padded = [np.pad(own, (0, max(orders) - np.size(own))).tolist() for own in serial.ar]  # type: ignore[union-attr]
        found.append(dataclasses.replace(serial, ar=padded))
    return found


def source_for(phases: Sequence[Model], period: int, channels: Sequence[Channel]) -> Source:
    """Only the first phase may differ from the others in its mechanism."""
    if len(phases) == 1 or phases[0].mechanism == phases[-1].mechanism:
        return phases[0].source(phases, period, channels)
    continued = _as_autoregressions(phases)
    first, *later = continued or phases
    before, after = (
        first.source([first], period, channels),
        later[0].source(later, period, channels),
    )
    return Switched(before, after, period, apart=not continued and after.states > 0)
