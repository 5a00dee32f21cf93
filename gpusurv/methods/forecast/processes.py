"""The default chart's false alarms at every limit, on each process that a history leaves
plausible."""

import dataclasses
import functools
import math
import zlib
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from gpusurv.charts import scores
from gpusurv.charts.base import Recursion, Statistics
from gpusurv.charts.operations import Operations
from gpusurv.common.arrays import Array, Floats
from gpusurv.engine import Job
from gpusurv.engine.tasks import Task
from gpusurv.engine.variants import Variants
from gpusurv.methods.forecast import constants as const
from gpusurv.methods.forecast.chart import Forecast, recursion_of
from gpusurv.methods.forecast.fit import Fitted, reported_periods
from gpusurv.methods.forecast.records import records_on
from gpusurv.methods.forecast.step import ForecastRecursion, ForecastState, Observation
from gpusurv.models.coarse import rough_quantiles
from gpusurv.models.counts import Counts
from gpusurv.models.sources.drivers import Normals, WeightedPast, autoregression_weights
from gpusurv.models.sources.latent import LatentSource
from gpusurv.models.sources.margins import Reordered
from gpusurv.numerics.autoregression import predictors

# Only records pass these, which stand for margins up to 30 times as wide.
_MARGINS = const.AT_THE_MARGIN * np.geomspace(1, 30, 90)
# The limits that are tried: finely where nearly all designs fall, and then in growing steps.
LADDER = np.round(
    [*np.arange(0.02, 8, 0.02), *np.geomspace(8, 40, 200), *np.geomspace(41, 900, 60), *_MARGINS], 2
)
AT_THE_MARGIN = len(LADDER) - len(_MARGINS)  # Its rung.
_RUN_YEARS = 2  # A design is meant for one year. In longer runs the fit's errors would fade.
_TABLE_MEANS = 48  # One table of counts serves all the processes, with so many rows.
_LARGEST_LOG_ERROR = 2  # A true mean is at most about seven times its estimate, or a seventh.
_FEWEST_RUNS = 16  # On each process: the lanes of one block on a CPU.


class WithOwnSeason(Recursion):
    """The chart with seasonal means of its own, which err as an estimate's would. `multiples` of
    those are the usual level, the record and its margin."""

    scores = (scores.count,)

    def __init__(
        self, chart: ForecastRecursion, means: Floats, factors: Array, multiples: Floats
    ) -> None:
        self.chart, self.year = chart, np.int64(len(means))
        self.lead = len(means) // 4  # When watching starts, the level has been following counts.
        self.early = np.int64(self.lead)
        self.means, self.factors = means.astype(np.float32), factors
        self.usual, self.record, self.margin = multiples.astype(np.float32)

    def start(self, xp: Operations) -> ForecastState:
        return self.chart.start(xp)

    def restart(self, xp: Operations, state: ForecastState) -> ForecastState:
        return state._replace(evidence=state.evidence._replace(cusum=xp.full(0)))

    def step(
        self, xp: Operations, state: ForecastState, x: Array, time: Any
    ) -> tuple[ForecastState, Statistics]:
        period = (time + self.year - self.early) % self.year
        mean, factor = xp.full(self.means[period]), xp.full(self.factors[period])
        others = (mean * own[period] for own in (self.usual, self.record, self.margin))
        return self.chart.step_on(xp, state, Observation(x[0], mean, factor, *others))


@dataclasses.dataclass(frozen=True)
class FalseAlarms:
    """Arrays are [process, rung of the ladder]."""

    signals: Array
    periods: Array

    @functools.cached_property
    def rates(self) -> Floats:
        return self.signals / self.periods


class _Drawn(NamedTuple):
    """The plausible processes."""

    source: LatentSource  # Of the first.
    variants: Variants  # How the sources of the others differ from it.
    means: Array  # [process, period]: the chart's seasonal means, which are not the true ones.


@functools.cache
def _normals() -> Normals:
    return Normals(np.eye(1))


def _draw(fit: Fitted, periods: Array, margin: Counts, count: int, seed: int) -> _Drawn:
    """Their parameters are a Latin hypercube."""
    baseline, order = fit.baseline, len(fit.process.partials)
    random = np.random.default_rng([seed, zlib.crc32(np.nan_to_num(baseline.counts).tobytes())])
    year, sources_of_error = fit.errors.shape
    strata = np.tile(np.arange(count)[:, None], 1 + order + sources_of_error)
    chances = (random.permuted(strata, axis=0) + random.uniform(0.01, 0.99, strata.shape)) / count
    for_spread, for_partials, for_means = np.split(special.ndtri(chances), [1, 1 + order], axis=1)

    errors = for_means @ fit.errors[periods].T
    errors = np.clip(errors, -_LARGEST_LOG_ERROR, _LARGEST_LOG_ERROR)
    # Each true mean moves to the nearest of a grid, and the chart's own mean moves with it.
    logs = np.log(np.resize(margin.means, year)[periods]) + errors
    grid, spacing = np.linspace(logs.min(), logs.max(), _TABLE_MEANS, retstep=True)
    rows = np.rint((logs - grid[0]) / spacing).astype(np.uint32)
    table = rough_quantiles(margin.with_means(np.exp(grid)))

    autoregressions, spreads = fit.process.draws(for_spread[:, 0], for_partials)
    predicting = predictors(autoregressions[:, None], order)  # Each process has one stream.
    weights = autoregression_weights(predicting, spreads[:, None])
    driver = WeightedPast(_normals(), weights[0])
    margins = Reordered(table, rows[0])
    seeds = random.integers(2**63, size=count).astype(np.uint64)
    return _Drawn(
        source=LatentSource(driver, margins),
        variants=Variants(seeds, [(driver.weights, weights), (margins.rows, rows)]),
        means=np.exp(grid[rows] - errors).astype(np.float32),
    )


class PlausibleProcesses:
    """They are drawn once, and serve each margin that is tried."""

    def __init__(self, fit: Fitted, count: int, seed: int) -> None:
        baseline = fit.baseline
        self.periods, self.year = reported_periods(baseline), len(fit.errors)
        self.counts = cast(Counts, baseline.model.margins[0])
        self.drawn = _draw(fit, self.periods, self.counts, count, seed)
        dates, means = baseline.coming_year, baseline.coming_means
        usual = baseline.usual_range(dates, means).level[:, 0]
        self.multiples = ([usual, *records_on(baseline, dates, means[:, 0])] / means[:, 0])[
            :, self.periods
        ]

    def job(self, chart: Forecast) -> Job:
        """With a variant for each process."""
        periods, (source, variants, means) = self.periods, self.drawn
        factors = chart.factors(periods / self.year).astype(np.float32)
        recursion = WithOwnSeason(recursion_of([chart]), means[0], factors, self.multiples.copy())
        return Job(
            source=source,
            recursion=recursion,
            period=len(periods),
            phases=(0, 0),
            limits=LADDER[:, None],
            horizon=_RUN_YEARS * self.year,
            brief=True,
            variants=Variants(variants.seeds, [*variants.tables, (recursion.means, means)]),
        )

    def false_alarms(self, chart: Forecast, *, runs: int, arl0: float) -> Task[FalseAlarms]:
        """As precise as so many `runs` would be, if each went on until its false alarm."""
        job = self.job(chart)
        short_runs = runs * max(arl0 / job.horizon, 1)
        (tally,) = yield [job], max(math.ceil(short_runs / job.rows), _FEWEST_RUNS), "calibrating"
        return FalseAlarms(*tally.signals_and_periods())
