"""The default chart for a history: each count against one forecast."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import Recursion, SingleChart
from gpusurv.charts.sample import InControl
from gpusurv.charts.univariate import only_stream
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.methods.forecast.against_years import AgainstYears
from gpusurv.methods.forecast.constants import PACES
from gpusurv.methods.forecast.frozen import WithUsual
from gpusurv.methods.forecast.level import StreamHistory, estimate, in_lanes
from gpusurv.methods.forecast.spread import yearly_waves
from gpusurv.methods.forecast.step import ForecastRecursion
from gpusurv.models import Model, Stream

_LENGTHS = {"variance": 4, "spread": 4, "slow": 2}  # Of the keywords that are lists.
_YEARS_DRAWN = 5  # Of a model's counts, to estimate the keywords from.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Forecast(SingleChart, kind="forecast"):
    """Compares each count with a forecast that follows the season and a moving level.

    It signals on a sudden rise or a slow one, and never on a count at or below the forecast. In
    `monitor`, the signals of one rise are one alarm that stays open. Calibrated on a history, it
    fits a season of its own, also signals on one very high count and on a record for the time of
    year, and promises a rate of episodes.

    Parameters
    ----------
    year : {364, 52, 12}
        Periods in a year. By default the history's or the model's, and otherwise 52.
    discount, anchor : float
        The moving level forgets by `discount` each period. `anchor` is the weight of the usual
        level against it, so a large one gives a steady baseline.
    variance, spread, slow : sequence of float
        The errors' variance by the forecast and by the season, and the slow average's centre and
        scale. Like the last two, they are estimated by default.
    record : float
        The share of its margin by which a sum of counts must pass the record of the last five
        years, to signal whatever the limit. Calibrating on a history sets it.
    floored : bool
        The forecast is never below the seasonal mean. That is for a history which ended in
        suppressed counts, or which has next to no cases.
    margin : float
        Of older designs, in place of `record`. A count signals whatever the limit if
        2 (√(count + ⅜) - √(usual + ⅜)) is above this.

    Examples
    --------
    >>> design = gs.calibrate(gs.example_path(), arl0=260, until="2024-12-31")
    >>> design.chart.name
    'forecast'
    """

    estimated = ("year", "discount", "anchor", *_LENGTHS)
    false_alarms_are = "episodes"

    year: int | None = None
    discount: float | None = None
    anchor: float | None = None
    variance: Sequence[float] | None = None
    spread: Sequence[float] | None = None
    slow: Sequence[float] | None = None
    margin: float | None = None
    floored: bool | None = None
    record: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit is not None:
            checks.real("the forecast chart's limit", self.limit, least=0)
        if self.year is not None:
            self._set(year=int(checks.choice("year", str(self.year), map(str, PACES))))
        if self.discount is not None:
            self._set(discount=checks.real("discount", self.discount, least=0, most=0.999))
        if self.anchor is not None:
            self._set(anchor=checks.real("anchor", self.anchor, least=1e-3, most=1e6))
        for name in ("margin", "record"):
            if (share := getattr(self, name)) is not None:
                self._set(**{name: checks.real(name, share, least=1e-3, most=1e12)})
        if self.margin is not None and self.record is not None:
            raise InputError("the forecast chart takes a record or a margin, and not both")
        if self.floored is not None:
            self._set(floored=checks.flag("floored", self.floored))
        for name, length in _LENGTHS.items():
            if (given := getattr(self, name)) is not None:
                least, most = (-10, 10) if name == "spread" else (0, 1e12)
                self._set(**{name: checks.reals(name, given, least=least, most=most)})
                if len(getattr(self, name)) != length:
                    raise InputError(f"{name} takes {length} numbers")
        if self.slow is not None:
            _, scale = self.slow
            checks.real("the slow average's scale", scale, least=1e-6)

    def describe(self, *, omit: tuple[str, ...] = ()) -> str:
        return super().describe(omit=(*omit, "margin", "floored", "record"))

    def filled(self, year: int, parameters: dict[str, Any], **fixed: Any) -> Self:
        """With those estimates for what was not given, and the `fixed` keywords in any case."""
        new = {k: v for k, v in {"year": year, **parameters}.items() if getattr(self, k) is None}
        return dataclasses.replace(self, **new, **fixed)

    def settled(self, known: InControl) -> Self:
        model = _counts(self, known.model)
        year = self.year or _year_of(model)
        sample = known.series(_YEARS_DRAWN * year)
        counts = sample.values[0, 0]  # The only stream's first path.
        means = np.resize(sample.margins[0].means, len(counts))
        # A history ends where the model's season begins. A drawn path begins there.
        periods = np.arange(-len(counts), 0) if sample.observed else np.arange(len(counts))
        size = getattr(model, "size", np.inf)
        known = ~np.isnan(counts)
        history = StreamHistory(counts, known, known, means, means, periods / year, year, size)
        (found,) = estimate([history])
        return self.filled(year, found.parameters)

    def factors(self, years: Floats) -> Floats:
        """On the variance, at these times from the start of the model's season."""
        return np.exp(yearly_waves(years) @ np.array(self.spread))

    def _factor(self, x: Floats, model: Stream) -> Floats:
        if model.period < (self.year or 0):
            return np.ones_like(x)
        return np.zeros_like(x) + self.factors(np.arange(model.period) / model.period)

    def bind(self, model: Model) -> Recursion:
        _counts(self, model)
        recursion = recursion_of([self])
        recursion.scores = [scores.count, scores.mean, self._factor]
        if looks_at_earlier_years(self):
            recursion.scores.append(scores.mean)  # A model's mean is its usual level.
        return recursion


def looks_at_earlier_years(chart: Forecast) -> bool:
    return chart.record is not None or chart.margin is not None


def recursion_of(charts: Sequence[Forecast], **start: Any) -> ForecastRecursion:
    """With a lane for each chart. They have the same year, and the same step."""
    first = charts[0]
    assert first.year is not None

    def lanes(name: str) -> Any:
        return in_lanes([getattr(chart, name) for chart in charts])

    parameters = {name: lanes(name) for name in ("discount", "anchor", "variance", "slow")}
    if not looks_at_earlier_years(first):
        return ForecastRecursion(first.year, **parameters, **start)
    floored = in_lanes([bool(chart.floored) for chart in charts])
    if first.margin is not None:
        return WithUsual(first.year, margin=lanes("margin"), floored=floored, **parameters, **start)
    return AgainstYears(first.year, record=lanes("record"), floored=floored, **parameters, **start)


def _counts(chart: Forecast, model: Model) -> Stream:
    stream = only_stream(chart, model)
    if stream.continuous:
        raise InputError("the forecast chart needs counts, and takes no filter in front of it")
    return stream


def _year_of(model: Stream) -> int:
    """A guess from the length of its season."""
    if model.period % 7 == 0 or model.period == 365:
        return 364
    return 12 if model.period == 12 else 52
