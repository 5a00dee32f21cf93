"""One stream's history with its fitted means. What the fit left out or levelled is shaded."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpusurv.baseline.baseline import Baseline
from gpusurv.data import calendar
from gpusurv.report.figures import ALARM, COLOURS, QUIET, date_axis, grid, label

_BLUE, _GREEN = COLOURS[0], COLOURS[2]
_SHADE = 0.15  # Its opacity.


def draw_history(axes: Any, baseline: Baseline) -> None:
    name, dates = baseline.only.name, baseline.history.dates
    means = baseline.training.means[:, 0].copy()
    axes.plot(dates, baseline.history.values[:, 0], color=QUIET, linewidth=0.8, label="counts")
    for stretch in baseline.set_aside:
        first, last = np.array([stretch.first, stretch.last], dtype="M8[D]")
        colour, text = (ALARM, "left out") if stretch.level is None else (_GREEN, "its own level")
        end = calendar.advance(last, 1, baseline.frequency)
        axes.axvspan(first, end, color=colour, alpha=_SHADE, linewidth=0, label=text)
        if stretch.why == "old":
            means[dates <= last] = np.nan
    axes.plot(dates, means, color=_BLUE, label="fitted")
    handles, texts = axes.get_legend_handles_labels()
    once_each = dict(zip(texts, handles, strict=True))
    axes.legend(once_each.values(), once_each, ncols=len(once_each))
    axes.set(title=label(name), ylim=(0, None))
    date_axis(axes)


def history_plot(baseline: Baseline) -> Figure:
    figure, panels = grid(1, 1, 3.5)
    draw_history(panels[0, 0], baseline)
    return figure
