"""Synthetic data sets, with their outbreaks labelled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpusurv.common import checks
from gpusurv.common.errors import InputError
from gpusurv.data import calendar
from gpusurv.models import Model
from gpusurv.models.base import Fitted, as_model, is_fitted
from gpusurv.models.paths import paths
from gpusurv.numerics import matrices
from gpusurv.numerics.philox import SEED
from gpusurv.runs.outbreak import Outbreak

_FREQUENCY = {52: "weekly", 12: "monthly"}


def simulate(
    model: Model | Fitted,
    periods: int,
    *,
    outbreak: Outbreak | None = None,
    at: Sequence[int] | int | None = None,
    start: Any = "2020-01-06",
    frequency: str | None = None,
    seed: int = SEED,
) -> pd.DataFrame:
    """One path of the model: a column for each stream, and with an outbreak a column that says
    when.

    In control, this is what replication 0 of any simulation with that seed sees.

    Parameters
    ----------
    at : int or sequence of int
        The periods, from 0, on which the outbreak begins. By default once, at three quarters.
    start : date
    frequency : {"daily", "weekly", "monthly"}
        By default weekly for a season of 52 periods, monthly for one of 12, and otherwise daily.

    Examples
    --------
    >>> counts = gs.simulate(gs.Poisson(mean=4), 100, outbreak=gs.Outbreak(peak=9, duration=5))
    >>> list(counts.columns), int(counts.outbreak.sum())
    (['count', 'outbreak'], 5)
    """
    drawn = as_model(model)
    periods = checks.whole("periods", periods, least=1, most=200_000)
    frequency = checks.choice(
        "frequency", frequency or _FREQUENCY.get(drawn.period, "daily"), calendar.FREQUENCIES
    )
    dates = calendar.advance(calendar.as_date("start", start), np.arange(periods), frequency)
    schedule, labels = [drawn] * periods, np.zeros(periods, dtype=bool)
    if outbreak is None and at is not None:
        raise InputError("at says when an outbreak begins: give the outbreak too")
    if outbreak is not None:
        checks.instance("outbreak", outbreak, Outbreak, "gs.Outbreak(peak=9, duration=5)")
        phases = outbreak.phases(drawn)[:-1]
        for begin in checks.reals("at", 3 * periods // 4 if at is None else at):
            span = slice(checks.whole("at", begin, most=periods - 1), int(begin) + len(phases))
            if labels[span].any():
                raise InputError(f"the outbreak at period {begin:g} overlaps another")
            schedule[span], labels[span] = phases[: len(labels[span])], True
    values = paths(schedule, periods, 1, checks.whole("seed", seed, most=2**63))[0]
    names = list(matrices.numbered(drawn.streams)) if drawn.streams > 1 else ["count"]
    if is_fitted(model):
        names = list(model.training.names)  # type: ignore[union-attr]
    frame = pd.DataFrame(
        values if (values % 1).any() else values.astype(np.int64),
        pd.DatetimeIndex(dates, name="date"),
        names,
    )
    return frame if outbreak is None else frame.assign(outbreak=labels)
