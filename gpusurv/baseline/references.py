"""Reference values for a multi-chart, from the history."""

import numpy as np

from gpusurv.baseline.baseline import Baseline
from gpusurv.common import checks
from gpusurv.common.errors import InputError

_LEAST = 1.05  # A CUSUM for a smaller shift than this would hardly ever reset.


def reference_shifts(baseline: Baseline) -> tuple[float, ...]:
    """Engmann and Han's three: the centre, the upper quartile and the maximum of the history.

    They are taken of the counts over their fitted means. The centre is the larger of the mean and
    the median. It lies near 1, which is no change, and is then moved half way to the quartile.
    Where the quartile too is no rise, as with rare cases, it is taken among the rises alone.

    Examples
    --------
    >>> shifts = gs.reference_shifts(gs.fit_baseline(gs.example_path(), until="2024-12-31"))
    >>> len(gs.MultiChart([gs.Cusum(score="lr", shift=shift) for shift in shifts]).members)
    3
    """
    checks.instance("baseline", baseline, Baseline, "the result of gs.fit_baseline")
    ratios = (baseline.training.counts / baseline.training.means)[baseline.used]
    if ratios.max() <= 1.001:
        raise InputError(
            "no count in the history is above its fitted mean, so it gives no reference values"
        )
    centre, quartile = max(ratios.mean(), np.median(ratios)), np.quantile(ratios, 0.75)
    if quartile <= 1.001:
        quartile = np.quantile(ratios[ratios > 1.001], 0.75)
    if not _LEAST <= centre < quartile:
        centre = (1 + quartile) / 2
    return tuple(sorted({round(float(shift), 4) for shift in (centre, quartile, ratios.max())}))
