"""In-control observations from which a chart estimates what it needs."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from gpusurv.charts.scores import Score
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError, different_calendars
from gpusurv.models import Independent, Model, Stream
from gpusurv.models.base import History
from gpusurv.models.coarse import tractable
from gpusurv.models.counts import Counts
from gpusurv.models.paths import paths
from gpusurv.models.resampled import Joint
from gpusurv.models.sums import combinations
from gpusurv.numerics import matrices

# A seed of its own, so that a chart is the same whatever seed it is then simulated with.
_SEED = 0x5EED0FCA11
_DRAWS = 1 << 21
_MOST_LISTED = 1 << 20


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """`values` is [stream, path, period], with NaN for what is missing. `weights`, one a path, make
    it an exact list of outcomes. `observed` says that it is real history, and so limited."""

    values: Floats
    margins: Sequence[Stream]
    names: tuple[str, ...]
    weights: Floats | None = None
    observed: bool = False

    def scored(self, score: Score | Sequence[Score]) -> "Sample":
        """By one score, or by one for each stream."""
        values = np.empty_like(self.values)
        each = [score] * len(values) if callable(score) else score
        for into, x, margin, own in zip(values, self.values, self.margins, each, strict=True):
            missing = np.isnan(x)
            into[:] = np.where(missing, np.nan, own(np.where(missing, margin.means, x), margin))
        return dataclasses.replace(self, values=values)

    def complete(self) -> tuple[Floats, Floats]:
        """[stream, row] for the periods that have every stream, and weights that add up to 1."""
        rows = self.values.reshape(len(self.values), -1)
        if self.weights is not None:
            return rows, self.weights
        known = ~np.isnan(rows)
        shared, least = int(known.all(axis=0).sum()), max(10, 2 * len(rows))
        if shared < max(least, known.sum(axis=1).min() / 10):
            if len(rows) > 1 and known.sum(axis=1).min() >= least:
                together = known.astype(float) @ known.T
                pair = np.unravel_index(together.argmin(), together.shape)
                raise different_calendars(" and ".join(self.names[s] for s in pair), shared)
            raise InputError(
                f"the history is too short for {', '.join(self.names)}: the chart can use {shared} "
                f"periods, and needs {least}; use a longer history or fewer streams"
            )
        return rows[:, known.all(axis=0)], np.full(shared, 1 / shared)

    def covariance(self) -> Floats:
        rows, weights = self.complete()
        centred = rows - (rows @ weights)[:, None]
        return (centred * weights) @ centred.T

    def correlation(self) -> Floats:
        return matrices.correlation_of(self.covariance(), self.names)


@dataclasses.dataclass(frozen=True)
class InControl:
    """What a chart may know: the model, and the history if the model was fitted to one."""

    model: Model
    history: Sample | None = None

    @classmethod
    def of(cls, model: Model, history: History | None = None) -> "InControl":
        if history is None:
            return cls(model)
        values = history.counts.T[:, None, :]
        return cls(model, Sample(values, history.margins, history.names, observed=True))

    @property
    def independent(self) -> bool:
        """Whether the streams are known to be independent."""
        return self.history is None and (
            self.model.streams == 1
            or isinstance(getattr(self.model, "plain", self.model), Independent)
        )

    def each_stream(self) -> list["InControl"]:
        """What is known of each stream by itself."""
        margins = self.model.margins
        if self.independent:
            return list(map(InControl, margins))
        whole, found = self.history or _drawn(self.model, 0), []
        for s, margin in enumerate(margins):
            own = slice(s, s + 1)
            sample = dataclasses.replace(
                whole, values=whole.values[own], margins=whole.margins[own], names=whole.names[own]
            )
            found.append(InControl(margin, sample))
        return found

    def rows(self) -> Sample:
        """For what needs single periods only. A model that is small enough is listed exactly."""
        return self.history or _listed(self.model) or _drawn(self.model, 0)

    def series(self, lead: int) -> Sample:
        """For what needs `lead` earlier periods as well."""
        return self.history or _drawn(self.model, lead)


@functools.lru_cache(maxsize=4)
def _listed(model: Model) -> Sample | None:
    table = model.table if isinstance(model, Joint) else None
    streams = [m for m in model.margins if isinstance(m, Counts) and m.period == 1]
    plain = isinstance(model, Stream | Independent) and len(streams) == model.streams
    if plain and np.prod([float(m.outcomes()[0].size) for m in streams]) <= _MOST_LISTED:
        table = combinations(streams, np.eye(len(streams)))
    if table is None:
        return None
    return Sample(table[0].T[:, :, None], model.margins, matrices.numbered(model.streams), table[1])


@functools.lru_cache(maxsize=4)
def _drawn(model: Model, lead: int) -> Sample:
    """After the lead, each path covers whole seasons."""
    periods = lead + model.period * -(-max(512, 4 * lead) // model.period)
    count = max(16, _DRAWS // (periods * model.streams))
    values = np.ascontiguousarray(
        paths([tractable(model)], periods, count, _SEED).transpose(2, 0, 1)
    )
    margins = [margin.at(np.arange(periods)) for margin in model.margins]
    return Sample(values, margins, matrices.numbered(model.streams))
