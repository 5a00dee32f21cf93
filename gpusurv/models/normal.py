"""Normal observations."""

import dataclasses

import numpy as np

from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.models.base import Mean, Seasonal, Stream
from gpusurv.models.continuous import Continuous, knots

_NO_SHIFT = "shift multiplies the mean, which is 0 here, so it changes nothing"


@dataclasses.dataclass(frozen=True)
class Normal(Seasonal, Continuous, kind="normal"):
    """Continuous observations with a constant standard deviation.

    Parameters
    ----------
    mean : float or sequence of float
        The in-control mean. A sequence repeats.
    sd : float

    Examples
    --------
    >>> gs.Normal(mean=100, sd=15).variances
    array([225.])
    """

    mean: Mean = 0.0
    sd: float = 1.0

    def __post_init__(self) -> None:
        self._check_mean(least=-bounds.MEAN, most=bounds.MEAN)
        self._set(sd=checks.real("sd", self.sd, least=1e-6, most=bounds.MEAN))

    @property
    def variances(self) -> Floats:
        return np.full(self.period, self.sd**2)

    def changed(self, shift: Floats, offset: Floats) -> Stream:
        if shift[0] != 1 and not self.means.any():
            raise InputError(f"{_NO_SHIFT}; use offset")
        return super().changed(shift, offset)

    def outcomes(self) -> tuple[Floats, Floats]:
        z = np.linspace(-7, 7, 1 + (1 << 17) // min(self.period, 16))
        weights = np.exp(-(z**2) / 2)
        values = self.means[:, None] + self.sd * z
        return values, np.broadcast_to(weights / weights.sum(), values.shape)

    def deviance(self, x: Floats) -> Floats:
        return ((x - self.means) / self.sd) ** 2

    def log_ratio(self, x: Floats, shift: float) -> Floats:
        mean = self.means
        if not mean.all():
            raise InputError(f"the chart's {_NO_SHIFT}; use score=pearson")
        return (shift - 1) * mean * (x - (shift + 1) * mean / 2) / self.sd**2

    def at_knots(self, count: int) -> Floats:
        return self.means[:, None] + self.sd * knots(count)

    def line(self) -> tuple[Floats, float]:
        return self.means, self.sd
