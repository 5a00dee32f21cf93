"""Alencar, Ho and Albarracin (2015): seven CUSUMs on seasonal negative binomial counts."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

import gpusurv as gs
from gpusurv.choosing.rogerson import textbook_limit
from gpusurv.common.arrays import Floats
from gpusurv.studies import applications
from gpusurv.studies.reproduction import Estimate, Reproduction, arl, published, sdrl

POPULATION, GROWTH = 917_000, 1.033  # On 1 January 2011, and in a year.


def _days(first: str, last: str) -> tuple[Floats, Floats, Any]:
    """Table 1's means, the population, and their dates."""
    dates = pd.date_range(first, last)
    t = (dates - pd.Timestamp("2011-01-01")).days.to_numpy() + 1
    people = POPULATION * GROWTH ** ((t - 1) / 365.25)
    season = -0.173 * np.cos(2 * np.pi * t / 365) - 0.045 * np.sin(2 * np.pi * t / 365)
    week = np.array([0.040, 0, 0, 0, 0, -0.158, -0.207])[dates.weekday]
    return people / 1e5 * np.exp(1.227 + season + week), people, dates


MODEL = gs.NegativeBinomial(_days("2011-01-01", "2017-12-31")[0], size=69.99)

_SINH = "computed with sinh where equation 4 has arcsinh"
_INFERRED = "the paper gives no population, and this rests on the inferred one"
_HORIZON = 20_000


def sinh(x: Floats, model: Any) -> Floats:
    size = model.size
    return math.sqrt(size) * (np.sinh(np.sqrt(x / size)) - np.sinh(np.sqrt(model.means / size)))


def _runs(score: Any, k: float, h: float, shift: float, options: Any) -> gs.RunLengths:
    chart = gs.Cusum(score=score, k=k, limit=h, shift=2 if score in ("lr", "rogerson") else None)
    if score != "arcsinh":
        return gs.run_length(chart, MODEL, shift=shift, **options)
    fewer = {
        **options,
        "replications": max(options["replications"] // (50 if shift == 1 else 5), 50),
    }
    with warnings.catch_warnings():  # Most runs are censored, which the notes say.
        warnings.simplefilter("ignore", gs.GpusurvWarning)
        return gs.run_length(chart, MODEL, shift=shift, horizon=_HORIZON, **fewer)


def _median(runs: gs.RunLengths) -> Estimate:
    """The run length is nearly exponential, whose median is as uncertain as its mean."""
    return Estimate.of(min(runs.median, _HORIZON), runs.sdrl, runs)


def _standard_error(runs: gs.RunLengths) -> Estimate:
    return Estimate(*np.divide(sdrl(runs), 100).tolist())


class _Design:
    """One (k, h) at one shift. For the arcsinh score, also with the sinh that the paper used."""

    def __init__(self, score: str, k: float, h: float, shift: float, options: Any) -> None:
        self.printed = _runs(score, k, h, shift, options)
        self.meant = _runs(sinh, k, h, shift, options) if score == "arcsinh" else None

    def check(
        self, found: Reproduction, where: Any, figure: float, measure: Any, rounding: float = 0.005
    ) -> None:
        corrected = measure(self.meant) if self.meant else None
        misprint = _SINH if self.meant else ""
        found.check(
            where,
            figure,
            measure(self.printed),
            rounding,
            corrected=corrected,
            misprint=misprint,
            remark="with sinh, every delay is short: h is probably misprinted"
            if where[1].startswith("k=0.3,")
            else _INFERRED,
        )


def _limit_rounding(h: float) -> float:
    """Half a unit in h's second decimal moves an ARL0 of 500 by about this."""
    return 500 * math.log(500) * 0.005 / h


def _table_2(found: Reproduction, options: Any) -> None:
    for row in published("alencar_2").to_dict("records"):
        name = f"k={row['k']:g}, h={row['h']:g}"
        for shift in (1, 1.25, 1.5, 1.75, 2):
            design = _Design("arcsinh", row["k"], row["h"], shift, options)
            where = (2, name, f"shift {shift:g}")
            rounding = _limit_rounding(row["h"]) if shift == 1 else 0.005
            design.check(found, (*where, "ARL"), row[f"arl_{shift:g}"], arl, rounding)
            design.check(found, (*where, "SE"), row[f"se_{shift:g}"], _standard_error)
            if shift == 1:
                design.check(found, (*where, "median"), row["median"], _median, rounding)


def _misprinted_k(arl0: float, arl1: float) -> float:
    """Equation 14 as it is printed."""
    nu = arl1 / arl0 * math.exp(1 - arl1 / arl0)
    return math.sqrt(math.log(-2 * math.log(nu)) / (2 * arl1) - 1 / (2 * arl0))


def _table_3(found: Reproduction, options: Any) -> None:
    formulas = []
    for score, shift, k, h, delay in published("alencar_3").itertuples(index=False):
        if score != "formula":
            where = (3, f"{score}, k={k:g}, h={h:g}", f"shift {shift:g}")
            _Design(score, k, h, 1, options).check(
                found, (*where, "ARL0"), 500, arl, _limit_rounding(h)
            )
            _Design(score, k, h, shift, options).check(found, (*where, "ARL"), delay, arl)
            continue
        right, wrong = gs.rogerson(500, delay), _misprinted_k(500, delay)
        for measure, figure, value, used in (
            ("k", k, right.k, wrong),
            ("h", h, right.limit, textbook_limit(wrong, 500)),
        ):
            where = (3, f"equations 14 and 15, ARL1={delay:g}", f"shift {shift:g}")
            found.check(
                (*where, measure),
                figure,
                Estimate(value),
                0.01,
                corrected=Estimate(used),
                misprint="equation 14 misplaces a bracket",
            )
        row = {"arl1": delay}
        for name, (own_k, limit) in (("printed", (k, h)), ("right", right)):
            delivered = gs.run_length(
                gs.Cusum(k=own_k, limit=limit), gs.Normal(), offset=2 * own_k, **options
            )
            row |= {f"{name} k": own_k, f"{name} k delivers": delivered.arl}
        formulas.append(row)
    found.tables["equation 14"] = pd.DataFrame(formulas)


def run(found: Reproduction, options: Any) -> None:
    _table_2(found, options)
    _table_3(found, options)
    rows = published("alencar_3").query("shift == 1.5 and score != 'formula'").to_numpy()
    charts = {
        score: gs.Cusum(score=score, k=k, shift=2 if score in ("lr", "rogerson") else None)
        for score, _, k, *_ in rows
    }
    charts["arcsinh"] = gs.Cusum(score="arcsinh", k=0.4)
    charts["anscombe"] = gs.Cusum(score="anscombe", k=0.4)
    applications.alencar(found, options, *_days("2006-01-01", "2011-12-31"), charts)
    found.notes += [
        f"The paper gives no population. {POPULATION:,} in 2011, growing by {GROWTH - 1:.1%} a "
        "year to 2017, is inferred from its tables.",
        "For Table 2 and the arcsinh row, `computed` uses arcsinh and `corrected` uses sinh. "
        "The first "
        f"is censored at {_HORIZON:,} periods, so a figure near that is a lower bound.",
    ]
