"""Published figures beside computed ones."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gpusurv as gs
from gpusurv.engine.processes import in_processes

AGREES, MISPRINT, UNEXPLAINED = "agrees", "known misprint", "unexplained"
PAPERS_RUNS = 10_000


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("published") / f"{name}.csv")


class Estimate(NamedTuple):
    """`paper_se` is the error that the same figure has from the paper's 10,000 runs."""

    value: float
    se: float = 0.0
    paper_se: float = 0.0

    @classmethod
    def of(cls, value: float, spread: float, runs: gs.RunLengths) -> "Estimate":
        return cls(value, spread / math.sqrt(runs.replications), spread / math.sqrt(PAPERS_RUNS))

    def matches(self, figure: float, rounding: float) -> bool:
        return abs(self.value - figure) <= 4 * math.hypot(self.se, self.paper_se) + rounding


def arl(runs: gs.RunLengths) -> Estimate:
    return Estimate.of(runs.arl, runs.sdrl, runs)


def sdrl(runs: gs.RunLengths) -> Estimate:
    fourth = float((runs.lengths - runs.arl) ** 4 @ np.diff(runs.cdf, prepend=0))
    return Estimate.of(
        runs.sdrl, math.sqrt(max(fourth - runs.sdrl**4, 0)) / (2 * runs.sdrl or 1), runs
    )


def weighted(parts: list[Estimate], weights: Any) -> Estimate:
    """The paper's parts are independent. Ours share their random numbers, so their errors add."""
    values, ours, papers = np.transpose(parts) * weights / np.sum(weights)
    return Estimate(float(values.sum()), float(ours.sum()), float(np.linalg.norm(papers)))


class Drawing(NamedTuple):
    """A figure: `y` against `x` in a table, with a line for each `line`, in a grid of panels.

    `labels` are those of the axes. With none for y, each panel's is its value of `across`.
    The lines named in `dashed` and `dots` are drawn so. `kind` may also be boxes, or a cloud in
    three dimensions whose third is `across`.
    """

    name: str
    title: str
    table: str
    x: str
    y: str
    line: str
    labels: tuple[str, ...]
    across: str | None = None
    down: str | None = None
    log: bool = False
    kind: str = "lines"
    dashed: tuple[str, ...] = ()
    dots: tuple[str, ...] = ()


def for_each(work: Callable[[Any, Any], Any], items: Sequence[Any], options: Any) -> list[Any]:
    """`work(options, item)`, in a process for each core if the study is large."""
    engine = options["backend"]
    if engine.cores < 2 or options["replications"] < 2000:
        return [work(options, item) for item in items]
    own = {**options, "backend": engine.for_one_core()}
    return list(in_processes(functools.partial(work, own), items, min(engine.cores, len(items))))


@dataclasses.dataclass(repr=False)
class Reproduction:
    """
    Attributes
    ----------
    cells : pandas frame
        Each published figure, the computed one and a verdict. It agrees if the two are within four
        combined standard errors and the rounding. `corrected` is the figure once a misprint is
        mended.
    tables : dict of pandas frame
        The numbers behind the paper's plots, and further results.
    notes : list of str
        What was assumed.
    """

    paper: str
    replications: int
    seed: int
    backend: str = ""
    tables: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    drawings: list[Drawing] = dataclasses.field(default_factory=list)
    _rows: list[dict[str, Any]] = dataclasses.field(default_factory=list)

    def check(
        self,
        where: tuple[object, object, str, str],
        figure: float,
        computed: Estimate,
        rounding: float = 0.005,
        *,
        corrected: Estimate | None = None,
        misprint: str = "",
        remark: str = "",
    ) -> None:
        """`where` is the table, row, column and measure. A `misprint` explains a difference only if
        the `corrected` figure, where there is one, agrees."""
        verdict = AGREES if computed.matches(figure, rounding) else UNEXPLAINED
        if (
            verdict != AGREES
            and misprint
            and (not corrected or corrected.matches(figure, rounding))
        ):
            verdict = MISPRINT
        self._rows.append(
            {
                **dict(zip(("table", "row", "column", "measure"), map(str, where), strict=True)),
                "published": figure,
                "computed": computed.value,
                "se": computed.se,
                "corrected": corrected.value if corrected else math.nan,
                "verdict": verdict,
                "note": {AGREES: "", MISPRINT: misprint, UNEXPLAINED: remark}[verdict],
            }
        )

    def draw(self, drawing: Drawing, table: pd.DataFrame | None = None) -> None:
        if table is not None:
            self.tables[drawing.table] = table.reset_index(drop=True)
        self.drawings.append(drawing)

    @property
    def cells(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows)

    @property
    def verdicts(self) -> dict[str, int]:
        return {
            v: sum(row["verdict"] == v for row in self._rows)
            for v in (AGREES, MISPRINT, UNEXPLAINED)
        }

    def to_dict(self) -> dict[str, Any]:
        names = ("paper", "verdicts", "notes", "replications", "seed", "backend")
        tables = {
            name: table.astype({"date": str} if "date" in table else {}).to_dict("records")
            for name, table in self.tables.items()
        }
        return {
            **{name: getattr(self, name) for name in names},
            "cells": self._rows,
            "tables": tables,
        }

    def __repr__(self) -> str:
        return f"Reproduction({self.paper!r}, {self.verdicts})"
