"""Runs many replications of a chart on a model, and returns a tally. It names no chart or model."""

from gpusurv.engine.engine import Engine
from gpusurv.engine.job import Job
from gpusurv.engine.tally import Tally

__all__ = ["Engine", "Job", "Tally"]
