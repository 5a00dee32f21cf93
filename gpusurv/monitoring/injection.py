"""Adding outbreaks to real counts, to see which a design would have found."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.common import checks
from gpusurv.common.arrays import Floats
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


def inject(
    tracks: Sequence[Track],
    regression: Callable[[], Baseline],
    outbreak: Outbreak | None,
    duration: int,
) -> Injections:
    """`tracks` are those of one design. Each outbreak has a lane of its own, and lane 0 has none.

    The plain `regression` sets the outbreaks' sizes, so that they are the same for any chart. A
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
        return Injections(0, 0, 0, 0)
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

    alarms = method.alarms_in(track.design, line, np.maximum(line.counts + added, 0))
    for total in totals:
        counts = np.maximum(total.line.counts + added.sum(axis=2, keepdims=True), 0)
        alarms |= method_of(total.design.chart).alarms_in(total.design, total.line, counts)
    during = alarms[lanes, spans]
    found = during.any(axis=1)
    delays = during.argmax(axis=1)[found] + 1
    return Injections(
        len(starts), int(found.sum()), int(delays.sum()), int(alarms[0, spans].any(axis=1).sum())
    )
