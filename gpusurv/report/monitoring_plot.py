"""The counts over the chart."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpusurv.common.errors import InputError
from gpusurv.report.figures import ALARM, COLOURS, QUIET, date_axis, grid, label

MOST_STREAMS = 12


def _counts(axes: Any, name: str, rows: pd.DataFrame) -> None:
    first = rows.drop_duplicates("date")
    dates = first.date.to_numpy()
    axes.vlines(
        dates, 0, first.observed, color=QUIET, linewidth=min(400 / len(dates), 8), label="observed"
    )
    axes.plot(
        dates, first.expected, color=COLOURS[0], marker="o" * (len(dates) < 2), label="expected"
    )
    for quiet, marked in rows[rows.alarm].groupby(rows.silenced != ""):
        kind, fill = ("silenced", "white") if quiet else ("alarm", ALARM)
        axes.plot(
            marked.date,
            marked.observed,
            "v",
            color=ALARM,
            mfc=fill,
            ms=7,
            label=kind,
            clip_on=False,
        )
    axes.set(title=label(name), ylabel="count", ylim=(0, None))


def _chart(axes: Any, rows: pd.DataFrame) -> None:
    members = rows.groupby("chart", sort=False)
    for index, (name, own) in enumerate(members):
        colour, alarms = COLOURS[index % len(COLOURS)], own[own.alarm]
        own = own.drop_duplicates("date")
        # One huge outbreak would flatten all else, so the axis stops at a few times the limit.
        limit = own.limit.iloc[0]
        top = limit + 3 * (abs(limit) or 1)
        axes.plot(
            own.date,
            np.clip(own.statistic, -top, top),
            color=colour,
            linewidth=1.2,
            label=label(name),
        )
        axes.axhline(limit, color=colour, linestyle="--", linewidth=1)
        axes.plot(alarms.date, np.minimum(alarms.statistic, top), "v", color=ALARM, ms=6)
    axes.set(ylabel="statistic, limit")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize=7, borderaxespad=0)


def monitoring_plot(frame: pd.DataFrame) -> Figure:
    """Of many streams, those with the most alarms."""
    if frame.empty:
        raise InputError("there is no period to plot")
    alarms = frame.groupby("stream", sort=False).alarm.sum()
    chosen = set(alarms.sort_values(ascending=False, kind="stable").index[:MOST_STREAMS])
    streams = [(name, rows) for name, rows in frame.groupby("stream", sort=False) if name in chosen]
    joint = frame.attrs.get("joint", False) or len(streams) == 1
    height = len(streams) + 1 if joint else 2 * len(streams)
    figure, panels = grid(height, 1, 1.5 + 1.6 * height, sharex=True)
    left = iter(panels.flat)
    for name, rows in streams:
        _counts(next(left), name, rows)
        if not joint:
            _chart(next(left), rows)
    if joint:
        _chart(next(left), frame)
    panels[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
    date_axis(panels[-1, 0])
    if len(streams) < len(alarms):
        figure.suptitle(f"The {len(streams)} of {len(alarms):,} streams with the most alarms")
    return figure
