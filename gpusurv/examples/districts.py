"""The synthetic counts of `gpusurv example`: six districts, one of which has an outbreak."""

import numpy as np
import pandas as pd

from gpusurv.data.synthetic import simulate
from gpusurv.models import Independent, NegativeBinomial

# Each district's mean count in a week. The names are invented.
_DISTRICTS = {
    "Eastfield": 21,
    "Harbour": 34,
    "Hillside": 6,
    "Lakeside": 12,
    "Old Town": 46,
    "Riverside": 17,
}
_WEEKS = 302  # From 2020-01-06 to 2025-10-13.
_PEAK_WEEK, _SWING = 28, 0.45  # Counts are highest in July, by this much on the log scale.
_SIZE = 60  # Of the negative binomial: counts vary a little more than Poisson ones.
_STRUCK, _EXTRA_CASES = "Riverside", [9, 27, 50, 62, 84]  # In the last weeks.


def districts() -> pd.DataFrame:
    """As an export would have them: a row for each week and district."""
    season = np.exp(_SWING * np.cos(2 * np.pi * (np.arange(52) - _PEAK_WEEK) / 52))
    model = Independent([NegativeBinomial(mean * season, _SIZE) for mean in _DISTRICTS.values()])
    counts = simulate(model, _WEEKS).set_axis(list(_DISTRICTS), axis=1)
    counts.loc[counts.index[-len(_EXTRA_CASES) :], _STRUCK] += _EXTRA_CASES
    rows = counts.rename_axis(index="week", columns="district").stack()
    return rows.rename("synthetic_cases").reset_index()
