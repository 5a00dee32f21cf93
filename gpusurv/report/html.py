"""One self-contained page to send: alarms first, then the promise, then each stream."""

from typing import Any

import jinja2
import numpy as np

import gpusurv
from gpusurv.baseline.diagnostics import diagnose
from gpusurv.designs.streams import Designs, calibrations
from gpusurv.monitoring.monitor import Monitoring
from gpusurv.monitoring.watch import Track
from gpusurv.report import drawing, words
from gpusurv.report.drawing import Panel


def _section(track: Track, stream: int) -> dict[str, Any]:
    name, dates = track.names[stream], track.dates[:-1]
    counts, expected = track.counts[:, stream], track.expected[0, :-1, stream]
    limits = np.array(track.design.limits)
    # One huge outbreak would flatten all else, so the axis stops at a few times the limit.
    reach = 4 * np.abs(limits).max() + 1e-9
    heights = np.clip(np.append(track.statistics, limits), -reach, reach)
    baseline = track.design.baseline and track.design.baseline[name]
    return {
        "name": name,
        "design": track.design,
        "counts": counts,
        "expected": expected,
        "members": list(zip(track.design.chart.members, track.statistics, limits, strict=True)),
        "upper": Panel.around(np.append(counts, expected), len(dates), 14, 150),
        "lower": Panel.around(heights, len(dates), 172, 250),
        "dates": [
            (t, str(dates[t]))
            for t in np.unique(np.linspace(0, len(dates) - 1, 6).astype(int)).tolist()
        ],
        "alarms": [
            (int(np.searchsorted(dates, np.datetime64(alarm.date))), alarm)
            for alarm in track.alarms
            if name in alarm.drivers
        ],
        "next": track.upcoming()[stream],
        "fit": baseline and baseline.to_dict(),
        "tests": baseline and diagnose(baseline).tests,
        "promise": list(words.promise(track.design)),
    }


def page(found: Monitoring) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gpusurv.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=words.number, driven_by=words.driven_by)
    sections = [_section(w, s) for w in found.results for s in range(len(w.names))]
    sections.sort(key=lambda section: not section["alarms"])
    design, first = found.design, calibrations(found.design)[0]
    promise = list(words.promise(first))
    if isinstance(design, Designs) and len(design) > 1:
        promise = [
            "While counts behave like the history, "
            f"expect {words.rate(design.arl0, found.frequency)} "
            f"across all {len(design):,} streams. Each stream's own figure stands under its plot."
        ]
    return environment.get_template("report.html").render(
        found=found,
        alarms=found.alarms[::-1],
        latest=sum(a.date == str(found.dates[-1]) and not a.silenced for a in found.alarms),
        joint=len(sections) > len(found.results),
        several=len(first.chart.members) > 1,
        promise=promise,
        skipped=design.skipped if isinstance(design, Designs) else {},
        sections=sections,
        anchors={section["name"]: index for index, section in enumerate(sections)},
        drawing=drawing,
        source=words.source(first).split(" ±")[0],
        version=gpusurv.__version__,
    )
