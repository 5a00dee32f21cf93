"""Qiu, He and Wang: nonparametric charts for several counts. The plots are in qiu_figures.py."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

import gpusurv as gs
from gpusurv.studies import applications, qiu_figures
from gpusurv.studies.qiu_figures import CASES, MEWMA, quietly
from gpusurv.studies.reproduction import Estimate, Reproduction, for_each, sdrl

# Each chart, and what it is calibrated on.
_DESIGNS = {
    "MEWMA": (MEWMA, "lognormal"),
    "DCUSUM": (gs.Dcusum(k=0.5), "compoisson"),
    "SNCUSUM": (gs.Sncusum(k=0.5), "empirical"),
    "ARCUSUM": (gs.Arcusum(k=0.5), "empirical"),
    "PCUSUM": (gs.Pcusum(k=0.5), "cells"),
}
_PARAMETRIC = ("MEWMA", "DCUSUM")
_APPLIED = ("PCUSUM", "ARCUSUM", "SNCUSUM", "DCUSUM(b)", "MEWMA(b)")
FIRST = 101
_ONE_SAMPLE = "the share of early alarms differs between training samples"
_OTHER_SE = {
    "MEWMA": "the printed ones are below the ARL0 over 100, as if long runs had been cut off",
    "ARCUSUM": "the paper does not define this chart, and ours alarms early at another rate",
    "SNCUSUM": "the paper does not define this chart",
}
_NONE = (np.nan, np.nan)
# The ARL0 and its standard error, in cases I to IV.
TABLE_1 = {
    (200, "MEWMA"): [_NONE, (198.1, 2.05), (164.7, 1.83), (218.6, 2.01)],
    (200, "DCUSUM"): [(249.9, 2.87), (211.7, 2.54), (250.9, 2.91), (279.6, 3.23)],
    (200, "SNCUSUM"): [(200.0, 2.28), (200.0, 2.25), (200.0, 2.32), (200.0, 2.34)],
    (200, "ARCUSUM"): [(200.1, 3.25), (199.9, 3.31), (200.1, 2.93), (199.9, 2.99)],
    (200, "PCUSUM"): [(199.9, 2.87), (199.9, 2.93), (199.9, 2.81), (200.0, 2.72)],
    (500, "MEWMA"): [_NONE, (473.1, 3.67), (429.0, 3.25), (559.7, 3.31)],
    (500, "DCUSUM"): [(675.9, 7.30), (514, 5.60), (630.3, 6.53), (761.1, 7.73)],
    (500, "SNCUSUM"): [(500.0, 5.05), (500.0, 5.51), (500.0, 5.11), (499.9, 5.06)],
    (500, "ARCUSUM"): [(499.9, 6.43), (500.0, 6.50), (499.9, 5.92), (500.0, 6.03)],
    (500, "PCUSUM"): [(499.3, 5.80), (500.0, 5.69), (499.9, 5.75), (500.0, 5.65)],
}


def _standard_error(runs: gs.RunLengths) -> Estimate:
    """As from the paper's runs, of which only some reach the first period that counts."""
    reached = runs.replications - runs.discarded
    value, ours, papers = sdrl(runs)
    more = math.sqrt(runs.replications / reached)
    return Estimate(*(np.array([value, ours * more, papers * more]) * more / 100).tolist())


def _entry(options: Any, key: tuple[int, str, str, float]) -> tuple[Any, gs.RunLengths, float]:
    """The true ARL0s; the runs of a chart that has the printed ARL0; and its early alarms."""
    nominal, name, case, figure = key
    (chart, fit), truth = _DESIGNS[name], CASES[case]
    # Poisson counts are underdispersed in most samples, and give no log-normal fit.
    fit = "poisson" if (name, case) == ("MEWMA", "II") else fit
    each = {**options, "replications": max(options["replications"] // 8, 100)}
    with quietly():
        true = gs.delivered_arl0(
            chart,
            truth,
            nominal,
            n0=500,
            fit=fit,
            samples=_samples(options),
            change_at=FIRST,
            **each,
        )
        level, drawn = (figure, truth) if name in _PARAMETRIC else (nominal, None)
        first = gs.calibrate(
            true.charts[0], true.models[0], level, truth=drawn, change_at=FIRST, **options
        )
        fresh = {**options, "seed": options["seed"] + 1}
        early = gs.run_length(first, change_at=1, **fresh).probability(10)
        return dataclasses.replace(true, charts=(), models=()), gs.run_length(first, **fresh), early


def _samples(options: Any) -> int:
    return int(np.clip(options["replications"] // 200, 8, 200))


def _table_1(found: Reproduction, options: Any) -> None:
    printed = {
        (nominal, name, case, figure): error
        for (nominal, name), figures in TABLE_1.items()
        for case, (figure, error) in zip(CASES, figures, strict=True)
        if not np.isnan(figure)
    }
    rows = []
    for (key, error), (true, own, early) in zip(
        printed.items(), for_each(_entry, list(printed), options), strict=True
    ):
        nominal, name, case, figure = key
        where = (1, f"{name}, nominal {nominal}", f"case {case}")
        in_sample = None
        if name not in _PARAMETRIC:
            more = math.sqrt(own.replications / (own.replications - own.discarded))
            in_sample = Estimate(own.arl, own.se, own.sdrl * more / 100)
            jump = "the nominal value falls in a jump of ARL(h)"
            found.check((*where, "ARL0 in the sample"), figure, in_sample, 0.05, remark=jump)
        found.check(
            (*where, "true ARL0"),
            figure,
            Estimate(true.mean, true.se, error),
            0.05,
            corrected=in_sample,
            misprint="it is printed as the actual ARL0, and is that in the sample"
            * bool(in_sample),
            remark="the paper has one training sample, and the middle 80% of those give "
            f"{true.quantile(0.1):.0f} to {true.quantile(0.9):.0f}",
        )
        found.check(
            (*where, "SE"), error, _standard_error(own), remark=_OTHER_SE.get(name, _ONE_SAMPLE)
        )
        rows.append(
            {
                "nominal": nominal,
                "chart": name,
                "case": case,
                "published": figure,
                "in the sample": np.nan if name in _PARAMETRIC else own.arl,
                "true": true.mean,
                "se": true.se,
                "10%": true.quantile(0.1),
                "90%": true.quantile(0.9),
                "alarm within 10": early,
            }
        )
    found.tables["table 1"] = pd.DataFrame(rows)
    found.notes.append(
        f"Table 1 counts from period {FIRST}, among the runs that reach it; that is inferred from "
        f"its standard errors. The true ARL0 is the mean over {_samples(options)} training samples "
        "of 500 rows, and the paper used one. Each standard error is that of a chart with the "
        "printed ARL0."
    )


def run(found: Reproduction, options: Any) -> None:
    _table_1(found, options)
    qiu_figures.run(found, options)
    charts = {name: _DESIGNS[name.removesuffix("(b)")][0] for name in _APPLIED}
    applications.qiu(found, options, charts)
    found.notes.append(
        "The paper does not define ARCUSUM, SNCUSUM or its MEWMA's matrix. "
        "These are our readings, with "
        "r = 0.1 and c = 0.75; SNCUSUM's run lengths count observations."
    )
