"""One self-contained page to send: the latest period, all streams, episodes, then each stream."""

import base64
import hashlib
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

import gpusurv
from gpusurv.baseline.diagnostics import diagnose
from gpusurv.common import text
from gpusurv.data import calendar
from gpusurv.designs.streams import Designs, calibrations
from gpusurv.monitoring.monitor import Monitoring
from gpusurv.monitoring.track import Track
from gpusurv.report import drawing, words
from gpusurv.report.overview import UNCHECKED, Overview

_TEMPLATES = Path(__file__).with_name("templates")
_URGENCY = ("alarm", "ongoing", "silent", "missing", "unjudged", "ok")
_POINTS = 250_000  # In all the plots together, which keeps the page to a few megabytes.
_CELLS = {"daily": 28, "weekly": 26, "monthly": 24}
_MOST_EPISODES, _MOST_TESTED = 1000, 20


def _stream(track: Track, s: int, streams: int) -> dict[str, Any]:
    line, name, end = track.line, track.names[s], len(track.line.counts)
    known = np.flatnonzero(~np.isnan(line.counts[: line.shown, s])).min(initial=line.shown)
    first = max(
        line.shown - calendar.YEAR[line.frequency], known, end - max(_POINTS // streams, 30)
    )
    counts, expected = line.counts[first:, s], track.expected[0, first:-1, s]
    thresholds = np.where(np.arange(end) >= line.shown, track.thresholds[:-1, s], np.nan)[first:]
    thresholds[thresholds == 0] = np.nan  # A chart that looks for falls alarms at 0 too.
    recent = slice(-min(_CELLS[line.frequency], end - max(line.shown, first)), None)
    small = slice(-_CELLS[line.frequency], None)
    baseline = track.design.baseline and track.design.baseline[name]
    latest, status = track.latest()[s], track.status[first:, s]
    return {
        **latest,
        "urgency": _URGENCY.index(latest["status"]),
        "ratio": latest["observed"] / max(latest["expected"], 0.5),
        "design": track.design,
        "scale": drawing.Scale.around(counts, expected, thresholds),
        "lines": (counts, expected, thresholds),
        "small": drawing.Scale.around(counts[small], expected[small], thresholds[small]),
        "small_lines": (counts[small], expected[small], thresholds[small]),
        "heat": drawing.heat(counts[recent], expected[recent], thresholds[recent], status[recent]),
        "heat_dates": line.dates[:-1][recent],
        "history": max(line.start - first, 0),
        "dates": [
            words.short_period(line.dates[t], line.frequency)
            for t in (first, (first + end) // 2, end - 1)
        ],
        "alarms": [
            (t, a)
            for a in track.alarms
            if name in a.drivers and (t := line.index(a.date) - first) >= 0
        ],
        "gaps": np.flatnonzero(
            np.isnan(counts)
            | np.isin(status, ("unjudged", "silent")) & (np.arange(first, end) >= line.shown)
        ),
        "next": words.upcoming(track.upcoming()[s]),
        "fit": baseline and {**baseline.only.terms.summary(), "periods": int(baseline.used.sum())},
        "tests": diagnose(baseline).tests if baseline and streams <= _MOST_TESTED else (),
        "promise": list(words.promise(track.design)),
    }


def page(found: Monitoring) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=text.number,
        expected=words.expected,
        when=lambda date: words.short_period(date, found.frequency),
    )
    count = len(found.latest)
    streams = [_stream(track, s, count) for track in found.results for s in range(len(track.names))]
    streams.sort(key=lambda s: (s["urgency"], -np.nan_to_num(s["ratio"])))
    design, first = found.design, calibrations(found.design)[0]
    promise = list(words.promise(first))
    if isinstance(design, Designs) and len(design) > 1:
        promise = words.promise_of_all(design)
    script = (_TEMPLATES / "sort.js").read_text(encoding="utf-8")
    several = len(first.chart.members) > 1
    return environment.get_template("report.html").render(
        found=found,
        now=Overview.of(found),
        unchecked=UNCHECKED,
        why=lambda alarm: words.why(alarm, several),
        episodes=found.episodes[::-1][:_MOST_EPISODES],
        promise=promise,
        skipped=design.skipped if isinstance(design, Designs) else {},
        streams=streams,
        anchors={stream["stream"]: index for index, stream in enumerate(streams)},
        drawing=drawing,
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        source=words.source(first).split(" ±")[0],
        version=gpusurv.__version__,
    )
