"""The shape of a chart."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from gpusurv import checks
from gpusurv.charts.sample import InControl
from gpusurv.charts.scores import Score
from gpusurv.models import Model
from gpusurv.parts import Array, Floats, Part
from gpusurv.specs import Spec


@dataclasses.dataclass(frozen=True)
class Linear:
    """A recursion z <- max(floor, decay z + x), which a Markov chain can follow.

    It signals when z is above the limit or, given a `centre`, as far below the centre as the limit
    is above it. All is in the recursion's own scale.
    """

    decay: float
    start: float
    floor: float | None = None
    centre: float | None = None


def threshold(limits: Floats | float, scales: Sequence[float] | float) -> Array:
    """Limits as a recursion compares them. A statistic that float32 rounding alone puts above its
    limit is a tie, so the threshold lies about a millionth higher, and never a whole step."""
    scaled = np.multiply(limits, scales)
    return (scaled + np.minimum(np.abs(scaled) * 2.0**-20, 0.25)).astype(np.float32)


class Recursion(Part, ABC):
    """A chart bound to a model, in float32 and in the same order of operations as its header.

    This code is the chart's definition: the `numpy` backend and `monitor` both run it.
    """

    scores: Sequence[Score]  # One a channel. Channel c sees stream c % streams.
    scales: tuple[float, ...] = (1.0,)  # Statistics are kept multiplied by these, one a member.
    lead = 0  # Periods of history that it consumes before the first statistic.
    linear: Linear | None = None
    memory = 0  # The first rows of its state, which hold that history and outlast a restart.
    jitter: tuple[float, ...] = ()  # The width of uniform noise to add to each channel.

    def restart(self, xp: Any, state: Array, lanes: Array) -> None:
        """Put the chosen columns of `state` as they are at the start, or after an alarm."""
        state[self.memory :, lanes] = 0

    @abstractmethod
    def step(self, xp: Any, state: Array, x: Sequence[Array], time: int) -> list[Array]:
        """Update `state` with one period's channels, and return each member's statistic."""

    def shown(self, state: Array, statistics: list[Array]) -> list[Array]:
        """The statistics as a plot shows them."""
        return statistics

    def forecast(self, state: Array, time: int) -> list[Array] | None:
        """The next period's channels as its memory predicts them. They stand in for missing
        ones."""
        return None

    def expected(self, forecast: Floats) -> Floats | None:
        """A forecast as counts, if the chart goes by that and not by the model."""
        return None

    def drivers(self, state: Array) -> Floats | None:
        """How high (or, below 0, how low) each stream stands in one lane's statistic."""
        return None


@dataclasses.dataclass(frozen=True)
class Chart(Spec, ABC):
    """A rule that turns observations into statistics, and signals when one is above its limit."""

    noun = "chart"
    kinds: ClassVar[dict[str, Any]] = {}

    @property
    def direction(self) -> str:
        """The changes that it looks for: "upper", "lower" or "both"."""
        return getattr(self, "side", "upper")

    @property
    def joint(self) -> bool:
        """Whether it watches several streams with one statistic."""
        return False

    @property
    def standardised(self) -> bool:
        """Whether it runs on standard scores, so that its limit hardly depends on the model."""
        return getattr(self, "score", None) in ("deviance", "pearson")

    @property
    def distribution_free(self) -> bool:
        """Whether a history's own rows are its natural in-control model."""
        return False

    @property
    def members(self) -> tuple["Chart", ...]:
        """The charts that have a limit of their own."""
        return (self,)

    @property
    @abstractmethod
    def limits(self) -> tuple[float | None, ...]: ...

    @abstractmethod
    def with_limits(self, limits: Sequence[float | None]) -> Self: ...

    def parameter(self, name: str) -> tuple[float, ...]:
        """A keyword's value in each member that has it as a number."""
        value = getattr(self, name, None)
        return (value,) if isinstance(value, float) else ()

    def with_parameter(self, name: str, values: Sequence[float]) -> Self:
        return dataclasses.replace(self, **dict.fromkeys([name], values[0]))

    def settled(self, known: InControl) -> Self:
        """With what it has to estimate filled in: from the history if there is one."""
        return self

    @property
    def unsettled(self) -> bool:
        """Whether `settled` has something to estimate."""
        return any(getattr(self, name) is None for name in self.estimated)

    def keeping_form(self, settled: "Chart") -> Self:
        """For a bootstrap: with the costly choices of form that `settled` made, but no
        estimates."""
        return self

    @abstractmethod
    def bind(self, model: Model) -> Recursion:
        """The recursion of a settled chart, with its in-control quantities taken from `model`."""

    @property
    def name(self) -> str:
        return self.describe(omit=("limit",))


@dataclasses.dataclass(frozen=True, kw_only=True)
class SingleChart(Chart):
    """A chart with one statistic."""

    limit: float | None = None

    def __post_init__(self) -> None:
        if self.limit is not None:
            self._set(limit=checks.real("limit", self.limit, least=-1e12, most=1e12))

    @property
    def limits(self) -> tuple[float | None, ...]:
        return (self.limit,)

    def with_limits(self, limits: Sequence[float | None]) -> Self:
        (limit,) = limits
        return dataclasses.replace(self, limit=limit)
