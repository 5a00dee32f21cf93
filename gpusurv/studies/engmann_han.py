"""Engmann and Han (2020), Multichart schemes for detecting changes in disease incidence."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gpusurv as gs
from gpusurv.studies import applications
from gpusurv.studies.reproduction import (
    Drawing,
    Estimate,
    Reproduction,
    arl,
    published,
    sdrl,
    weighted,
)

MODEL = gs.Poisson(mean=1)
SHIFTS = np.linspace(1.25, 3.5, 10)


def member(parameter: float, limit: float | None = None) -> gs.Chart:
    """Every weight in the paper is below 1, and every reference value above."""
    if parameter < 1:
        return gs.Ewma(weight=parameter, start=0, limit=limit)
    return gs.Cusum(score="lr", shift=parameter, limit=limit)


class Design(NamedTuple):
    """As printed: the members' limits alone and together, and their own ARL0s together."""

    arl0: int
    parameters: tuple[float, ...]
    alone: tuple[float, ...]
    together: tuple[float, ...]
    own_arl0: tuple[float, ...] = ()


TABLES = {
    1: Design(
        200,
        (1.5, 2, 2.5),
        (2.609375, 3.238342, 3.453125),
        (2.914062, 3.59375, 3.749023),
        (279.86, 280.86, 280.62),
    ),
    2: Design(
        500,
        (1.5, 2, 2.5),
        (3.430471, 4.090408, 4.331055),
        (3.794189, 4.47998, 4.744361),
        (740.57, 740.86, 741.11),
    ),
    3: Design(
        200,
        (0.1, 0.5, 0.9),
        (1.517578, 2.815918, 3.806445),
        (1.59916, 3.00625, 4.51543),
        (360.65, 360.27, 359.26),
    ),
    4: Design(
        500,
        (0.1, 0.5, 0.9),
        (1.641053, 3.102122, 4.599133),
        (1.711293, 3.00625, 4.689937),
        (899.40, 900.53, 900.22),
    ),
    5: Design(
        200,
        (0.1, 1.5, 2.5),
        (1.517578, 2.609375, 3.453125),
        (1.575862, 3.828079, 4.825815),
        (304.92, 304.31, 305.31),
    ),
    6: Design(
        500,
        (0.1, 1.5, 2.5),
        (1.641053, 3.794189, 4.744361),
        (1.699961, 3.900391, 4.825815),
        (819.18, 819.22, 820.04),
    ),
    7: Design(
        200,
        (0.1, 1.5, 2),
        (1.517578, 2.609375, 3.453125),
        (1.559829, 2.87793, 3.545212),
        (270.8328, 269.995, 270.5916),
    ),
    8: Design(
        500,
        (0.1, 1.5, 2),
        (1.641053, 3.430471, 4.090408),
        (1.687119, 3.803393, 4.482666),
        (740.0857, 739.1194, 740.4778),
    ),
}
# The design, and the ETD and ETDE of its three members and of the multi-chart.
TABLE_9 = {
    "TB arthritis": (
        Design(50, (1.1609, 1.5142, 2.1199), (0.72, 1.54, 1.1919), (0.8367187, 1.75, 2.28125)),
        (5.512, 5.119, 5.122, 5.071),
        (6.832, 6.443, 6.556, 6.405),
    ),
    "TB meningitis": (
        Design(
            50,
            (1.2632, 1.6168, 2.0211),
            (1.046875, 1.657812, 1.964062),
            (1.1375, 1.817188, 2.179652),
        ),
        (5.254, 5.175, 5.085, 5.041),
        (6.542, 6.537, 6.478, 6.372),
    ),
    "TB miliary": (
        Design(
            50,
            (1.1597, 1.5126, 3.0252),
            (0.7148438, 1.504687, 2.354688),
            (0.9222656, 1.889893, 2.591463),
        ),
        (5.505, 5.105, 4.954, 4.878),
        (6.805, 6.420, 6.370, 6.228),
    ),
}

# Limits in a header that belong to another chart, and those of Tables 1 to 4 that are meant.
_HEADERS = {
    (6, 1.5): 3.430471,
    (6, 2.5): 4.331055,
    (7, 2): 3.238342,
    ("TB arthritis", 2.1199): 1.919,
}
# Members whose limit in the multi-chart is misprinted. They are calibrated to their printed ARL0.
_MEMBERS = {4: (1,), 5: (1, 2)}
_SDRL = "the SDRL of this single CUSUM is misprinted in Table 1, and copied from there"

Runs = Callable[[gs.Chart, float], gs.RunLengths]


def _cause(table: Any, measure: str, column: str) -> str:
    if measure == "SDRL":
        return "probably misprinted, as in Table 1 at a mean of 2; the chain confirms ours"
    if column.startswith("member"):
        return "the limit is at a jump of ARL(h), and the figure lies between the two steps"
    if table == 9:
        return "Table 9 was probably run with other limits or reference values than it prints"
    return ""


class Column(NamedTuple):
    """The charts that it averages: as printed, and as meant."""

    name: str
    printed: Sequence[gs.Chart]
    meant: Sequence[gs.Chart]

    def estimate(self, charts: Sequence[gs.Chart], runs: Runs, row: str, measure: Any) -> Estimate:
        shifts = SHIFTS if row.startswith("ETD") else np.array([float(row)])
        weights = np.tile(np.ones(len(shifts)) if row == "ETDE" else shifts, len(charts))
        return weighted(
            [measure(runs(chart, shift)) for chart in charts for shift in shifts], weights
        )

    def check(
        self,
        found: Reproduction,
        runs: Runs,
        where: tuple[Any, str],
        measure: Any,
        figure: float,
        misprint: str = "",
    ) -> None:
        table, row = where
        corrected = None
        if self.printed != self.meant:
            corrected = self.estimate(self.meant, runs, row, measure)
            misprint = misprint or "a printed limit is not the one that was used"
        label = "SDRL" if measure is sdrl else row if row.startswith("ETD") else "ARL"
        computed = self.estimate(self.printed, runs, row, measure)
        found.check(
            (table, row, self.name, label),
            figure,
            computed,
            corrected=corrected,
            misprint=misprint,
            remark=_cause(table, label, self.name),
        )


def _columns(key: Any, design: Design, options: Any) -> tuple[list[Column], list[Column]]:
    """The table's five columns, and the multi-chart's members."""
    singles = [
        Column(member(p).name, [member(p, h)], [member(p, _HEADERS.get((key, p), h))])
        for p, h in zip(design.parameters, design.alone, strict=True)
    ]
    printed = list(map(member, design.parameters, design.together))
    meant = [
        gs.calibrate(chart, MODEL, design.own_arl0[m], **options).chart
        if m in _MEMBERS.get(key, ())
        else chart
        for m, chart in enumerate(printed)
    ]
    average = Column("average", [c.printed[0] for c in singles], [c.meant[0] for c in singles])
    members = [Column(f"member {a.name}", [a], [b]) for a, b in zip(printed, meant, strict=True)]
    return [
        *singles,
        average,
        Column("multi-chart", [gs.MultiChart(printed)], [gs.MultiChart(meant)]),
    ], members


def run(found: Reproduction, options: Any) -> None:
    @functools.cache
    def runs(chart: gs.Chart, shift: float) -> gs.RunLengths:
        return gs.run_length(chart, MODEL, shift=shift, **options)

    for table, cells in published("engmann_han").groupby("table"):
        columns, members = _columns(table, TABLES[table], options)
        for _, row, column, value, spread in cells.itertuples(index=False):
            columns[column].check(found, runs, (table, row), arl, value)
            if not np.isnan(spread):
                known = table in (1, 5, 7) and row == "2.00" and column < 4
                columns[column].check(found, runs, (table, row), sdrl, spread, _SDRL * known)
        for column, own in zip(members, TABLES[table].own_arl0, strict=True):
            column.check(found, runs, (table, "1.00"), arl, own)
    for disease, (design, *indices) in TABLE_9.items():
        columns = [
            c._replace(name=f"{disease}, {c.name}")
            for c in _columns(disease, design, options)[0]
            if c.name != "average"
        ]
        for column, etd, etde in zip(columns, *indices, strict=True):
            for row, value in (("1.00", design.arl0), ("ETD", etd), ("ETDE", etde)):
                column.check(found, runs, (9, row), arl, value)

    limits = []
    for table, design in TABLES.items():
        ours = gs.calibrate(
            gs.MultiChart(list(map(member, design.parameters))), MODEL, design.arl0, **options
        )
        limits.append(
            {
                "table": table,
                "printed": design.together,
                "limits": ours.limits,
                "arl0": ours.arl0,
                "se": ours.arl0_se,
            }
        )
    found.tables["multi-chart limits"] = pd.DataFrame(limits)
    arls = found.cells.query("measure == 'ARL' and table in ['1', '2', '3', '4']")
    arls = arls[~arls.column.str.startswith("member") & (arls.row != "1.00")]
    position = arls.groupby("table").column.transform(lambda names: pd.factorize(names)[0])
    lines = np.array(["first chart", "second chart", "third chart", "their average", "multi-chart"])
    curves = arls[["table", "computed"]].assign(mean=arls.row.astype(float), line=lines[position])
    title = "The delays of Tables 1 to 4, which the paper does not draw."
    labels = "mean after the change (1 in control)", "ARL, in periods"
    found.draw(
        Drawing("delays", title, "delays", "mean", "computed", "line", labels, "table", log=True),
        curves,
    )
    applications.engmann_han(found, options)
    found.notes.append(
        "Every EWMA starts at 0. Table 9's charts are run on Poisson(1) counts, as the paper's are."
    )
