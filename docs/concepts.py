"""Draws concepts.png from the example's district of Riverside: `python docs/concepts.py`."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import gpusurv as gs
from gpusurv.examples.districts import districts

RED, ORANGE, BLUE, GREEN = "#c8102e", "#e07b00", "#3b78b5", "#00796b"


def label(axes: Axes, text: str, at: tuple[str, float], to: tuple[str, float], colour: str) -> None:
    axes.annotate(
        text,
        (pd.Timestamp(to[0]), to[1]),
        (pd.Timestamp(at[0]), at[1]),
        color=colour,
        arrowprops={"arrowstyle": "-", "color": colour, "linewidth": 0.8, "relpos": (1, 0.5)},
    )


counts = gs.read_counts(districts(), by="district")[["Riverside"]]
rows = gs.monitor(gs.calibrate(counts, arl0=260, until="2024-12-31"), counts).set_index("date")
alarm = str(rows.index[rows.alarm][-1].date())
figure = Figure(figsize=(10, 6.5), layout="constrained")
top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])

top.fill_between(rows.index, 0, rows.usual_high, color="#dbe9f6")
top.plot(rows.usual, color=BLUE)
top.plot(rows.expected, color=GREEN, linestyle=":")
top.plot(rows.threshold[:alarm], color=RED, linestyle="--", linewidth=1)
top.plot(rows.observed, color="black")
top.plot(rows.observed[rows.status == "ongoing"], "o", color=ORANGE)
top.plot(rows.observed[rows.alarm], "o", color=RED, markersize=9)
top.set(ylabel="cases a week", title="One stream: its counts, and what they are compared with")
for text, column, at, date, colour in (
    ("an open episode: ongoing", "observed", ("2025-07-10", 88), "2025-10-06", ORANGE),
    ("an alarm: the count reaches its threshold", "observed", ("2025-05-20", 72), alarm, RED),
    ("the threshold, in cases", "threshold", ("2025-03-01", 60), "2025-05-26", RED),
    ("the top of the usual range", "usual_high", ("2025-01-08", 45), "2025-04-14", BLUE),
    ("usual, from earlier years", "usual", ("2025-05-01", 5), "2025-07-14", BLUE),
    ("expected: the forecast", "expected", ("2025-07-25", 5), "2025-10-06", GREEN),
):
    label(top, text, at, (date, rows[column][date]), colour)

limit = rows.limit.iloc[0]
bottom.plot(rows.statistic[:alarm], color="black")
bottom.axhline(limit, color=RED, linestyle="--", linewidth=1)
bottom.plot(rows.statistic[rows.alarm], "o", color=RED, markersize=9)
bottom.set(ylabel="statistic", title="The chart behind it: the evidence of a rise, and its limit")
label(
    bottom,
    "the limit, found by simulation",
    ("2025-01-08", 1.3 * limit),
    ("2025-04-14", limit),
    RED,
)
for axes in (top, bottom):
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
