"""Whether float32 can hold a custom chart's state. A few runs in float32 and in float64 tell."""

import numpy as np

from gpusurv.charts import Chart, Recursion
from gpusurv.charts.custom import CustomRecursion
from gpusurv.charts.operations import FLOAT64, NUMPY, TINY, Operations
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError, warn
from gpusurv.models import Model
from gpusurv.models.coarse import tractable
from gpusurv.models.paths import paths
from gpusurv.numerics.philox import SEED

_RUNS, _PERIODS = 64, 256
_ROUNDING, _TIE = 2.0**-23, 2.0**-20  # Of a value: float32's step, and the allowance for a tie.
_COARSE = 0.005  # An error of this share of a period's change moves an ARL by about half a percent.


def _inputs(recursion: Recursion, model: Model, truth: Model) -> Floats:
    """[period, channel, run]"""
    drawn = paths([tractable(truth)], _PERIODS, _RUNS, SEED)
    margins = [margin.at(np.arange(_PERIODS)) for margin in model.margins]
    channels = [score(drawn[..., s], margins[s]) for s, score in enumerate(recursion.scores)]
    return np.transpose(channels, (2, 0, 1))


def _follow(recursion: Recursion, xp: Operations, inputs: Floats) -> Floats:
    """[row, period, run]: the rows of the state, and then the statistic."""
    state, found = recursion.start(xp), []
    for time, x in enumerate(inputs.astype(xp.dtype)):
        state, statistics = recursion.step(xp, state, x, time)
        found.append([np.broadcast_to(row, _RUNS) for row in (*state, *statistics)])
    return np.transpose(found, (1, 0, 2))


def _coarse_at(values: Floats, error: float) -> float | None:
    """The size of values of [period, run], if so large that their changes drown in `error`."""
    sizes, changes = np.median(np.abs(values[1:]), axis=1), np.diff(values, axis=0).std(axis=1)
    varying = changes > 1e-12 * sizes
    if varying.any() and np.median(sizes[varying] * error / changes[varying]) > _COARSE:
        return float(np.median(sizes[varying]))
    return None


def _problem(recursion: Recursion, inputs: Floats) -> str | None:
    exact, rounded = (_follow(recursion, xp, inputs) for xp in (FLOAT64, NUMPY))
    rows = [
        *(("state or statistic", row, _TIE) for row in exact),
        *(("input", row, _ROUNDING) for row in inputs.swapaxes(0, 1)),
    ]
    for name, row, error in rows:
        if size := _coarse_at(row, error):
            return (
                f"its {name} is near {size:,.6g}, where float32 cannot resolve its steps; "
                "measure it from its in-control mean, as score=pearson does"
            )
    before, after = np.abs(exact[:, :-1]), np.abs(exact[:, 1:])
    if ((before > 0) & (after > before) & (after < TINY) & (rounded[:, 1:] == 0)).any():
        return f"its state falls below {TINY:g} and is then 0 for good; work with its logarithm"
    return None


def warn_of_rounding(chart: Chart, model: Model, truth: Model) -> None:
    """`chart` must be settled."""
    for member in chart.members:
        recursion = member.bind(model) if member.kind == "custom" else None
        if not isinstance(recursion, CustomRecursion):
            continue
        try:
            with np.errstate(all="ignore"):
                problem = _problem(recursion, _inputs(recursion, model, truth))
        except InputError:  # These runs go on past their signals. The real ones will tell.
            continue
        if problem:
            warn(f"the run lengths of {member.name} may be wrong: {problem}")
