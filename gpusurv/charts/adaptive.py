"""Adaptive regression with a sliding baseline (Burkom et al.; Fricker, Knitt and Hu, section
2.3)."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from gpusurv.charts.base import Recursion
from gpusurv.charts.filters import Line, Weighted
from gpusurv.charts.residuals import OnResiduals
from gpusurv.charts.scores import Score
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Model, Stream
from gpusurv.numerics.centring import origin_for

FORMS = ("linear", "quadratic")
LONGEST = 400


def least_window(form: str, *, weekdays: bool) -> int:
    return 14 if weekdays else 3 + FORMS.index(form)


def regression_weights(window: int, form: str, *, weekdays: bool) -> Floats:
    """The least-squares forecast as weights on lags 1 to `window`."""
    lag = np.arange(1, window + 1)
    columns = [(lag / window) ** power for power in range(2 + FORMS.index(form))]
    columns += [(lag % 7 == day).astype(float) for day in range(1, 7) if weekdays]
    return np.linalg.pinv(np.stack(columns, axis=1))[0]  # At lag 0 only the intercept is left.


def started_log(x: Floats) -> Floats:
    if (x <= -1).any():
        raise InputError("the started log needs counts")
    return np.log1p(x)


def _input(x: Floats, model: Stream, *, log: bool, level: float) -> Floats:
    return (started_log(x) if log else x) - level


def _as_counts(forecast: Floats, margins: Sequence[Stream], *, log: bool, levels: Floats) -> Floats:
    return np.expm1(forecast + levels) if log else forecast + levels


@dataclasses.dataclass(frozen=True)
class Adaptive(OnResiduals, kind="adaptive"):
    """Any chart, on the errors of a regression that is refitted to the last `window` periods.

    Parameters
    ----------
    chart : Chart
        It holds the limit.
    window : int
    form : {"linear", "quadratic"}
        Linear with no weekday terms costs the same for any window.
    weekdays : bool
    log : bool
        Regress ln(count + 1).
    scale : float, or one for each stream
        The errors are divided by it. By default their root mean square, in the history or the
        model.

    Examples
    --------
    >>> chart = gs.Adaptive(gs.Mewma(weight=0.2), window=45)
    >>> round(gs.calibrate(chart, gs.Sinusoidal(scenario=4), atfs=100).limits[0], 1)
    3.3
    """

    estimated = ("scale",)

    window: int = 56
    form: str = "linear"
    weekdays: bool = False
    log: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("form", self.form, FORMS)
        checks.flag("log", self.log)
        least = least_window(self.form, weekdays=checks.flag("weekdays", self.weekdays))
        self._set(window=checks.whole("window", self.window, least=least, most=LONGEST))

    def _levels(self, model: Model) -> Floats:
        """Taken off the inputs, which leaves the errors as they are and keeps float32 sums
        small."""
        means = np.array([margin.means.mean() for margin in model.margins])
        if self.log:
            return np.log1p(np.maximum(means, 0))
        sds = [np.sqrt(margin.variances.mean()) for margin in model.margins]
        whole = np.rint(means)
        return whole + list(map(origin_for, means - whole, sds))

    def inputs(self, model: Model) -> list[Score]:
        return [functools.partial(_input, log=self.log, level=own) for own in self._levels(model)]

    def weights(self, streams: int) -> Floats:
        weights = regression_weights(self.window, self.form, weekdays=self.weekdays)
        return np.tile(weights, (streams, 1))

    def bind(self, model: Model) -> Recursion:
        simple = self.form == "linear" and not self.weekdays
        front = (
            Line(model.streams, self.window) if simple else Weighted(self.weights(model.streams))
        )
        as_counts = functools.partial(_as_counts, log=self.log, levels=self._levels(model))
        return self.behind(front, model, as_counts)
