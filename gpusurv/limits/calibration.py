"""The result of a calibration, which is also all that `monitor` needs."""

import dataclasses
import math
from typing import Any

from gpusurv.charts import Chart
from gpusurv.common.text import Result, limits, number, with_error
from gpusurv.limits.joint import Member
from gpusurv.limits.target import EARLY, Target
from gpusurv.models import Model


@dataclasses.dataclass(frozen=True)
class OperatingPoint:
    """A step of the staircase that counts make of ARL(h). `probability` is that of a false alarm
    within the target's periods."""

    limits: tuple[float, ...]
    arl0: float | None
    arl0_se: float | None
    probability: float | None = None


@dataclasses.dataclass(frozen=True)
class SmallestRise:
    """The extra `cases` in each of three periods that raise an alarm four times in five, on top of
    the last year of ordinary counts, whose median is `level`. `noise_allows` is what an ideal
    test would need, were there nothing but those counts' noise from one period to the next."""

    cases: float
    level: float
    noise_allows: float


@dataclasses.dataclass(frozen=True, repr=False)
class Calibration(Result):
    """A chart with its limits, and the false-alarm rate that they give.

    Attributes
    ----------
    chart : Chart
    limits : tuple of float
        One for each member chart; or, for a `hazard`, one for each period.
    arl0, arl0_se : float
        NaN for a design whose file was edited.
    probability, probability_se : float
        The chance of a false alarm in the first `within` periods: the target's, or else 10.
    below : OperatingPoint or None
        The step below, where the jump from it exceeds the simulation error.
    members : tuple of Member
        For a multi-chart.
    model : Model
    baseline : Baseline or None
        The fit that `model` came from, if any.
    arl0_range : (float, float) or None
        For a fitted model: the true ARL0 lies here for 4 in 5 histories like this one. This is the
        error of estimation, which more replications do not reduce.
    textbook : OperatingPoint or None
        For a fit with dependence: the limits for independent periods, and the ARL0 that they
        deliver.
    simulated_limit : float or None
        For the default chart: the simulated limit, if the history's own episodes were too many for
        it.
    alarm_at : int or None
        So many cases always alarm. Those alarms come on top of the promised ones.
    smallest_rise : SmallestRise or None
        For the default chart: the extra `cases` in each of three periods that it finds four times
        in five.
    """

    chart: Chart
    arl0: float
    arl0_se: float
    replications: int
    seed: int | None
    backend: str
    model: Model = dataclasses.field(repr=False)
    target: Target = dataclasses.field(repr=False)
    probability: float = dataclasses.field(repr=False)
    probability_se: float = dataclasses.field(repr=False)
    censored: int = dataclasses.field(default=0, repr=False)
    below: OperatingPoint | None = None
    members: tuple[Member, ...] = dataclasses.field(default=(), repr=False)
    discretisation: float | None = dataclasses.field(default=None, repr=False)
    truth: Model | None = dataclasses.field(default=None, repr=False)
    season_start: int | str = dataclasses.field(default=0, repr=False)
    precision: float | None = dataclasses.field(default=None, repr=False)
    baseline: Any = dataclasses.field(default=None, repr=False)
    arl0_range: tuple[float, float] | None = None
    guarantee: float | None = dataclasses.field(default=None, repr=False)
    textbook: OperatingPoint | None = dataclasses.field(default=None, repr=False)
    simulated_limit: float | None = dataclasses.field(default=None, repr=False)
    details: Any = dataclasses.field(default=None, repr=False)  # Whatever else its method needs.
    alarm_at: int | None = dataclasses.field(default=None, repr=False)
    smallest_rise: SmallestRise | None = dataclasses.field(default=None, repr=False)

    @property
    def limits(self) -> tuple[float, ...]:
        schedule, *others = self.chart.schedules
        if schedule and not others:
            return schedule
        return tuple(limit for limit in self.chart.limits if limit is not None)

    @property
    def promises(self) -> bool:
        return not math.isnan(self.arl0)

    @property
    def within(self) -> int:
        return self.target.within or EARLY

    @property
    def geometric_probability(self) -> float:
        """What `probability` would be if false alarms came at the steady rate 1 / ARL0."""
        return -math.expm1(self.within * math.log1p(-1 / self.arl0)) if self.arl0 > 1 else 1.0

    @property
    def alarms_early(self) -> bool:
        """Whether false alarms in the first periods are over twice what the ARL0 suggests."""
        return self.probability - 3 * self.probability_se > 2 * self.geometric_probability

    def _facts(self) -> tuple[str, dict[str, Any]]:
        baseline, what = self.baseline, self.chart.false_alarms_are
        history = None
        if baseline:
            dates = baseline.history.dates
            history = f"{', '.join(baseline.names[:5])}, {dates[0]} to {dates[-1]}"
        plausibly = step_below = None
        if self.arl0_range:
            low, high = self.arl0_range
            plausibly = f"{low:,.0f} to {high:,.0f}, given the history's length"
        if self.below:
            step_below = (
                f"limit {limits(self.below.limits)}, ARL0 {number(self.below.arl0) or 'lower'}"
            )
        return f"Calibration of {self.chart.name} for {self.target}", {
            "history": history,
            "limit": limits(self.limits),
            "ARL0": f"{with_error(self.arl0, self.arl0_se)} periods between false {what}"
            if self.promises
            else "not promised, since the design was edited",
            "plausibly": plausibly,
            "step below": step_below,
        }

    def to_dict(self) -> dict[str, Any]:
        names = ("limits", "arl0", "arl0_se", "replications", "seed", "backend", "censored")
        more = ("within", "probability", "probability_se", "alarms_early", "discretisation")
        return {
            "chart": self.chart.name,
            "target": self.target.to_dict(),
            **{name: getattr(self, name) for name in (*names, *more)},
            "below": dataclasses.asdict(self.below) if self.below else None,
            "arl0_range": self.arl0_range,
            "guarantee": self.guarantee,
            "simulated_limit": self.simulated_limit,
            "alarm_at": self.alarm_at,
            "smallest_rise": dataclasses.asdict(self.smallest_rise) if self.smallest_rise else None,
            "textbook": dataclasses.asdict(self.textbook) if self.textbook else None,
            "members": [dataclasses.asdict(member) for member in self.members],
        }
