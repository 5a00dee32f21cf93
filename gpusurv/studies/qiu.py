"""Qiu, He and Wang: nonparametric charts for several counts. The plots are in qiu_figures.py."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import gpusurv as gs
from gpusurv.studies import qiu_figures
from gpusurv.studies.qiu_figures import CASES, MEWMA
from gpusurv.studies.reproduction import Estimate, Reproduction, arl, sdrl

# Each chart, and what it is calibrated on.
_DESIGNS = {
    "MEWMA": (MEWMA, "lognormal"),
    "DCUSUM": (gs.Dcusum(k=0.5), "compoisson"),
    "SNCUSUM": (gs.Sncusum(k=0.5), "empirical"),
    "ARCUSUM": (gs.Arcusum(k=0.5), "empirical"),
    "PCUSUM": (gs.Pcusum(k=0.5), "cells"),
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


def _table_1(found: Reproduction, options: Any) -> None:
    samples = int(np.clip(found.replications // 200, 8, 200))
    each = {**options, "replications": max(found.replications // 8, 100)}
    rows = []
    for (nominal, name), figures in TABLE_1.items():
        chart, fit = _DESIGNS[name]
        for (case, truth), (figure, error) in zip(CASES.items(), figures, strict=True):
            if np.isnan(figure):
                continue
            # Poisson counts are underdispersed in most samples, and give no log-normal fit.
            fit = "poisson" if (name, case) == ("MEWMA", "II") else _DESIGNS[name][1]
            true = gs.delivered_arl0(
                chart, truth, nominal, n0=500, fit=fit, samples=samples, **each
            )
            first = gs.calibrate(true.charts[0], true.models[0], nominal, **options).chart
            own = gs.run_length(first, true.models[0], **{**options, "seed": options["seed"] + 1})
            where = (1, f"{name}, nominal {nominal}", f"case {case}")
            if name not in ("MEWMA", "DCUSUM"):
                found.check(
                    (*where, "ARL0 in the sample"),
                    figure,
                    arl(own),
                    0.05,
                    remark="the nominal value falls in a jump of ARL(h)",
                )
            remark = (
                f"the middle 80% of training samples give {true.quantile(0.1):.0f} to "
                f"{true.quantile(0.9):.0f}"
            )
            found.check(
                (*where, "true ARL0"),
                figure,
                Estimate(true.mean, true.se, error),
                0.05,
                remark=remark,
            )
            found.check((*where, "SE"), error, Estimate(*np.divide(sdrl(own), 100).tolist()))
            rows.append(
                {
                    "nominal": nominal,
                    "chart": name,
                    "case": case,
                    "published": figure,
                    "in the sample": own.arl,
                    "true": true.mean,
                    "se": true.se,
                    "10%": true.quantile(0.1),
                    "90%": true.quantile(0.9),
                    "alarm within 10": own.probability(10),
                }
            )
    found.tables["table 1"] = pd.DataFrame(rows)
    found.notes.append(
        f"Table 1's true ARL0 is the mean over {samples} training samples of 500 rows; "
        "the paper used one."
    )


def run(found: Reproduction, options: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".*(training samples gave no design|had not signalled)", gs.GpusurvWarning
        )
        _table_1(found, options)
        qiu_figures.run(found, options)
    found.notes.append(
        "The paper does not define ARCUSUM, SNCUSUM or its MEWMA's matrix. "
        "These are our readings, with "
        "r = 0.1 and c = 0.75; SNCUSUM's run lengths count observations."
    )
