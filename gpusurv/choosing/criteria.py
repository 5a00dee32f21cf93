"""What `compare` and `tune` ask of a chart: its target, and the changes that it should find."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusurv.common import checks
from gpusurv.common.arrays import Floats
from gpusurv.common.errors import InputError
from gpusurv.common.wording import argument
from gpusurv.limits.target import Target
from gpusurv.models import Model
from gpusurv.models.base import Fitted
from gpusurv.runs.options import Options
from gpusurv.runs.outbreak import WARMUP, Outbreak, before_outbreak
from gpusurv.runs.scenario import Change, PerStream, Scenario, changes


class CriteriaOptions(Options, total=False):
    """See `compare`."""

    shifts: Sequence[PerStream] | float | None
    offsets: Sequence[PerStream] | float | None
    odds: Sequence[float] | float | None
    after: Any
    outbreaks: Sequence[Outbreak] | Outbreak | None
    atfs: float | None
    median: int | None
    quantile: tuple[float, int] | None
    false_alarm: tuple[float, int] | None
    hazard: float | None
    truth: Model | Fitted | None
    change_at: int
    resets: bool
    warmup: int
    season_start: int | str | None


@dataclasses.dataclass(frozen=True)
class Criteria:
    """`calibration` is the scenario in control. One of `changes` and `outbreaks` is empty."""

    target: Target | None
    calibration: Scenario
    scenario: Scenario
    changes: list[Change]
    outbreaks: list[Outbreak]

    @classmethod
    def checked(
        cls, model: Model | Fitted, arl0: float | None, keywords: CriteriaOptions
    ) -> tuple["Criteria", Options]:
        """The criteria, and the keywords that are left for the simulation."""
        given: Any = {
            checks.choice("keyword", name, CriteriaOptions.__annotations__): value
            for name, value in keywords.items()
            if value is not None
        }
        targets = {
            name: given.pop(name)
            for name in ("median", "quantile", "false_alarm", "atfs", "hazard")
            if name in given
        }
        target = Target.chosen(arl0, **targets) if targets or arl0 is not None else None
        lasting = [given.pop(name, None) for name in ("shifts", "offsets", "odds", "after")]
        outbreaks, truth = given.pop("outbreaks", None), given.pop("truth", None)
        anywhere = (outbreaks is not None or "atfs" in targets) and "hazard" not in targets
        start = given.pop("season_start", "random" if anywhere else 0)
        late = (given.pop("change_at", 1), given.pop("resets", False))
        warmup = given.pop("warmup", WARMUP)
        calibration = Scenario.checked(model, truth, season_start=start)
        if (outbreaks is None) == all(grid is None for grid in lasting):
            raise InputError(
                "say what is to be detected: shifts or offsets (such as 1.25,1.5,2), "
                f"{argument('odds')} or {argument('after')}; or else outbreaks"
            )
        if outbreaks is None:
            scenario = Scenario.checked(model, truth, *late, start)
            found = changes(*lasting)
            if all(change.in_control for change in found):
                raise InputError("a shift of 1 is no change; give others, such as 1.25,1.5,2")
            return cls(target, calibration, scenario, found, []), given
        outbreaks = list(dict.fromkeys(outbreaks)) if checks.is_sequence(outbreaks) else [outbreaks]
        if not outbreaks:
            raise InputError("the list of outbreaks is empty")
        return cls(
            target, calibration, before_outbreak(model, truth, warmup, start), [], outbreaks
        ), given

    def weights(self, *, equal: bool) -> Floats:
        """Engmann and Han's equations 9 (ETD) and 10 (ETDE). Where only offsets vary, the weights
        follow those. In control has none."""
        if self.outbreaks:
            return np.full(len(self.outbreaks), 1 / len(self.outbreaks))
        sizes = np.array([np.mean(change.shift) * change.odds for change in self.changes])
        if (sizes == 1).all():
            sizes = np.array([np.mean(np.abs(change.offset)) or 1 for change in self.changes])
        sizes = np.where([change.in_control for change in self.changes], 0, 1.0 if equal else sizes)
        return sizes / sizes.sum()
