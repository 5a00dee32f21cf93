"""Standard errors of sums and differences of estimates that share their random numbers."""

import math

import numpy as np

from gpusurv.common.arrays import Floats
from gpusurv.engine.shards import Totals


class Paired:
    """By the delta method. A job's mean length is a ratio: the lengths of the runs that signalled,
    over their number."""

    def __init__(self, sums: Totals) -> None:
        assert sums.products is not None
        self.count, self.jobs = sums.replications, len(sums.products) // 2
        moments = sums.products.astype(float) / self.count
        own = np.arange(self.jobs)
        self.signalled = moments[self.jobs + own, self.jobs + own]
        means = np.concatenate([moments[own, self.jobs + own], self.signalled])
        self.covariance = moments - np.outer(means, means)
        self.lengths = means[: self.jobs] / np.maximum(self.signalled, 1e-300)

    def _error(self, gradient: Floats) -> float:
        return math.sqrt(max(gradient @ self.covariance @ gradient, 0) / (self.count - 1))

    def length_error(self, weights: Floats) -> float:
        """Of a weighted sum of the jobs' mean lengths."""
        if (weights[self.signalled == 0]).any():
            return math.nan
        scaled = weights / np.maximum(self.signalled, 1e-300)
        return self._error(np.concatenate([scaled, -scaled * self.lengths]))

    def signal_error(self, weights: Floats) -> float:
        """Of a weighted sum of the jobs' shares of runs that signalled."""
        return self._error(np.concatenate([np.zeros(self.jobs), weights]))
