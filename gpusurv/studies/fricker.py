"""Fricker, Knitt and Hu (2008): directional MCUSUM and MEWMA on adaptive regression residuals."""

from typing import Any

import numpy as np
import pandas as pd

import gpusurv as gs
from gpusurv.studies import applications
from gpusurv.studies.reproduction import Drawing, Estimate, Reproduction

CHARTS = {"MCUSUM": gs.Mcusum(k=0.74), "MEWMA": gs.Mewma(weight=0.2)}
OUTBREAKS = [gs.Outbreak(peak, duration) for peak in (9, 22.5, 45) for duration in range(3, 16, 2)]
# Section 4 prints each chart's limits under the other's name.
_RANGES = {"MCUSUM": (4.57, 4.78), "MEWMA": (3.25, 3.31)}
_PLAIN = {"MCUSUM": 4.6, "MEWMA": 3.25}
_MEASURES = {"atfos": "ATFS given a true signal, in days", "missed": "fraction missed"}
_DURATION = "outbreak duration D, in days"
_SWAPPED = "section 4 swaps the two charts' limits"


def _limit(name: str, limit: float, replications: int) -> Estimate:
    """1% in the ATFS, the paper's error, is about 0.012 in the MCUSUM's limit and 0.004 in the
    MEWMA's."""
    error = {"MCUSUM": 0.012, "MEWMA": 0.004}[name]
    return Estimate(limit, error * 100 / replications**0.5, error)


def _check_limits(
    found: Reproduction, row: str, limits: dict[str, float], ranges: dict[str, Any]
) -> None:
    ours = {name: _limit(name, limit, found.replications) for name, limit in limits.items()}
    for name, other in (("MCUSUM", "MEWMA"), ("MEWMA", "MCUSUM")):
        low, high = np.resize(ranges[other], 2)
        figure, rounding = round((low + high) / 2, 3), (high - low) / 2 + 0.005
        found.check(
            ("section 4", row, name, "limit"),
            figure,
            ours[name],
            rounding,
            corrected=ours[other],
            misprint=_SWAPPED,
        )


def _figure_1(found: Reproduction) -> None:
    choice = gs.choose_window(gs.Sinusoidal(scenario=1), seed=found.seed)
    found.tables["figure 1"] = choice.errors.reset_index().melt(
        "window", var_name="form", value_name="squared error"
    )
    title = "Average squared residuals of linear and quadratic models, in scenario 1."
    labels = "sliding baseline n, in days", "average squared residual"
    found.draw(Drawing("figure 1", title, "figure 1", "window", "squared error", "form", labels))
    found.check(("figure 1", "scenario 1", choice.form, "window"), 30, Estimate(choice.window), 5)


def _figure_2(found: Reproduction, options: Any) -> None:
    rivals = {f"k={k:g}": gs.Mcusum(k=k) for k in (0.4, 0.6, 0.9, 1.2)}
    offsets, model = np.linspace(0.1, 2, 20).round(1).tolist(), gs.MultivariateNormal(mean=[0] * 4)
    compared = gs.compare({**CHARTS, **rivals}, model, 100, offsets=offsets, **options)
    _check_limits(
        found, "no season", {n: compared.charts[n].limits[0] or 0 for n in CHARTS}, _PLAIN
    )
    table = compared.table.replace({"chart": {"MCUSUM": "k=0.74"}})
    mewma = table[table.chart == "MEWMA"].set_index("offset").arl
    table = table.assign(**{"over the MEWMA's": table.arl / table.offset.map(mewma).to_numpy()})
    found.tables["figure 2"] = table.loc[
        table.chart != "MEWMA", ["chart", "offset", "arl", "se", "over the MEWMA's"]
    ]
    title = "The MCUSUM for several k, against the MEWMA with a weight of 0.2."
    labels = "shift of each mean, in standard deviations", "MCUSUM's ATFS over the MEWMA's"
    found.draw(
        Drawing("figure 2", title, "figure 2", "offset", "over the MEWMA's", "chart", labels)
    )
    gap = 100 * (table.loc[table.chart == "k=0.74", "over the MEWMA's"] - 1).abs().max()
    error = Estimate(gap, 100 / found.replications**0.5, 1)
    found.check(("figure 2", "k=0.74", "MCUSUM", "largest gap, %"), 5, error, 0.5)


def _performance(found: Reproduction, name: str, title: str, symbol: str, rows: Any) -> None:
    table = (
        found.tables[name]
        .rename(columns=_MEASURES)
        .assign(panel=[f"{symbol} = {v:g}" for v in rows])
    )
    table = table.melt(["panel", "chart", "duration"], list(_MEASURES.values()), "measure")
    found.draw(
        Drawing(
            name,
            title,
            f"{name} drawn",
            "duration",
            "value",
            "chart",
            (_DURATION,),
            "measure",
            "panel",
        ),
        table,
    )


def run(found: Reproduction, options: Any) -> None:
    _figure_1(found)
    _figure_2(found, options)
    limits, grids = [], []
    for scenario in range(1, 7):
        window = 40 if scenario == 2 else 45
        charts = {name: gs.Adaptive(chart, window) for name, chart in CHARTS.items()}
        compared = gs.compare(
            charts, gs.Sinusoidal(scenario), atfs=100, outbreaks=OUTBREAKS, **options
        )
        own = {name: chart.limits[0] or 0 for name, chart in compared.charts.items()}
        _check_limits(found, f"scenario {scenario}", own, _RANGES)
        limits.append({"scenario": scenario, "window": window, **own})
        shapes = pd.DataFrame(
            [(scenario, o.peak, o.duration) for o in OUTBREAKS] * 2,
            columns=["scenario", "peak", "duration"],
        )
        grids.append(shapes.join(compared.table.drop(columns="outbreak")))
    grid = found.tables["outbreaks"] = pd.concat(grids, ignore_index=True)
    found.tables["limits"] = pd.DataFrame(limits)
    found.tables["figure 3"] = grid[grid.scenario == 4]
    found.tables["figure 4"] = grid[(grid.scenario % 2 == 1) & (grid.peak == 22.5)]
    _performance(
        found,
        "figure 3",
        "Scenario 4, for three sizes of outbreak M.",
        "M",
        found.tables["figure 3"].peak,
    )
    amplitudes = found.tables["figure 4"].scenario.map({1: 80, 3: 20, 5: 0})
    _performance(
        found, "figure 4", "Noise of 30 and M = 22.5, for three amplitudes A.", "A", amplitudes
    )
    for measure, label in _MEASURES.items():
        labels = _DURATION, label
        title = "Every scenario and size of outbreak."
        found.draw(
            Drawing(
                f"all scenarios {measure}",
                title,
                "outbreaks",
                "duration",
                measure,
                "chart",
                labels,
                "peak",
                "scenario",
            )
        )
    applications.fricker(found, options, CHARTS)
    for row in grid.query("scenario == 4 and peak == 9 and duration == 3").itertuples():
        where = ("section 5.1", "peak 9, duration 3", row.chart)
        found.check((*where, "detected"), 0.3, Estimate(1 - row.missed, row.missed_se), 0.05)
        found.check((*where, "ATFOS"), 2, Estimate(row.atfos, row.atfos_se), 0.5)
    found.notes += [
        "The MEWMA's limit is on the square root of its quadratic form. "
        "Errors are divided by their own "
        "standard deviation, and runs start on a random day. The windows, "
        "45 days and 40 in scenario 2, "
        "are chosen to fit: the paper gives only their range.",
        "The paper gives its limits as a range, whose middle is shown, "
        "and its figures only as plots.",
    ]
