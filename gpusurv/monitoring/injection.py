"""Adding outbreaks to real counts, to see which a design would have found."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.common import checks
from gpusurv.common.arrays import Array, Floats
from gpusurv.common.grouping import in_groups
from gpusurv.methods.base import Trial
from gpusurv.methods.choice import method_of
from gpusurv.methods.timeline import Timeline
from gpusurv.monitoring.track import Track
from gpusurv.runs.outbreak import Outbreak

_PLACES = 24  # Outbreaks tried in a year: two a month.
_PEAK = 3  # Standard deviations, of the outbreak that is added by default.


class Injections(NamedTuple):
    tried: int
    detected: int
    delays: int  # The sum, over those detected.
    anyway: int  # Spans in which the counts as they are raise an alarm.


def _moments(regression: Baseline, line: Timeline) -> tuple[Floats, Floats]:
    means = regression.means(line.dates[:-1], line.population, line.covariates)
    variances = [np.resize(margin.variances, len(means)) for margin in regression.margins(means)]
    return means, np.transpose(variances)


def _spread_over(cases: Floats, means: Floats) -> Floats:
    """Each period's cases as whole numbers, in proportion to the means, [period, stream]. What is
    lost by rounding is passed on, so that sparse streams get their cases too."""
    parts = cases[:, None] * means / np.maximum(means.sum(axis=1, keepdims=True), 1e-9)
    return np.diff(np.rint(np.cumsum(parts)), prepend=0).reshape(parts.shape)


class Added(NamedTuple):
    """Outbreaks for the tracks of one design. Each has a lane of its own, and lane 0 has none."""

    trials: list[Trial]  # One for each track, unless no outbreak fits into the watched periods.
    spans: Array  # [outbreak, period of it]: rows of the timeline.


def add_outbreaks(
    tracks: Sequence[Track],
    regression: Callable[[], Baseline],
    outbreak: Outbreak | None,
    duration: int,
) -> Added:
    """The plain `regression` sets the outbreaks' sizes, so that they are the same for any chart. A
    method that looks for local outbreaks gets each at a site of its own, sized for the whole site.
    """
    *totals, track = tracks
    line, periods, method = track.line, len(track.line.counts), method_of(track.design.chart)
    in_deviations = outbreak is None
    if outbreak is None:
        outbreak = Outbreak(peak=_PEAK, duration=duration)
    checks.instance("outbreak", outbreak, Outbreak, "gs.Outbreak(peak=9, duration=5)")
    excess, struck = np.array(outbreak.excess), outbreak.struck(len(line.names))
    if periods - len(excess) < line.start:
        return Added(trials=[], spans=np.empty((0, len(excess)), dtype=int))
    starts = np.unique(np.linspace(line.start, periods - len(excess), _PLACES).astype(int))
    spans, lanes = starts[:, None] + np.arange(len(excess)), np.arange(1, len(starts) + 1)[:, None]

    def unit(means: Floats, variances: Floats) -> Floats:
        if in_deviations:
            return np.sqrt(variances)
        return means if outbreak.relative else np.ones_like(means)

    added = np.zeros((len(starts) + 1, *line.counts.shape))
    sites = method.outbreak_sites(track.design, len(starts))
    if sites is None:
        units = unit(*_moments(regression(), line)) * struck
        added[lanes, spans] = np.rint(excess[:, None] * units[spans])
    else:
        for lane, span, site in zip(lanes[:, 0], spans, sites, strict=True):
            cells = np.ix_(span, site if outbreak.streams is None else np.flatnonzero(struck))
            means, variances = track.expected[0][cells], track.findings.variances[cells]
            cases = excess * unit(means.sum(axis=1), variances.sum(axis=1))
            added[lane][cells] = _spread_over(cases, means)

    def trial(own: Track, cases: Floats) -> Trial:
        return Trial(own.design, own.line, own.findings, np.maximum(own.line.counts + cases, 0))

    of_totals = [trial(total, added.sum(axis=2, keepdims=True)) for total in totals]
    return Added([trial(track, added), *of_totals], spans)


def detections(each: Sequence[Added]) -> list[Injections]:
    """How many of each design's outbreaks raise an alarm. A method may follow them all together."""
    found = in_groups(
        [trial for added in each for trial in added.trials],
        kind=lambda trial: method_of(trial.design.chart),
        function=lambda alike: method_of(alike[0].design.chart).alarms_in(alike),
    )
    in_turn = iter(found)
    return [_counted([next(in_turn) for _ in added.trials], added.spans) for added in each]


def _counted(alarms_of_tracks: list[Array], spans: Array) -> Injections:
    if not alarms_of_tracks:
        return Injections(tried=0, detected=0, delays=0, anyway=0)
    alarms = np.any(alarms_of_tracks, axis=0)
    during = np.take_along_axis(alarms[1:], spans, axis=1)
    found = during.any(axis=1)
    return Injections(
        tried=len(spans),
        detected=int(found.sum()),
        delays=int(np.sum(during.argmax(axis=1)[found] + 1)),
        anyway=int(alarms[0, spans].any(axis=1).sum()),
    )
