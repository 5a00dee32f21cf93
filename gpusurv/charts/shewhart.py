"""Shewhart's chart: an EWMA with no memory."""

import dataclasses

from gpusurv.charts import scores
from gpusurv.charts.base import Recursion
from gpusurv.charts.ewma import EwmaRecursion
from gpusurv.charts.scores import Score
from gpusurv.charts.univariate import Univariate
from gpusurv.models import Stream


@dataclasses.dataclass(frozen=True, kw_only=True)
class Shewhart(Univariate, kind="shewhart"):
    """Signals when one period's score is above the limit.

    Parameters
    ----------
    score, side, limit, warning, run
        As for `Ewma`.

    Examples
    --------
    >>> gs.Shewhart(score="pearson", limit=3).name
    'shewhart:score=pearson'
    """

    score: str | Score | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.score is not None:
            self._set(score=scores.check(self.score, shifts=False))

    def bind_stream(self, model: Stream) -> Recursion:
        return EwmaRecursion(model, self.score, self.side, weight=1, start=None)
