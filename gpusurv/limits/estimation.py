"""What it costs that the model was estimated: Gandy and Kvaløy's bootstrap.

The fitted model stands in for the truth. Each refit to a history drawn from it gives a chart, and
one pass gives that chart's ARL at every limit, both as the refit believes it and under that truth.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from gpusurv.charts import Chart
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.engine import Job, Tally
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration, OperatingPoint
from gpusurv.limits.find import late
from gpusurv.limits.search import Search
from gpusurv.limits.target import EARLY, Target
from gpusurv.models.coarse import coarsened
from gpusurv.numerics.centring import rounded_near
from gpusurv.runs.options import Simulation
from gpusurv.runs.scenario import Scenario

# Refits, and runs of each.
_FOR_A_RANGE, _FOR_A_GUARANTEE = (32, 192), (200, 1024)
_FOR_A_ROUGH_RANGE, _ROUGH = (19, 160), 100_000  # With fewer replications than that.
_RANGE = (0.1, 0.9)
_WORDS_AT_ONCE = 1 << 24
# A unit along the ladder multiplies the ARL0 by about e.
_PLACES = np.arange(-6 * 32, 12 * 32) / 32
_HERE = int(np.searchsorted(_PLACES, 0))


@dataclasses.dataclass(frozen=True)
class Bootstrap:
    sim: Simulation
    scenario: Scenario
    chart: Chart  # As the user gave it, with nothing estimated yet.
    found: Calibration

    @functools.cached_property
    def _rough(self) -> Scenario:
        """Only ratios of ARLs are wanted here, and a coarser truth leaves those as they are."""
        return dataclasses.replace(self.scenario, truth=coarsened(self.scenario.model))

    def _ladder(self) -> Task[Floats]:
        level, slopes = max(self.found.target.level, 5), []
        for member in self.found.chart.members:
            search = Search(self.sim, self._rough.job(member, self.sim.seed), Target(level), member)
            span = yield from search.scout(level / 4, level * 2, strict=False)
            slopes.append((span[-1, 0] - span[0, 0]) / math.log(8))
        return np.array(self.found.limits) + _PLACES[:, None] * slopes

    def _jobs(self, refits: int, *, own: bool) -> Iterator[list[Job]]:
        """For the design itself, and then each refit: the job under the truth, and if `own` the job
        under the refit. A history that cannot be fitted would have given no design, and is passed
        over."""
        scenario, seed = self._rough, self.sim.seed
        assert scenario.fitted is not None
        yield [scenario.job(self.found.chart, seed)] * (1 + own)
        for refit in scenario.fitted.resampled(refits, self.sim.fresh().seed):
            try:
                believed = dataclasses.replace(
                    scenario, model=refit.model, truth=coarsened(refit.model), fitted=refit
                )
                chart = believed.settle(self.chart.keeping_form(self.found.chart))
                judged = dataclasses.replace(believed, truth=scenario.truth)
                yield [each.job(chart, seed) for each in (judged, believed)[: 1 + own]]
            except InputError:
                continue

    def _levels(self, ladder: Floats, size: tuple[int, int], *, own: bool) -> Task[Floats]:
        """[refit, truth or own, rung]. Runs are cut at twice the target, which is enough for
        ratios."""
        target = self.found.target
        jobs = itertools.chain.from_iterable(self._jobs(size[0], own=own))
        tallies: list[Tally] = []
        for first in jobs:
            fit = _WORDS_AT_ONCE // first.words
            part = [
                first,
                *itertools.islice(jobs, 8 * fit if self.sim.engine.wide else min(fit, 100)),
            ]
            part = [
                dataclasses.replace(job, limits=ladder, horizon=target.horizon(2)) for job in part
            ]
            tallies += yield part, math.ceil(size[1] * min(target.spread, 20)), "estimation error"
        levels = [t.total / (t.counted - t.censored + 0.5) for t in tallies]
        return np.reshape(levels, (-1, 1 + own, len(ladder)))

    def _with_range(self, found: Calibration, ratios: Floats) -> Calibration:
        if len(ratios) < 10:
            return found
        low, high = (self.found.arl0 * np.quantile(ratios, _RANGE, method="weibull")).tolist()
        return dataclasses.replace(found, arl0_range=(low, high))

    def _rungs(self, levels: Floats) -> tuple[np.ndarray, np.ndarray]:
        """For each refit, the rung that it needs under the truth, and the one that it would
        choose."""
        target, found = self.found.target, self.found
        reached = found.arl0 if target.arl0 else float(target.level_of(np.array(found.probability)))
        aim = levels[0, 0, _HERE] * min(target.level / reached, 1)
        needed, chosen = np.minimum((levels[1:] < aim).sum(axis=2), len(_PLACES) - 1).T
        return needed, chosen

    def plausible_range(self) -> Task[Calibration]:
        """A chart on standard scores of independent counts would keep its limit at any refit."""
        found, size = self.found, _FOR_A_ROUGH_RANGE if self.sim.size() < _ROUGH else _FOR_A_RANGE
        if self.chart.standardised and not self.scenario.model.serial:
            levels = yield from self._levels(np.array([found.limits]), size, own=False)
            return self._with_range(found, levels[1:, 0, 0] / levels[0, 0, 0])
        levels = yield from self._levels((yield from self._ladder()), size, own=True)
        true = np.take_along_axis(levels[1:, 0], self._rungs(levels)[1][:, None], axis=1)
        return self._with_range(found, true / levels[0, 0, _HERE])

    def guaranteed(self, share: float) -> Task[Calibration]:
        """The limit is raised by as much as would have sufficed for `share` of the refits."""
        ladder = yield from self._ladder()
        levels = yield from self._levels(ladder, _FOR_A_GUARANTEE, own=True)
        needed, chosen = self._rungs(levels)
        if len(needed) < 50 or np.mean(needed == len(_PLACES) - 1) > 1 - share:
            raise InputError(
                f"this history is too short to guarantee {self.found.target} with probability "
                f"{share:g}; use a longer history or fewer terms"
            )
        rise = max(math.ceil(np.quantile(needed - chosen, share, method="weibull")), 0)
        raised = np.minimum(np.append(chosen, _HERE) + rise, len(_PLACES) - 1)
        origins = self.found.chart.bind(self.scenario.model).origins
        limits = [
            rounded_near(*pair, digits=6) for pair in zip(ladder[raised[-1]], origins, strict=True)
        ]
        found = yield from _measured(self.sim, self.scenario, self.found, limits if rise else None)
        true = np.take_along_axis(levels[1:, 0], raised[:-1, None], axis=1)
        found = dataclasses.replace(found, guarantee=share)
        return self._with_range(found, true / levels[0, 0, _HERE])


def run_at(sim: Simulation, job: Job, level: float, label: str) -> Task[Tally]:
    """At the job's own limits, on as many runs as cost what the target's would."""
    (pilot,) = yield [dataclasses.replace(job, horizon=math.ceil(100 * level))], 256, "pilot"
    if pilot.counted < 5:
        raise InputError(f"nearly every run has a false alarm before period {job.warmup + 1:,}")
    rough = float(pilot.total[0] / (pilot.counted - pilot.censored[0] + 1))
    job = dataclasses.replace(job, horizon=min(math.ceil(50 * max(rough, level)), 1 << 30))
    size = max(sim.size() >> max(0, round(math.log2(rough / level))), min(sim.size(), 200))
    (tally,) = yield [job], size, label
    return tally


def _measured(
    sim: Simulation, scenario: Scenario, found: Calibration, limits: list[float] | None
) -> Task[Calibration]:
    if limits is None:
        return found
    chart = found.chart.with_limits(limits)
    job = dataclasses.replace(
        late(scenario, found.target).job(chart, sim.seed), within=found.target.within or EARLY
    )
    tally = yield from run_at(sim, job, found.target.level, "calibrating")
    early = float(tally.early[0] / tally.counted)
    return dataclasses.replace(
        found,
        chart=chart,
        arl0=float(tally.mean[0]),
        arl0_se=float(tally.se[0]),
        replications=tally.replications,
        censored=int(tally.censored[0]),
        probability=early,
        probability_se=math.sqrt(early * (1 - early) / tally.counted),
        below=None,
        members=(),
    )


def operating_point(
    sim: Simulation, scenario: Scenario, chart: Chart, level: float
) -> Task[OperatingPoint]:
    tally = yield from run_at(sim, scenario.job(chart, sim.seed), level, "run lengths")
    limits = tuple(limit for limit in chart.limits if limit is not None)
    return OperatingPoint(limits, float(tally.mean[0]), float(tally.se[0]))
