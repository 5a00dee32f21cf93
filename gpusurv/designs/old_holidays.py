"""Designs of format version 2, which name a country's holidays but do not keep their dates.

Their dates come from the installed `holidays` library, which may have renamed or moved them since.
The design's model shows that: it has the means of the year after the history, as they were then.
"""

import dataclasses

import numpy as np

from gpusurv.common.errors import warn
from gpusurv.limits.calibration import Calibration

_SAME = 1e-6  # Relative. The means differ by rounding alone if no holiday has changed.


def _as_calibrated(design: Calibration) -> bool:
    baseline = design.baseline
    now = baseline.means(baseline.coming_year, covariates=baseline.coming_covariates)
    then = np.transpose([np.resize(margin.means, len(now)) for margin in design.model.margins])
    return np.allclose(now, then, rtol=_SAME, atol=0)


def _renamed(design: Calibration) -> Calibration:
    """Holidays are listed in the order of their first dates, which a new name does not change."""
    fits = []
    for fit in design.baseline.fits:
        today = fit.terms.recurring_holidays()
        if fit.terms.own_holidays and len(today) == len(fit.terms.own_holidays):
            fit = dataclasses.replace(fit, terms=dataclasses.replace(fit.terms, own_holidays=today))
        fits.append(fit)
    baseline = dataclasses.replace(design.baseline, fits=tuple(fits))
    return dataclasses.replace(design, baseline=baseline)


def with_todays_names(design: Calibration, path: object) -> Calibration:
    """Or as it is, with a warning, if new names do not explain the difference."""
    holidays = design.baseline.fits[0].terms.holidays if design.baseline else None
    if holidays is None or not holidays.code or holidays.kept or _as_calibrated(design):
        return design
    if _as_calibrated(renamed := _renamed(design)):
        return renamed
    warn(
        f"{holidays} have changed in the `holidays` library since {path} was made, so it now "
        "expects other counts on some of them; calibrate again, and the design will keep its dates"
    )
    return design
