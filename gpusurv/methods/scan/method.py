"""The scan as a `Method`."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gpusurv.baseline.baseline import Baseline, StreamFit
from gpusurv.baseline.fit import Fitting
from gpusurv.baseline.terms import Terms
from gpusurv.baseline.training import TrainingData
from gpusurv.common import bounds, checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.errors import InputError, warn
from gpusurv.common.text import plural, some
from gpusurv.data import calendar
from gpusurv.data.counts import CountTable
from gpusurv.engine.tasks import Task
from gpusurv.limits.calibration import Calibration
from gpusurv.limits.target import EARLY, Aim, Target
from gpusurv.methods.base import Findings, InControlSource, Map, Method, Request, Trial
from gpusurv.methods.forecast.chart import Forecast
from gpusurv.methods.forecast.limit import JUMP
from gpusurv.methods.forecast.method import ForecastMethod
from gpusurv.methods.scan.areas import AreaDesign, design_areas
from gpusurv.methods.scan.chart import Scan
from gpusurv.methods.scan.follow import Followed, Following, findings_of
from gpusurv.methods.scan.layout import map_of
from gpusurv.methods.scan.places import names_in, unmatched
from gpusurv.methods.scan.process import shares_and_levels
from gpusurv.methods.scan.total import SHARE_OF_ALARMS, history_of_total, table_of_total
from gpusurv.methods.scan.zones import Zones, zones_by_borders, zones_by_distance
from gpusurv.methods.silence import silent_zeros
from gpusurv.methods.timeline import Timeline
from gpusurv.models.families import CONSTANT

_LEAST_CASES = 20  # In the history of all areas. Fewer say nothing of the shares.
_YEARS_TO_CHECK = 2  # A shorter history leaves too little after the warm-up to check the limit on.
_OUTBREAK_AREAS = 6  # A backtest adds each outbreak to an area and its nearest, so many in all.
_MIDDLE = [0.1, 0.9]  # The ends of the plausible range: 4 in 5 histories lie between them.


class Details(NamedTuple):
    areas: AreaDesign
    total: Calibration


@functools.lru_cache(maxsize=4)
def _zones(places: Any, neighbours: Any, areas: tuple[str, ...]) -> Zones:
    return zones_by_borders(neighbours, areas) if neighbours else zones_by_distance(places, areas)


def zones_of(chart: Any, areas: tuple[str, ...]) -> Zones:
    return _zones(chart.places, chart.neighbours, areas)


def _history(request: Request) -> TrainingData:
    """Or an error that says what the scan cannot do."""
    source, aim = request.source, request.aim
    if not isinstance(source, Baseline | TrainingData):
        raise InputError("the scan needs a history of counts by area, and not a model")
    data = source.data if isinstance(source, Baseline) else source
    refused = {
        "truth": request.truth is not None,
        "Markov chain": request.by_chain,
        "guarantee": aim.guarantee is not None,
        "covariate": data.history.covariates is not None,
        f"{data.family} family": data.family in CONSTANT,
        "choice of dependence": "dependence" in data.asked,
    }
    for name, given in refused.items():
        if given:
            raise InputError(f"the scan takes no {name}")
    if len(data.names) < 2:
        raise InputError(
            f"the scan compares areas, and the counts have only {data.names[0]}; "
            "give it a column or a label for each area"
        )
    if (cases := np.nansum(data.counts)) < _LEAST_CASES:
        raise InputError(
            f"the history holds {plural(int(cases), 'case')}, and the scan needs {_LEAST_CASES}; "
            "use a longer history"
        )
    return data


def _since_their_changes(data: TrainingData) -> TrainingData:
    """A change in all areas leaves their shares as they were. After one in a single area, its
    earlier counts say nothing of its share."""
    everywhere, used = set(Fitting.like(data).changed), data.used.copy()
    for area, terms in enumerate(data.terms):
        for date in set(terms.changes) - everywhere:
            used[data.history.dates < np.datetime64(date), area] = False
    return dataclasses.replace(data, used=used)


def _with_quiet_places(data: TrainingData, chart: Scan) -> TrainingData:
    """A list of cases has no row for a place that never had one, and that place is watched too.
    Any other file says which areas it is about."""
    known = names_in(chart.neighbours or chart.places)
    quiet = unmatched([*data.names, *data.skipped], known)
    history = data.history
    if not quiet:
        return data
    if history.reading.rule("absent") != "zero":
        warn(f"not watched, because the history has no counts for them: {some(quiet)}")
        return data
    warn(f"watched, though the history has no case in them: {some(quiet)}")
    used = np.repeat(data.used.any(axis=1, keepdims=True), len(quiet), axis=1)
    wider = CountTable(
        dates=history.dates,
        frequency=history.frequency,
        names=(*history.names, *quiet),
        values=np.hstack([history.values, np.where(used, 0, np.nan)]),
        reading=history.reading,
        paths=history.paths,
    )
    return dataclasses.replace(data, history=wider, used=np.hstack([data.used, used]))


def _baseline(data: TrainingData, shares: Floats, level: float) -> Baseline:
    """The history, with each area's mean count. The scan needs no regression, nor a population."""
    history = dataclasses.replace(data.history, population=None)
    span = str(history.dates[0]), str(history.dates[-1])
    terms = Terms(history.frequency, *span, harmonics=0, weekdays=False, trend=False)
    cases = np.nansum(data.counts, axis=0) + 1
    fits = [
        StreamFit(name, terms, (math.log(share * level),), (own**-0.5,), None, 0.0)
        for name, share, own in zip(data.names, shares, cases.tolist(), strict=True)
    ]
    return Baseline(history, data.used, tuple(fits), data.skipped)


def _shares(baseline: Baseline) -> Floats:
    means = np.exp([fit.coefficients[0] for fit in baseline.fits])
    return means / means.sum()


def _silent(design: Calibration, line: Timeline) -> Array:
    """[period, area]. An outbreak must not make other areas' zeros look dead, so the level is the
    least of the total, its forecast and its usual value."""
    assert line.total is not None
    forecast = np.fmin(line.total.expected, line.usual.sum(axis=1))[:-1]
    means = np.outer(np.fmin(forecast, np.nansum(line.counts, axis=1)), _shares(design.baseline))
    single = zones_of(design.chart, design.baseline.names).single
    flat, slope = (own[single, -1] for own in design.details.areas.dispersions)
    return silent_zeros(line.counts, means, means * (flat + slope * means))


def _counts_to_follow(design: Calibration, line: Timeline, variants: Floats) -> Floats:
    """From [variant, period, area] to [period, area, variant], with a period added for the
    thresholds of the next one. What the fit left out is missing. So is a dead feed, which would
    otherwise raise the share of every other area."""
    baseline, ignored = design.baseline, _silent(design, line)
    first = line.index(baseline.history.dates[0])
    left_out = (~baseline.used & ~np.isnan(baseline.history.values))[: max(line.start - first, 0)]
    ignored[first : first + len(left_out)] |= left_out
    counts = np.where(ignored, np.nan, variants).transpose(1, 2, 0)
    return np.pad(counts, [(0, 1), (0, 0), (0, 0)], constant_values=np.nan)


def _plausible_arl0s(areas: AreaDesign, rate_of_total: float) -> tuple[float, float] | None:
    """A limit that rests on the history's clusters is as uncertain as a count of so many."""
    if not areas.checked_on:
        return None
    rates = areas.rate * special.gammaincinv(areas.checked_on, _MIDDLE) / areas.checked_on
    longest, shortest = 1 / (rates + rate_of_total)
    return float(shortest), float(longest)


class ScanMethod(Method):
    needs_every_stream = False

    def fit(self, data: TrainingData) -> InControlSource:
        return data

    def design(self, request: Request) -> Task[Calibration]:
        chart, sim, target = request.chart, request.sim, request.aim.target
        assert isinstance(chart, Scan)
        data = _history(request)
        map_of(chart, data.names)  # Names that do not match are reported before anything else.
        whole = _with_quiet_places(data, chart)
        data = _since_their_changes(whole)
        zones = zones_of(chart, data.names)
        shares, levels = shares_and_levels(data.counts)

        arl0 = checks.real("the scan's ARL0", target.level, most=bounds.ARL0 * SHARE_OF_ALARMS)
        for_the_total = dataclasses.replace(
            request,
            chart=Forecast(),
            source=history_of_total(whole, shares),
            aim=dataclasses.replace(request.aim, target=Target(arl0 / SHARE_OF_ALARMS)),
        )
        of_total = yield from ForecastMethod().design(for_the_total)
        # What a sparse total cannot use of its false alarms goes to the areas.
        left = 1 / arl0 - min(1 / of_total.arl0, SHARE_OF_ALARMS / arl0)
        areas = design_areas(data.counts, zones, data.frequency, left, sim, request.aim.streams)

        rate = areas.rate + 1 / of_total.arl0
        errors = areas.rate * areas.relative_error, of_total.arl0_se / of_total.arl0**2
        relative_error, within = math.hypot(*errors) / rate, target.within or EARLY
        probability = -math.expm1(-within * rate)
        return Calibration(
            chart=dataclasses.replace(chart, limit=areas.limit),
            arl0=1 / rate,
            arl0_se=relative_error / rate,
            replications=areas.runs,
            seed=sim.seed,
            backend=sim.engine.name,
            model=of_total.model,
            target=target,
            probability=probability,
            probability_se=(1 - probability) * within * rate * relative_error,
            baseline=_baseline(data, shares, float(np.nanmean(levels))),
            arl0_range=_plausible_arl0s(areas, 1 / of_total.arl0),
            simulated_limit=areas.simulated_limit if areas.checked_on else None,
            details=Details(areas, of_total),
        )

    def warnings(self, designs: Sequence[Calibration], aim: Aim) -> Iterator[str]:
        for design in designs:
            yield from ForecastMethod().warnings([self.total(design)], aim)
            baseline = design.baseline
            if len(baseline.used) < _YEARS_TO_CHECK * calendar.YEAR[baseline.frequency]:
                yield (
                    "under two years of history say little of how the areas vary; "
                    "expect more false alarms than promised"
                )

    def cautions(self, design: Calibration) -> Iterator[str]:
        return ForecastMethod().cautions(self.total(design))

    def store(self, design: Calibration, record_of: Callable[[Calibration], Any]) -> dict[str, Any]:
        return {**design.details.areas.to_dict(), "total": record_of(design.details.total)}

    def restore(
        self,
        design: Calibration,
        stored: dict[str, Any] | None,
        design_of: Callable[[Any], Calibration],
    ) -> Calibration:
        if stored is None or design.baseline is None:
            raise InputError("the scan lacks its estimates")
        zones = zones_of(design.chart, design.baseline.names)
        areas = AreaDesign.from_dict(stored, zones, design.baseline.frequency)
        of_total = design_of(stored.get("total"))
        if not isinstance(of_total.chart, Forecast) or of_total.baseline is None:
            raise InputError("the scan lacks its chart on the total")
        return dataclasses.replace(design, details=Details(areas, of_total))

    def lead(self, design: Calibration) -> None:
        return None

    def total(self, design: Calibration) -> Calibration:
        return design.details.total

    def table_of_total(
        self, design: Calibration, table: CountTable, columns: Mapping[str, int | None]
    ) -> CountTable:
        counts = np.full((len(table.dates), len(design.baseline.names)), np.nan)
        for area, name in enumerate(design.baseline.names):
            if columns[name] is not None:
                counts[:, area] = table.values[:, columns[name]]
        (name,) = self.total(design).baseline.names
        return table_of_total(table, counts, _shares(design.baseline), name)

    def _followed(self, design: Calibration, line: Timeline, variants: Floats) -> Followed:
        zones = zones_of(design.chart, design.baseline.names)
        counts = _counts_to_follow(design, line, variants)
        # An area that reports early must not look like a cluster. So until a period is complete,
        # its total is taken to be as high as it could get without an alarm of its own.
        assert line.total is not None
        least_totals = line.total.highest * (~np.isnan(counts[..., 0]) @ _shares(design.baseline))
        areas, (limit,) = design.details.areas, design.limits
        return Followed(Following(areas, zones, limit, line, counts, least_totals), line)

    def follow(self, designs: Sequence[Calibration], lines: Sequence[Timeline]) -> list[Findings]:
        return [
            findings_of(self._followed(design, line, line.counts[None]), _silent(design, line))
            for design, line in zip(designs, lines, strict=True)
        ]

    def alarms_in(self, trials: Sequence[Trial]) -> list[Array]:
        return [self._alarms_in(trial.design, trial.line, trial.variants) for trial in trials]

    def _alarms_in(self, design: Calibration, line: Timeline, variants: Floats) -> Array:
        followed = self._followed(design, line, variants)
        alarms = np.zeros(variants.shape[:2], dtype=bool)
        for lane in range(len(variants)):
            clusters, _ = followed.clusters(lane)
            alarms[lane, [cluster.period for cluster in clusters]] = True
        return alarms

    def outbreak_sites(self, design: Calibration, count: int) -> list[list[int]]:
        zones = zones_of(design.chart, design.baseline.names)
        sites = []
        for centre in np.linspace(0, zones.areas - 1, count).astype(int):
            largest = np.flatnonzero(zones.centres == centre)[-1]
            sites.append(zones.members(largest)[:_OUTBREAK_AREAS])
        return sites

    def map(self, design: Calibration) -> Map:
        return map_of(design.chart, design.baseline.names)

    def describe(self, design: Calibration) -> Iterator[str]:
        zones = zones_of(design.chart, design.baseline.names)
        yield (
            f"That counts clusters in {len(zones):,} zones of {zones.areas:,} areas, and rises of "
            "their total. A cluster is one alarm, which stays open and may grow."
        )
        if design.arl0 > JUMP * design.target.level:
            yield (
                f"This map cannot give {design.target}, since its counts are too sparse or its "
                "clusters would hardly ever close. This is the nearest safer limit."
            )
        if design.simulated_limit is not None:
            more = "more" if design.limits[0] > design.simulated_limit else "fewer"
            yield (
                f"The history holds {more} clusters than its model would, so the limit is moved "
                f"from the simulated {design.simulated_limit:g} to fit them. Plain outbreaks were "
                "not counted as false alarms."
            )
