"""A job: everything that decides the path of replication i, for every i."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpusurv.charts import Recursion
from gpusurv.charts.base import threshold
from gpusurv.charts.scores import channels_of
from gpusurv.common import bounds
from gpusurv.common.arrays import Argument, Floats
from gpusurv.common.errors import InputError
from gpusurv.engine import tally, tracing
from gpusurv.engine.pool import pool_source
from gpusurv.engine.variants import Variants
from gpusurv.models import Model
from gpusurv.models.coarse import tractable
from gpusurv.models.sources.base import Source
from gpusurv.models.sources.jittered import Jittered
from gpusurv.models.switching import source_for


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """Runs a chart on a source until it has passed every rung of a ladder of limits.

    Time runs through the chart's lead-in and the warm-up, both in control, to the `origin`. Run
    lengths count from there, and the source then moves through its phases and stays in the last.
    """

    source: Source
    recursion: Recursion
    period: int
    phases: tuple[int, ...]  # The source's phase before the origin, and in each period after it.
    limits: Floats = dataclasses.field(default_factory=lambda: np.zeros((1, 1)))  # [rung, member]
    seed: int = 0
    horizon: int = 1
    warmup: int = 0
    resets: bool = False  # Whether a signal in the warm-up restarts the chart or discards the run.
    start: int | None = 0  # The season's position after the lead-in; None spreads the runs evenly.
    within: int = 0  # Runs no longer than this are counted as early.
    typical: float = 500  # A guess at the run length. It decides only where the job runs.
    records: bool = False  # Whether it keeps the statistic of every period, and never signals.
    on_the_pool: Recursion | None = None  # What the kernels trace, if the source pools the streams.
    brief: bool = False  # Whether its tally keeps only total run lengths and censored runs.
    variants: Variants | None = None  # If it stands for many jobs. Its tally has a row for each.

    def __post_init__(self) -> None:
        assert self.rungs == 1 or not self.warmup, "a warm-up feeds the limit back into the path"
        if self.variants:
            assert self.brief, "only a brief tally has rows"
            assert self.start is not None, "spread starts depend on the seed"

    @classmethod
    def build(cls, recursion: Recursion, model: Model, schedule: Sequence[Model]) -> "Job":
        """`model` gives the chart's in-control quantities, and `schedule` what is drawn."""
        period = math.lcm(model.period, *(phase.period for phase in schedule))
        if period > bounds.PERIOD:
            raise InputError(
                f"the seasons of the model and the truth repeat together only every {period:,} "
                f"periods, and the limit is {bounds.PERIOD:,}"
            )
        distinct = {phase: index for index, phase in enumerate(dict.fromkeys(schedule))}
        phases = tuple(distinct[phase] for phase in schedule)
        if pooling := recursion.pooling():
            pool, on_the_pool = pooling
            if pooled := pool_source(pool, model, list(distinct), period):
                return cls(pooled, recursion, period, phases, on_the_pool=on_the_pool)
        if model.streams > bounds.STREAMS:
            raise InputError(
                f"over {bounds.STREAMS} streams must be independent and of one family, under a "
                "chart whose step can be traced"
            )
        channels = channels_of(recursion.scores, model, period)
        source = source_for(list(map(tractable, distinct)), period, channels)
        if recursion.jitter:
            source = Jittered(source, model.streams, recursion.jitter)
        return cls(source, recursion, period, phases)

    @property
    def traced(self) -> Recursion:
        return self.on_the_pool or self.recursion

    @property
    def rungs(self) -> int:
        return self.limits.shape[0]

    @property
    def members(self) -> int:
        return len(self.recursion.scales)

    @property
    def origin(self) -> int:
        return self.recursion.lead + self.warmup

    @property
    def bins(self) -> int:
        """Only a job with one rung keeps a histogram."""
        return int(tally.histogram_bin(self.horizon)) + 1 if self.rungs == 1 else 0

    @property
    def rows(self) -> int:
        """Of its tally."""
        return len(self.variants) if self.variants else 1

    @property
    def columns(self) -> int:
        """Of its tally, for each rung."""
        return tally.BRIEF_COLUMNS if self.brief else tally.COLUMNS

    @functools.cached_property
    def tally_words(self) -> int:
        """In each row."""
        return 1 + self.members + self.columns * self.rungs + self.bins

    @functools.cached_property
    def store(self) -> int:
        return self.source.store + self.traced.store

    @functools.cached_property
    def code(self) -> str:
        """The chart's C++. It is empty for a step that cannot be traced."""
        return self.source.code + tracing.source(self.traced) if self.recursion.traceable else ""

    @functools.cached_property
    def words(self) -> int:
        """The room that it takes, in words of 32 bits: its source's tables, and the tallies of its
        variants."""
        tables = sum(getattr(argument, "size", 1) for argument in self.source.arguments)
        return tables + 2 * self.rows * self.tally_words if self.variants else tables

    @property
    def cost(self) -> float:
        """Of a run of each variant, in steps of a plain CUSUM, roughly."""
        step = self.source.words + self.members + self.store / 4
        if self.source.states:
            step += 4
        return self.rows * (self.origin + min(self.horizon, self.typical)) * step / 2

    @functools.cached_property
    def ladder(self) -> NDArray[np.float32]:
        """The limits as the recursion compares them: [member, rung]."""
        return np.ascontiguousarray(
            threshold(self.limits - self.recursion.origins, self.recursion.scales).T
        )

    @property
    def starts(self) -> tuple[int, int]:
        """(a, b): replication i starts at a + b i in the season.

        A stride near the golden section visits every period once in each `period` replications,
        and spreads any fewer evenly.
        """
        if self.start is not None or self.period == 1:
            return (self.start or 0) % self.period, 0
        stride = max(1, round(self.period * 0.618))
        while math.gcd(stride, self.period) > 1:
            stride -= 1
        return self.seed % self.period, stride

    def arguments(self, *, derived: bool) -> list[Argument]:
        """What kernels/simulation.h reads: the plan, the source, the chart."""
        extra = [argument if derived else 0 for argument in self.source.derived]
        return [*self.plan, *self.source.arguments, *extra, *tracing.arguments(self.traced)]

    @property
    def plan(self) -> list[Argument]:
        """In the order of `Plan` in kernels/simulation.h."""
        start, stride = self.starts
        return [
            self.seed & 0xFFFFFFFF,
            self.seed >> 32,
            self.period,
            start,
            stride,
            self.recursion.lead,
            self.origin,
            self.horizon,
            int(self.resets),
            self.within,
            self.rungs,
            self.bins,
            self.source.store,
            len(self.phases) - 1,
            np.array([phase * self.period for phase in self.phases], dtype=np.uint32),
            self.ladder,
        ]
