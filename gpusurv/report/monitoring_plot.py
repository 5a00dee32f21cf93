"""Counts with their forecast, threshold and alarms."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpusurv.common.errors import InputError
from gpusurv.report.figures import ALARM, COLOURS, QUIET, date_axis, grid, label

ON_A_PAGE = 12


def _counts(axes: Any, name: str, rows: pd.DataFrame, before: dict[str, Any]) -> None:
    own = rows.drop_duplicates("date")
    earlier = {key: before.get(key, {}).get(name, []) for key in ("observed", "expected")}
    dates = np.append(
        np.array(
            before["dates"][-len(earlier["observed"]) :] if earlier["observed"] else [],
            dtype="M8[D]",
        ),
        own.date.to_numpy("M8[D]"),
    )
    counts, expected = (np.append(earlier[key], own[key]) for key in ("observed", "expected"))
    step = np.diff(dates).min() if len(dates) > 1 else np.timedelta64(1, "D")
    edges, first = np.append(dates, dates[-1] + step), len(dates) - len(own)
    if first:
        axes.axvspan(edges[0], edges[first], color="#f1f4f6", label="before", zorder=0)
    axes.stairs(np.nan_to_num(counts), edges, fill=True, color="#aab3bb", label="count")
    axes.stairs(expected, edges, baseline=None, color=COLOURS[0], linewidth=1.4, label="expected")
    top = np.nanmax([*counts, *expected, 0])
    if "threshold" in own:
        thresholds = own.threshold.where(own.threshold > 0).to_numpy(float)
        axes.stairs(
            thresholds,
            edges[first:],
            baseline=None,
            color="black",
            linestyle=(0, (3, 1.5)),
            linewidth=0.9,
            label="alarm threshold",
        )
        top = min(np.nanmax(thresholds, initial=top), 2 * top + 5)
    middle, status = step.astype("m8[h]") / 2, rows.get("status", "")
    for words, marked, marker, fill in (
        ("alarm", rows.alarm & (rows.silenced == ""), "v", ALARM),
        ("silenced alarm", rows.alarm & (rows.silenced != ""), "v", "white"),
        ("episode still open", ~rows.alarm & (status == "ongoing"), ".", ALARM),
        (
            "not checked",
            pd.Series(status, rows.index).isin(["missing", "unjudged", "silent"]),
            "x",
            QUIET,
        ),
    ):
        if marked.any():
            colour = QUIET if marker == "x" else ALARM
            axes.plot(
                rows.date[marked] + middle,
                rows.observed[marked].fillna(0),
                marker,
                color=colour,
                mfc=fill,
                ms=5 if marker == "x" else 7,
                label=words,
                clip_on=False,
            )
    axes.set(
        title=label(name, 40),
        xlim=(edges[0], edges[-1]),
        ylim=(np.nanmin([*counts, 0]), 1.08 * top or 1),
    )


def _chart(axes: Any, rows: pd.DataFrame, titles: dict[str, str]) -> None:
    for index, (name, own) in enumerate(rows.groupby("chart", sort=False)):
        colour, own = COLOURS[index % len(COLOURS)], own.drop_duplicates("date")
        # One huge outbreak would flatten all else, so the axis stops at a few times the limit.
        limit = own.limit.iloc[0]
        top, words = limit + 3 * (abs(limit) or 1), label(titles.get(name, name))
        axes.plot(
            own.date, np.clip(own.statistic, -top, top), color=colour, linewidth=1.2, label=words
        )
        axes.axhline(limit, color=colour, linestyle="--", linewidth=1)
    axes.set(title="The chart's statistic, and its limit (dashed)")
    axes.legend(loc="upper left", fontsize=8)


def monitoring_pages(frame: pd.DataFrame) -> list[list[str]]:
    """The streams of each page: those that are alarming now first, then by their alarms."""
    if frame.empty:
        raise InputError("there is no period to plot")
    now = (frame.date == frame.date.max()) & (frame.alarm | (frame.get("status", "") == "ongoing"))
    weights = (frame.alarm + len(frame) * now).groupby(frame.stream, sort=False).sum()
    names = list(
        weights.index
        if len(weights) <= ON_A_PAGE
        else weights.sort_values(ascending=False, kind="stable").index
    )
    return [names[first : first + ON_A_PAGE] for first in range(0, len(names), ON_A_PAGE)]


def monitoring_plot(frame: pd.DataFrame, names: list[str], title: str = "") -> Figure:
    statistic = frame.attrs.get("joint", False) or len(names) == 1
    count = len(names) + statistic
    columns = 1 if count <= 3 else 2 if count <= 6 else 3
    rows = -(-count // columns)
    figure, panels = grid(
        rows,
        columns,
        1.2 + 2 * rows,
        9 if columns == 1 else 12,
        sharex=True,
        height_ratios=[2, 1] if len(names) == 1 else None,
    )
    entries, left = dict[str, Any](), list(panels.flat)
    for name in names:
        axes = left.pop(0)
        _counts(axes, name, frame[frame.stream == name], frame.attrs.get("before", {}))
        entries.update(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if statistic:
        _chart(left.pop(0), frame[frame.stream.isin(names)], frame.attrs.get("titles", {}))
    for axes in left:
        axes.remove()
    for axes in figure.axes[-columns:]:
        date_axis(axes)
        axes.tick_params(labelbottom=True)
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=len(entries)
    )
    if title:
        figure.suptitle(title)
    return figure
