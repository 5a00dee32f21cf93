"""The shape of a model."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.specs import Spec
from gpusurv.models.sources.base import Channel, Source
from gpusurv.numerics.centring import origin_for

Mean = float | Sequence[float] | Floats


@dataclasses.dataclass(frozen=True)
class Model(Spec, ABC):
    """How the observations of one or more streams arise."""

    noun = "model"
    kinds: ClassVar[dict[str, Any]] = {}
    serial: ClassVar[bool] = False  # Whether a period depends on those before it.
    risk_adjusted: ClassVar[bool] = False  # Whether a chart is told each observation's own risk.

    @property
    @abstractmethod
    def period(self) -> int:
        """The length of the repeating season; 1 if nothing varies."""

    @property
    @abstractmethod
    def margins(self) -> tuple["Stream", ...]:
        """Each stream's own distribution."""

    @property
    def streams(self) -> int:
        return len(self.margins)

    @abstractmethod
    def changed(self, shift: Floats, offset: Floats) -> "Model":
        """The model with each stream's mean multiplied by `shift`, and `offset` then added."""

    def with_odds(self, odds: float) -> "Model":
        """The model with the odds of each outcome multiplied by `odds`."""
        raise InputError(f"odds are for a binomial model or a patient mix, and this is {self.kind}")

    @property
    def mechanism(self) -> Hashable:
        """All that `source` takes from this model and not from its phases. Models with the same
        mechanism can be phases of one source."""
        return type(self).__name__

    @abstractmethod
    def source(self, phases: Sequence[Any], period: int, channels: Sequence[Channel]) -> Source:
        """Tables for `period` rows of each of `phases`, which have this model's mechanism."""


@dataclasses.dataclass(frozen=True)
class Stream(Model):
    """One stream. Methods that take `x` expect the season's periods on its last axis."""

    continuous: ClassVar[bool] = False

    @property
    def margins(self) -> tuple["Stream", ...]:
        return (self,)

    @property
    def period(self) -> int:
        return len(self.means)

    @property
    @abstractmethod
    def means(self) -> Floats: ...

    @property
    @abstractmethod
    def variances(self) -> Floats: ...

    @abstractmethod
    def outcomes(self) -> tuple[Floats, Floats]:
        """The possible values and their probabilities, a row for each period."""

    @property
    def origin(self) -> float:
        """What is taken off its observations before they are held in float32. Mostly 0."""
        return origin_for(self.means.mean(), np.sqrt(self.variances.mean()))

    def at(self, periods: NDArray[np.integer]) -> "Stream":
        """The model whose season is these periods of this one's."""
        return self

    def with_means(self, means: Floats) -> Self:
        raise InputError(f"the {self.kind} model has no mean that can be set")

    def changed(self, shift: Floats, offset: Floats) -> "Stream":
        try:
            return self.with_means(self.means * shift[0] + offset[0])
        except InputError as error:
            raise InputError(
                f"after shift {shift[0]:g} and offset {offset[0]:g}, {error}"
            ) from None

    def standardised(self, x: Floats) -> Floats:
        if not self.variances.all():
            raise InputError("a stream that is constant has no Pearson score; leave it out")
        if not np.isfinite(self.variances).all():
            raise InputError(
                f"{self.describe()} has no finite variance to standardise by; use score=count"
            )
        return (x - self.means) / np.sqrt(self.variances)

    @abstractmethod
    def deviance(self, x: Floats) -> Floats: ...

    def log_ratio(self, x: Floats, shift: float) -> Floats:
        """ln f1(x) / f0(x), where f1 has `shift` times the mean."""
        raise InputError(f"the {self.kind} model has no likelihood-ratio score; use score=pearson")

    def log_ratio_for_odds(self, x: Floats, odds: float) -> Floats:
        """The same where f1 has `odds` times the odds."""
        raise InputError("a chart's odds need a binomial model or a patient mix; use shift=")


@dataclasses.dataclass(frozen=True)
class SummedMoments(Stream):
    """A stream whose moments have no formula, and are sums over its outcomes."""

    @functools.cached_property
    def means(self) -> Floats:
        x, p = self.outcomes()
        return (x * p).sum(axis=1)

    @functools.cached_property
    def variances(self) -> Floats:
        x, p = self.outcomes()
        return ((x - self.means[:, None]) ** 2 * p).sum(axis=1)


@dataclasses.dataclass(frozen=True)
class Seasonal(Stream):
    """A stream given by its `mean`: a number, or a sequence that repeats."""

    mean: Mean

    def _check_mean(self, **limits: float) -> None:
        means = checks.reals("mean", self.mean, **limits)
        if len(means) > bounds.PERIOD:
            raise InputError(f"mean has {len(means):,} periods, and the limit is {bounds.PERIOD:,}")
        self._set(mean=means if len(means) > 1 else means[0])

    @functools.cached_property
    def means(self) -> Floats:
        means = np.atleast_1d(np.array(self.mean, dtype=float))
        means.flags.writeable = False
        return means

    def at(self, periods: NDArray[np.integer]) -> Self:
        if self.period == 1 or np.array_equal(periods, np.arange(self.period)):
            return self
        return self.with_means(self.means[periods % self.period])

    def with_means(self, means: Floats) -> Self:
        return dataclasses.replace(self, mean=means)


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """Past observations, [period, stream], with NaN where there is none; and each stream's
    in-control distribution over those periods."""

    names: tuple[str, ...]
    counts: Floats
    margins: Sequence[Stream]

    @property
    def means(self) -> Floats:
        return np.stack([np.resize(m.means, len(self.counts)) for m in self.margins], axis=1)


class Fitted(Protocol):
    """A fit to history, which stands for its model wherever one is asked for."""

    @property
    def model(self) -> Model: ...

    @property
    def training(self) -> History: ...

    def in_blocks(self) -> "Fitted": ...

    def without_dependence(self) -> "Fitted": ...

    def resampled(self, count: int, seed: int) -> Iterator["Fitted"]: ...


def is_fitted(given: Any) -> bool:
    return hasattr(type(given), "training")


def converted(given: Any) -> Any:
    """A SciPy distribution as a model. Anything else is passed on."""
    if any(base.__module__.startswith("scipy.stats") for base in type(given).__mro__):
        return Model.kinds["scipy"].of(given)
    return given


def as_model(model: Any, name: str = "model") -> Model:
    """From a model, a fit or a SciPy distribution."""
    found = model.model if is_fitted(model) else converted(model)
    checks.instance(name, found, Model, "gs.Poisson(mean=4)")
    return found
