"""Normal observations rounded up to counts: Fricker, Knitt and Hu's equation 3."""

import dataclasses

import numpy as np
from scipy import special

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.models.base import Mean, SummedMoments
from gpusurv.models.counts import TAIL, Counts


@dataclasses.dataclass(frozen=True)
class RoundedNormal(SummedMoments, Counts, kind="rounded"):
    """max(0, ceil(level + sd Z)). Shifts and offsets move `level`, a number or a repeating
    sequence.

    Examples
    --------
    >>> gs.RoundedNormal(level=90, sd=10).means.round(6)
    array([90.5])
    """

    level: Mean
    sd: float

    def __post_init__(self) -> None:
        sd = checks.real("sd", self.sd, least=0.1, most=1e5)
        levels = checks.reals("level", self.level, least=-4 * sd, most=bounds.MEAN)
        checks.whole("the number of levels", len(levels), most=bounds.PERIOD)
        self._set(level=levels if len(levels) > 1 else levels[0], sd=sd)

    @property
    def _levels(self) -> Floats:
        return np.atleast_1d(np.asarray(self.level, dtype=float))

    @property
    def period(self) -> int:
        return len(self._levels)

    def at(self, periods: np.ndarray) -> "RoundedNormal":
        if self.period == 1 or np.array_equal(periods, np.arange(self.period)):
            return self
        return RoundedNormal(self._levels[periods % self.period], self.sd)

    def changed(self, shift: Floats, offset: Floats) -> "RoundedNormal":
        return RoundedNormal(self._levels * shift[0] + offset[0], self.sd)

    def support(self) -> tuple[Floats, Floats]:
        reach = -special.ndtri(TAIL) * self.sd
        return np.maximum(np.floor(self._levels - reach), 0), np.ceil(self._levels + reach)

    def weights(self, x: Floats) -> Floats:
        return np.diff(special.ndtr((x - self._levels) / self.sd), axis=0, prepend=0)
