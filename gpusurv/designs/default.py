"""The design for those who name no chart. docs/real-data.md has the method and the evidence."""

import dataclasses
import math
import zlib
from typing import Any

import numpy as np
from scipy import special

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.robust import RobustFit, fit_robustly
from gpusurv.charts import Chart, scores
from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.cusum import Cusum
from gpusurv.charts.forecast import Forecast
from gpusurv.charts.one_step import OneStep
from gpusurv.charts.operations import Operations, State
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError, warn
from gpusurv.data import calendar
from gpusurv.engine import Job
from gpusurv.engine.tally import signals_and_periods
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration, OperatingPoint
from gpusurv.limits.recurrence import checked_limit
from gpusurv.limits.target import EARLY, Aim
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.models.coarse import coarsened
from gpusurv.models.families import CONSTANT
from gpusurv.models.latent import latent_source
from gpusurv.models.sources.drivers import Autoregression, Normals
from gpusurv.models.sources.latent import LatentSource
from gpusurv.models.sources.margins import Reordered
from gpusurv.runs.options import Simulation

# The history leaves the true rate uncertain by tens of percent, so more precision would be wasted.
PRECISION = 0.01
_DRAWS, _FOR_A_TAIL = 48, 192  # Processes: as a rule, and where the worst few decide.
_MEANS = 48
_YEARS = 2  # The length of a run.
_LADDER = np.round(
    [*np.arange(0.02, 8, 0.02), *np.geomspace(8, 40, 200), *np.geomspace(41, 1e4, 150)], 2
)


def default_chart(model: Model | Fitted, *, simulated: bool = True) -> tuple[Chart, Model | Fitted]:
    """The forecast chart for a history. A model, or a family or a dependence that was asked for, is
    watched by the deviance CUSUM: on one-step errors if that dependence is strong."""
    if not isinstance(model, Baseline):
        return Cusum(), model
    if simulated and model.family not in CONSTANT and "dependence" not in model.asked:
        return Forecast(), model
    return (OneStep(Cusum()), model.in_blocks()) if model.strongly_dependent else (Cusum(), model)


class InTheYear(Recursion):
    """The forecast chart with seasonal means of its own, which err as an estimate's would."""

    scores = (scores.count,)

    def __init__(self, chart: Recursion, means: Floats, factors: Array) -> None:
        self.chart, self.year = chart, np.int64(len(means))
        self.lead = len(means) // 4  # The level has been following the counts.
        self.early = np.int64(self.lead)
        self.means, self.factors = means.astype(np.float32), factors

    def start(self, xp: Operations) -> State:
        return self.chart.start(xp)

    def restart(self, xp: Operations, state: State) -> State:
        return *state[:2], state[2]._replace(sudden=xp.full(0))

    def step(self, xp: Operations, state: State, x: Array, time: Any) -> tuple[State, Statistics]:
        known = (
            xp.full(table[(time + self.year - self.early) % self.year])
            for table in (self.means, self.factors)
        )
        return self.chart.step(xp, state, (x[0], *known), time)


def _jobs(fit: RobustFit, chart: Forecast, draws: int, seed: int) -> list[Job]:
    """One for each plausible process. Their parameters are a Latin hypercube."""
    baseline, order = fit.baseline, len(fit.process.partials)
    random = np.random.default_rng([seed, zlib.crc32(np.nan_to_num(baseline.counts).tobytes())])
    strata = np.tile(np.arange(draws)[:, None], 1 + order + fit.errors.shape[1])
    chances = (random.permuted(strata, axis=0) + random.uniform(0.01, 0.99, strata.shape)) / draws
    periods, margin = fit.reported, baseline.model.margins[0]
    errors = np.clip(special.ndtri(chances[:, 1 + order :]) @ fit.errors[periods].T, -2, 2)
    # One table serves all: each true mean moves to the nearest of a grid, and the chart's with it.
    logs = np.log(np.resize(margin.means, len(fit.errors))[periods]) + errors
    grid = np.linspace(logs.min(), logs.max(), _MEANS)
    rows = np.rint((logs - grid[0]) / (grid[1] - grid[0])).astype(int)
    normals, counts = Normals(np.eye(1)), coarsened(margin.with_means(np.exp(grid)))
    table: Any = latent_source(normals, [counts], _MEANS, [lambda x: x])
    recursion = chart.bind(margin)
    factors = chart.factors(periods / len(fit.errors)).astype(np.float32)
    processes = fit.process.draws(chances[:, : 1 + order])
    jobs: list[Job] = []
    for ar, spread, error, row in zip(*processes, errors, rows, strict=True):
        job = Job(
            LatentSource(
                Autoregression(normals, [ar.tolist()], spread), Reordered(table.margins, row)
            ),
            InTheYear(recursion, np.exp(grid[row] - error), factors),
            len(periods),
            (0, 0),
            limits=_LADDER[:, None],
            seed=int(random.integers(2**63)),
            horizon=_YEARS * len(fit.errors),
            like=jobs[0] if jobs else None,
        )
        jobs.append(job)
    return jobs


def _range(rates: Floats, noise: Floats) -> tuple[float, float]:
    """The ARL0s between which 4 in 5 lie: log-normal, without the simulation's own noise."""
    sd = math.sqrt(math.log1p(max(rates.var() - noise.mean(), 0) / rates.mean() ** 2))
    low, high = np.exp(sd**2 / 2 + sd * special.ndtri([0.1, 0.9])) / rates.mean()
    return float(low), float(high)


def design_forecast(
    sim: Simulation, chart: Forecast, baseline: Baseline, aim: Aim
) -> Task[Calibration]:
    if len(baseline.names) > 1:
        raise InputError(
            f"the default chart watches one stream, and there are {len(baseline.names)}; "
            "choose one, use calibrate_each, or name a chart for several"
        )
    sim = sim.by_default(min(max(PRECISION * math.sqrt(aim.streams), sim.precision), 0.1))
    fit = yield from fit_robustly(baseline)
    year, target = calendar.YEAR[baseline.frequency], aim.target
    chart = chart.filled(year, fit.estimates.parameters)
    if len(baseline.used) < 1.9 * year:
        warn(
            f"{baseline.only.name} has under two years of history, which cannot show how its "
            "seasons vary; expect more false alarms than promised if it has any"
        )
    tail = aim.guarantee or target.level > 10 * len(baseline.used)
    jobs = _jobs(fit, chart, _FOR_A_TAIL if tail else _DRAWS, sim.seed)
    size = sim.size() * (4 if aim.guarantee else 1) * max(target.level / jobs[0].horizon, 1)
    tallies = yield jobs, max(math.ceil(size / len(jobs)), 16), "calibrating"
    signals, periods = signals_and_periods(tallies)
    each = signals / periods  # [draw, rung]
    rates = each.mean(axis=0)
    if aim.guarantee is not None:
        reached = np.maximum(np.quantile(each, aim.guarantee, axis=0), rates) <= 1 / target.level
    elif target.within is None:
        reached = rates <= 1 / target.level
    else:
        reached = -np.expm1(-target.within * each).mean(axis=0) <= target.probability
    if not reached.any():
        raise InputError(f"the default chart cannot reach {target} on counts that vary this much")
    rung = int(np.argmax(reached))
    rate = max(rates[rung], 1 / periods[:, rung].sum())
    noise = np.maximum(signals[:, rung], 1 / len(jobs)) / periods[:, rung] ** 2
    error = math.sqrt(noise.sum() + each[:, rung].var() * len(jobs)) / len(jobs) / rate
    limit, episodes = checked_limit(fit.estimates.statistics, year, _LADDER, rates, rung)
    plausible = _range(np.maximum(each[:, rung], 1e-3 * rate), noise)
    if episodes:
        high, low = episodes / special.gammaincinv(episodes, [0.1, 0.9]) / rate
        plausible = min(plausible[0], float(low)), max(plausible[1], float(high))
    below = None
    if rung and rates[rung - 1] > rate * 1.25 and not episodes:
        lower = 1 / rates[rung - 1]
        below = OperatingPoint((float(_LADDER[rung - 1]),), lower, lower * error)
    within = target.within or EARLY
    probability = float(-np.expm1(-within * each[:, rung]).mean())
    return Calibration(
        chart=dataclasses.replace(chart, limit=round(limit, 2)),
        arl0=1 / rate,
        arl0_se=error / rate,
        replications=sim.size(),
        seed=sim.seed,
        backend=sim.engine.name,
        model=fit.baseline.model,
        target=target,
        probability=probability,
        probability_se=probability * (1 - probability) * error,
        below=below,
        season_start=aim.season_start,
        precision=sim.precision if sim.replications is None else None,
        baseline=fit.baseline,
        arl0_range=plausible,
        guarantee=aim.guarantee,
        simulated_limit=float(_LADDER[rung]) if round(limit, 2) != _LADDER[rung] else None,
    )
