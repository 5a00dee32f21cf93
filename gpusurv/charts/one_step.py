"""Charts on one-step-ahead residuals."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpusurv.charts import scores
from gpusurv.charts.base import Chart, Recursion
from gpusurv.charts.filters import Weighted
from gpusurv.charts.residuals import OnResiduals
from gpusurv.charts.sample import InControl
from gpusurv.charts.scores import Score
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models import Model, Stream
from gpusurv.numerics import autoregression, matrices

_MOST_LAGS = 14


def _centred(x: Floats, model: Stream, *, centre: float) -> Floats:
    return scores.deviance(x, model) - centre


def _as_counts(forecast: Floats, margins: Sequence[Stream], *, centre: Any) -> Floats:
    """The counts that would have these deviance residuals."""
    found = []
    for residual, margin in zip(forecast + centre, margins, strict=True):
        reach = np.sqrt(margin.variances) * np.sinh(np.linspace(-7, 7, 1001))[:, None]
        counts = np.maximum(margin.means + reach, -np.inf if margin.continuous else 0)
        found.append(np.interp(residual, scores.deviance(counts, margin)[:, 0], counts[:, 0]))
    return np.array(found)


@dataclasses.dataclass(frozen=True)
class OneStep(OnResiduals, kind="onestep"):
    """Any chart, on what is new in each deviance residual: its error from an autoregression.

    Parameters
    ----------
    chart : Chart
        It holds the limit.
    ar : list of float, or one for each stream
        The coefficients from lag 1. By default fitted, with the order chosen by Akaike's criterion.
    centre, scale : float, or one for each stream
        The residuals' mean, and the errors' root mean square. By default estimated.

    Examples
    --------
    >>> model = gs.Autoregressive(gs.Poisson(mean=100), ar=0.7)
    >>> round(gs.calibrate(gs.OneStep(gs.Cusum()), model, arl0=500, precision=0.005).limits[0], 1)
    4.4
    """

    estimated = ("ar", "centre", "scale")

    ar: Sequence[float] | matrices.Matrix | None = None
    centre: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ar is not None:
            nested = checks.is_sequence(self.ar) and any(map(checks.is_sequence, self.ar))
            self._set(ar=matrices.rows("ar", self.ar if nested else [self.ar]))
            checks.whole("the order of ar", np.shape(self.ar)[1], most=autoregression.LONGEST)
        if self.centre is not None:
            self._set(centre=checks.reals("centre", self.centre))

    def inputs(self, model: Model) -> list[Score]:
        centres = np.resize(self.centre or 0.0, model.streams)
        return [functools.partial(_centred, centre=centre) for centre in centres]

    def weights(self, streams: int) -> Floats:
        weights = np.array(self.ar)
        if len(weights) not in (1, streams):
            raise InputError(f"ar is for {len(weights)} streams, and there are {streams}")
        return np.broadcast_to(weights, (streams, weights.shape[1]))

    def settled(self, known: InControl) -> Self:
        chart = self
        if self.ar is None or self.centre is None:
            residuals = known.series(_MOST_LAGS).scored(scores.deviance).values
            centre = (
                np.nanmean(residuals, axis=(1, 2)).tolist() if self.centre is None else self.centre
            )
            chart = dataclasses.replace(self, ar=self.ar or _fitted(residuals), centre=centre)
        return OnResiduals.settled(chart, known)

    def if_independent(self, settled: Chart) -> Chart:
        """There would be nothing to forecast."""
        return self.chart

    def bind(self, model: Model) -> Recursion:
        as_counts = functools.partial(_as_counts, centre=self.centre or 0.0)
        return self.behind(Weighted(self.weights(model.streams)), model, as_counts)


def _fitted(residuals: Floats) -> Floats:
    """[stream, lag], from [stream, path, period]."""
    found = []
    for paths in residuals:
        series = np.pad(paths, ((0, 0), (0, _MOST_LAGS)), constant_values=np.nan).ravel()
        count = int((~np.isnan(series)).sum())
        correlations = autoregression.autocorrelations(series, max(1, min(_MOST_LAGS, count // 20)))
        found.append(
            autoregression.fitted(correlations, autoregression.best_order(correlations, count))
        )
    order = max(map(len, found))
    return np.array([np.pad(own, (0, order - len(own))) for own in found])
