"""Adding outbreaks to real counts, to see which a design would have found."""

from typing import NamedTuple

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.common import checks
from gpusurv.methods.choice import method_of
from gpusurv.monitoring.track import Track
from gpusurv.runs.outbreak import Outbreak

_PLACES = 24  # Outbreaks tried in a year: two a month.


class Injections(NamedTuple):
    tried: int
    detected: int
    delays: int  # The sum, over those detected.
    anyway: int  # Spans in which the counts as they are raise an alarm.


def inject(
    track: Track, regression: Baseline, outbreak: Outbreak | None, duration: int
) -> Injections:
    """Each outbreak has a lane of its own, and lane 0 has none.
    The plain `regression` sets the outbreaks' sizes, so that they are the same for any chart."""
    line, periods = track.line, len(track.line.counts)
    means = regression.means(line.dates[:-1], line.population, line.covariates)
    variances = np.transpose([np.resize(m.variances, periods) for m in regression.margins(means)])
    if outbreak is None:
        outbreak, unit = Outbreak(peak=3, duration=duration), np.sqrt(variances)
    else:
        checks.instance("outbreak", outbreak, Outbreak, "gs.Outbreak(peak=9, duration=5)")
        unit = means if outbreak.relative else np.ones_like(means)
    length, unit = len(outbreak.excess), unit * outbreak.struck(len(line.names))
    if periods - length < line.start:
        return Injections(0, 0, 0, 0)
    starts = np.unique(np.linspace(line.start, periods - length, _PLACES).astype(int))
    spans, lanes = starts[:, None] + np.arange(length), np.arange(1, len(starts) + 1)[:, None]
    counts = np.tile(line.counts, (len(starts) + 1, 1, 1))
    counts[lanes, spans] += np.rint(np.array(outbreak.excess)[:, None] * unit[spans])

    method = method_of(track.design.chart)
    alarms = method.alarms_in(track.design, line, np.maximum(counts, 0))
    during = alarms[lanes, spans]
    found = during.any(axis=1)
    delays = during.argmax(axis=1)[found] + 1
    return Injections(
        len(starts), int(found.sum()), int(delays.sum()), int(alarms[0, spans].any(axis=1).sum())
    )
