"""Outbreaks that pass, and how often and how soon a chart signals in them."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.common.specs import brief
from gpusurv.common.text import Result, with_error
from gpusurv.common.wording import argument
from gpusurv.engine import Tally
from gpusurv.engine.shards import Pass, Totals
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.runs.options import Options, Simulation, simulation
from gpusurv.runs.scenario import Scenario, require_limits

WARMUP = 100
_LONGEST = 1000


@dataclasses.dataclass(frozen=True)
class Outbreak:
    """Extra cases for a few periods: Fricker, Knitt and Hu's triangle, or any profile.

    Parameters
    ----------
    peak, duration : float, int
        The mean rises in a straight line to `peak` extra cases, and falls again.
    profile : sequence of float
        Instead, the extra cases in each period.
    streams : sequence of int
        The streams that it strikes, from 0. By default all.
    relative : bool
        The numbers are fractions of the mean: 0.5 adds half.

    Examples
    --------
    >>> gs.Outbreak(peak=9, duration=5).excess
    (3.0, 6.0, 9.0, 6.0, 3.0)
    """

    peak: float | None = None
    duration: int | None = None
    profile: Sequence[float] | None = None
    streams: Sequence[int] | int | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"relative": checks.flag("relative", self.relative)}
        if self.profile is not None and self.peak is None and self.duration is None:
            checked["profile"] = checks.reals("profile", self.profile)
            checks.whole("the profile's length", len(checked["profile"]), most=_LONGEST)
        elif self.profile is None and self.peak is not None and self.duration is not None:
            checked["peak"] = checks.real("peak", self.peak)
            checked["duration"] = checks.whole("duration", self.duration, least=1, most=_LONGEST)
        else:
            raise InputError("an outbreak takes a peak and a duration, or else a profile")
        if self.streams is not None:
            checked["streams"] = tuple(
                checks.whole("streams", s) for s in checks.reals("streams", self.streams)
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def excess(self) -> tuple[float, ...]:
        if self.peak is None or self.duration is None:
            return tuple(self.profile or ())
        days = self.duration + 1
        return tuple(2 * self.peak * min(day, days - day) / days for day in range(1, days))

    @property
    def label(self) -> str:
        given = {
            name: value
            for name, value in dataclasses.asdict(self).items()
            if value is not None and value is not False
        }
        return ",".join(f"{name}={brief(value)}" for name, value in given.items())

    def struck(self, streams: int) -> Any:
        """1 for each stream that it strikes, and 0 for the others."""
        chosen = range(streams) if self.streams is None else np.atleast_1d(self.streams)
        if max(chosen) >= streams:
            raise InputError(
                f"the outbreak names stream {max(chosen)}, and the model has {streams}, "
                "numbered from 0"
            )
        return np.isin(np.arange(streams), chosen).astype(float)

    def phases(self, model: Model) -> list[Model]:
        struck = self.struck(model.streams)
        none = np.zeros(model.streams)
        if self.relative:
            changed = {size: model.changed(1 + size * struck, none) for size in self.excess}
        else:
            changed = {size: model.changed(1 + none, size * struck) for size in self.excess}
        return [*(changed[size] for size in self.excess), model]


@dataclasses.dataclass(frozen=True, repr=False)
class Detection(Result):
    """
    Attributes
    ----------
    missed, missed_se : float
        The fraction of outbreaks that passed with no signal.
    atfos, atfos_se : float
        The average time to the first outbreak signal, among those detected; 1 is the outbreak's
        first period. NaN if none was detected.
    """

    outbreak: Outbreak
    missed: float
    missed_se: float
    atfos: float
    atfos_se: float
    replications: int
    seed: int
    backend: str

    def _facts(self) -> tuple[str, dict[str, Any]]:
        return f"Detection of an outbreak with {self.outbreak.label}", {
            "missed": with_error(self.missed, self.missed_se),
            "first signal in period": with_error(self.atfos, self.atfos_se) or None,
        }

    def to_dict(self) -> dict[str, Any]:
        names = ("missed", "missed_se", "atfos", "atfos_se")
        return {"outbreak": self.outbreak.label, **{name: getattr(self, name) for name in names}}


def detect(
    chart: Chart,
    model: Model | Fitted,
    outbreak: Outbreak,
    *,
    warmup: int = WARMUP,
    truth: Model | Fitted | None = None,
    season_start: int | str = "random",
    **options: Unpack[Options],
) -> Detection:
    """How often the chart misses an outbreak, and how soon it signals when it does not.

    Parameters
    ----------
    warmup : int
        Periods in control before the outbreak. The chart restarts after a false alarm in them.
    truth, season_start, **options
        As for `run_length`.

    Examples
    --------
    >>> found = gs.detect(gs.Cusum(limit=4), gs.Poisson(mean=10), gs.Outbreak(peak=10, duration=5))
    >>> round(found.missed, 1)
    0.1
    """
    with simulation(options) as sim:
        return detections(
            sim, before_outbreak(model, truth, warmup, season_start), [(chart, outbreak)]
        )[0][0]


def before_outbreak(
    model: Model | Fitted, truth: Model | Fitted | None, warmup: int, season_start: int | str
) -> Scenario:
    return Scenario.checked(
        model, truth, checks.whole(argument("warmup"), warmup, most=999_999) + 1, True, season_start
    )


def detections(
    sim: Simulation,
    scenario: Scenario,
    cases: Sequence[tuple[Chart, Outbreak]],
    *,
    paired: bool = False,
) -> tuple[list[Detection], Totals]:
    """All the cases in one pass, on common random numbers."""
    for chart, outbreak in cases:
        require_limits(chart)
        checks.instance("outbreak", outbreak, Outbreak, "gs.Outbreak(peak=9, duration=5)")
    jobs = [
        dataclasses.replace(
            scenario.job(chart, sim.seed, outbreak, given_limits=True), horizon=len(outbreak.excess)
        )
        for chart, outbreak in cases
    ]
    work = Pass(jobs, paired=paired)
    sums = sim.engine.run_pass(work, sim.size(), "outbreaks")
    return [
        _summary(sim, o, tally) for (_, o), tally in zip(cases, work.tallies(sums), strict=True)
    ], sums


def _summary(sim: Simulation, outbreak: Outbreak, tally: Tally) -> Detection:
    counts, runs = tally.histogram, tally.counted
    days, detected = np.arange(len(counts)), int(counts.sum())
    missed, atfos, error = 1 - detected / runs, math.nan, math.nan
    if detected:
        atfos = float(days @ counts / detected)
    if detected > 1:
        error = math.sqrt((days - atfos) ** 2 @ counts / (detected - 1) / detected)
    missed_se = math.sqrt(missed * (1 - missed) / runs)
    return Detection(outbreak, missed, missed_se, atfos, error, runs, sim.seed, sim.engine.name)
