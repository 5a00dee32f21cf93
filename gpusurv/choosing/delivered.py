"""The ARL0 that a way of designing a chart actually delivers, over many training samples."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from gpusurv.charts import Chart
from gpusurv.charts.sample import InControl
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError, warn
from gpusurv.common.text import Result, number, with_error
from gpusurv.common.wording import argument, option
from gpusurv.engine.tasks import Task, run_each
from gpusurv.limits.estimation import operating_point
from gpusurv.limits.find import find_limit, late
from gpusurv.limits.target import Target
from gpusurv.models import Independent, Model
from gpusurv.models.base import Fitted, History, as_model
from gpusurv.models.families import CONSTANT, fit_constant, with_correlation
from gpusurv.models.paths import paths
from gpusurv.numerics import matrices
from gpusurv.runs.options import Options, simulation, with_precision
from gpusurv.runs.scenario import Scenario

_FITS = ("cells", "poisson", *CONSTANT)


@dataclasses.dataclass(frozen=True, repr=False)
class Delivered(Result):
    """
    Attributes
    ----------
    mean, se, sd : float
        Of the true ARL0 over the training samples. `sd` leaves out the simulation's own noise.
    arl0s : array
        The true ARL0 of each sample's design.
    charts : tuple of Chart
        Each sample's chart, with its estimates and limits.
    models : tuple of Model
        The model that each takes its in-control quantities from.
    failed : int
        Samples that gave no design.
    """

    mean: float
    se: float
    sd: float
    n0: int
    failed: int
    replications: int
    seed: int
    backend: str
    arl0s: Floats = dataclasses.field(repr=False, compare=False)
    charts: tuple[Chart, ...] = dataclasses.field(repr=False)
    models: tuple[Model, ...] = dataclasses.field(repr=False)

    def quantile(self, q: float) -> float:
        return float(np.quantile(self.arl0s, checks.real("q", q, least=0, most=1)))

    @property
    def median(self) -> float:
        return self.quantile(0.5)

    def _facts(self) -> tuple[str, dict[str, Any]]:
        return f"The true ARL0 over {len(self.arl0s):,} training samples of {self.n0:,} periods", {
            "mean": with_error(self.mean, self.se),
            "median": self.median,
            "middle 80%": f"{number(self.quantile(0.1))} to {number(self.quantile(0.9))}",
        }

    def to_dict(self) -> dict[str, Any]:
        names = ("mean", "se", "sd", "median", "n0", "failed", "replications", "seed", "backend")
        return {
            **{name: getattr(self, name) for name in names},
            "samples": len(self.arl0s),
            "quantiles": {str(q): self.quantile(q) for q in (0.05, 0.1, 0.25, 0.75, 0.9, 0.95)},
        }


def _designed(chart: Chart, rows: Floats, fit: Any) -> tuple[Chart, Model]:
    names = matrices.numbered(rows.shape[1])
    family = "empirical" if fit == "cells" else fit
    fitted: Any = fit(rows) if callable(fit) else fit_constant(family, rows, names)
    if isinstance(fitted, Independent) and not callable(fit):
        fitted = with_correlation(fitted, rows)
    model = as_model(fitted, "the result of fit")
    history = History(names, rows, model.margins) if model is fitted else fitted.training
    chart = chart.settled(InControl.of(model, history))
    return chart, chart.cell_model() if fit == "cells" else model  # type: ignore[attr-defined]


def delivered_arl0(
    chart: Chart,
    truth: Model | Fitted,
    arl0: float,
    *,
    n0: int,
    fit: str | Callable[[Floats], Model | Fitted] = "empirical",
    samples: int = 100,
    change_at: int | None = None,
    **options: Unpack[Options],
) -> Delivered:
    """Draw a training sample, fit, calibrate, and run the design on the truth; many times, in
    batches.

    Parameters
    ----------
    n0 : int
        Periods in each training sample.
    fit : str or callable
        poisson, binomial, zip, compoisson, lognormal, or empirical for bootstrap limits. The
        streams' correlation is fitted too, if it is significant. `cells`
        calibrates a PCUSUM on its own estimated cell probabilities. A function takes an array with
        a column for each stream, and returns a model.
    samples : int
    change_at : int
        Calibrate and measure from this period on, among the runs that reach it.
    **options
        As for `run_length`, for each sample. The precision is 0.02 by default.

    Examples
    --------
    >>> found = gs.delivered_arl0(gs.Cusum(), gs.Poisson(10), 100, n0=50, fit="poisson", samples=40)
    >>> found.quantile(0.1) < 80 and found.quantile(0.9) > 120
    True
    """
    checks.instance("chart", chart, Chart, "gs.Cusum()")
    drawn, target = as_model(truth, "truth"), Target(arl0, change_at=change_at)
    n0 = checks.whole(argument("n0"), n0, least=10, most=65_000)
    samples = checks.whole(
        argument("samples"), samples, least=2, most=max(2, 50_000_000 // (n0 * drawn.streams))
    )
    if not callable(fit) and checks.choice("fit", fit, _FITS) == "cells" and chart.kind != "pcusum":
        raise InputError(f"{option('fit', 'cells')} goes only with pcusum")
    options = with_precision(options, 0.02)

    with simulation(options) as sim:

        def study(index: int, rows: Floats) -> Task[tuple[Chart, Model, Any]]:
            # Each sample has random numbers of its own, so that their noise averages out.
            own = dataclasses.replace(sim, seed=(sim.seed + 2 * index + 1) % 2**64)
            settled, model = _designed(chart, rows, fit)
            found = yield from find_limit(own, Scenario.checked(model), settled, target)
            judged = Scenario.checked(model, drawn, season_start=n0 % drawn.period)
            step = yield from operating_point(
                own.fresh(), late(judged, target), found.chart, target.level
            )
            return found.chart, model, step

        training = paths([drawn], n0, samples, sim.seed)
        results = run_each(sim.engine, map(study, range(samples), training))
    errors = [result for result in results if isinstance(result, InputError)]
    done = [result for result in results if not isinstance(result, InputError)]
    if len(done) < 2:
        raise errors[0]
    if errors:
        warn(f"{len(errors)} of {samples} training samples gave no design: {errors[0]}")
    charts, models, steps = zip(*done, strict=True)
    arl0s, noise = np.array([(step.arl0, step.arl0_se) for step in steps]).T
    variance = float(arl0s.var(ddof=1))
    return Delivered(
        mean=float(arl0s.mean()),
        se=math.sqrt(variance / len(done)),
        sd=math.sqrt(max(variance - 2 * np.mean(noise**2), 0)),  # The limit is as noisy as the ARL.
        n0=n0,
        failed=len(errors),
        replications=sim.size(),
        seed=sim.seed,
        backend=sim.engine.name,
        arl0s=arl0s,
        charts=charts,
        models=models,
    )
