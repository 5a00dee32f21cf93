"""Each stream's counts against earlier years, its usual range and its threshold."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates as mdates
from matplotlib.figure import Figure

from gpusurv.common.errors import InputError
from gpusurv.common.text import number, printable
from gpusurv.monitoring.periods import Periods
from gpusurv.report import figures
from gpusurv.report.figures import grid, label
from gpusurv.report.picture import COLOURS, NOT_CHECKED, Picture, pictures

ON_A_PAGE = 12
_LETTERS_AN_INCH = 11  # Of the headline.
_HEADLINE_INCHES = 0.2  # For each of its lines.
_LEGEND_COLUMNS = 6
_LIMITS_SHOWN = 3  # One huge outbreak would flatten a statistic, so it is cut off this far above.


def _lines(axes: Any, picture: Picture) -> None:
    def draw(values: Any, words: str, colour: str, width: float, style: Any = "-") -> None:
        if not np.isnan(values).all():
            axes.plot(picture.dates, values, label=words, color=COLOURS[colour], lw=width, ls=style)

    if not np.isnan(picture.usual_high).all():
        axes.fill_between(
            picture.dates, picture.usual_high, color=COLOURS["range"], lw=0, label="usual range"
        )
    for counts in picture.earlier:
        draw(counts, "earlier years", "earlier", 0.6)
    draw(picture.usual, "usual", "usual", 1.2)
    draw(picture.expected, "expected", "expected", 1.2, (0, (1, 1.2)))
    draw(picture.threshold, "alarm threshold", "alarm", 0.8, (0, (4, 2)))
    draw(picture.complete_counts, "count", "count", 1.7)
    if picture.incomplete.any():
        draw(picture.incomplete_counts, "count so far", "count", 1.2, (0, (2, 1.5)))
    known = np.pad(~np.isnan(picture.observed), 1)
    lone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(picture.dates[lone], picture.observed[lone], ".", color=COLOURS["count"])


def _marks(axes: Any, picture: Picture) -> None:
    counts = np.nan_to_num(picture.observed)

    def mark(periods: Any, words: str, marker: str, colour: str, **style: Any) -> None:
        if periods.any():
            style = {"color": COLOURS[colour], "clip_on": False, "zorder": 4, **style}
            axes.plot(picture.dates[periods], counts[periods], marker, label=words, **style)

    mark(np.isin(picture.status, NOT_CHECKED), "not checked", "x", "unsure", ms=4)
    mark(picture.status == "high", "high", "s", "high", ms=4)
    mark(picture.status == "ongoing", "ongoing", "o", "ongoing", ms=4.5)
    mark(picture.silenced, "silenced alarm", "o", "alarm", ms=7, mfc="white")
    mark(picture.alarm & ~picture.silenced, "alarm", "o", "alarm", ms=9, mec="white")
    if (t := picture.labelled_alarm) is not None:
        on_the_left = t > len(counts) / 3
        axes.annotate(
            f"Alarm, {Periods(picture.frequency, spelled=True).date(picture.dates[t])}",
            (picture.dates[t], counts[t]),
            xytext=(-9 if on_the_left else 9, 5),
            textcoords="offset points",
            ha="right" if on_the_left else "left",
            color=COLOURS["alarm"],
            weight="bold",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5},
            zorder=5,
        ).set_in_layout(False)


def _date_axis(axes: Any) -> None:
    """Months carry their year where it changes, and at the first label."""
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8)

    def name(value: float, position: int | None) -> str:
        days = [mdates.num2date(tick) for tick in locator()]
        day = mdates.num2date(value)
        text = f"{day:%b}" if all(one.day == 1 for one in days) else f"{day.day} {day:%b}"
        shown = [one for one in days if one < day and mdates.date2num(one) >= axes.get_xlim()[0]]
        return text if shown and shown[-1].year == day.year else f"{text}\n{day.year}"

    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(name)


def _draw(axes: Any, picture: Picture, frame: pd.DataFrame) -> None:
    _lines(axes, picture)
    _marks(axes, picture)
    margin = max((picture.dates[-1] - picture.dates[0]) // 60, np.timedelta64(1, "D"))
    axes.set(ylim=picture.limits, xlim=(picture.dates[0] - margin, picture.dates[-1] + margin))
    axes.set_title(label(picture.name, 40), weight="bold")
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.yaxis.get_major_locator().set_params(integer=True, nbins=5)
    _date_axis(axes)
    complete = np.flatnonzero(~np.logical_and.accumulate(picture.incomplete[::-1])[::-1])
    t = complete[-1] if complete.size and picture.status[complete[-1]] else -1
    if status := picture.status[t]:
        words = ", ".join(filter(None, [number(float(picture.observed[t])), status]))
        if any(picture.name in alarm["drivers"] for alarm in frame.attrs.get("new", ())):
            status = "alarm"
        colour = COLOURS.get(status, COLOURS["unsure"])
        axes.set_title(f"latest: {words}", loc="right", color=colour, fontsize=9)


def draw_stream(axes: Any, frame: pd.DataFrame, name: str) -> None:
    (picture,) = pictures(frame[frame.stream == name], recent=False)
    _draw(axes, picture, frame)


def _chart(axes: Any, rows: pd.DataFrame, titles: dict[str, str]) -> None:
    for index, (name, own) in enumerate(rows.dropna(subset="limit").groupby("chart", sort=False)):
        colour, own = figures.COLOURS[index % len(figures.COLOURS)], own.drop_duplicates("date")
        limit = own.limit.max()
        top, words = limit + _LIMITS_SHOWN * (abs(limit) or 1), label(titles.get(name, name))
        axes.plot(own.date, np.clip(own.statistic, -top, top), color=colour, lw=1.2, label=words)
        if own.limit.nunique() > 1:
            axes.plot(own.date, own.limit, drawstyle="steps-mid", color=colour, ls="--", lw=1)
        else:
            axes.axhline(limit, color=colour, ls="--", lw=1)
    axes.set(title="The chart's statistic, and its limit (dashed)")
    if axes.lines:
        axes.legend(loc="upper left", fontsize=8)
    _date_axis(axes)


def monitoring_pages(frame: pd.DataFrame) -> list[list[str]]:
    """The streams of each page, with those that need attention first."""
    if frame.empty:
        raise InputError("there is no period to plot")
    alarms = frame.alarm.groupby(frame.stream, sort=False).sum()
    by_alarms = alarms.sort_values(ascending=False, kind="stable").index
    in_order = [name for name in frame.attrs.get("order", ()) if name in alarms.index]
    names = list(dict.fromkeys([*in_order, *by_alarms]))
    return [names[first : first + ON_A_PAGE] for first in range(0, len(names), ON_A_PAGE)]


def add_headline(figure: Figure, frame: pd.DataFrame, note: str = "") -> None:
    """It speaks of all streams and of the latest period, so a part of a frame gets none."""
    latest, lines = frame.attrs.get("latest"), []
    width, height = figure.get_size_inches()
    if latest and len(latest) == frame.stream.nunique() and (frame.date == latest[0]["date"]).any():
        lines = textwrap.wrap(printable(frame.attrs["headline"]), int(_LETTERS_AN_INCH * width))
    if note:
        lines.append(note)
    if lines:
        figure.set_size_inches(width, height + _HEADLINE_INCHES * len(lines))
        figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=10.5)


def monitoring_plot(frame: pd.DataFrame, names: list[str], note: str = "") -> Figure:
    statistic = frame.attrs.get("joint", False) or len(names) == 1
    count = len(names) + statistic
    columns = 1 if count <= 3 else 2 if count <= 6 else 3
    rows = -(-count // columns)
    figure, panels = grid(
        rows,
        columns,
        height=1 + 2.2 * rows,
        width=9 if columns == 1 else 12,
        height_ratios=[5, 2] if len(names) == 1 else None,
    )
    entries, left = dict[str, Any](), list(panels.flat)
    own = frame[frame.stream.isin(names)]
    drawn = {picture.name: picture for picture in pictures(own, recent=False)}
    for name in names:
        axes = left.pop(0)
        _draw(axes, drawn[name], frame)
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if statistic:
        axes = left.pop(0)
        _chart(axes, own, frame.attrs.get("titles", {}))
        axes.set_xlim(panels[0, 0].get_xlim())
    for axes in left:
        axes.remove()
    if entries:
        handles, labels = list(entries.values())[::-1], list(entries)[::-1]
        figure.legend(handles, labels, loc="outside lower center", ncols=_LEGEND_COLUMNS)
    add_headline(figure, frame, note)
    return figure
