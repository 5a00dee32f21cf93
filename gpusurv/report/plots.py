"""A plot for each kind of result."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

from gpusurv.baseline.baseline import Baseline
from gpusurv.baseline.diagnostics import Diagnostics
from gpusurv.baseline.window import WindowChoice
from gpusurv.choosing.compare import Comparison
from gpusurv.choosing.delivered import Delivered
from gpusurv.choosing.tune import Tuning
from gpusurv.common import files
from gpusurv.common.errors import InputError
from gpusurv.limits.calibration import Calibration
from gpusurv.monitoring.backtest import Backtest
from gpusurv.report import map_plot
from gpusurv.report.figures import (
    ALARM,
    QUIET,
    grid,
    label,
    limits_by_period,
    log_axis,
    save,
    save_pages,
    styled,
    with_fonts,
)
from gpusurv.report.history_plot import draw_history, history_plot
from gpusurv.report.monitoring_plot import monitoring_pages, monitoring_plot
from gpusurv.runs.run_lengths import RunLengths
from gpusurv.runs.scenario import Change


def _run_lengths(results: Sequence[RunLengths]) -> Figure:
    figure, ((axes,),) = grid(1, 1, 4.5)
    for runs in results:
        name = f"{runs.label}: ARL {runs.arl:,.1f}"
        axes.step(runs.lengths[1:], runs.cdf[1:], where="post", label=name)
    axes.set(xscale="log", xlabel="run length, in periods", ylabel="chance of a signal by then")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend()
    return figure


def _curve(curve: pd.DataFrame) -> Figure:
    figure, ((axes,),) = grid(1, 1, 4.5)
    axes.step(curve.limit, curve.arl, where="post")
    axes.fill_between(
        curve.limit, curve.arl - 2 * curve.se, curve.arl + 2 * curve.se, step="post", alpha=0.3
    )
    axes.set(xlabel="limit", ylabel="ARL, with two standard errors")
    log_axis(axes)
    return figure


def _comparison(found: Comparison) -> Figure:
    outbreaks = "outbreak" in found.table
    measures = (
        ("missed", "missed_se", "fraction missed"),
        ("atfos", "atfos_se", "periods to the first signal"),
    )
    figure, (panels,) = grid(1, 2, 5)
    for name, rows in found.table.groupby("chart", sort=False):
        if outbreaks:
            places = [text.replace(",d", "\nd") for text in rows.outbreak]
            series = [(rows[value], rows[error]) for value, error, _ in measures]
        else:
            places = [
                Change(*pair).label.replace(" ", "\n", 1)
                for pair in zip(rows["shift"], rows.offset, strict=True)
            ]
            if "change" in rows:
                places = [label(text, 30) for text in rows.change]
            best = found.table.arl.to_numpy().reshape(-1, len(rows)).min(axis=0)
            series = [(rows.arl, rows.se), (rows.arl / best, rows.se / best)]
        for axes, (values, errors) in zip(panels, series, strict=True):
            axes.errorbar(places, values, 2 * errors, marker="o", label=label(name, 110))
    titles = (
        [title for *_, title in measures] if outbreaks else ["ARL", "ARL over the best chart's"]
    )
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title)
        axes.tick_params(axis="x", labelsize=7, labelrotation=90 if len(places) > 7 else 0)
    if not outbreaks:
        for axes in panels if max(panels[1].get_ylim()) > 5 else panels[:1]:
            log_axis(axes)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower left")
    return figure


def _tuning(found: Tuning) -> Figure:
    figure, (panels,) = grid(1, len(found.values), 4.5, sharey=True)
    tried = np.reshape(found.trials[found.parameter].tolist(), (len(found.trials), -1))
    for axes, values, best in zip(panels, tried.T, found.values, strict=True):
        axes.errorbar(
            values, found.trials[found.objective], 2 * found.trials.se, fmt="o", label="search"
        )
        axes.errorbar(
            best, found.value, 2 * found.se, fmt="D", color=ALARM, label="best, on fresh numbers"
        )
        axes.set(
            xlabel="run" if found.parameter == "warning" and axes is panels[1] else found.parameter
        )
    panels[0].set(ylabel=found.objective)
    panels[0].legend()
    return figure


def _diagnostics(found: Diagnostics) -> Figure:
    """The history with its fit, above a QQ plot of each score."""
    figure, panels = grid(3 if found.baseline else 2, 4, 7.5)
    if found.baseline:
        top, panels = panels[0], panels[1:]
        draw_history(figure.add_subplot(top[0].get_gridspec()[0, :]), found.baseline)
        for axes in top:
            axes.remove()
    for axes, (name, values) in zip(panels.flat, found.scores.items(), strict=False):
        normal = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
        axes.plot(normal, values.mean() + values.std() * normal, color=QUIET, linewidth=1)
        axes.plot(normal, np.sort(values), ".", rasterized=True)
        axes.set(title=f"{name}, p = {found.normality[name].p:.2g}")
    figure.supxlabel("normal quantile", fontsize=9)
    return figure


def _window(found: WindowChoice) -> Figure:
    figure, ((axes,),) = grid(1, 1, 4.5)
    for form, errors in found.errors.items():
        axes.plot(errors, marker="o", label=form)
    axes.axvline(
        found.window, color=QUIET, linestyle="--", label=f"chosen: {found.form}, {found.window}"
    )
    axes.set(xlabel="window, in periods", ylabel="mean squared forecast error")
    axes.legend()
    return figure


def _delivered(found: Delivered) -> Figure:
    figure, ((axes,),) = grid(1, 1, 4.5)
    axes.hist(found.arl0s, bins=25)
    axes.set(xlabel=f"true ARL0 of a design from {found.n0:,} periods", ylabel="training samples")
    return figure


def _backtest(found: Backtest) -> Figure:
    years = found.windows.groupby("first").agg(
        {"promised": "sum", "alarms": "sum", "detected": "mean"}
    )
    figure, ((each,), (total,), (power,)) = grid(3, 1, 7, sharex=True)
    when = [int(first[:4]) for first in years.index]
    each.bar(when, years.alarms, color=ALARM, label="observed")
    each.plot(when, years.promised, color="black", marker="_", label="promised")
    each.set(title=f"Alarms in each year: {found.observed} against {found.promised:.1f} promised")
    each.legend()
    promised = years.promised.cumsum()
    band = (np.ceil(special.pdtrik(q, promised)) for q in (0.025, 0.975))
    total.fill_between(
        when, *band, color=QUIET, alpha=0.3, label="95% range if they came one by one"
    )
    total.plot(when, promised, color="black")
    total.plot(when, years.alarms.cumsum(), color=ALARM, marker="o")
    total.set(title="Running total")
    total.legend()
    power.bar(when, years.detected)
    power.set(
        title=label(f"Injected outbreaks found ({found.outbreak})"),
        ylim=(0, 1),
        xlabel="monitored year",
    )
    power.xaxis.get_major_locator().set_params(integer=True)
    return figure


def _has_a_map(rows: pd.DataFrame) -> bool:
    """A part of a scan's frame is drawn stream by stream."""
    places = rows.attrs.get("map")
    return places is not None and set(places.names) <= set(rows.get("stream", ()))


def _every_page(rows: pd.DataFrame, pages: list[list[str]]) -> Iterator[Figure]:
    streams = sum(map(len, pages))
    for page, names in enumerate(pages, start=1):
        yield monitoring_plot(rows, names, f"{streams:,} streams, page {page} of {len(pages)}")


def _first_page(rows: pd.DataFrame, pages: list[list[str]]) -> Figure:
    note = ""
    if len(pages) > 1:
        streams = sum(map(len, pages))
        note = (
            f"These are the {len(pages[0])} most urgent of {streams:,} streams; a PDF has them all."
        )
    return monitoring_plot(rows, pages[0], note)


_PLOTS: dict[type, Any] = {
    Baseline: history_plot,
    Comparison: _comparison,
    Tuning: _tuning,
    Diagnostics: _diagnostics,
    WindowChoice: _window,
    Delivered: _delivered,
    Backtest: _backtest,
}


def plot(result: Any, path: files.PathLike | None = None) -> Figure:
    """A Matplotlib figure of a result, saved if a path is given.

    Parameters
    ----------
    result
        Of `monitor`, `run_length` (or a list of those), `arl_curve`, `compare`, `tune`, `diagnose`,
        `choose_window`, `delivered_arl0` or `backtest`; a design whose limit varies by period; or
        one stream's Baseline, such as a design's.
    path : path, optional
        Ending in .png, .svg or .pdf. Many streams make several pages of a PDF.

    Examples
    --------
    >>> runs = gs.run_length(gs.Cusum(limit=3), gs.Poisson(mean=9), precision=0.02)
    >>> gs.plot(runs, "runs.png").axes[0].get_xlabel()
    'run length, in periods'
    """
    listed = result if isinstance(result, list | tuple) else [result]
    with styled():
        if isinstance(result, pd.DataFrame) and _has_a_map(result):
            figure = map_plot.figure(result)
        elif isinstance(result, pd.DataFrame) and {"statistic", "alarm"} <= set(result):
            pages = monitoring_pages(result)
            if len(pages) > 1 and path is not None and files.plot_format(path) == "pdf":
                return save_pages(_every_page(result, pages), path)
            figure = _first_page(result, pages)
        elif isinstance(result, pd.DataFrame) and {"limit", "arl"} <= set(result):
            figure = _curve(result)
        elif listed and all(isinstance(one, RunLengths) for one in listed):
            figure = _run_lengths(listed)
        elif isinstance(result, Calibration) and any(result.chart.schedules):
            figure = limits_by_period(result.limits)
        elif type(result) in _PLOTS:
            figure = _PLOTS[type(result)](result)
        else:
            raise InputError(f"there is no plot of a {type(result).__name__}")
    with_fonts(figure)
    if path is not None:
        save(figure, path)
    return figure
