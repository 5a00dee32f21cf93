"""One self-contained page to send: a summary, what needs attention, and then all the rest."""

import base64
import dataclasses
import datetime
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
from gpusurv.monitoring.cautions import count_columns
from gpusurv.monitoring.frames import frame_of
from gpusurv.monitoring.overview import IN_THE_HEADLINE, RECENT, STATUSES
from gpusurv.monitoring.periods import Periods
from gpusurv.monitoring.result import Monitoring
from gpusurv.report import drawing, picture, templating, words
from gpusurv.report import map as area_map
from gpusurv.report.summary import Summaries, furthest_above

TITLE = "Surveillance report"
# These keep the page to a few megabytes. Every stream that needs attention has its picture anyway.
_MOST_PICTURES, _MOST_EPISODES = 500, 200
_MOST_TESTED = 20  # Streams whose fit is described and tested.
_MOST_UNFOLDED = 24  # Pictures of quiet streams that are shown without a click.
_FRESH = 2  # Periods. The page says how old its counts are if they are older.


@dataclasses.dataclass(frozen=True)
class _Stream:
    row: dict[str, Any]
    anchor: str
    badge: str
    colour: str
    sentences: list[str]
    picture: picture.Picture


def _streams(found: Monitoring) -> list[_Stream]:
    """The most urgent first."""
    summaries = Summaries(found.overview)
    pictures = {one.name: one for one in picture.pictures(frame_of(found), recent=True)}
    streams = []
    for place, row in enumerate(found.overview.rows):
        badge, colour = summaries.badge(row)
        streams.append(
            _Stream(
                row=row,
                anchor=f"s{place}",
                badge=badge,
                colour=colour,
                sentences=list(summaries.sentences(row)),
                picture=pictures[row["stream"]],
            )
        )
    return streams


def _featured(found: Monitoring, urgent: list[_Stream]) -> list[_Stream]:
    """Those that get a picture. A cluster has one, of its worst area, beside the map."""
    if found.map is None:
        return urgent
    now = found.overview
    leading = {alarm.stream for alarm in [*now.new, *now.news.restored, *now.silenced]}
    leading |= {one.stream for one in now.open} | {one.stream for one in now.news.withdrawn}
    return [s for s in urgent if s.row["stream"] in leading or s.row["status"] in IN_THE_HEADLINE]


def _by_badge(streams: list[_Stream]) -> dict[str, list[_Stream]]:
    groups: dict[str, list[_Stream]] = {}
    for stream in streams:
        groups.setdefault(stream.badge, []).append(stream)
    return groups


def _source(found: Monitoring) -> str:
    """The file's name without its folder, which is no business of the page's readers."""
    table = found.table
    names = ["standard input" if path == "/dev/stdin" else Path(path).name for path in table.paths]
    parts = [text.some(names, 3) or "a table in memory"]
    if table.reading.sheet:
        parts.append(f"sheet {text.some(table.reading.sheet, 3)}")
    if columns := count_columns(table):
        parts.append(f"column {text.some(columns, 3)}")
    if table.reading.where:
        parts.append(f"rows with {text.some(table.reading.where, 5)}")
    if table.reported_until is not None:
        parts.append(
            f"as reported by {Periods(found.frequency, spelled=True).day(table.reported_until)}"
        )
    return ", ".join(parts)


def _age(found: Monitoring, today: datetime.date) -> int:
    """In periods, or 0 if the counts are fresh."""
    last = found.counted_dates[-1]
    age = int(calendar.position(np.datetime64(today), last, found.frequency))
    return age if age > _FRESH else 0


def _promise(found: Monitoring) -> list[str]:
    design = found.design
    sentences = list(words.promise(calibrations(design)[0]))
    if isinstance(design, Designs) and len(design) > 1:
        sentences = words.promise_of_all(design)
    if found.fixed:
        sentences.append(words.on_top_of_the_promise(found.fixed))
    return sentences


def _fits(found: Monitoring) -> list[dict[str, Any]]:
    """For the technical notes. Many streams get only their limits."""
    few, fits = len(found.latest) <= _MOST_TESTED, []
    for track in found.results[:_MOST_PICTURES]:
        design = track.design
        fit: dict[str, Any] = {"names": track.names, "design": design, "baselines": []}
        fit["promise"] = list(words.promise(design)) if few else []
        if few and design.baseline and design.details is None:
            for name, own in zip(track.names, design.baseline.names, strict=True):
                baseline = design.baseline[own]
                summary = {**baseline.only.terms.summary(), "periods": int(baseline.used.sum())}
                fit["baselines"].append(
                    {**summary, "name": name, "tests": diagnose(baseline).tests}
                )
        fits.append(fit)
    return fits


def _environment(periods: Periods) -> jinja2.Environment:
    environment = templating.environment()
    environment.filters.update(date=periods.date)
    environment.globals.update(
        drawing=drawing,
        periods=periods,
        colours=picture.COLOURS,
        statuses=STATUSES,
        not_checked=lambda status: np.isin(status, picture.NOT_CHECKED),
        where=np.flatnonzero,
        marks_in=picture.marks_in,
    )
    return environment


def page(found: Monitoring, title: str | None = None) -> str:
    now, today, streams = found.overview, datetime.date.today(), _streams(found)
    names = set(now.needing_attention)
    urgent = [stream for stream in streams if stream.row["stream"] in names]
    quiet = [stream for stream in streams if stream.row["stream"] not in names]
    featured = _featured(found, urgent)
    pictured = quiet if len(streams) <= _MOST_PICTURES else []
    if found.map is not None:  # The map speaks for the quiet areas.
        areas = set(found.map.names)
        pictured = [stream for stream in quiet if stream.row["stream"] not in areas]
    script = (templating.TEMPLATES / "sort.js").read_text(encoding="utf-8")
    template = _environment(Periods(found.frequency, spelled=True)).get_template("report.html")
    return template.render(
        title=title or TITLE,
        found=found,
        now=now,
        furthest_above=furthest_above(now),
        today=today,
        age=_age(found, today),
        source=_source(found),
        recent=RECENT[found.frequency],
        streams=streams,
        urgent=urgent,
        featured=featured,
        map=area_map.section(found),
        by_badge=_by_badge(urgent),
        quiet=quiet,
        pictured=pictured,
        unfolded=len(pictured) <= _MOST_UNFOLDED,
        anchors={stream.row["stream"]: stream.anchor for stream in [*featured, *pictured]},
        episodes=found.episodes[::-1][:_MOST_EPISODES],
        promise=_promise(found),
        fits=_fits(found),
        skipped=found.design.skipped if isinstance(found.design, Designs) else {},
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        simulation=words.source(calibrations(found.design)[0]).split(" ±")[0],
        version=gpusurv.__version__,
    )
