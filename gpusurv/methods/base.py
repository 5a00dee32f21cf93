"""What every method offers: it fits a history, finds the limit, follows new counts, and describes
itself. Nothing outside a method's folder asks which method it has."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.fit import regression
from gpusurv.baseline.training import TrainingData
from gpusurv.charts import Chart
from gpusurv.common.arrays import Array, Floats
from gpusurv.data.counts import CountTable
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import Aim
from gpusurv.methods.timeline import Timeline
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.runs.options import Simulation

# What says how counts behave when nothing is wrong: a model, a fitted history, or a bare one.
InControlSource = Model | Fitted | TrainingData

FAR_ABOVE = "far above the history"  # The reason for an alarm on a count above `Timeline.ceiling`.


@dataclasses.dataclass(frozen=True)
class Request:
    """A design that is asked for."""

    sim: Simulation
    chart: Chart
    source: InControlSource
    aim: Aim
    truth: Model | Fitted | None = None  # Draw from this in place of the source's model.
    by_chain: bool = False  # Use a Markov chain, and do not simulate.
    assess: bool = True  # Say how far the error of estimation may move the true rate.


@dataclasses.dataclass(frozen=True, eq=False)
class Signal:
    """A chart signalled in `period`, a row of the timeline. `monitor` makes an alarm of it."""

    period: int
    member: int = 0
    reason: str | None = None
    side: str = "upper"  # The changes that the chart looks for.
    # How high (or, below 0, how low) each stream stands in a joint statistic, if the chart knows.
    heights: Floats | None = None
    # The last period before it in which the statistic was 0. The rise began after that.
    last_at_rest: int = -1
    # [period, stream]: the level that the counts rose from, if that is not their forecast.
    rose_from: Floats | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class FoundCluster:
    """Neighbouring areas that raised one alarm together. Areas are columns of the timeline."""

    number: int  # From 1.
    period: int  # That of its alarm.
    start: int  # The period in which it probably began.
    last: int  # The last in which it was above the limit.
    statistic: float
    # Each area, with the period from which it belongs. The highest excess at the alarm is first.
    joined: dict[int, int]

    @property
    def areas_at_alarm(self) -> list[int]:
        return [area for area, period in self.joined.items() if period == self.period]


@dataclasses.dataclass(frozen=True, eq=False)
class Map:
    """Where to draw the streams of a design."""

    names: tuple[str, ...]
    points: Floats  # [stream, (east, north)]
    borders: Sequence[tuple[int, int]]  # The streams that touch, if that is known.
    to_scale: bool  # Or else the points only follow from the borders.

    def __deepcopy__(self, memo: object) -> "Map":
        return self  # pandas copies a frame's attrs at every operation.


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """What one design made of its timeline.

    `expected`, `variances` and the thresholds go one period past the counts. Thresholds take time
    to find, so they are found only when they are asked for.
    """

    expected: Floats  # [member, period, stream]
    variances: Floats  # [period, stream]
    statistics: Floats  # [member, period]
    judged: Array  # [period]: whether a chart looked at the count.
    signals: Sequence[Signal]
    find_thresholds: Callable[[], Floats]  # [period, stream]: the lowest count that alarms.
    # [stream]: the count from which all higher ones alarm next period, if that is another.
    find_next: Callable[[], Floats] | None = None
    # The chart's state before the first watched period, if its method can go on from there.
    state_at_start: Callable[[], Any] = lambda: None
    # [period]: whether an episode is open after it. None for a chart that restarts on each alarm.
    open: Array | None = None
    follows_the_level: bool = False  # Whether the expected count sinks through a run of zeros.
    # The share of the expected counts that the feed has lately reported. It is below 1 where the
    # forecast is held at normal while counts are not, so their zeros do not mean a dead feed.
    reported_share: float = 1.0
    limits: Floats | None = None  # [member, period], for a chart whose limit varies.
    # A method that finds clusters gives those and no signals. It judges each stream apart, so its
    # `judged` and `open` are [period, stream], as the next two are.
    clusters: Sequence[FoundCluster] = ()
    cluster_numbers: Array | None = None  # Of the open cluster that a stream is in, or 0.
    by_stream: Floats | None = None  # The statistic.
    in_clusters: Floats | None = None  # [period]: the extra cases of all open clusters.
    silent: Array | None = None  # [period, stream]: zeros that it took for a dead feed.


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """Other counts for a timeline that was followed, such as its own with an outbreak added."""

    design: Calibration
    line: Timeline
    findings: Findings
    # [variant, period, stream]. All have the timeline's counts before its first watched period, and
    # the same counts missing.
    variants: Floats


class Method(ABC):
    """A way from a history to alarms. It keeps no state: a design holds all that was learned."""

    # Whether the limit rests on `Baseline.dependence` as it stands, so that it is worth showing.
    shows_dependence = False
    # Whether a chart for several streams is useless once one of them has too little history.
    needs_every_stream = True

    def fit(self, data: TrainingData) -> InControlSource:
        """What the limits of all streams are to be found on. By default, the plain regression."""
        return regression(data)

    def baselines(self, data: TrainingData) -> list[Baseline]:
        """The fit that each stream's design would have."""
        fitted = regression(data)
        return [fitted[name] for name in fitted.names]

    @abstractmethod
    def design(self, request: Request) -> Task[Calibration]:
        """The limit for one stream, or for several under a joint chart."""

    def warnings(self, designs: Sequence[Calibration], aim: Aim) -> Iterator[str]:
        """What the user should hear of designs that were just made."""
        yield from ()

    def cautions(self, design: Calibration) -> Iterator[str]:
        """What the user should hear of a design whenever it is run."""
        yield from ()

    @abstractmethod
    def lead(self, design: Calibration) -> int | None:
        """How many periods it needs before the first that it judges. None is the whole history."""

    @abstractmethod
    def follow(self, designs: Sequence[Calibration], lines: Sequence[Timeline]) -> list[Findings]:
        """Run each design over its timeline."""

    @abstractmethod
    def alarms_in(self, trials: Sequence[Trial]) -> list[Array]:
        """For each trial, [variant, period]: where `follow` would signal on that variant."""

    def store(
        self, design: Calibration, record_of: Callable[[Calibration], Any]
    ) -> dict[str, Any] | None:
        """A design's `details` as JSON types, for the design file. `record_of` gives those of a
        design that is among them."""
        return None

    def restore(
        self,
        design: Calibration,
        stored: dict[str, Any] | None,
        design_of: Callable[[Any], Calibration],
    ) -> Calibration:
        """The design with those details back in it."""
        return design

    @abstractmethod
    def describe(self, design: Calibration) -> Iterator[str]:
        """Sentences that qualify a design's promise."""

    def total(self, design: Calibration) -> Calibration | None:
        """The design that watches the total of this one's streams, within the same promise."""
        return None

    def table_of_total(
        self, design: Calibration, table: CountTable, columns: Mapping[str, int | None]
    ) -> CountTable:
        """What that design is to follow. `columns` says where each stream is in the table."""
        raise NotImplementedError

    def outbreak_sites(self, design: Calibration, count: int) -> list[list[int]] | None:
        """The streams that each of a backtest's outbreaks is to strike, unless it strikes all."""
        return None

    def map(self, design: Calibration) -> Map | None:
        return None

    def describe_many(self) -> Iterator[str]:
        """Those that hold for all of its designs."""
        yield from ()

    def describe_run_lengths(self) -> Iterator[str]:
        """What a reader must know to set a design's simulated run lengths beside its promise."""
        yield from ()
