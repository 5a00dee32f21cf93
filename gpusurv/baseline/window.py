"""Choosing the form and the window of an adaptive regression (Fricker, Knitt and Hu, section
4.1)."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpusurv.baseline.baseline import Baseline
from gpusurv.charts.adaptive import FORMS, LONGEST, least_window, regression_weights, started_log
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.text import Result
from gpusurv.data.options import ReadOptions
from gpusurv.data.read import load
from gpusurv.models import Model
from gpusurv.models.paths import paths
from gpusurv.numerics import autoregression, matrices
from gpusurv.numerics.philox import SEED

_NEAR = 1.03
_WINDOWS = (*range(7, 14), *range(14, 60, 2), *range(60, 121, 5))


@dataclasses.dataclass(frozen=True, repr=False)
class WindowChoice(Result):
    """`errors` has the mean squared forecast error, with a row for each window and a column for
    each form. With several streams it is their geometric mean."""

    form: str
    window: int
    errors: pd.DataFrame = dataclasses.field(repr=False, compare=False)

    def _facts(self) -> tuple[str, dict[str, Any]]:
        error = self.errors.loc[self.window, self.form]
        return "The best sliding regression", {
            "form": self.form,
            "window": self.window,
            "mean squared error": float(error),
        }

    def to_dict(self) -> dict[str, Any]:
        errors = self.errors.reset_index().to_dict("records")
        return {"form": self.form, "window": self.window, "errors": errors}


def _series(source: Any, seed: int, reading: ReadOptions) -> tuple[Floats, Sequence[str]]:
    """[stream, path, period]."""
    if isinstance(source, Model):
        drawn = paths([source], 1000, 100, seed, scattered=True).transpose(2, 0, 1)
        return drawn, matrices.numbered(source.streams)
    if isinstance(source, Baseline):
        return source.counts.T[:, None], source.names
    table = load(source, reading)
    return table.values.T[:, None], table.names


def choose_window(
    counts: Any,
    *,
    windows: Sequence[int] | None = None,
    weekdays: bool = False,
    log: bool = False,
    seed: int = SEED,
    **reading: Unpack[ReadOptions],
) -> WindowChoice:
    """The shortest window whose squared forecast error is within 3% of the least, linear if it can
    be.

    Parameters
    ----------
    counts : path, pandas frame or series, Baseline or Model
    windows : sequence of int
        By default from 7 to 120, and to half the history at most. All are judged on the same
        periods.
    weekdays, log
        As for `Adaptive`.

    Examples
    --------
    >>> gs.choose_window(gs.Sinusoidal(scenario=1)).form
    'linear'
    """
    series, names = _series(counts, checks.whole("seed", seed), reading)
    series = started_log(series) if checks.flag("log", log) else series
    least = least_window(FORMS[-1], weekdays=checks.flag("weekdays", weekdays))
    if windows is None:
        windows = [n for n in _WINDOWS if least <= n <= max(series.shape[-1] // 2, least, 7)]
    tried = sorted(
        {
            checks.whole("window", n, least=least, most=LONGEST)
            for n in checks.reals("windows", windows)
        }
    )
    judged = ~np.isnan(autoregression.bridged(series, np.zeros(tried[-1])))
    if short := [name for name, own in zip(names, judged, strict=True) if own.sum() < 10]:
        raise InputError(
            f"a window of {tried[-1]} periods is longer than the history of "
            f"{', '.join(short)} allows"
        )
    if flat := [name for name, own in zip(names, series, strict=True) if not np.nanstd(own)]:
        raise InputError(
            f"{', '.join(flat)} is constant, so every window forecasts it equally well"
        )

    def error(window: int, form: str) -> float:
        errors = autoregression.bridged(series, regression_weights(window, form, weekdays=weekdays))
        return float(
            np.exp(
                np.log(
                    np.mean(errors**2, axis=(1, 2), where=judged & ~np.isnan(errors)) + 1e-300
                ).mean()
            )
        )

    errors = pd.DataFrame(
        {form: [error(window, form) for window in tried] for form in FORMS},
        pd.Index(tried, name="window"),
    )
    near = errors <= _NEAR * errors.min(axis=None)
    form = next(form for form in FORMS if near[form].any())
    return WindowChoice(form, int(near[form].idxmax()), errors)
