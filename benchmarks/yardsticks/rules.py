"""What each of the default's rules buys: the yardsticks with that rule switched off.

It takes the cases of yardstick.py and years.py together, without the files that were held out.
The first argument is weekly or daily, and any others choose among the rules. Each rule takes about
a minute.
"""

import contextlib
import functools
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import gpusurv as gs
from benchmarks.yardsticks import spoiled, yardstick, years
from benchmarks.yardsticks.yardstick import Case, Row
from gpusurv.common.arrays import Array
from gpusurv.data.read import load
from gpusurv.methods.forecast.follow import run_lanes
from gpusurv.monitoring.controls import Controls
from gpusurv.monitoring.watch import watch

_NEVER = 1e9
_INVENTED = 4  # Spoiled histories of each kind and truth.
_KINDS = list(yardstick.OUTBREAKS["weekly"])
_SCREEN, _STEP = "gpusurv.baseline.stretches.", "gpusurv.methods.forecast.constants."
_LONG_AGO = np.datetime64("1800-01-01")
# The constants that switch each rule off.
RULES: dict[str, dict[str, Any]] = {
    "none": {},
    "stretches": {_SCREEN + "_PENALTY": _NEVER},
    "earlier levels": {_SCREEN + "_YEARS_AT_TODAYS_LEVEL": 0},
    "years of zeros": {_SCREEN + "_years_of_zeros": lambda counts, year: counts < 0},
    "pandemic": {_SCREEN + "PANDEMIC": (_LONG_AGO, _LONG_AGO)},
    "growth": {_SCREEN + "_STEEPEST_GROWTH": 0},
    "wild counts": {_STEP + "WILD": _NEVER},
    "smooth season": {_STEP + "SEASON_RIDGE": 0},
    "seasonal spread": {_STEP + "SPREAD_RIDGE": _NEVER},
    "recent spread": {_STEP + "RECENT_SPREAD_WEIGHT": 0},
    "spike": {_STEP + "SPIKE_GAIN": 0},
    "slow rise": {"gpusurv.methods.forecast.level._slow_scale": lambda *_: _NEVER},
    "record": {_STEP + "RECORD_POISSON_SDS": _NEVER, _STEP + "RECORD_QUANTILE": 0},
    "above usual": {_STEP + "ABOVE_USUAL": -_NEVER},
    "dip": {_STEP + "DIP": _NEVER},
    "floor": {_STEP + "YEARS_SUPPRESSED": _NEVER},
    "correction": {_STEP + "MOST_CORRECTION": 1},
}


class Quick:
    """The default, with all of a case's added outbreaks followed at once. Of their statuses, only
    the alarms are scored."""

    def __init__(self, case: Case) -> None:
        history, arl0 = case.counts.iloc[: case.split].to_frame(), yardstick.ARL0[case.frequency]
        design = gs.calibrate(history, arl0=arl0, replications=2500, threads=1)
        (track,) = watch([design], load(case.counts.to_frame(), {}), Controls())
        added = np.array([counts.to_numpy(float) for *_, counts in yardstick.outbreaks(case)])
        reasons = run_lanes([design], [track.line], [added.T]).verdicts().reason[case.split : -1]
        statuses = np.where(reasons.T > 0, "alarm", "ok")
        self.statuses = dict(zip(map(np.ndarray.tobytes, added), statuses, strict=True))
        self.statuses[case.counts.to_numpy(float).tobytes()] = track.status[case.split :, 0]
        self.usual = track.line.usual[case.split : -1, 0]

    def __call__(self, counts: pd.Series) -> Array:
        return self.statuses[counts.to_numpy(float).tobytes()]


@functools.cache
def _cases(frequency: str) -> list[Case]:
    found: list[Case] = []
    for source, most in ((yardstick, 24), (years, 20)):
        for name in (name for name in source.SERIES if name not in yardstick.HELD_OUT):
            found += source.cases(yardstick.FOLDER / f"{name}.csv", most)
    return list({case.key: case for case in found if case.frequency == frequency}.values())


def without(rule: str, frequency: str) -> Row:
    with contextlib.ExitStack() as switches:
        for name, value in RULES[rule].items():
            switches.enter_context(mock.patch(name, value))
        each = _cases(frequency)
        rows, _ = yardstick.scores(each, lambda case: yardstick.score(case, Quick(case)))
        real = yardstick.summary(rows).iloc[-1]
        found = {
            **real[["false", "flagged", "called", "early", *_KINDS]],
            "added": real[_KINDS].mean(),
        }
        if frequency == "weekly":
            invented = spoiled.measure(spoiled.default, each=_INVENTED)
            found |= {"least found": invented.found.min(), "most false": invented["false"].max()}
    return {name: round(float(value), 3) for name, value in found.items()}


if __name__ == "__main__":
    frequency, *chosen = sys.argv[1:] or ["weekly"]
    rules = chosen or list(RULES)
    with ProcessPoolExecutor() as pool:
        results = pool.map(without, rules, [frequency] * len(rules))
        for rule, result in zip(rules, results, strict=True):
            print(f"{rule:16}", result, flush=True)
