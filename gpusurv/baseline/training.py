"""A history that is ready to be fitted."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusurv.baseline.terms import Terms
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.data.counts import CountTable


@dataclasses.dataclass(frozen=True, eq=False)
class TrainingData:
    """The counts that a fit is to rest on, and what the user asked of it. Each method fits its own
    model to these."""

    history: CountTable
    used: NDArray[np.bool_]  # [period, stream]
    terms: tuple[Terms, ...]  # For each stream: those of a plain regression.
    skipped: dict[str, str]  # The streams that cannot be fitted, each with the reason.
    family: str
    # Which of harmonics, trend, weekdays and dependence were not left to the fit.
    asked: dict[str, Any]

    @property
    def names(self) -> tuple[str, ...]:
        return self.history.names

    @property
    def frequency(self) -> str:
        return self.history.frequency

    @property
    def counts(self) -> Floats:
        """The history, with NaN for what is left out."""
        return np.where(self.used, self.history.values, np.nan)

    def __getitem__(self, name: str) -> "TrainingData":
        index = self.names.index(checks.choice("stream", name, self.names))
        return dataclasses.replace(
            self,
            history=self.history.streams([index]),
            used=self.used[:, [index]],
            terms=(self.terms[index],),
            skipped={},
        )
