"""A backend is tried with a real kernel before it is trusted."""

import dataclasses

import numpy as np

from gpusurv.charts.cusum import Cusum
from gpusurv.common.errors import BackendError
from gpusurv.engine.array import ArrayBackend
from gpusurv.engine.backend import Backend, Stop
from gpusurv.engine.job import Job
from gpusurv.engine.program import Batch
from gpusurv.models import Poisson


def probe(backend: Backend) -> None:
    model = Poisson(4)
    job = Job.build(Cusum().bind(model), model, [model])
    batch = Batch([dataclasses.replace(job, limits=np.array([[0.5]]), horizon=8)])
    ours, theirs = (b.run(batch, 0, 40, None, Stop()) for b in (backend, ArrayBackend()))
    if not np.array_equal(ours, theirs):
        raise BackendError("a test kernel ran, but its result differs from NumPy's")
