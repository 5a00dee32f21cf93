"""What a calibration aims at."""

import dataclasses
import math
from typing import Any

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument, option
from gpusurv.engine import Tally

EARLY = 10  # An ARL0 target also counts the false alarms in this many first periods.


@dataclasses.dataclass(frozen=True)
class Target:
    """An ARL0, or at most `probability` of a false alarm `within` so many periods, or at most
    `hazard` of a first one in each period.

    The search puts them on one scale, the level: for a probability, that is the ARL of the
    exponential run length which has it. With `change_at`, periods count from that one, among the
    runs that reach it.
    """

    arl0: float | None = None
    probability: float | None = None
    within: int | None = None
    change_at: int | None = None
    hazard: float | None = None

    def __post_init__(self) -> None:
        self._check_level()
        if self.change_at is not None:
            first = checks.whole(argument("change_at"), self.change_at, least=1, most=1_000_000)
            object.__setattr__(self, "change_at", first if first > 1 else None)
        if self.skipped > 3 * self.level:
            raise InputError(
                f"hardly any run reaches {option('change_at', self.change_at)}; "
                f"it may be at most three times the ARL0, {3 * self.level:,.0f}"
            )

    @property
    def skipped(self) -> int:
        return (self.change_at or 1) - 1

    def _check_level(self) -> None:
        if self.hazard is not None:
            checks.real(argument("hazard"), self.hazard, least=1e-4, most=0.25)
            if self.change_at not in (None, 1):
                raise InputError(
                    f"{argument('hazard')} holds in every period, so it goes without "
                    f"{argument('change_at')}"
                )
            return
        if self.arl0 is not None:
            object.__setattr__(
                self, "arl0", checks.real(argument("arl0"), self.arl0, above=1, most=bounds.ARL0)
            )
            return
        checks.real("probability", self.probability, least=1e-4, most=0.999)
        checks.whole("within", self.within, least=1, most=int(bounds.ARL0))
        if self.level > bounds.ARL0:
            raise InputError(
                f"{self} means an ARL0 near {self.level:,.0f}, and the limit is {bounds.ARL0:,.0f}"
            )

    @classmethod
    def chosen(
        cls,
        arl0: float | None = None,
        median: int | None = None,
        quantile: tuple[float, int] | None = None,
        false_alarm: tuple[float, int] | None = None,
        atfs: float | None = None,
        hazard: float | None = None,
    ) -> "Target":
        if sum(one is not None for one in (arl0, atfs, median, quantile, false_alarm, hazard)) != 1:
            raise InputError(
                f"give one target, such as {option('arl0', 500)}; or {argument('atfs')}, "
                f"{argument('false_alarm')}, {argument('hazard')}, a median or a quantile"
            )
        if hazard is not None:
            return cls(hazard=hazard)
        if arl0 is not None or atfs is not None:
            return cls(atfs if arl0 is None else arl0)
        given: Any
        if false_alarm is not None:
            name, given = argument("false_alarm"), false_alarm
        elif quantile is not None:
            name, given = argument("quantile"), quantile
        else:
            name, given = argument("median"), (0.5, median)
        pair = checks.reals(name, given)
        if len(pair) != 2:
            raise InputError(f"{name} takes a probability and a number of periods, such as 0.1,52")
        # The q quantile is at least n when fewer than q of the runs end before n.
        before = 1 if false_alarm is None else 0
        periods = checks.whole(f"the periods of {name}", pair[1], least=1 + before)
        return cls(probability=pair[0], within=periods - before)

    def __str__(self) -> str:
        if self.hazard is not None:
            return f"a {self.hazard:g} chance of a first false alarm in each period"
        late = f" from period {self.change_at:,} on" if self.change_at else ""
        if self.arl0 is not None:
            return f"ARL0 {self.arl0:,g}{late}"
        return (
            f"a {self.probability:g} chance of a false alarm within {self.within:,} periods{late}"
        )

    @property
    def level(self) -> float:
        if self.hazard is not None:
            return 1 / self.hazard
        return self.arl0 or float(self.level_of(np.array(self.probability)))

    def level_of(self, probability: Floats) -> Floats:
        assert self.within is not None
        with np.errstate(divide="ignore"):
            return self.within / np.abs(np.log1p(-probability))

    def words(self, level: float) -> str:
        """A level in the target's own terms."""
        if self.within is None:
            return f"ARL0 {level:,.1f}"
        return f"a chance of {-math.expm1(-self.within / level) if level else 1:.3g}"

    @property
    def spread(self) -> float:
        """The variance of the level in one replication, over its square."""
        p = self.probability
        spread = 1.0 if p is None else p / (1 - p) / math.log1p(-p) ** 2
        return spread * math.exp(self.skipped / self.level)

    def horizon(self, multiple: float) -> int:
        return self.within or min(math.ceil(multiple * self.level) + 16, bounds.HORIZON)

    def levels(self, tally: Tally, before: Tally | None = None) -> Floats:
        """At each rung. Censored runs add their time and no signal, as for an exponential.
        `before` has the same runs, censored just before `change_at`."""
        runs = tally.counted if before is None else before.censored
        time = tally.total - (0 if before is None else before.total)
        with np.errstate(divide="ignore", invalid="ignore"):
            early = (tally.early - (tally.counted - runs)) / runs
            levels = self.level_of(early) if self.within else time / (runs - tally.censored)
        if before is None:
            return levels
        # At low limits few runs get that far, and they say little.
        return np.maximum.accumulate(np.where(runs > max(10, tally.counted / 200), levels, 0))

    def to_dict(self) -> dict[str, Any]:
        return {
            name: value for name, value in dataclasses.asdict(self).items() if value is not None
        }


def check_limit_may_vary(chart: Any) -> None:
    checks.instance("chart", chart, Chart, "gs.Cusum()")
    if not chart.limit_may_vary or len(chart.members) > 1:
        raise InputError(
            f"{argument('hazard')} finds limits for a chart with one simulated statistic, such as "
            f"cusum or ewma, and not for {chart.name}"
        )


@dataclasses.dataclass(frozen=True)
class Aim:
    """The target, and the sense in which it is to hold."""

    target: Target
    guarantee: float | None = None
    season_start: int | str = 0
    asked: bool = True  # False for a chart that was given its own rate, and no target.
    streams: int = 1  # How many are calibrated alike. The errors of their limits average out.

    def __post_init__(self) -> None:
        if self.guarantee is not None:
            checks.real(argument("guarantee"), self.guarantee, least=0.5, most=0.99)

    @classmethod
    def checked(
        cls,
        arl0: float | None,
        atfs: float | None,
        median: int | None,
        quantile: tuple[float, int] | None,
        false_alarm: tuple[float, int] | None,
        guarantee: float | None,
        season_start: int | str | None,
        chart: Any = None,
        change_at: int | None = None,
        hazard: float | None = None,
    ) -> "Aim":
        if hazard is not None:
            check_limit_may_vary(chart)
        untargeted = all(t is None for t in (arl0, atfs, median, quantile, false_alarm, hazard))
        if untargeted and (own := getattr(chart, "own_arl0", None)):
            return cls(Target(min(own, bounds.ARL0)), guarantee, asked=False)
        usual: int | str = 0 if atfs is None else "random"
        target = Target.chosen(arl0, median, quantile, false_alarm, atfs, hazard)
        target = dataclasses.replace(target, change_at=change_at)
        return cls(target, guarantee, usual if season_start is None else season_start)
