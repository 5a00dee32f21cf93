"""One self-contained page to send: alarms first, then the promise, then each stream."""

from typing import Any

import jinja2
import numpy as np

import gpusurv
from gpusurv.baseline.diagnostics import diagnose
from gpusurv.monitoring.designs import Designs, calibrations
from gpusurv.monitoring.monitor import Monitoring
from gpusurv.monitoring.watch import Watched
from gpusurv.report import drawing, words
from gpusurv.report.drawing import Panel


def _section(watched: Watched, stream: int) -> dict[str, Any]:
    name, dates = watched.names[stream], watched.dates[:-1]
    counts, expected = watched.counts[:, stream], watched.expected[0, :-1, stream]
    limits = np.array(watched.design.limits)
    # One huge outbreak would flatten all else, so the axis stops at a few times the limit.
    reach = 4 * np.abs(limits).max() + 1e-9
    heights = np.clip(np.append(watched.statistics, limits), -reach, reach)
    baseline = watched.design.baseline and watched.design.baseline[name]
    return {
        "name": name,
        "design": watched.design,
        "counts": counts,
        "expected": expected,
        "members": list(zip(watched.design.chart.members, watched.statistics, limits, strict=True)),
        "upper": Panel.around(np.append(counts, expected), len(dates), 14, 150),
        "lower": Panel.around(heights, len(dates), 172, 250),
        "dates": [
            (t, str(dates[t]))
            for t in np.unique(np.linspace(0, len(dates) - 1, 6).astype(int)).tolist()
        ],
        "alarms": [
            (int(np.searchsorted(dates, np.datetime64(alarm.date))), alarm)
            for alarm in watched.alarms
            if name in alarm.drivers
        ],
        "next": watched.upcoming()[stream],
        "fit": baseline and baseline.to_dict(),
        "tests": baseline and diagnose(baseline).tests,
        "promise": list(words.promise(watched.design)),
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
