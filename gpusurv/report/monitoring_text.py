"""What `monitor` prints: the latest period first, on one screen however many streams there are."""

from typing import TYPE_CHECKING, Any

from gpusurv.common.text import plural, some
from gpusurv.report import words
from gpusurv.report.overview import UNCHECKED, Overview
from gpusurv.report.terminal import say, table

if TYPE_CHECKING:
    from gpusurv.monitoring.monitor import Monitoring

_ROWS = 14  # Shared by the tables.


def _counts(row: dict[str, Any]) -> dict[str, Any]:
    shown = {name: row[name] for name in ("stream", "observed", "expected", "threshold")}
    return {**shown, "expected": words.expected(row["expected"])}


def _rise(row: dict[str, Any]) -> dict[str, Any]:
    alarm, rise = row["alarm"], row["episode"] or row["alarm"]
    return {
        **_counts(row),
        "since": rise.start,
        "excess": round(rise.excess),
        "why": alarm and words.why(alarm, row["several"]),
    }


def _limited(title: str, rows: list[dict[str, Any]], most: int | None) -> None:
    if rows:
        table(
            rows[:most],
            title + (f" ({most} of {len(rows):,})" if len(rows[:most]) < len(rows) else ""),
        )


def monitoring(found: "Monitoring", *, everything: bool) -> None:
    if everything:
        frame = found.frame().drop(columns=["start", "excess", "alarm"])
        table(frame.assign(date=frame.date.astype(str)).to_dict("records"))
    now, latest = Overview.of(found), found.latest
    several = any(len(track.design.chart.members) > 1 for track in found.results)
    say(f"{now.period[:1].upper()}{now.period[1:]}: {now.headline}", "", style="bold")
    most: list[Any] = [min(len(now.alarms), _ROWS - min(len(now.open), 4))]
    most += [min(len(now.open), _ROWS - most[0])]
    most = [None] * 3 if everything else [*most, min(_ROWS - sum(most), 8)]
    for title, rows, own in zip(
        ("New alarms", "Open episodes"), (now.alarms, now.open), most, strict=False
    ):
        _limited(title, [_rise({**row, "several": several}) for row in rows], own)
    for status, names in now.unchecked.items():
        say(
            f"{status.capitalize()} ({UNCHECKED[status]}): "
            f"{some(names, len(names) if everything else 3)}"
        )
    say(*filter(None, [now.rest]), "")
    if len(latest) <= 3 and now.clear:
        table(
            [{**_counts(row), "status": row["status"]} for row in latest if row["status"] == "ok"]
        )
    episodes = [
        {
            "stream": one.stream,
            "start": one.start,
            "first alarm": one.first_alarm,
            "peak": one.peak,
            "at peak": one.peak_count,
            "excess": round(one.excess),
            "silenced": one.silenced,
        }
        for one in reversed(found.episodes)
        if not one.open
    ]
    if everything or most[2] > 3:
        _limited("Earlier episodes", episodes, most[2] and most[2] - 3)
    judged = sum(
        track.findings.judged[track.shown].any() and (track.status[track.shown] != "missing").any()
        for track in found.results
    )
    span = f"{len(found.dates):,} {found.frequency} periods, {found.dates[0]} to {found.dates[-1]}"
    count = (
        plural(len(found.alarms), "alarm")
        if found.alarms
        else "No alarms"
        if judged
        else "Nothing judged"
    )
    say(f"{count} in {span}." + ("" if everything else " --all shows every period."))
    for one in found.upcoming() if everything or len(latest) <= 3 else ():
        if sentence := words.upcoming(one):
            say(f"{one['stream']}: {sentence}" if len(latest) > 1 else sentence)
