"""The shape of a chart."""

import copy
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from gpusurv.charts.operations import NUMPY, Operations, State, Window, leaves, map_leaves
from gpusurv.charts.sample import InControl
from gpusurv.charts.scores import Score
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError
from gpusurv.common.specs import Spec, brief
from gpusurv.models import Model, Stream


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
    limit is a tie, so the threshold lies about a millionth higher, and never a whole step.
    runs/ties.py deals with a statistic that truly lies in that millionth."""
    scaled = np.multiply(limits, scales)
    return (scaled + np.minimum(np.abs(scaled) * 2.0**-20, 0.25)).astype(np.float32)


def exact_threshold(limit: Any, scale: float, origin: float = 0.0) -> Any:
    """The same for float64, in which only what is equal but for rounding is a tie."""
    scaled = (limit - origin) * scale
    return scaled + 1e-12 * np.maximum(abs(scaled), 1e-3) + 2 * np.spacing(abs(origin)) * scale


# An infinite statistic says that a step gave NaN, so one that is above every limit is this.
CERTAIN = float(np.finfo(np.float32).max)
NOT_A_NUMBER = "the custom step returned a statistic that is NaN"


class Traceable:
    """An attribute that is a NumPy number or a float32 array is a parameter: the kernel reads it as
    an argument, so a new value compiles nothing. Any other attribute shapes the code."""

    def traced(self) -> dict[str, Any]:
        about = Recursion.__annotations__
        return {k: v for k, v in vars(self).items() if k not in about and k[0] != "_"}


Statistics = tuple[Array, ...]


class Recursion(Traceable, ABC):
    """A chart bound to a model. Its `step` is the chart's one definition: the `numpy` backend and
    `monitor` run it on arrays, and the kernels are traced from it."""

    scores: Sequence[Score]  # One a channel. Channel c sees stream c % streams.
    scales: tuple[float, ...] = (1.0,)  # Statistics are kept multiplied by these, one a member.
    origin: float = 0.0  # Taken off a statistic that is far from zero, before it is scaled.
    lead: int = 0  # Periods of history that it consumes before the first statistic.
    linear: Linear | None = None
    jitter: tuple[float, ...] = ()  # The width of uniform noise to add to each channel.
    traceable: bool = True
    timeless: bool = False  # Whether its step never looks at the time.
    revised: bool = False  # Whether its digits differ from those in format 1's first checkpoints.
    precise: dict[str, Any] | None = None  # Every parameter, if the step can run in float64.

    @property
    def origins(self) -> tuple[float, ...]:
        """One a member."""
        return (self.origin,) * len(self.scales)

    def threshold(self, limit: Any) -> Any:
        """What a lone member's statistic has to exceed, in float32."""
        return threshold(limit - self.origin, self.scales[0])

    def exact_threshold(self, limit: Any) -> Any:
        return exact_threshold(limit, self.scales[0], self.origin)

    def outward(self, statistic: Any) -> Any:
        """A lone member's statistic, on the scale that users see."""
        return statistic / self.scales[0] + self.origin

    @abstractmethod
    def start(self, xp: Operations) -> State: ...

    def restart(self, xp: Operations, state: State) -> State:
        """The state after an alarm. What is passed on as it is makes up the chart's memory."""
        return self.start(xp)

    @abstractmethod
    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        """The new state and each member's statistic, from a row of `x` for each channel."""

    def restart_where(self, xp: Operations, state: State, lanes: Array) -> State:
        return map_leaves(
            lambda new, old: old if new is old else xp.where(lanes, new, old),
            self.restart(xp, state),
            state,
        )

    @property
    def states(self) -> int:
        """Numbers that each replication keeps outside windows."""
        parts = (leaf for _, leaf in leaves(self.start(NUMPY)))
        return sum(np.size(part) for part in parts if not isinstance(part, Window))

    @property
    def single_values(self) -> int:
        """How many of those are not in rows, so that no loop can go over them."""
        return sum(np.ndim(leaf) == 1 for _, leaf in leaves(self.start(NUMPY)))

    @property
    def store(self) -> int:
        """Numbers that each replication keeps in windows."""
        windows = (leaf for _, leaf in leaves(self.start(NUMPY)) if isinstance(leaf, Window))
        return sum(window.length * window.channels for window in windows)

    def in_float64(self) -> "Recursion | None":
        if self.precise is None:
            return None
        twin = copy.copy(self)
        vars(twin).update(self.precise)
        return twin

    def sides(self, state: State) -> Statistics:
        """The upper and the lower statistic of a two-sided chart, of which it shows the larger."""
        raise NotImplementedError

    def pooling(self) -> "tuple[Any, Recursion] | None":
        """If it begins by pooling the streams: that part (charts/pooled.py), and the recursion on
        the pooled value."""
        return None

    def judges(self, time: int) -> bool:
        """Whether this period's count can move the statistic."""
        return True

    def shown(self, state: State, statistics: Statistics) -> Statistics:
        """The statistics as a plot shows them."""
        return statistics

    def forecast(self, state: State) -> Array | None:
        """The next period's channels as its memory predicts them. They stand in for missing
        ones."""
        return None

    def expected(self, forecast: Floats, margins: Sequence[Stream]) -> Floats | None:
        """A forecast as counts, given the period's in-control distributions."""
        return None

    def drivers(self, state: State) -> Floats | None:
        """How high (or, below 0, how low) each stream stands in one lane's statistic."""
        return None


@dataclasses.dataclass(frozen=True)
class Chart(Spec, ABC):
    """A rule that turns observations into statistics, and signals when one is above its limit."""

    noun = "chart"
    kinds: ClassVar[dict[str, Any]] = {}
    false_alarms_are: ClassVar[str] = "alarms"  # What its ARL0 is the time between.

    @property
    def own_arl0(self) -> float | None:
        """The nominal ARL0 of a chart that has a rate of its own, and so needs no target."""
        return None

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

    @property
    def schedules(self) -> tuple[tuple[float, ...] | None, ...]:
        """Each member's limit in each period, if it varies. `limits` then has the last."""
        return (None,) * len(self.limits)

    @property
    def limit_may_vary(self) -> bool:
        return False

    @property
    def most_streams(self) -> int:
        return bounds.STREAMS

    @abstractmethod
    def with_limits(self, limits: Sequence[Any]) -> Self:
        """Each member's is a number, one for each period, or None."""

    def parameter(self, name: str) -> tuple[float, ...]:
        """A keyword's value in each member that has it as a number."""
        value = getattr(self, name, None)
        return (value,) if isinstance(value, float) else ()

    @property
    def or_lower_k(self) -> str:
        """The end of a piece of advice, for the charts that it fits."""
        return ", or lower k" if self.parameter("k") else ""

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

    def if_independent(self, settled: "Chart") -> "Chart":
        """The chart that one would run if periods were independent."""
        return settled

    @abstractmethod
    def bind(self, model: Model) -> Recursion:
        """The recursion of a settled chart, with its in-control quantities taken from `model`."""

    @property
    def title(self) -> str:
        """In words, for a legend."""
        kind = (
            self.kind.upper()
            if self.kind.endswith(("cusum", "ewma", "glr", "ears"))
            else self.kind.capitalize()
        )
        details = [
            f"{name} {brief(value)}"
            for name in ("method", "weight", "shift", "odds", "alpha")
            if (value := getattr(self, name, None))
        ]
        return ", ".join([kind, *details])

    @property
    def name(self) -> str:
        return self.describe(omit=("limit",))


@dataclasses.dataclass(frozen=True, kw_only=True)
class SingleChart(Chart):
    """A chart with one statistic."""

    limit: Any = None  # A number, or one for each period.

    def __post_init__(self) -> None:
        if self.limit is None:
            return
        limits = checks.reals("limit", self.limit, least=-1e12, most=1e12)
        if len(limits) > 1 and not self.limit_may_vary:
            raise InputError(f"{self.kind} takes one limit, and not one for each period")
        checks.whole("the number of limits", len(limits), most=bounds.PERIOD)
        self._set(limit=limits if len(limits) > 1 else limits[0])

    @property
    def limits(self) -> tuple[float | None, ...]:
        return (self.limit[-1] if isinstance(self.limit, tuple) else self.limit,)

    @property
    def schedules(self) -> tuple[tuple[float, ...] | None, ...]:
        return (self.limit if isinstance(self.limit, tuple) else None,)

    def with_limits(self, limits: Sequence[Any]) -> Self:
        (limit,) = limits
        return dataclasses.replace(self, limit=limit)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlainChart(SingleChart):
    """One whose step is all that there is to it, so that its limit may be set period by period."""

    @property
    def limit_may_vary(self) -> bool:
        return True
